"""Long-memory models in a power of volatility, as ARCH(∞) sums.

>>> import tickvar
>>> fit = tickvar.fit([1, -2] * 100, "figarch", "normal", "zero", lags=3, fixed=dict(omega=1, phi=0, d=0.5, beta=0))
>>> fit.forecast(1)  # 1 + 4/2 + 1/8 + 4/16
array([3.375])
"""

import math
from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from tickvar.arrays import Floats
from tickvar.filters.volatility import figarch
from tickvar.filters.volatility.figarch import FigarchConstants, FigarchState
from tickvar.filters.volatility.garch import FLOOR, PowerCoefficients
from tickvar.models.cache import cached_by_identity
from tickvar.models.parameters import Moments, Parameter, Params
from tickvar.models.volatility.base import MultistepCase, Path, Variance
from tickvar.models.volatility.garch import DELTA, GAMMA, OMEGA
from tickvar.models.volatility.multistep import power_weights

WATCHED_LAGS = (0, 1, 2, 3, 5, 9, 20, 60, 200, 10**6)


@cached_by_identity(16)
def _weights(lags: int, d: float, phi: float, beta: float, amplitude: float) -> Floats:
    weights = np.empty(lags)
    figarch.fill_weights(weights, d, phi, beta, amplitude)
    return weights


@cached_by_identity(2)
def _news(shocks: Floats, gamma: float, delta: float) -> Floats:
    return np.asarray((np.abs(shocks) - gamma * shocks) ** delta)


@cached_by_identity(2)
def _spectra(news: Floats, lags: int) -> tuple[Any, int]:
    """The news in overlapping blocks, transformed. Many short FFTs are quicker than one long one."""
    size = 2 ** math.ceil(math.log2(4 * lags))
    padded = np.concatenate([np.full(lags, news.mean()), news, np.zeros(size - lags - 1)])
    return scipy.fft.rfft(sliding_window_view(padded, size)[:: size - lags]), size


@cached_by_identity(8)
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
    """Long memory: shocks to the variance fade as a power of time (Baillie, Bollerslev and Mikkelsen 1996).

    h = omega/(1−beta) + Σ λₖ ε²₋ₖ
    """

    name = "figarch"
    multistep = figarch.multistep
    step = figarch.step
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

    def constants(self, params: Params, table: Floats) -> Floats:
        omega, delta, gamma = params["omega"] / (1 - params["beta"]), params.get("delta", 2.0), params.get("gamma", 0.0)
        return FigarchConstants.pack(omega=omega, delta=delta, gamma=gamma, weights=self.weights(params))

    def start(self, params: Params, shocks: Floats) -> Floats:
        typical, omega = self.news(params, shocks).mean(), params["omega"] / (1 - params["beta"])
        level = max(omega + typical * self.weights(params).sum(), FLOOR * omega)
        return FigarchState.pack(variance=level ** (2 / params.get("delta", 2.0)), ring=np.full(2 * self.lags, typical))

    def multistep_coefficients(self, case: MultistepCase) -> tuple[Floats, Floats]:
        own = FigarchConstants(self.constants(case.params, np.zeros(0)))
        rise, fall = (own.weights * (1 - sign * own.gamma) ** own.delta for sign in (1, -1))
        expected, convexity = power_weights(case, rise, fall, 0.0)
        gain = expected.sum() / own.weights.sum() if own.weights.any() else 1.0
        return PowerCoefficients.pack(omega=own.omega, delta=own.delta, gain=gain, weights=own.weights), convexity

    def is_linear(self, params: Params) -> bool:
        return params.get("delta", 2.0) == 2

    def has_valid_indices(self, constants: Floats, state: Floats, coefficients: Floats | None) -> bool:
        return FigarchState(state).head in range(self.lags)

    def path(self, params: Params, table: Floats, shocks: Floats, inputs: Floats) -> Path:
        sums = _sums(self.news(params, shocks), self.weights(params))
        omega = params["omega"] / (1 - params["beta"])
        levels = np.maximum(omega + sums, FLOOR * omega)
        return Path(levels ** (2 / params["delta"]) if "delta" in params else levels)

    def adjoint(self, params: Params, shocks: Floats, path: Path, by_variance: Floats) -> Floats | None:
        if "delta" in params or path.variances.min() <= FLOOR * params["omega"] / (1 - params["beta"]):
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
    """Long memory of adjustable weight: `amplitude` 1 is FIGARCH, and 0 is GARCH (Davidson 2004)."""

    name = "hygarch"
    multistep = figarch.multistep
    nests = ("figarch",)

    def declare(self) -> list[Parameter]:
        return [*super().declare(), Parameter("amplitude", 1.0, 0.0, 5.0)]


class Fiaparch(Figarch):
    """Long memory with asymmetry, in a power of volatility that is itself estimated (Tse 1998).

    σ^delta = omega/(1−beta) + Σ λₖ (|ε₋ₖ| − gamma ε₋ₖ)^delta
    """

    name = "fiaparch"
    multistep = figarch.multistep
    nests = ("figarch",)

    def declare(self) -> list[Parameter]:
        return [*super().declare(), GAMMA, DELTA]

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        return super().rescale(params, factor) | {"omega": params["omega"] * factor ** params["delta"]}


MODELS = [Figarch, Hygarch, Fiaparch]
