"""A whole model: mean × variance × distribution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.filters.volatility.interface import ModelState, trace_mean
from tickvar.models import catalogue
from tickvar.models.distributions.base import Distribution
from tickvar.models.parameters import Parameter, Params, rescale_by_unit, starting_values
from tickvar.models.volatility.base import DEFAULT_LAGS, Variance

MAX_LAGS, MAX_ORDER = 20_000, 20


class FilterRun(NamedTuple):
    """A model after a run of returns, with their forecast standard deviations and standardised residuals."""

    model_state: ModelState
    sigmas: Floats
    residuals: Floats


@dataclass(frozen=True)
class Model:
    """The names that define a model, and what its three parts do together."""

    name: str
    dist: str
    mean: str
    lags: int = DEFAULT_LAGS
    order: tuple[int, int] = (1, 1)

    @classmethod
    def named(
        cls, name: str, dist: str | None, mean: str, lags: int | None = None, order: tuple[int, int] | None = None
    ) -> "Model":
        """Check a user's choices, and fill in the model's defaults."""
        kind = catalogue.find("model", name, catalogue.VARIANCES)
        dist, lags, order = dist or kind.default_dist, DEFAULT_LAGS if lags is None else lags, order or (1, 1)
        catalogue.find("distribution", dist, catalogue.DISTRIBUTIONS)
        catalogue.find("mean", mean, catalogue.MEANS)
        if lags not in range(3, MAX_LAGS + 1):
            raise InputError(f"lags is {lags!r}. Choose from 3 to {MAX_LAGS:,}.")
        if np.shape(order) != (2,) or order[0] not in range(1, MAX_ORDER + 1) or order[1] not in range(MAX_ORDER + 1):
            raise InputError(f"order is {order}. Give p,q with p from 1 and q from 0, each at most {MAX_ORDER}.")
        if tuple(order) != (1, 1) and not kind.takes_order:
            takers = ", ".join(each.name for each in catalogue.VARIANCES.values() if each.takes_order)
            raise InputError(f"{name} takes no order. Leave it out, or choose one of: {takers}.")
        model = cls(name, dist, mean, int(lags), (int(order[0]), int(order[1])))
        if reason := model.variance.unsupported(dist):
            raise InputError(f"{name} cannot have the {dist} distribution: {reason}")
        return model

    def __str__(self) -> str:
        order = "" if self.order == (1, 1) else f"({self.order[0]},{self.order[1]})"
        return f"{self.name}{order} ({self.dist}, {self.mean} mean)"

    def described(self) -> dict[str, Any]:
        return {"model": self.name, "dist": self.dist, "mean": self.mean, "lags": self.lags, "order": self.order}

    @cached_property
    def variance(self) -> Variance:
        return catalogue.VARIANCES[self.name](self.lags, self.order)

    @property
    def distribution(self) -> Distribution:
        return catalogue.DISTRIBUTIONS[self.dist]

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [*catalogue.MEANS[self.mean], *self.variance.parameters, *self.distribution.parameters]

    def defaults(self) -> dict[str, float]:
        """Plausible parameters for returns of unit variance."""
        return starting_values(self.parameters)

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        """The parameters of the same model for returns `factor` times as large."""
        return rescale_by_unit(self.parameters, params, factor) | self.variance.rescale(params, factor)

    def margins(self, params: Params) -> list[float]:
        return self.variance.margins(params) + self.distribution.margins(params)

    def check(self, params: Params, scale: float, complete: bool = True) -> None:
        """Refuse a user's parameters, for returns of about size `scale`, unless they make a model.

        The constraints between parameters are checked only if the set is `complete`, with none left to estimate.
        """
        if missing := [each.name for each in self.parameters if each.name not in params]:
            raise InputError(f"{self.name} needs a value for: {', '.join(missing)}.")
        for name in params:
            catalogue.find(f"{self.name} parameter", name, self.defaults())
        standard = self.rescale(params, 1 / scale)
        for name, _, low, high, unit, *_ in self.parameters:
            if unit or name.endswith("omega"):  # the search's bounds on a size do not bind the user
                low, high = (0.0 if low >= 0 else -np.inf), np.inf
            if not (np.isfinite(standard[name]) and low - 1e-9 * abs(low) <= standard[name] <= high + 1e-9):
                raise InputError(f"{name} is {params[name]:g}. Give a value from {low:g} to {high:g}.")
        if complete and min(self.margins(params), default=0.0) < -1e-6:
            raise InputError(f"These parameters break a constraint of {self.name}. docs/models.md lists them.")

    def start_mean(self, params: Params) -> Floats:
        mu, ar, ma = (params.get(name, 0.0) for name in ("mu", "ar", "ma"))
        return np.array([mu, ar, ma, mu / (1 - ar)])  # as `Mean` names them

    def shocks(self, params: Params, returns: Floats, mean: Floats | None = None) -> Floats:
        """The returns less their forecast means. A `mean` that is given is left ready for the next return."""
        shocks = np.empty(len(returns))
        trace_mean(self.start_mean(params) if mean is None else mean, returns, shocks)
        return shocks

    def start(self, params: Params, shocks: Floats) -> ModelState:
        """The model before its first return, taking `shocks` as typical."""
        table = self.distribution.table(params)
        constants, state = self.variance.constants(params, table), self.variance.start(params, shocks)
        return ModelState(self.start_mean(params), constants, state, table)

    def run(self, params: Params, returns: Floats, inputs: Floats) -> FilterRun:
        mean = self.start_mean(params)
        shocks = self.shocks(params, returns, mean)
        model_state = self.start(params, shocks)._replace(mean=mean)
        path = self.variance.run(model_state.constants, model_state.state, shocks, inputs)
        sigmas = np.sqrt(path.variances)
        return FilterRun(model_state, sigmas, (shocks - path.shifts) / sigmas)
