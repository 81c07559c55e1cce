"""Short-memory models in a power of volatility.

>>> import tickvar
>>> fit = tickvar.fit([1, -2] * 100, "garch", "normal", "zero", fixed=dict(omega=0.1, alpha=0.1, beta=0.8))
>>> fit.forecast(500)[[0, -1]].round(3)  # it tends to omega / (1 − alpha − beta)
array([1.833, 1.   ])
"""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.filters.volatility import garch
from tickvar.filters.volatility.garch import MIN_LEVEL, GarchConstants, GarchState, PowerCoefficients
from tickvar.jit import entry, kernel, summing_kernel
from tickvar.models.parameters import Moments, Parameter, Params, lagged, numbered
from tickvar.models.volatility.base import MultistepCase, Path, Variance, mean_square
from tickvar.models.volatility.multistep import power_weights

OMEGA = Parameter("omega", 0.03, 1e-8, 100.0, unit=2)
ALPHA = Parameter("alpha", 0.08, 0.0, 1.0)
BETA = Parameter("beta", 0.89, 0.0, 1.0)
GAMMA = Parameter("gamma", 0.0, -0.999, 0.999)
DELTA = Parameter("delta", 2.0, 0.2, 4.0)


class Garch(Variance):
    """The standard short-memory model (Bollerslev 1986).

    h = omega + alpha ε² + beta h₋₁
    """

    name = "garch"
    multistep = garch.multistep
    step = garch.step
    takes_order = True
    contains: ClassVar[Sequence[str]] = ("arch", "igarch")

    def declare(self) -> list[Parameter]:
        return [OMEGA, *lagged(ALPHA, self.order[0]), *lagged(BETA, self.order[1])]

    @cached_property
    def _lag_names(self) -> dict[str, list[str]]:
        return {name: numbered(name, max(self.order)) for name in ("alpha", "beta", "gamma")}

    def by_lag(self, params: Params, name: str) -> Floats:
        return np.array([params.get(each, 0.0) for each in self._lag_names[name]])

    def lag_weights(self, params: Params) -> tuple[Floats, Floats, Floats]:
        """By lag: the weight of a rise, of a fall, and of the past level."""
        alpha = self.by_lag(params, "alpha")
        return alpha, alpha, self.by_lag(params, "beta")

    def typical_levels(self, params: Params, shocks: Floats) -> Floats:
        """What each lag adds to the level before the sample."""
        rise, fall, beta = self.lag_weights(params)
        return (0.5 * (rise + fall) + beta) * mean_square(shocks)

    def constants(self, params: Params, table: Floats) -> Floats:
        lags = np.array(self.lag_weights(params)).T.ravel()
        return GarchConstants.pack(omega=params.get("omega", 0.0), delta=params.get("delta", 2.0), lags=lags)

    def start(self, params: Params, shocks: Floats) -> Floats:
        coming = np.cumsum(self.typical_levels(params, shocks)[::-1])[::-1]
        level = params.get("omega", 0.0) + coming[0]
        return GarchState.pack(variance=level ** (2 / params.get("delta", 2.0)), level=level, pending=[*coming[1:], 0])

    def multistep_coefficients(self, case: MultistepCase) -> tuple[Floats, Floats]:
        weights, convexity = power_weights(case, *self.lag_weights(case.params))
        omega, delta = case.params.get("omega", 0.0), case.params.get("delta", 2.0)
        return PowerCoefficients.pack(omega=omega, delta=delta, gain=1.0, weights=weights), convexity

    def is_linear(self, params: Params) -> bool:
        return params.get("delta", 2.0) == 2 and (self.order[0] == 1 or "gamma" not in params)

    @cached_property
    def _is_first_order(self) -> bool:
        return max(self.order) == 1 and all(each.name != "delta" for each in self.parameters)

    def path(self, params: Params, table: Floats, shocks: Floats, inputs: Floats) -> Path:
        if not self._is_first_order:
            return super().path(params, table, shocks, inputs)
        omega, rise, fall, beta, first = self.coefficients(params, shocks).tolist()
        variances = np.empty(len(shocks))
        fill_path(omega, rise, fall, beta, first, shocks, variances)
        return Path(variances)

    def adjoint(self, params: Params, shocks: Floats, path: Path, by_variance: Floats) -> Floats | None:
        if not self._is_first_order:
            return None
        return np.array(_gradient(self.lag_weights(params)[2][0], shocks, path.variances, by_variance.copy()))

    def coefficients(self, params: Params, shocks: Floats) -> Floats:
        """Of the first order: omega, the terms, and the first variance."""
        omega, (rise, fall, beta) = params.get("omega", 0.0), [each.item() for each in self.lag_weights(params)]
        return np.array([omega, rise, fall, beta, omega + (0.5 * (rise + fall) + beta) * mean_square(shocks)])

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        rise, fall, beta = [sum(each.tolist()) for each in self.lag_weights(params)]
        up, down = moments(params.get("delta", 2.0)) if moments else (0.5, 0.5)
        return float(up * rise + down * fall + beta)

    def margins(self, params: Params) -> list[float]:
        return [1.0 - self.persistence(params)]


class Arch(Garch):
    """The last few squared shocks alone (Engle 1982).

    h = omega + alpha ε²
    """

    name = "arch"
    multistep = garch.multistep
    contains = ()

    def declare(self) -> list[Parameter]:
        if self.order[1] > 1:
            raise InputError(f"arch has no lags of variance. Give the order {self.order[0]},0, or choose garch.")
        return [OMEGA._replace(start=0.7), *lagged(ALPHA._replace(start=0.3), self.order[0])]


