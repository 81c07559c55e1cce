"""A model's forecasts beyond the next return."""

import math
import numbers
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.filters.volatility.interface import Mean, ModelState, VarianceState
from tickvar.filters.volatility.multistep import MIN_STEPS, PLACES_A_STEP, follow_mean, forecast_steps
from tickvar.jit import function_handle
from tickvar.models.model import Model
from tickvar.models.parameters import Params
from tickvar.models.volatility.base import MultistepCase
from tickvar.models.volatility.multistep import recursion_response

MAX_STEPS = 100_000


class Multistep(NamedTuple):
    """What one set of parameters implies for the steps ahead."""

    coefficients: Floats
    convexity: Floats
    cumulative_response: Floats  # what a shock of 1 has added to the sum of returns after each number of steps


def multistep_kernel(model: Model) -> Callable[..., None]:
    if (found := type(model.variance).multistep) is None:
        cure = "Choose a model such as auto or figarch"
        raise InputError(f"{model.name} forecasts one bar ahead and no further. {cure}.")
    return found


def prepare(model: Model, params: Params, steps: int, window: Floats | None = None) -> Multistep:
    """`window` holds steps that the model has met, if any: a return, then further inputs."""
    shocks = None if window is None else model.shocks(params, window[:, 0].copy())
    inputs = np.zeros(0) if window is None else window[:, 1:].copy()
    case = MultistepCase(model.distribution, params, steps, shocks, inputs)
    coefficients, convexity = model.variance.multistep_coefficients(case)
    returns = recursion_response(model.variance.impulse_response(params, coefficients), np.zeros(0), steps)
    follow_mean(Mean.pack(ar=params.get("ar", 0.0), ma=params.get("ma", 0.0)), returns)
    return Multistep(coefficients, convexity, np.cumsum(returns))


def variances(model: Model, made: Multistep, state: Floats) -> Floats:
    """The expected variance of each coming shock."""
    steps = len(made.convexity)
    memory = np.empty(PLACES_A_STEP * steps)
    forecast_steps(function_handle(multistep_kernel(model)), made.coefficients, state, made.convexity, memory, steps)
    return memory[:steps].copy()


def response(model: Model, made: Multistep, state: Floats, constants: Floats) -> Floats:
    """What a large shock, rather than a small one, adds to each of the variances after it."""
    paths = []
    for size in (2.0, 0.5):
        after, shocks = state.copy(), np.array([-size * math.sqrt(VarianceState(state).variance)])
        model.variance.run(constants.copy(), after, shocks, np.full((1, model.variance.inputs), np.nan))
        paths.append(variances(model, made, after))
    return np.where(np.abs(paths[0] - paths[1]) > 1e-9 * paths[0], paths[0] - paths[1], 0.0)


def forecast(model: Model, params: Params, model_state: ModelState, steps: int, summed: bool) -> Floats:
    """The variance of each of the next `steps` shocks; or if `summed`, of the sum of the returns up to each."""
    if not isinstance(steps, numbers.Integral) or not 1 <= steps <= MAX_STEPS:
        raise InputError(f"steps is {steps!r}. Give a whole number from 1 to {MAX_STEPS:,}.")
    multistep_kernel(model)
    made = prepare(model, params, max(steps, MIN_STEPS))
    each = variances(model, made, model_state.state)
    return (np.convolve(each, made.cumulative_response**2) if summed else each)[:steps]
