"""Returns drawn from a model."""

from collections.abc import Sequence

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.generator import generate
from tickvar.filters.recursion import MOST_PARTS
from tickvar.models.model import Model
from tickvar.models.parameters import Params


def simulate(
    model: Model, params: Params, count: int, seed: int, scale: float = 1.0, residuals: Sequence[float] = ()
) -> Floats:
    """`count` returns, after a discarded stretch that starts from shocks of size `scale`.

    If there are `residuals`, the standardised shocks are drawn from them.
    """
    random, total = np.random.default_rng(seed), count + 2 * model.lags
    draws = random.choice(residuals, total) if residuals else model.distribution.sample(total, params, random)
    picks = random.random(total)
    running, returns = model.start(params, np.array([scale, -scale])), np.empty(total)
    hooks = model.variance.step_address, model.variance.mix_address
    generate(*hooks, running, np.empty((MOST_PARTS, 3)), draws, picks, returns)
    return returns[total - count :]
