"""The forecast during warm-up, with Student's t of four degrees of freedom.

    σ = Σ weightᵢ · running sizeᵢ + the rest · a running root mean square,    and an AR(2) mean

Under `--plain` it is an exponentially weighted variance, with no mean.
"""

import math

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.predictive import Predictive
from tickvar.filters.seasonality import Seasonality
from tickvar.jit import Record, field, kernel

PLAIN_RATE = 0.03
SIZE_WEIGHTS, SIZE_RATES, SQUARE_RATE = (0.12, 0.33), (0.5, 0.067), 0.0046  # half-lives of 1, 10 and 150 bars
MAX_SQUARE, RANGE_RATIO = 64.0, 1.6  # times the running square, and times the mean move
MAX_SHOCK, PRIOR, SECOND_PRIOR = 2.65, 50.0, 300.0  # of the autocorrelations: in sigmas, and in bars that showed none
GAP_DAMPING = 0.75
MIN_STEPS = 5  # before which the forecast is no measure of a return


class Warmup(Record):
    steps: int = field(low=0)
    damping: float = field(start=1.0)  # of the seasonal factor of the bar last forecast
    sizes: Floats = field(len(SIZE_RATES))
    square: float = field(low=0)
    last: Floats = field(2)  # returns, the latest first
    products: Floats = field(3)  # summed, of returns in sigmas that lie 0, 1 and 2 bars apart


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
def damping(seasonality: Seasonality) -> float:
    """What multiplies the seasonal factor last asked for, since so few bars have taught it."""
    return float(1.0 / (math.sqrt(seasonality.profile) * seasonality.gap**GAP_DAMPING))


@kernel
def _winsorised(shock: float) -> float:
    return min(max(shock, -MAX_SHOCK), MAX_SHOCK)


@kernel
def update(own: Warmup, predictive: Predictive, value: float, size: float) -> None:
    """Take in a return, and the mean of its size and the bar's true range. The first few are averaged evenly."""
    value, size = value / own.damping, size / own.damping
    if own.steps >= MIN_STEPS and predictive.sigma > 0.0:
        shock = _winsorised(value / predictive.sigma)
        own.products[0] += shock * shock
        for lag in range(2):
            own.products[1 + lag] += shock * _winsorised(own.last[lag] / predictive.sigma)
    own.steps, own.last[1], own.last[0] = own.steps + 1, own.last[0], value
    square = min(value * value, MAX_SQUARE * own.square) if own.steps > 10 and own.square > 0.0 else value * value
    own.square += max(SQUARE_RATE, 1.0 / own.steps) * (square - own.square)
    sigma = (1.0 - SIZE_WEIGHTS[0] - SIZE_WEIGHTS[1]) * math.sqrt(own.square)
    for i in range(len(SIZE_RATES)):
        own.sizes[i] += max(SIZE_RATES[i], 1.0 / own.steps) * (size - own.sizes[i])
        sigma += SIZE_WEIGHTS[i] * own.sizes[i]
    # The Yule-Walker equations, from autocorrelations that are shrunk towards zero.
    first = min(max(own.products[1] / (own.products[0] + PRIOR), -0.9), 0.9)
    second = (own.products[2] / (own.products[0] + PRIOR) - first * first) / (1.0 - first * first)
    second = min(max(second * own.products[0] / (own.products[0] + SECOND_PRIOR), -0.9), 0.9)
    predictive.sigma = sigma * math.sqrt((1.0 - first * first) * (1.0 - second * second))
    lags = (_winsorised(own.last[0] / sigma), _winsorised(own.last[1] / sigma)) if sigma > 0.0 else (0.0, 0.0)
    predictive.mean = sigma * (first * (1.0 - second) * lags[0] + second * lags[1])


@kernel
def update_plain(predictive: Predictive, count: int, value: float) -> None:
    """Take in the `count`th return. The first few are averaged evenly."""
    variance = predictive.sigma**2 if count > 1 else 0.0
    predictive.sigma = math.sqrt(variance + max(PLAIN_RATE, 1.0 / count) * (value * value - variance))