class Igarch(Garch):
    """GARCH in which shocks never die out: beta = 1 − alpha (Engle and Bollerslev 1986)."""

    name = "igarch"
    multistep = garch.multistep
    contains = ("ewma",)

    def declare(self) -> list[Parameter]:
        if self.order[1] < 1:
            raise InputError(f"igarch needs a lag of variance. Give the order {self.order[0]},1.")
        return [each for each in super().declare() if each.name != "beta"]

    def tied(self, params: Params) -> dict[str, float]:
        return {"beta": 1.0 - sum(params[each.name] for each in self.parameters if each.name != "omega")}

    def lag_weights(self, params: Params) -> tuple[Floats, Floats, Floats]:
        return super().lag_weights({**params, **self.tied(params)})

    def margins(self, params: Params) -> list[float]:
        return [self.tied(params)["beta"]]


class Gjr(Garch):
    """GARCH in which a fall counts for more than a rise (Glosten, Jagannathan and Runkle 1993).

    h = omega + (alpha + gamma·[ε < 0]) ε² + beta h₋₁
    """

    name = "gjr"
    multistep = garch.multistep
    nests = ("garch",)

    def declare(self) -> list[Parameter]:
        return [*super().declare(), *lagged(GAMMA._replace(high=2.0), self.order[0])]

    def lag_weights(self, params: Params) -> tuple[Floats, Floats, Floats]:
        alpha, _, beta = super().lag_weights(params)
        return alpha, alpha + self.by_lag(params, "gamma"), beta

    def margins(self, params: Params) -> list[float]:
        return [*super().margins(params), *self.lag_weights(params)[1][: self.order[0]]]


class Aparch(Garch):
    """Asymmetric GARCH in a power of volatility that is itself estimated (Ding, Granger and Engle 1993).

    σ^delta = omega + alpha (|ε| − gamma ε)^delta + beta σ₋₁^delta
    """

    name = "aparch"
    multistep = garch.multistep
    nests = ("garch",)
    contains = ("gjr",)

    def declare(self) -> list[Parameter]:
        return [*super().declare(), *lagged(GAMMA, self.order[0]), DELTA]

    def lag_weights(self, params: Params) -> tuple[Floats, Floats, Floats]:
        (alpha, _, beta), gamma = super().lag_weights(params), self.by_lag(params, "gamma")
        return alpha * (1 - gamma) ** params["delta"], alpha * (1 + gamma) ** params["delta"], beta

    def typical_levels(self, params: Params, shocks: Floats) -> Floats:
        (rise, fall, beta), news = self.lag_weights(params), np.abs(shocks) ** params["delta"]
        falls = news @ (shocks < 0) / len(news)
        return np.asarray(
            rise * (news.mean() - falls) + fall * falls + beta * mean_square(shocks) ** (params["delta"] / 2)
        )

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        return super().rescale(params, factor) | {"omega": params["omega"] * factor ** params["delta"]}

    def margins(self, params: Params) -> list[float]:
        return [1.0 - float(self.by_lag(params, "beta").sum())]


# GARCH(1,1) over a whole sample, for fits: forwards for its variances, and backwards for their gradient.


@summing_kernel
def _news(omega: float, rise: float, fall: float, shocks: Floats, news: Floats) -> None:
    for t in range(len(shocks)):
        news[t] = max(omega + (fall if shocks[t] < 0 else rise) * shocks[t] ** 2, MIN_LEVEL)


@kernel
def _accumulate(beta: float, values: Floats) -> None:
    """Add to each value beta times the one before. Two at a time, as each must wait for the last."""
    total = values[0]
    for pair in range((len(values) - 1) // 2):
        first, second = values[2 * pair + 1], values[2 * pair + 2]
        values[2 * pair + 1] = first + beta * total
        values[2 * pair + 2] = total = (second + beta * first) + beta**2 * total
    if len(values) % 2 == 0:
        values[-1] += beta * total


@summing_kernel
def _products(later: Floats, shocks: Floats, variances: Floats) -> tuple[float, float, float, float]:
    omega = rise = fall = beta = 0.0
    for t in range(len(later)):
        news = later[t] * shocks[t] ** 2
        omega, beta = omega + later[t], beta + later[t] * variances[t]
        rise, fall = rise + (0.0 if shocks[t] < 0 else news), fall + (news if shocks[t] < 0 else 0.0)
    return omega, rise, fall, beta


@entry
def fill_path(omega: float, rise: float, fall: float, beta: float, first: float, shocks: Floats, out: Floats) -> None:
    """h = omega + (rise or fall) ε²₋₁ + beta h₋₁, from the `first` variance on."""
    out[0] = first
    _news(omega, rise, fall, shocks[:-1], out[1:])
    _accumulate(beta, out)


@entry
def _gradient(beta: float, shocks: Floats, variances: Floats, by_variance: Floats) -> tuple[float, ...]:
    """The gradient of Σ by_variance · h by those five numbers. `by_variance` is used up."""
    _accumulate(beta, by_variance[::-1])  # each variance also counts through all that follow it
    return (*_products(by_variance[1:], shocks, variances), by_variance[0])


MODELS = [Arch, Garch, Igarch, Gjr, Aparch]
