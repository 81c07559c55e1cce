"""Models in log variance, with short or long memory."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility import egarch as exponential
from tickvar.filters.volatility.garch import fill_weights
from tickvar.filters.volatility.interface import VARIANCE
from tickvar.models.kernels import egarch_gradient as tangents
from tickvar.models.parameters import Moments, Parameter, Params, lagged, numbered, starting_values
from tickvar.models.volatility.base import Path, Tangents, Variance, mean_square


class Egarch(Variance):
    """Short memory in log variance; falls and rises may count differently.

    log h = omega + phi (log h₋₁ − omega) + g₋₁ + psi g₋₂, with g = gamma z + alpha (|z| − √(2/π))
    """

    name = "egarch"
    step = exponential.step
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

    def constants(self, params: Params, law: Floats) -> Floats:
        kink = params.get("kink", 0.0)
        kink_mean = exponential.kink_mean(kink)
        head = params["omega"], params["psi"], params.get("kink_slope", 0.0), kink, kink_mean, self.order[0]
        pairs = zip(numbered("gamma", self.order[0]), numbered("alpha", self.order[0]), strict=True)
        return np.concatenate([head, [params[name] for pair in pairs for name in pair], self.weights(params)])

    def start(self, params: Params, shocks: Floats) -> Floats:
        """The first variance is the sample's; the older past stands at omega."""
        ring, lags = exponential.PENDING + self.order[0], len(self.weights(params))
        state = np.zeros(ring + 2 * lags)
        state[VARIANCE] = mean_square(shocks)
        state[ring] = state[ring + lags] = math.log(state[VARIANCE]) - params["omega"]
        return state

    def tangents(self, params: Params, shocks: Floats, inputs: Floats, path: Path) -> Tangents | None:
        if [each.name for each in self.parameters] != ["omega", "phi", "psi", "gamma", "alpha"]:
            return None
        rows, (omega, phi, psi, gamma, alpha) = np.empty((5, len(shocks))), self.coefficients(params, shocks)
        tangents.egarch(phi, psi, gamma, alpha, shocks / np.sqrt(path.variances), np.log(path.variances) - omega, rows)
        return Tangents(rows)

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        return super().rescale(params, factor) | {"omega": params["omega"] + 2 * math.log(factor)}

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        return float(self.weights(params).sum())

    def margins(self, params: Params) -> list[float]:
        if self.order[1] < 2:
            return []
        return [0.9999 - float(np.abs(np.roots(np.append(1.0, -self.weights(params)))).max())]


class Fiegarch(Egarch):
    """Long memory in log variance.

    log h = omega + Σ bᵢ (log h₋ᵢ − omega) + g₋₁ + psi g₋₂, with b₁ = d + phi and bᵢ = aᵢ − phi aᵢ₋₁
    """

    name = "fiegarch"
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
    """EGARCH in which small rises have a slope of their own.

    g = gamma z + alpha |z| + kink_slope·min(max(z, 0), kink), less its mean for a normal z
    """

    name = "egarch-as"
    nests: ClassVar[Sequence[str]] = ("egarch",)

    def declare(self) -> list[Parameter]:
        return [
            *super().declare(),
            Parameter("kink_slope", 0.0, -3.0, 3.0, prior=0.1),
            Parameter("kink", 1.0, 0.1, 5.0, step=1e-4),
        ]


class FiegarchAs(EgarchAs, Fiegarch):
    """FIEGARCH in which small rises have a slope of their own."""

    name = "fiegarch-as"
    nests = ("fiegarch", "egarch-as")

    def starts(self) -> list[dict[str, float]]:
        return []


MODELS = [Egarch, Fiegarch, EgarchAs, FiegarchAs]
