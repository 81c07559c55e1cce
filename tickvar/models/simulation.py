"""Returns drawn from a model."""

from collections.abc import Sequence

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.filters.volatility.interface import MOST_PARTS
from tickvar.models.kernels.daily_generator import generate_days
from tickvar.models.kernels.simulate import generate
from tickvar.models.model import Model
from tickvar.models.parameters import Params

MOST_RISE = 8.0  # in log volatility: 3,000 times


def simulate(
    model: Model, params: Params, count: int, seed: int, scale: float = 1.0, residuals: Sequence[float] = ()
) -> Floats:
    """`count` returns, after a discarded stretch that starts from shocks of size `scale`.

    If there are `residuals`, the standardised shocks are drawn from them.
    """
    if model.variance.daily:
        return simulate_days(model, params, count, seed, scale)[0]
    random, total = np.random.default_rng(seed), count + 2 * model.lags
    draws = random.choice(residuals, total) if residuals else model.distribution.sample(total, params, random)
    picks = random.random(total)
    running, returns = model.start(params, np.array([scale, -scale])), np.empty(total)
    hooks = model.variance.step_address, model.variance.mix_address
    generate(*hooks, running, np.empty((MOST_PARTS, 3)), draws, picks, returns)
    return returns[total - count :]


def simulate_days(model: Model, params: Params, count: int, seed: int, scale: float = 1.0) -> tuple[Floats, Floats]:
    """`count` returns of a daily model, and their realized variances."""
    total = count + 2 * model.lags
    draws, (returns, logs) = np.random.default_rng(seed).standard_normal((3, total)), np.empty((2, total))
    running = model.start({**params, "noise_sd": 0.0}, np.array([scale, -scale]))
    generate_days(model.variance.step_address, running, draws, returns, logs)
    if not logs.max() - logs[0] < MOST_RISE:
        raise InputError(
            f"The volatility of {model.name} runs away: with these parameters, a wild day makes the next wilder."
            " Weaken the weights of the returns with --fixed, or simulate another model."
        )
    realized = np.exp(2 * (logs + params.get("noise_sd", 0.0) * draws[2]))
    return returns[total - count :], realized[total - count :]
