"""Short-memory models in a power of volatility."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.filters.volatility import garch as power
from tickvar.filters.volatility.interface import VARIANCE
from tickvar.models.kernels import garch_gradient as garch
from tickvar.models.parameters import Moments, Parameter, Params, lagged, numbered
from tickvar.models.volatility.base import Path, Variance, mean_square

OMEGA = Parameter("omega", 0.03, 1e-8, 100.0, unit=2)
ALPHA = Parameter("alpha", 0.08, 0.0, 1.0)
BETA = Parameter("beta", 0.89, 0.0, 1.0)
GAMMA = Parameter("gamma", 0.0, -0.999, 0.999)
DELTA = Parameter("delta", 2.0, 0.2, 4.0)


class Garch(Variance):
    """The standard short-memory model.

    h = omega + alpha ε² + beta h₋₁
    """

    name = "garch"
    step = power.short_step
    takes_order = True
    contains: ClassVar[Sequence[str]] = ("arch", "igarch")

    def declare(self) -> list[Parameter]:
        return [OMEGA, *lagged(ALPHA, self.order[0]), *lagged(BETA, self.order[1])]

    @cached_property
    def _lag_names(self) -> dict[str, list[str]]:
        return {name: numbered(name, max(self.order)) for name in ("alpha", "beta", "gamma")}

    def by_lag(self, params: Params, name: str) -> Floats:
        return np.array([params.get(each, 0.0) for each in self._lag_names[name]])

    def terms(self, params: Params) -> tuple[Floats, Floats, Floats]:
        """By lag: the weight of a rise, of a fall, and of the past level."""
        alpha = self.by_lag(params, "alpha")
        return alpha, alpha, self.by_lag(params, "beta")

    def typical_terms(self, params: Params, shocks: Floats) -> Floats:
        """What each lag adds to the level before the sample."""
        rise, fall, beta = self.terms(params)
        return (0.5 * (rise + fall) + beta) * mean_square(shocks)

    def constants(self, params: Params, law: Floats) -> Floats:
        head = params.get("omega", 0.0), params.get("delta", 2.0), 0.0
        return np.concatenate([head, np.array(self.terms(params)).T.ravel()])

    def start(self, params: Params, shocks: Floats) -> Floats:
        coming = np.cumsum(self.typical_terms(params, shocks)[::-1])[::-1]
        state = np.zeros(power.PENDING + len(coming))
        state[power.LEVEL] = params.get("omega", 0.0) + coming[0]
        state[power.PENDING : -1] = coming[1:]
        state[VARIANCE] = state[power.LEVEL] ** (2 / params.get("delta", 2.0))
        return state

    @cached_property
    def _is_first_order(self) -> bool:
        is_square = all(each.name != "delta" for each in self.parameters)
        return type(self).step is power.short_step and max(self.order) == 1 and is_square

    def path(self, params: Params, law: Floats, shocks: Floats, inputs: Floats) -> Path:
        if not self._is_first_order:
            return super().path(params, law, shocks, inputs)
        omega, rise, fall, beta, first = self.coefficients(params, shocks).tolist()
        variances = np.empty(len(shocks))
        garch.fill_path(omega, rise, fall, beta, first, shocks, variances)
        return Path(variances)

    def adjoint(self, params: Params, shocks: Floats, path: Path, by_variance: Floats) -> Floats | None:
        if not self._is_first_order:
            return None
        return np.array(garch.slopes(self.terms(params)[2][0], shocks, path.variances, by_variance.copy()))

    def coefficients(self, params: Params, shocks: Floats) -> Floats:
        """Of the first order: omega, the terms, and the first variance."""
        omega, (rise, fall, beta) = params.get("omega", 0.0), [each.item() for each in self.terms(params)]
        return np.array([omega, rise, fall, beta, omega + (0.5 * (rise + fall) + beta) * mean_square(shocks)])

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        rise, fall, beta = [sum(each.tolist()) for each in self.terms(params)]
        up, down = moments(params.get("delta", 2.0)) if moments else (0.5, 0.5)
        return float(up * rise + down * fall + beta)

    def margins(self, params: Params) -> list[float]:
        return [1.0 - self.persistence(params)]


class Arch(Garch):
    """Engle's original: the last few squared shocks alone.

    h = omega + alpha ε²
    """

    name = "arch"
    contains = ()

    def declare(self) -> list[Parameter]:
        if self.order[1] > 1:
            raise InputError(f"arch has no lags of variance. Give the order {self.order[0]},0, or choose garch.")
        return [OMEGA._replace(start=0.7), *lagged(ALPHA._replace(start=0.3), self.order[0])]


class Igarch(Garch):
    """GARCH in which shocks never die out: beta is whatever makes the weights add up to 1."""

    name = "igarch"
    contains = ("ewma",)

    def declare(self) -> list[Parameter]:
        if self.order[1] < 1:
            raise InputError(f"igarch needs a lag of variance. Give the order {self.order[0]},1.")
        return [each for each in super().declare() if each.name != "beta"]

    def tied(self, params: Params) -> dict[str, float]:
        return {"beta": 1.0 - sum(params[each.name] for each in self.parameters if each.name != "omega")}

    def terms(self, params: Params) -> tuple[Floats, Floats, Floats]:
        return super().terms({**params, **self.tied(params)})

    def margins(self, params: Params) -> list[float]:
        return [self.tied(params)["beta"]]


class Gjr(Garch):
    """GARCH in which a fall counts for more than a rise.

    h = omega + (alpha + gamma·[ε < 0]) ε² + beta h₋₁
    """

    name = "gjr"
    nests = ("garch",)

    def declare(self) -> list[Parameter]:
        return [*super().declare(), *lagged(GAMMA._replace(high=2.0), self.order[0])]

    def terms(self, params: Params) -> tuple[Floats, Floats, Floats]:
        alpha, _, beta = super().terms(params)
        return alpha, alpha + self.by_lag(params, "gamma"), beta

    def margins(self, params: Params) -> list[float]:
        return [*super().margins(params), *self.terms(params)[1][: self.order[0]]]


class Aparch(Garch):
    """Asymmetric GARCH in a power of volatility that is itself estimated.

    σ^delta = omega + alpha (|ε| − gamma ε)^delta + beta σ₋₁^delta
    """

    name = "aparch"
    nests = ("garch",)
    contains = ("gjr",)

    def declare(self) -> list[Parameter]:
        return [*super().declare(), *lagged(GAMMA, self.order[0]), DELTA]

    def terms(self, params: Params) -> tuple[Floats, Floats, Floats]:
        (alpha, _, beta), gamma = super().terms(params), self.by_lag(params, "gamma")
        return alpha * (1 - gamma) ** params["delta"], alpha * (1 + gamma) ** params["delta"], beta

    def typical_terms(self, params: Params, shocks: Floats) -> Floats:
        (rise, fall, beta), news = self.terms(params), np.abs(shocks) ** params["delta"]
        falls = news @ (shocks < 0) / len(news)
        return np.asarray(
            rise * (news.mean() - falls) + fall * falls + beta * mean_square(shocks) ** (params["delta"] / 2)
        )

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        return super().rescale(params, factor) | {"omega": params["omega"] * factor ** params["delta"]}

    def margins(self, params: Params) -> list[float]:
        return [1.0 - float(self.by_lag(params, "beta").sum())]


MODELS = [Arch, Garch, Igarch, Gjr, Aparch]
