"""The likelihood of a latent log volatility, by efficient importance sampling.

The sampler of Liesenfeld and Richard draws one day at a time, and lets each day's draw know of later measurements only
through the next day. Under long memory they speak through many days, so this one draws whole paths, from a normal with
a banded precision. Only the sampler is cut off at the band: the weights use every lag.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.filters.volatility import stochastic as latent
from tickvar.models.kernels import importance_kernels as importance
from tickvar.models.kernels.importance_kernels import Days

PATHS = 50  # half of them are mirror images of the others
BATCHES = 20  # of PATHS each, for a final figure and its error
BAND = 24
ROUNDS = 4  # a fixed number, so that the likelihood is a smooth function of the parameters
LEAST_NOISE = 1e-5  # a sampler needs some width, even on a day whose h is seen


class Simulated(NamedTuple):
    loglik: float
    error: float  # its standard deviation over seeds


@lru_cache(2)
def _draws(days: int, seed: int) -> Floats:
    return np.random.default_rng(seed).standard_normal((PATHS // 2, days))


class Sampler:
    """Draws paths of h near those that the measurements make likely, starting from rough `means` and `variances`."""

    def __init__(self, constants: Floats, days: Days, means: Floats, variances: Floats) -> None:
        self.constants, self.days, self.means = constants.copy(), days, means.copy()
        self.constants[latent.NOISE_SD] = max(constants[latent.NOISE_SD], LEAST_NOISE)
        self.lags = np.append(1.0, -constants[latent.WEIGHTS :])
        self._length = scipy.fft.next_fast_len(len(means) + len(self.lags), real=True)
        self._spectrum = scipy.fft.rfft(self.lags, self._length)
        near = self.lags[: BAND + 1]
        covariances, pulls = np.zeros((len(means), len(near))), np.empty(len(means))
        covariances[:, 0] = variances
        for turn in range(ROUNDS):
            if turn:
                importance.invert(self.factor.T, covariances)
            errors, band = self._apply(self.means - constants[latent.LEVEL]), np.zeros_like(covariances)
            importance.regress(self.constants, days, near, self.means, covariances, errors, pulls, band)
            self.factor: Floats = scipy.linalg.cholesky_banded(band.T, lower=True, check_finite=False)
            slope = pulls - self._apply(errors[::-1])[::-1]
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
        errors, moved = self._apply(self.means - self.constants[latent.LEVEL]), self._apply(moves)
        for sign, row in zip((1.0, -1.0), weights, strict=True):
            importance.weigh(self.constants, self.days, self.means + sign * moves, errors + sign * moved, row)
        weights += 0.5 * np.einsum("ij,ij->i", draws, draws)
        scale = np.log(self.factor[0] / math.sqrt(2 * math.pi)).sum()
        return float(np.logaddexp.reduce(weights, axis=None) - math.log(PATHS) - scale)

    def pooled(self, seed: int) -> Simulated:
        """The same from BATCHES times as many paths, with the jackknife's error."""
        batches = np.array([self.loglik(BATCHES * seed + batch) for batch in range(BATCHES)])
        without = [np.logaddexp.reduce(np.delete(batches, batch)) for batch in range(BATCHES)]
        pooled = np.logaddexp.reduce(batches) - math.log(BATCHES)
        return Simulated(float(pooled), float(np.std(without)) * math.sqrt(BATCHES - 1))
