"""The leverage heterogeneous autoregression: log realized volatility on its own averages, and on recent falls."""

from tickvar.arrays import Floats
from tickvar.filters.volatility.stochastic import LAST, MEMORY, MOST_RAW_NEWS, SHOCK_SD, forecast, measure, shift_in
from tickvar.jit.compiler import kernel

SPANS, LONGEST = (1, 5, 20), 20

# Constants, after those that `measure` reads: a weight for each span of volatility, then for each span of falls.
INTERCEPT, AVERAGES, FALLS = SHOCK_SD + 1, SHOCK_SD + 2, SHOCK_SD + 2 + len(SPANS)
# State, which begins and ends like that of `tickvar.filters.volatility.stochastic`.
SEEN, LOGS, SHOCKS, SIZE = MEMORY, MEMORY + 1, MEMORY + 1 + LONGEST, MEMORY + 2 + 2 * LONGEST


@kernel
def step(constants: Floats, state: Floats, shock: float) -> float:
    density = measure(constants, state, shock)
    logs, shocks = state[LOGS : LOGS + LONGEST], state[SHOCKS : SHOCKS + LONGEST]
    shift_in(logs, state[LAST])
    shift_in(shocks, shock)
    state[SEEN] = min(state[SEEN] + 1.0, LONGEST)
    mean, news = constants[INTERCEPT], 0.0
    for i in range(len(SPANS)):
        mean += constants[AVERAGES + i] * logs[: SPANS[i]].sum() / min(SPANS[i], state[SEEN])
        news += constants[FALLS + i] * min(shocks[: SPANS[i]].sum() / SPANS[i], 0.0)
    forecast(constants, state, mean + min(max(news, -MOST_RAW_NEWS), MOST_RAW_NEWS), constants[SHOCK_SD] ** 2)
    return density
