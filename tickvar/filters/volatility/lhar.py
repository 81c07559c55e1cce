"""The leverage heterogeneous autoregression: log realized volatility on its own averages, and on recent falls."""

from tickvar.arrays import Floats
from tickvar.filters.volatility import stochastic
from tickvar.filters.volatility.interface import RealizedInputs
from tickvar.filters.volatility.stochastic import MAX_RAW_NEWS, DailyState, MeasurementConstants, measure, shift_in
from tickvar.jit import field, kernel

SPANS, LONGEST = (1, 5, 20), 20


class LharConstants(MeasurementConstants):
    intercept: float
    averages: Floats = field(len(SPANS))  # a weight for each span of volatility
    falls: Floats = field(len(SPANS))


class LharState(DailyState):
    seen: float
    logs: Floats = field(LONGEST)
    shocks: Floats = field(LONGEST)


@kernel
def step(constants: LharConstants, state: LharState, shock: float, inputs: RealizedInputs) -> float:
    density = measure(constants, state, shock, inputs.realized)
    shift_in(state.logs, state.last)
    shift_in(state.shocks, shock)
    state.seen = min(state.seen + 1.0, LONGEST)
    mean, news = constants.intercept, 0.0
    for i in range(len(SPANS)):
        mean += constants.averages[i] * state.logs[: SPANS[i]].sum() / min(SPANS[i], state.seen)
        news += constants.falls[i] * min(state.shocks[: SPANS[i]].sum() / SPANS[i], 0.0)
    stochastic.forecast(constants, state, mean + min(max(news, -MAX_RAW_NEWS), MAX_RAW_NEWS), constants.shock_sd**2)
    return density
