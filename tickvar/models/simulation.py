"""Returns drawn from a model."""

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.generator import generate
from tickvar.filters.recursion import MOST_PARTS
from tickvar.models.model import Model
from tickvar.models.parameters import Params


def simulate(model: Model, params: Params, count: int, seed: int, scale: float = 1.0) -> Floats:
    """`count` returns, after a discarded stretch that starts from shocks of size `scale`."""
    random, total = np.random.default_rng(seed), count + 2 * model.lags
    draws, picks = model.distribution.sample(total, params, random), random.random(total)
    running, returns = model.start(params, np.array([scale, -scale])), np.empty(total)
    hooks = model.variance.step_address, model.variance.mix_address
    generate(*hooks, running, np.empty((MOST_PARTS, 3)), draws, picks, returns)
    return returns[total - count :]
