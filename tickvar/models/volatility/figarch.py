"""Long-memory models in a power of volatility, as ARCH(∞) sums."""

import math
from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from tickvar.arrays import Floats
from tickvar.filters.volatility import garch as power
from tickvar.filters.volatility.interface import VARIANCE
from tickvar.models.cache import remembered
from tickvar.models.parameters import Moments, Parameter, Params
from tickvar.models.volatility.base import Path, Variance
from tickvar.models.volatility.garch import DELTA, GAMMA, OMEGA

WATCHED_LAGS = (0, 1, 2, 3, 5, 9, 20, 60, 200, 10**6)


@remembered(16)
def _weights(lags: int, d: float, phi: float, beta: float, amplitude: float) -> Floats:
    weights = np.empty(lags)
    power.fill_weights(weights, d, phi, beta, amplitude)
    return weights


@remembered(2)
def _news(shocks: Floats, gamma: float, delta: float) -> Floats:
    return np.asarray((np.abs(shocks) - gamma * shocks) ** delta)


@remembered(2)
def _spectra(news: Floats, lags: int) -> tuple[Any, int]:
    """The news in overlapping blocks, transformed. Many short FFTs are quicker than one long one."""
    size = 2 ** math.ceil(math.log2(4 * lags))
    padded = np.concatenate([np.full(lags, news.mean()), news, np.zeros(size - lags - 1)])
    return scipy.fft.rfft(sliding_window_view(padded, size)[:: size - lags]), size


@remembered(8)
def _sums(news: Floats, weights: Floats) -> Floats:
    """Σ λₖ news₋ₖ before every shock at once, by overlap-save convolution."""
    spectra, size = _spectra(news, len(weights))
    blocks = scipy.fft.irfft(spectra * scipy.fft.rfft(weights, size), overwrite_x=True)
    return np.asarray(blocks[:, len(weights) - 1 : -1].ravel()[: len(news)])


def _lagged_products(news: Floats, values: Floats, lags: int) -> Floats:
    """Σ values · news₋ₖ for every lag at once: that convolution, transposed."""
    spectra, size = _spectra(news, lags)
    padded, blocks = np.zeros(len(spectra) * (size - lags)), np.zeros((len(spectra), size))
    padded[: len(values)] = values
    blocks[:, lags - 1 : -1] = padded.reshape(len(spectra), -1)
    return np.asarray(scipy.fft.irfft((scipy.fft.rfft(blocks) * spectra.conj()).sum(axis=0))[:lags])


class Figarch(Variance):
    """Long memory: shocks to the variance fade as a power of time.

    h = omega/(1−beta) + Σ λₖ ε²₋ₖ
    """

    name = "figarch"
    step = power.long_step
    contains = ("garch",)

    def declare(self) -> list[Parameter]:
        return [
            OMEGA,
            Parameter("phi", 0.25, -0.999, 0.9999),
            Parameter("d", 0.4, 0.0, 1.0),
            Parameter("beta", 0.55, -0.999, 0.999),
        ]

    @property
    def memory(self) -> int:
        return self.lags

    def weights(self, params: Params) -> Floats:
        return _weights(self.lags, params["d"], params["phi"], params["beta"], params.get("amplitude", 1.0))

    def news(self, params: Params, shocks: Floats) -> Floats:
        return _news(shocks, params.get("gamma", 0.0), params.get("delta", 2.0))

    def constants(self, params: Params, law: Floats) -> Floats:
        head = params["omega"] / (1 - params["beta"]), params.get("delta", 2.0), params.get("gamma", 0.0)
        return np.concatenate([head, np.zeros(power.WEIGHTS - len(head)), self.weights(params)])

    def start(self, params: Params, shocks: Floats) -> Floats:
        typical, omega = self.news(params, shocks).mean(), params["omega"] / (1 - params["beta"])
        level = max(omega + typical * self.weights(params).sum(), power.FLOOR * omega)
        state = np.zeros(power.RING + 2 * self.lags)
        state[VARIANCE], state[power.RING :] = level ** (2 / params.get("delta", 2.0)), typical
        return state

    def path(self, params: Params, law: Floats, shocks: Floats, inputs: Floats) -> Path:
        sums = _sums(self.news(params, shocks), self.weights(params))
        omega = params["omega"] / (1 - params["beta"])
        levels = np.maximum(omega + sums, power.FLOOR * omega)
        return Path(levels ** (2 / params["delta"]) if "delta" in params else levels)

    def adjoint(self, params: Params, shocks: Floats, path: Path, by_variance: Floats) -> Floats | None:
        if "delta" in params or path.variances.min() <= power.FLOOR * params["omega"] / (1 - params["beta"]):
            return None
        return np.append(by_variance.sum(), _lagged_products(self.news(params, shocks), by_variance, self.lags))

    def coefficients(self, params: Params, shocks: Floats) -> Floats:
        return np.concatenate([[params["omega"] / (1 - params["beta"])], self.weights(params)])

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        """Of the truncated sum, which is the model that runs; FIGARCH's infinite sum would give exactly 1."""
        delta, gamma = params.get("delta", 2.0), params.get("gamma", 0.0)
        up, down = moments(delta) if moments else (0.5, 0.5)
        return float(self.weights(params).sum() * (up * (1 - gamma) ** delta + down * (1 + gamma) ** delta))

    def margins(self, params: Params) -> list[float]:
        """No weight is negative, which is all that Conrad and Haag's conditions ask."""
        scaled = self.weights(params) * np.arange(1, self.lags + 1)
        # The least would do, but where many vanish together a search needs to see more than one of them.
        return [*scaled[np.minimum(WATCHED_LAGS, self.lags - 1)].tolist(), scaled[2:].min()]


class Hygarch(Figarch):
    """Long memory of adjustable weight: `amplitude` 1 is FIGARCH, and 0 is GARCH."""

    name = "hygarch"
    nests = ("figarch",)

    def declare(self) -> list[Parameter]:
        return [*super().declare(), Parameter("amplitude", 1.0, 0.0, 5.0)]


class Fiaparch(Figarch):
    """Long memory with asymmetry, in a power of volatility that is itself estimated.

    σ^delta = omega/(1−beta) + Σ λₖ (|ε₋ₖ| − gamma ε₋ₖ)^delta
    """

    name = "fiaparch"
    nests = ("figarch",)

    def declare(self) -> list[Parameter]:
        return [*super().declare(), GAMMA, DELTA]

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        return super().rescale(params, factor) | {"omega": params["omega"] * factor ** params["delta"]}


MODELS = [Figarch, Hygarch, Fiaparch]
