"""Days drawn from a model of log volatility, by the same step that filters them."""

import math

from tickvar.arrays import Floats
from tickvar.filters.predictive import Running
from tickvar.filters.volatility.interface import EXPECTED, call_step, step_mean
from tickvar.filters.volatility.stochastic import DOUBT, FORECAST, RATIO, REALIZED, TYPICAL
from tickvar.jit.compiler import entry


@entry
def generate_days(step: int, model: Running, draws: Floats, returns: Floats, logs: Floats) -> None:
    """Fill `returns` and their log volatilities from two rows of normal `draws`.

    The model must have no noise: a filter that is shown h itself forecasts by the model's own equation.
    """
    for t in range(len(returns)):
        logs[t] = model.state[FORECAST] + math.sqrt(model.state[DOUBT]) * draws[0, t]
        model.state[REALIZED] = model.state[TYPICAL] = math.exp(logs[t])
        returns[t] = model.mean[EXPECTED] + model.constants[RATIO] * model.state[REALIZED] * draws[1, t]
        call_step(step, model.constants, model.state, step_mean(model.mean, returns[t]))
