"""The standard normal tempered stable distribution, by FFT of its characteristic function."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.models.distributions.base import Distribution
from tickvar.models.parameters import Parameter, Params

POINTS, SPACING = 2**15, 0.005
GRID: Floats = SPACING * (np.arange(POINTS, dtype=np.float64) - POINTS // 2)
FREQUENCIES = 2 * np.pi * np.fft.rfftfreq(POINTS, SPACING)
TAPER = np.exp(-36 * (FREQUENCIES / FREQUENCIES[-1]) ** 8)  # else a sharp peak rings through the tails
MIN_DENSITY = 1e-10  # below it the FFT's rounding shows, and the exponential tail is continued instead
COARSE_STEP = 1e-4  # of a numerical derivative, for the same reason


class Curves(NamedTuple):
    """Logs of the density, the CDF and −E[Z; Z < z], on the part of the grid that can be trusted."""

    z: Floats
    log_density: Floats
    log_cdf: Floats
    log_partial: Floats
    slopes: tuple[float, float]  # of the log density, at the two ends


def _normal_share(alpha: float, theta: float, beta: float) -> float:
    return 1 - beta**2 * (2 - alpha) / (2 * theta)


@lru_cache(maxsize=8)
def _curves(alpha: float, theta: float, beta: float) -> Curves:
    u = FREQUENCIES
    base = 1 + (0.5 * max(_normal_share(alpha, theta, beta), 1e-3) * u * u - 1j * beta * u) / theta
    characteristic = np.exp(-1j * beta * u - 2 * theta / alpha * (base ** (alpha / 2) - 1))
    density = np.fft.fftshift(scipy.fft.irfft(np.conj(characteristic) * TAPER)) / SPACING

    # The outer eighths are left out, because there the two tails wrap round into each other.
    faint, middle = np.flatnonzero((density < MIN_DENSITY) | (np.abs(GRID) > 0.75 * GRID[-1])), density.argmax()
    kept = slice(faint[faint < middle][-1] + 1, faint[faint > middle][0])
    z, density, logs = GRID[kept], density[kept], np.log(density[kept])
    span = len(z) // 20
    rise, fall = (logs[span] - logs[0]) / (span * SPACING), (logs[-1] - logs[-1 - span]) / (span * SPACING)

    def from_the_left(values: Floats, before: float) -> Floats:
        integral = scipy.integrate.cumulative_trapezoid(values, dx=SPACING, initial=0) + before
        return np.asarray(np.log(np.maximum(integral, 1e-300)))

    beyond = density[0] / rise
    cdf, partial = from_the_left(density, beyond), from_the_left(-z * density, beyond * (1 / rise - z[0]))
    return Curves(z, logs, np.minimum(cdf, 0.0), partial, (rise, fall))


def _of(params: Params) -> Curves:
    return _curves(params["nts_alpha"], params["nts_theta"], params["nts_beta"])


def _read(curves: Curves, logs: Floats, z: Floats) -> Floats:
    return np.asarray(np.interp(z, curves.z, logs) + curves.slopes[0] * np.minimum(z - curves.z[0], 0))


class Nts(Distribution):
    """Normal tempered stable: skewed, with heavy tails that turn exponential far out.

    Z = beta (T − 1) + gamma √T N, where T is a tempered stable subordinator of mean 1.
    """

    name = "nts"
    two_step = True
    parameters = (
        Parameter("nts_alpha", 1.0, 0.3, 1.95, step=COARSE_STEP),
        Parameter("nts_theta", 0.7, 0.02, 100.0, reciprocal=True, step=COARSE_STEP),
        Parameter("nts_beta", 0.0, -3.0, 3.0, step=COARSE_STEP),
    )

    def log_density(self, z: Floats, params: Params) -> Floats:
        curves = _of(params)
        return np.asarray(_read(curves, curves.log_density, z) + curves.slopes[1] * np.maximum(z - curves.z[-1], 0))

    def cdf(self, z: Floats, params: Params) -> Floats:
        return np.exp(_read(_of(params), _of(params).log_cdf, z))

    def quantile(self, probabilities: Floats, params: Params) -> Floats:
        curves, logs = _of(params), np.log(probabilities)
        further = np.minimum(logs - curves.log_cdf[0], 0) / curves.slopes[0]
        return np.asarray(np.interp(logs, curves.log_cdf, curves.z) + further)

    def partial_loss(self, z: Floats, params: Params) -> Floats:
        return np.exp(_read(_of(params), _of(params).log_partial, z))

    def mirrored(self, params: Params) -> Params:
        return {**params, "nts_beta": -params["nts_beta"]}

    def margins(self, params: Params) -> list[float]:
        return [_normal_share(params["nts_alpha"], params["nts_theta"], params["nts_beta"]) - 0.05]


DISTRIBUTIONS = [Nts]
