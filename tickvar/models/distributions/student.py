"""Student's t at unit variance, and Hansen's skewed form of it."""

import math
from functools import cached_property

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.jit import entry, summing_kernel
from tickvar.models.distributions.base import Distribution
from tickvar.models.estimation.densities import Changes, Densities
from tickvar.models.parameters import Parameter, Params

NU = Parameter("nu", 6.0, 2.05, 500.0, reciprocal=True)
BLOCK = 64  # shocks that share one logarithm, so that the rest of the pass vectorises


def log_peak(nu: float) -> float:
    """The log density at zero: Hansen's log c."""
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))


@summing_kernel
def _block(nu: float, unit: float, shocks: Floats, variances: Floats, scores: Floats) -> tuple[float, float, float]:
    bases, sizes, by_log_variances = 1.0, 1.0, 0.0
    per_spread, per_unit = 1.0 / (nu - 2.0), 1.0 / unit
    for t in range(len(shocks)):
        precision = 1.0 / variances[t]
        base = 1.0 + shocks[t] * shocks[t] * precision * per_spread
        by_log_variance = 0.5 * nu - 0.5 * (nu + 1.0) / base
        scores[t] = by_log_variance * precision
        bases, sizes = bases * base, sizes * (max(variances[t], 0.0) * per_unit)
        by_log_variances += by_log_variance
    return bases, sizes, by_log_variances


@entry
def _loglik_sums(nu: float, shocks: Floats, variances: Floats, scores: Floats) -> tuple[float, float, float]:
    """Σ log(1 + z²/(nu − 2)), Σ log h, and the sum of the derivatives by log h. `scores` gets those by h.

    The first two are not finite if a block's product leaves the range of a float.
    """
    log_bases = log_sizes = by_log_variances = 0.0
    for first in range(0, len(shocks), BLOCK):
        last = first + BLOCK
        bases, sizes, more = _block(nu, variances[0], shocks[first:last], variances[first:last], scores[first:last])
        log_bases += math.log(bases)
        log_sizes += math.log(sizes) if sizes > 1e-290 else math.nan
        by_log_variances += more
    return log_bases, log_sizes + len(shocks) * math.log(variances[0]), by_log_variances


class _StudentDensities(Densities):
    """The same numbers, with the totals and slopes that each step of a search needs from one compiled pass."""

    @cached_property
    def _sums(self) -> tuple[float, float, float, Floats]:
        by_variance = np.empty(len(self.shocks))
        log_bases, log_variances, scores = _loglik_sums(self.params["nu"], self.shocks, self.variances, by_variance)
        if not math.isfinite(log_bases + log_variances):
            log_bases, log_variances = float(self._log_bases().sum()), float(np.log(self.variances).sum())
        return log_bases, log_variances, scores, by_variance

    def _log_bases(self) -> Floats:
        return np.log(1 + self.shocks * self.shocks / self.variances * (1 / (self.params["nu"] - 2)))

    @cached_property
    def total(self) -> float:
        nu, (log_bases, log_variances, *_) = self.params["nu"], self._sums
        return len(self.shocks) * log_peak(nu) - 0.5 * (nu + 1) * log_bases - 0.5 * log_variances

    @cached_property
    def by_variance(self) -> Floats:
        return self._sums[-1]

    @cached_property
    def by_log_variance(self) -> Floats:
        return self.by_variance * self.variances

    def reshaped(self, move: Params) -> Changes:
        nu, step, (log_bases, _, scores, _) = self.params["nu"], move["nu"] - self.params["nu"], self._sums
        each = 0.5 * step * float(scipy.special.digamma((nu + 1) / 2) - scipy.special.digamma(nu / 2))
        return Changes(
            np.array([len(self.shocks) * each + step / (nu - 2) * scores - 0.5 * step * log_bases]),
            lambda: (each + step / (nu - 2) * self.by_log_variance - 0.5 * step * self._log_bases())[None],
        )


