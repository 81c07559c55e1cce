"""The forecast during warm-up: an exponentially weighted variance with Student's t of four degrees of freedom."""

import math

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.predictive import Predictive
from tickvar.jit import kernel

WEIGHT = 0.03


def tails(probabilities: Floats) -> tuple[Floats, Floats]:
    """VaR and ES at unit variance. With four degrees of freedom both have closed forms."""
    root = np.sqrt(4 * probabilities * (1 - probabilities))
    t = 2 * np.sqrt(np.cos(np.arccos(root) / 3) / root - 1)
    return t / math.sqrt(2), 0.5 * (1 + t * t / 4) ** -1.5 / probabilities / math.sqrt(2)


@kernel
def cdf(z: float) -> float:
    share = math.copysign(1.0 / math.sqrt(1.0 + 2.0 / (z * z)), z)
    return 0.5 + 0.25 * share * (3.0 - share * share)


@kernel
def update(predictive: Predictive, count: int, value: float) -> None:
    """Take in the `count`th return. The first few are averaged evenly."""
    variance = predictive.sigma**2 if count > 1 else 0.0
    predictive.sigma = math.sqrt(variance + max(WEIGHT, 1.0 / count) * (value * value - variance))
