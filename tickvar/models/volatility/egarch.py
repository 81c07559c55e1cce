"""Models in log variance, with short or long memory.

>>> import tickvar
>>> fit = tickvar.fit([1, -2] * 100, "egarch", "normal", "zero", fixed=dict(omega=1, phi=0.5, psi=0, gamma=0, alpha=0))
>>> fit.forecast(1).round(3)  # with no news, exp(omega)
array([2.718])
"""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility import egarch
from tickvar.filters.volatility.egarch import MIN_NEWS, EgarchCoefficients, EgarchConstants, EgarchState, kink_mean
from tickvar.filters.volatility.figarch import fill_weights
from tickvar.jit import entry
from tickvar.models.parameters import Moments, Parameter, Params, lagged, numbered, starting_values
from tickvar.models.volatility.base import Jacobian, MultistepCase, Path, Variance, mean_square
from tickvar.models.volatility.multistep import quadrature, recursion_response, sum_before


class Egarch(Variance):
    """Short memory in log variance; falls and rises may count differently (Nelson 1991).

    log h = omega + phi (log h₋₁ − omega) + g₋₁ + psi g₋₂, with g = gamma z + alpha (|z| − √(2/π))
    """

    name = "egarch"
    step: ClassVar[Callable[..., float]] = egarch.step
    multistep: ClassVar[Callable[..., None]] = egarch.multistep
    takes_order = True

    def declare(self) -> list[Parameter]:
        return [
            Parameter("omega", 0.0, -12.0, 12.0),
            *self.declare_memory(),
            Parameter("psi", 0.0, -0.999, 0.999),
            *lagged(Parameter("gamma", 0.0, -2.0, 2.0), self.order[0]),
            # Below zero, a variance that is too low would only fall further: a trap that a short sample can hide.
            Parameter("alpha", 0.15, 0.0, 3.0),
            *lagged(Parameter("alpha", 0.0, -3.0, 3.0), self.order[0])[1:],
        ]

    def declare_memory(self) -> list[Parameter]:
        most = 0.9999 * self.order[1]
        return lagged(Parameter("phi", 0.97, -most, most), self.order[1])

    def weights(self, params: Params) -> Floats:
        return np.array([params[name] for name in numbered("phi", self.order[1])] or [0.0])

    def constants(self, params: Params, table: Floats) -> Floats:
        order, kink = self.order[0], params.get("kink", 0.0)
        pairs = zip(numbered("gamma", order), numbered("alpha", order), strict=True)
        lags = np.append([params[name] for pair in pairs for name in pair], self.weights(params))
        kinked = {"kink_slope": params.get("kink_slope", 0.0), "kink": kink, "kink_mean": kink_mean(kink)}
        return EgarchConstants.pack(omega=params["omega"], psi=params["psi"], order=order, lags=lags, **kinked)

    def start(self, params: Params, shocks: Floats) -> Floats:
        """The first variance is the sample's; the older past stands at omega."""
        variance, count = mean_square(shocks), len(self.weights(params))
        lags = np.zeros(self.order[0] + 2 * count)
        lags[self.order[0] :: count] = math.log(variance) - params["omega"]  # the newest in the ring, stored twice
        return EgarchState.pack(variance=variance, lags=lags)

    def has_valid_indices(self, constants: Floats, state: Floats, coefficients: Floats | None) -> bool:
        order, own = self.order[0], EgarchState(state)
        is_same = coefficients is None or EgarchCoefficients(coefficients).order == order
        return is_same and EgarchConstants(constants).order == order and own.head in range((len(own.lags) - order) // 2)

    def news(self, params: Params, z: Floats, added: Floats | float = 0.0) -> Floats:
        """What each z adds to g, a row for each lag."""
        own = EgarchConstants(Egarch.constants(self, params, z))
        news: Floats = own.lags[: 2 * own.order].reshape(-1, 2) @ np.array([z, np.abs(z) - egarch.MEAN_SIZE])
        kinked = own.kink_slope * (np.clip(z, 0.0, own.kink) - own.kink_mean)
        news[0] = np.clip(news[0] + kinked + added, MIN_NEWS, egarch.MAX_NEWS)
        return news

    def multistep_coefficients(self, case: MultistepCase) -> tuple[Floats, Floats]:
        z, probabilities = quadrature(case)
        return self.log_coefficients(case, self.news(case.params, z), probabilities)

    def log_coefficients(self, case: MultistepCase, news: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        params, weights = case.params, self.weights(case.params)
        response = recursion_response([1.0, params["psi"]], weights, case.steps)
        lagged = np.column_stack([np.append(np.zeros(lag), response)[: case.steps] for lag in range(len(news))])
        effects = np.clip(lagged @ news, -egarch.MAX_DEVIATION, egarch.MAX_DEVIATION)
        coefficients = EgarchCoefficients.pack(
            omega=params["omega"], psi=params["psi"], order=len(news), weights=weights
        )
        return coefficients, sum_before(np.log(np.exp(effects) @ probabilities))

    def jacobian(self, params: Params, shocks: Floats, inputs: Floats, path: Path) -> Jacobian | None:
        if [each.name for each in self.parameters] != ["omega", "phi", "psi", "gamma", "alpha"]:
            return None
        rows, (omega, phi, psi, gamma, alpha) = np.empty((5, len(shocks))), self.coefficients(params, shocks)
        _fill_jacobian(phi, psi, gamma, alpha, shocks / np.sqrt(path.variances), np.log(path.variances) - omega, rows)
        return Jacobian(rows)

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        return super().rescale(params, factor) | {"omega": params["omega"] + 2 * math.log(factor)}

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        return float(self.weights(params).sum())

    def margins(self, params: Params) -> list[float]:
        if self.order[1] < 2:
            return []
        return [0.9999 - float(np.abs(np.roots(np.append(1.0, -self.weights(params)))).max())]


class Fiegarch(Egarch):
    """Long memory in log variance (Bollerslev and Mikkelsen 1996).

    log h = omega + Σ bᵢ (log h₋ᵢ − omega) + g₋₁ + psi g₋₂, with b₁ = d + phi and bᵢ = aᵢ − phi aᵢ₋₁
    """

    name = "fiegarch"
    multistep: ClassVar[Callable[..., None]] = egarch.multistep
    takes_order = False
    nests: ClassVar[Sequence[str]] = ("egarch",)
    neutral: ClassVar[Params] = {"d": 0.0}

    def declare_memory(self) -> list[Parameter]:
        return [Parameter("phi", 0.4, -0.9999, 0.9999), Parameter("d", 0.5, 0.0, 0.999)]

    def weights(self, params: Params) -> Floats:
        weights = np.empty(self.lags)
        fill_weights(weights, params["d"], params["phi"], 0.0, 1.0)
        return weights

    def starts(self) -> list[dict[str, float]]:
        first = starting_values(self.parameters)
        return [first, first | {"phi": 0.85, "psi": -0.7, "d": 0.4}]


class EgarchAs(Egarch):
    """EGARCH in which small rises have a slope of their own (Asai, McAleer and Medeiros 2010).

    g = gamma z + alpha |z| + kink_slope·min(max(z, 0), kink), less its mean for a normal z
    """

    name = "egarch-as"
    multistep = egarch.multistep
    nests: ClassVar[Sequence[str]] = ("egarch",)

    def declare(self) -> list[Parameter]:
        return [
            *super().declare(),
            Parameter("kink_slope", 0.0, -3.0, 3.0, prior=0.1),
            Parameter("kink", 1.0, 0.1, 5.0, step=1e-4),
        ]


class FiegarchAs(EgarchAs, Fiegarch):
    """FIEGARCH in which small rises have a slope of their own (Asai, McAleer and Medeiros 2010)."""

    name = "fiegarch-as"
    multistep = egarch.multistep
    nests = ("fiegarch", "egarch-as")

    def starts(self) -> list[dict[str, float]]:
        return []


@entry
def _fill_jacobian(
    phi: float, psi: float, gamma: float, alpha: float, z: Floats, deviations: Floats, rows: Floats
) -> None:
    """The derivatives of log h by omega, phi, psi, gamma and alpha. `deviations` are log h − omega."""
    slopes = news_slopes = (0.0, 0.0, 0.0, 0.0, 0.0)
    last_news = 0.0
    for t in range(len(z) - 1):
        for row, slope in enumerate(slopes):
            rows[row, t] = slope
        size = abs(z[t]) - egarch.MEAN_SIZE
        news = gamma * z[t] + alpha * size
        free = 1.0 if MIN_NEWS < news < egarch.MAX_NEWS else 0.0
        back = -0.5 * free * (gamma + math.copysign(1.0, z[t]) * alpha) * z[t]  # a larger h makes a smaller z
        s, old = slopes, news_slopes
        new = back * s[0], back * s[1], back * s[2], back * s[3] + free * z[t], back * s[4] + free * size
        slopes = (
            phi * s[0] + new[0] + psi * old[0] + 1.0 - phi,
            phi * s[1] + new[1] + psi * old[1] + deviations[t],
            phi * s[2] + new[2] + psi * old[2] + last_news,
            phi * s[3] + new[3] + psi * old[3],
            phi * s[4] + new[4] + psi * old[4],
        )
        if abs(deviations[t + 1]) > egarch.MAX_DEVIATION - 1e-9:
            slopes = (1.0, 0.0, 0.0, 0.0, 0.0)
        news_slopes, last_news = new, min(max(news, MIN_NEWS), egarch.MAX_NEWS)
    for row, slope in enumerate(slopes):
        rows[row, len(z) - 1] = slope


MODELS = [Egarch, Fiegarch, EgarchAs, FiegarchAs]
