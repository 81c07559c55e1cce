"""The likelihood of a latent log volatility, by efficient importance sampling.

The sampler of Liesenfeld and Richard draws one day at a time, and lets each day's draw know of later measurements only
through the next day. Under long memory they speak through many days, so this one draws whole paths, from a normal with
a banded precision. Only the sampler is cut off at the band: the weights use every lag.

A band is a symmetric or lower triangular matrix with a row for each day: `band[t, k]` is its entry (t + k, t).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import LOG_ROOT_TWO_PI
from tickvar.filters.volatility.stochastic import MAX_Z, StochasticConstants, news_weights, raw_news, regress_news
from tickvar.jit import entry

PATHS = 50  # half of them are mirror images of the others
BATCHES = 20  # of PATHS each, for a final figure and its error
BAND = 24
ROUNDS = 4  # a fixed number, so that the likelihood is a smooth function of the parameters
MIN_NOISE = 1e-5  # a sampler needs some width, even on a day whose h is seen


class Observations(NamedTuple):
    shocks: Floats
    logs: Floats  # of the realized volatilities; NaN where the return is the measurement
    precisions: Floats  # of each day's h, given the days before it
    first: float  # the first day's expected h, less the level


class Simulated(NamedTuple):
    loglik: float
    error: float  # its standard deviation over seeds


@lru_cache(2)
def _draws(days: int, seed: int) -> Floats:
    return np.random.default_rng(seed).standard_normal((PATHS // 2, days))


class Sampler:
    """Draws paths of h near those that the measurements make likely, starting from rough `means` and `variances`."""

    def __init__(self, constants: Floats, days: Observations, means: Floats, variances: Floats) -> None:
        self.constants, self.days, self.means = constants.copy(), days, means.copy()
        own = StochasticConstants(self.constants)
        own.noise_sd, self.level, self.lags = max(own.noise_sd, MIN_NOISE), own.level, np.append(1.0, -own.weights)
        self._length = scipy.fft.next_fast_len(len(means) + len(self.lags), real=True)
        self._spectrum = scipy.fft.rfft(self.lags, self._length)
        near = self.lags[: BAND + 1]
        covariances, gradient = np.zeros((len(means), len(near))), np.empty(len(means))
        covariances[:, 0] = variances
        for turn in range(ROUNDS):
            if turn:
                _invert(self.factor.T, covariances)
            errors, band = self._apply(self.means - self.level), np.zeros_like(covariances)
            _regress(self.constants, days, near, self.means, covariances, errors, gradient, band)
            self.factor: Floats = scipy.linalg.cholesky_banded(band.T, lower=True, check_finite=False)
            slope = gradient - self._apply(errors[::-1])[::-1]
            self.means += scipy.linalg.cho_solve_banded((self.factor, True), slope, check_finite=False)

    def _apply(self, series: Floats) -> Floats:
        """The lag polynomial, along the last axis, with zeros before the first day."""
        if len(self.lags) > 2:
            whole = scipy.fft.irfft(scipy.fft.rfft(series, self._length) * self._spectrum, self._length)
            return np.ascontiguousarray(whole[..., : series.shape[-1]])
        applied = series.copy()
        applied[..., 1:] += self.lags[1] * series[..., :-1]
        return applied

    def loglik(self, seed: int) -> float:
        """The log of the mean weight of PATHS paths. One seed gives all parameters the same random numbers."""
        draws, weights = _draws(len(self.means), seed), np.empty((2, PATHS // 2))
        moves = scipy.linalg.lapack.dtbtrs(self.factor, draws.T, uplo="L", trans="T")[0].T
        errors, moved = self._apply(self.means - self.level), self._apply(moves)
        for sign, row in zip((1.0, -1.0), weights, strict=True):
            _weigh(self.constants, self.days, self.means + sign * moves, errors + sign * moved, row)
        weights += 0.5 * np.einsum("ij,ij->i", draws, draws)
        scale = np.log(self.factor[0] / math.sqrt(2 * math.pi)).sum()
        return float(np.logaddexp.reduce(weights, axis=None) - math.log(PATHS) - scale)

    def pooled(self, seed: int) -> Simulated:
        """The same from BATCHES times as many paths, with the jackknife's error."""
        batches = np.array([self.loglik(BATCHES * seed + batch) for batch in range(BATCHES)])
        without = [np.logaddexp.reduce(np.delete(batches, batch)) for batch in range(BATCHES)]
        pooled = np.logaddexp.reduce(batches) - math.log(BATCHES)
        return Simulated(float(pooled), float(np.std(without)) * math.sqrt(BATCHES - 1))


@entry
def _regress(
    constants: Floats,
    days: Observations,
    lags: Floats,
    means: Floats,
    covariances: Floats,
    errors: Floats,
    gradient: Floats,
    band: Floats,
) -> None:
    """Fit a parabola to the log of the integrand, by least squares under the sampler that is given.

    Each regression has a closed form, so none needs draws. `errors` come in as the lag polynomial applied to the
    `means`, and leave less the news, times their precisions. The parabola's gradient at the `means` is `gradient`, less
    the polynomial's transpose applied to those errors. Its curvature is added to `band`, and counts only the `lags`
    given.
    """
    own, news, slope = StochasticConstants(constants), days.first, 0.0
    for t in range(len(means)):
        mean, variance, precision = means[t], covariances[t, 0], days.precisions[t]
        errors[t] = precision * (errors[t] - news)
        if t:
            gradient[t - 1] += slope * errors[t]
        for i in range(min(len(lags), t + 1)):
            far = precision * (lags[i] - slope if i == 1 else lags[i])
            for k in range(i + 1):
                band[t - i, k] += far * lags[i - k]
            if i:
                band[t - i, i - 1] -= far * slope

        if math.isnan(days.logs[t]):
            square = (days.shocks[t] / own.ratio) ** 2 * math.exp(2.0 * (variance - mean))
            gradient[t], curvature = square - 1.0, 2.0 * square
        else:
            curvature = 1.0 / own.noise_sd**2
            gradient[t] = curvature * (days.logs[t] - mean)
        band[t, 0] += curvature
        news, slope = regress_news(own, days.shocks[t], mean, variance)


@entry
def _invert(factor: Floats, covariances: Floats) -> None:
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
def _weigh(constants: Floats, days: Observations, paths: Floats, errors: Floats, weights: Floats) -> None:
    """The log of the joint density of each path of h and the measurements. `errors` are the lag polynomial's."""
    own = StochasticConstants(constants)
    noise, ratio, shared = own.noise_sd, own.ratio, 0.0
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
            whole, small = news_weights(own, shock)
            news = raw_news(own, shock) + whole * min(size, MAX_Z) + small * min(size, own.kink)
        weights[i] = total