class Student(Distribution):
    """Power-law tails, heavier as `nu` falls."""

    name = "t"
    parameters = (NU,)

    def log_density(self, z: Floats, params: Params) -> Floats:
        nu = params["nu"]
        return np.asarray(log_peak(nu) - 0.5 * (nu + 1) * np.log(1 + z * z * (1 / (nu - 2))))

    def log_density_slope(self, z: Floats, params: Params) -> Floats:
        return -(params["nu"] + 1) * z / (params["nu"] - 2 + z * z)

    def densities(self, params: Params, shocks: Floats, variances: Floats) -> Densities:
        return _StudentDensities(self.log_density, self.log_density_slope, params, shocks, variances)

    def cdf(self, z: Floats, params: Params) -> Floats:
        nu = params["nu"]
        return np.asarray(scipy.special.stdtr(nu, z * math.sqrt(nu / (nu - 2))))

    def quantile(self, probabilities: Floats, params: Params) -> Floats:
        nu = params["nu"]
        return np.asarray(scipy.special.stdtrit(nu, probabilities) * math.sqrt((nu - 2) / nu))

    def partial_loss(self, z: Floats, params: Params) -> Floats:
        nu = params["nu"]
        return np.asarray(np.exp(self.log_density(z, params)) * (nu - 2 + z * z) / (nu - 1))


STUDENT = Student()


class SkewedStudent(Distribution):
    """Hansen's skewed t; a negative `skew` lengthens the lower tail.

    b·z + a is a t that is stretched by 1 − skew below zero and by 1 + skew above.
    """

    name = "skewt"
    parameters = (NU, Parameter("skew", 0.0, -0.95, 0.95))
    nests = "t"

    @staticmethod
    def _standardisers(params: Params) -> tuple[float, float]:
        nu, skew = params["nu"], params["skew"]
        a = 4 * skew * math.exp(log_peak(nu)) * (nu - 2) / (nu - 1)
        return a, math.sqrt(1 + 3 * skew**2 - a**2)

    def _unstretched(self, z: Floats, params: Params) -> tuple[Floats, Floats]:
        a, b = self._standardisers(params)
        stretched = b * z + a
        stretch = 1 + params["skew"] * np.copysign(1.0, stretched)
        return stretched / stretch, stretch

    def log_density(self, z: Floats, params: Params) -> Floats:
        return STUDENT.log_density(self._unstretched(z, params)[0], params) + math.log(self._standardisers(params)[1])

    def cdf(self, z: Floats, params: Params) -> Floats:
        t, stretch = self._unstretched(z, params)
        outer = stretch * STUDENT.cdf(-np.abs(t), params)
        return np.where(np.signbit(t), outer, 1 - outer)

    def quantile(self, probabilities: Floats, params: Params) -> Floats:
        a, b = self._standardisers(params)
        sign = np.where(probabilities < (1 - params["skew"]) / 2, -1.0, 1.0)
        stretch = 1 + params["skew"] * sign
        outer = np.where(sign < 0, probabilities, 1 - probabilities)
        return np.asarray((-sign * stretch * STUDENT.quantile(outer / stretch, params) - a) / b)

    def partial_loss(self, z: Floats, params: Params) -> Floats:
        # The mean is zero, so above the mode the integral can be taken over the upper tail instead.
        a, b = self._standardisers(params)
        t, stretch = self._unstretched(z, params)
        outer = stretch * STUDENT.cdf(-np.abs(t), params)
        return np.asarray((stretch**2 * STUDENT.partial_loss(t, params) - np.copysign(outer, t) * a) / b)

    def mirrored(self, params: Params) -> Params:
        return {**params, "skew": -params["skew"]}

    def derived(self, params: Params) -> dict[str, float]:
        """Fernández and Steel's ξ."""
        return {"xi": math.sqrt((1 + params["skew"]) / (1 - params["skew"]))}


DISTRIBUTIONS = [Student, SkewedStudent]
