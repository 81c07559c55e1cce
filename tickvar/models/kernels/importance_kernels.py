"""The kernels of `tickvar.models.estimation.importance_sampling`: a normal sampler for whole paths of h, and the weights of its draws.

A band is a symmetric or lower triangular matrix with a row for each day: `band[t, k]` is its entry (t + k, t).
"""

import math
from typing import NamedTuple

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import LOG_ROOT_TWO_PI
from tickvar.filters.volatility.stochastic import KINK, MOST_Z, NOISE_SD, RATIO, raw_news, regress_news, slopes
from tickvar.jit.compiler import entry


class Days(NamedTuple):
    shocks: Floats
    logs: Floats  # of the realized volatilities; NaN where the return is the measurement
    precisions: Floats  # of each day's h, given the days before it
    first: float  # the first day's expected h, less the level


@entry
def regress(
    constants: Floats,
    days: Days,
    lags: Floats,
    means: Floats,
    covariances: Floats,
    errors: Floats,
    pulls: Floats,
    band: Floats,
) -> None:
    """Fit a parabola to the log of the integrand, by least squares under the sampler that is given.

    Each regression has a closed form, so none needs draws. `errors` come in as the lag polynomial applied to the
    `means`, and leave less the news, times their precisions. The parabola's slope at the `means` is `pulls`, less the
    polynomial's transpose applied to those errors. Its curvature is added to `band`, and counts only the `lags` given.
    """
    news, slope = days.first, 0.0
    for t in range(len(means)):
        mean, variance, precision = means[t], covariances[t, 0], days.precisions[t]
        errors[t] = precision * (errors[t] - news)
        if t:
            pulls[t - 1] += slope * errors[t]
        for i in range(min(len(lags), t + 1)):
            far = precision * (lags[i] - slope if i == 1 else lags[i])
            for k in range(i + 1):
                band[t - i, k] += far * lags[i - k]
            if i:
                band[t - i, i - 1] -= far * slope

        if math.isnan(days.logs[t]):
            square = (days.shocks[t] / constants[RATIO]) ** 2 * math.exp(2.0 * (variance - mean))
            pulls[t], curvature = square - 1.0, 2.0 * square
        else:
            curvature = 1.0 / constants[NOISE_SD] ** 2
            pulls[t] = curvature * (days.logs[t] - mean)
        band[t, 0] += curvature
        news, slope = regress_news(constants, days.shocks[t], mean, variance)


@entry
def invert(factor: Floats, covariances: Floats) -> None:
    """The band of a matrix's inverse, from the band of its Cholesky factor, by Takahashi's recursion."""
    days, width = factor.shape
    for t in range(days - 1, -1, -1):
        reach = min(width, days - t)
        for j in range(reach - 1, -1, -1):
            total = 0.0 if j else 1.0 / factor[t, 0]
            for k in range(1, reach):
                total -= factor[t, k] * covariances[t + min(j, k), abs(j - k)]
            covariances[t, j] = total / factor[t, 0]


@entry
def weigh(constants: Floats, days: Days, paths: Floats, errors: Floats, weights: Floats) -> None:
    """The log of the joint density of each path of h and the measurements. `errors` are the lag polynomial's."""
    noise, ratio = constants[NOISE_SD], constants[RATIO]
    shared = 0.0
    for t in range(len(days.shocks)):
        unit = ratio if math.isnan(days.logs[t]) else noise
        shared += 0.5 * math.log(days.precisions[t] / unit**2) - 2.0 * LOG_ROOT_TWO_PI
    for i in range(len(paths)):
        total, news = shared, days.first
        for t in range(len(days.shocks)):
            shock, h = days.shocks[t], paths[i, t]
            size = abs(shock) / ratio * math.exp(-h)
            total -= 0.5 * days.precisions[t] * (errors[i, t] - news) ** 2
            total -= h + 0.5 * size * size if math.isnan(days.logs[t]) else 0.5 * ((days.logs[t] - h) / noise) ** 2
            whole, small = slopes(constants, shock)
            news = raw_news(constants, shock) + whole * min(size, MOST_Z) + small * min(size, constants[KINK])
        weights[i] = total
