"""Tests of the whole forecast distribution. If it is right, `pit` is uniform and independent."""

import math

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.stats.result import Outcome, chi_squared

EDGE = 2.0**-53  # a pit of 0 or 1 calls a return impossible; it counts as the rarest that a float near 1 can tell
MIN_COUNT = 5


def normal_scores(pit: Floats) -> Floats:
    return np.asarray(scipy.special.ndtri(pit.clip(EDGE, 1 - EDGE)))


def berkowitz_independence(pit: Floats) -> Outcome:
    """An AR(1) in the normal scores against none, given the first. The size is their autocorrelation."""
    scores = normal_scores(pit)
    if len(pit) < MIN_COUNT or not (np.ptp(scores[1:]) and np.ptp(scores[:-1])):
        return Outcome()
    rho = float(np.corrcoef(scores[1:], scores[:-1])[0, 1])
    return chi_squared(-(len(pit) - 1) * math.log(max(1 - rho**2, EDGE)), 1, rho)


def berkowitz_tail(pit: Floats, tail: float, min_size: float = -1.0) -> Outcome:
    """Whether the normal scores below the `tail` quantile, with the rest censored, are standard normal.

    The size is their mean distance beyond that quantile, over what it should be.
    """
    if not len(pit):
        return Outcome()
    cut, scores = float(scipy.special.ndtri(tail)), normal_scores(pit[pit < tail])
    count, censored = len(scores), len(pit) - len(scores)
    if not count:
        return chi_squared(-2 * censored * math.log1p(-tail), 2, math.nan)
    centre, variance = scores.mean(), scores.var()
    size = float((cut - centre) / (cut + math.exp(-0.5 * cut**2) / (math.sqrt(2 * math.pi) * tail)))
    if size <= min_size:
        return Outcome(size=size)

    def cost(point: Floats) -> float:
        mean, log_spread = point
        spread = math.exp(log_spread)
        seen = count * (log_spread + 0.5 * (variance + (centre - mean) ** 2) / spread**2)
        return float(seen - censored * scipy.special.log_ndtr((mean - cut) / spread))

    options = {"initial_simplex": [[0, 0], [-0.3, 0], [0, 0.2]], "fatol": 1e-7, "maxiter": 2000}
    best = scipy.optimize.minimize(cost, [0, 0], method="Nelder-Mead", bounds=[(None, None), (-9, 9)], options=options)
    return chi_squared(2 * (cost(np.zeros(2)) - best.fun), 2, size)


def kolmogorov_smirnov(pit: Floats, min_size: float = -1.0) -> Outcome:
    """The statistic, which is also the size, is the largest error in any forecast probability."""
    if len(pit) < MIN_COUNT:
        return Outcome()
    below = np.sort(pit) - np.arange(len(pit)) / len(pit)
    if (gap := float(max(below.max(), 1 / len(pit) - below.min()))) <= min_size:
        return Outcome(gap, size=gap)
    if len(pit) > 10_000:
        return Outcome(gap, float(scipy.special.kolmogorov(gap * math.sqrt(len(pit)))), gap)
    return Outcome(gap, float(scipy.stats.kstwo.sf(gap, len(pit))), gap)


def anderson_darling(pit: Floats) -> Outcome:
    """A distance from uniform that weights the tails. The size is the root of A²/n, which does not grow with n."""
    count = len(pit)
    if count < MIN_COUNT:
        return Outcome()
    ordered = np.sort(pit).clip(EDGE, 1 - EDGE)
    statistic = -count - float(np.arange(1, 2 * count, 2) @ (np.log(ordered) + np.log1p(-ordered[::-1]))) / count
    return Outcome(statistic, _beyond(statistic), math.sqrt(statistic / count))


def _beyond(value: float) -> float:
    """The upper tail of A², by the approximation of Marsaglia and Marsaglia (2004) and, far out, its leading term."""
    if value < 2:
        series = np.polyval([0.00168691, -0.011672, 0.0347962, -0.0649821, 0.247105, 2.00012], value)
        return 1 - math.exp(-1.2337141 / value) / math.sqrt(value) * float(series)
    if value < 7:
        series = np.polyval([-0.0003146, 0.008056, -0.082433, 0.43424, -2.30695, 1.0776], value)
        return -math.expm1(-math.exp(series))
    return math.sqrt(3) * math.erfc(math.sqrt(value))
