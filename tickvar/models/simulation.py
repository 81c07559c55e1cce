"""Returns drawn from a model, by the same step that filters them."""

import math
from collections.abc import Sequence

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.filters.volatility import interface
from tickvar.filters.volatility.interface import Component, Mean, ModelState, RealizedInputs, VarianceState, step_mean
from tickvar.filters.volatility.stochastic import DailyState, MeasurementConstants
from tickvar.jit import Handle, Records, Slots, entry, function_handle
from tickvar.models.model import Model
from tickvar.models.parameters import Params
from tickvar.models.volatility.daily_base import Daily

MAX_RISE = 8.0  # in log volatility: 3,000 times


@entry
def generate(
    step: Handle,
    mix: Handle,
    model: ModelState,
    inputs: Floats,
    components: Records[Component],
    draws: Floats,
    picks: Floats,
    returns: Floats,
) -> None:
    """Fill `returns` from standardised `draws`; the uniform `picks` choose among a mixture's components."""
    mean, constants, state = Mean(model.mean), Slots(model.constants), VarianceState(model.state)
    for t in range(len(returns)):
        shift, sigma, left = state.shift, math.sqrt(state.variance), picks[t]
        for each in components[: interface.call_mix(mix, constants, state, components) if mix else 0]:
            shift, sigma, left = each.mean, each.sigma, left - each.weight
            if left < 0.0:
                break
        returns[t] = mean.expected + shift + sigma * draws[t]
        interface.call_step(step, constants, state, step_mean(mean, returns[t]), Slots(inputs))


@entry
def _generate_days(
    step: Handle, model: ModelState, inputs: Floats, draws: Floats, returns: Floats, logs: Floats
) -> None:
    """The model must have no noise: a filter that is shown h itself forecasts by the model's own equation."""
    mean, state, ratio = Mean(model.mean), DailyState(model.state), MeasurementConstants(model.constants).ratio
    for t in range(len(returns)):
        logs[t] = state.forecast + math.sqrt(state.forecast_variance) * draws[0, t]
        RealizedInputs(inputs).realized = state.typical = math.exp(logs[t])
        returns[t] = mean.expected + ratio * state.typical * draws[1, t]
        interface.call_step(
            step, Slots(model.constants), VarianceState(model.state), step_mean(mean, returns[t]), Slots(inputs)
        )


def simulate(
    model: Model, params: Params, count: int, seed: int, scale: float = 1.0, residuals: Sequence[float] = ()
) -> Floats:
    """`count` returns, after a discarded burn-in that starts from shocks of size `scale`.

    If there are `residuals`, the standardised shocks are drawn from them.
    """
    if model.variance.daily:
        return simulate_days(model, params, count, seed, scale)[0]
    random, total = np.random.default_rng(seed), count + 2 * model.lags
    draws = random.choice(residuals, total) if residuals else model.distribution.sample(total, params, random)
    picks = random.random(total)
    model_state, returns = model.start(params, np.array([scale, -scale])), np.empty(total)
    variance, unknown = model.variance, np.full(model.variance.inputs, np.nan)
    components = Component.blank(interface.MAX_COMPONENTS)
    generate(variance.step_handle, variance.mix_handle, model_state, unknown, components, draws, picks, returns)
    return returns[total - count :]


def simulate_days(model: Model, params: Params, count: int, seed: int, scale: float = 1.0) -> tuple[Floats, Floats]:
    """`count` returns of a daily model, and their realized variances."""
    total = count + 2 * model.lags
    draws, (returns, logs) = np.random.default_rng(seed).standard_normal((3, total)), np.empty((2, total))
    model_state = model.start({**params, "noise_sd": 0.0}, np.array([scale, -scale]))
    assert isinstance(model.variance, Daily)
    _generate_days(function_handle(type(model.variance).measured_step), model_state, np.empty(1), draws, returns, logs)
    if not logs.max() - logs[0] < MAX_RISE:
        raise InputError(
            f"The volatility of {model.name} runs away: with these parameters, a wild day makes the next wilder."
            " Weaken the weights of the returns with --fixed, or simulate another model."
        )
    realized = np.exp(2 * (logs + params.get("noise_sd", 0.0) * draws[2]))
    return returns[total - count :], realized[total - count :]
