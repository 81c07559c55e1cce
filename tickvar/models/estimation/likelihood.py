"""The log-likelihood of a model on a sample, return by return."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tickvar.arrays import Floats, Ints
from tickvar.errors import InputError
from tickvar.models import catalogue
from tickvar.models.estimation.densities import Changes, Densities
from tickvar.models.model import Model
from tickvar.models.parameters import Params
from tickvar.models.volatility.base import Path, winsorised_sizes

MIN_RETURNS = 100
NO_TABLE = np.zeros(0)


class UnboundedError(Exception):
    """A search has shrunk one part of a mixture onto returns of exactly zero, where the likelihood has no maximum."""


@dataclass(frozen=True)
class Sample:
    """Returns, with any further inputs as one row each. All are filtered, but some may go unscored."""

    returns: Floats
    inputs: Floats
    burn_in: int = 0
    # Depart from the published estimator where that forecasts better: use any priors, floors and ceilings, and do not
    # score returns that are exactly zero, from which a continuous density can gain without limit.
    for_forecasts: bool = False
    max_log_density: float = math.inf  # a search that gives any return more raises UnboundedError

    @cached_property
    def scored(self) -> Ints | slice:
        if self.for_forecasts:
            return self.burn_in + np.flatnonzero(self.returns[self.burn_in :])
        return slice(self.burn_in, None)

    @cached_property
    def count(self) -> int:
        return len(self.returns[self.scored])

    @cached_property
    def _deviations(self) -> Floats:
        returns = self.returns[self.scored]
        return np.asarray(returns - np.median(returns))

    @cached_property
    def scale(self) -> float:
        """The returns' typical size: their standard deviation, but not ruled by a few outliers."""
        return float(np.sqrt(np.mean(winsorised_sizes(self._deviations) ** 2)))

    def check(self) -> None:
        """Refuse a sample from which nothing can be estimated."""
        scored = self.returns[self.scored]
        if len(scored) < MIN_RETURNS:
            raise InputError(f"A fit needs at least {MIN_RETURNS} returns to score, and has {len(scored)}.")
        if np.count_nonzero(np.abs(self._deviations) > 1e-9 * np.abs(scored).max()) < 20:
            raise InputError("The returns are constant, or nearly all the same. A fit needs returns that vary.")


class Likelihood:
    """Evaluates many nearby sets of parameters, and redoes only the part of the work that each one changes."""

    def __init__(self, model: Model, sample: Sample) -> None:
        self.model, self.sample = model, sample
        self.priors = [each for each in model.parameters if each.prior and sample.for_forecasts]
        self._mean_names = [each.name for each in catalogue.MEANS[model.mean]]
        self._variance_names = [each.name for each in model.variance.parameters]
        self._shape_names = [each.name for each in model.distribution.parameters]
        self.is_mixture = type(model.variance).mix is not None
        self._path_names = self._mean_names + self._variance_names + (self._shape_names if self.is_mixture else [])
        self._last_shocks: tuple[list[float], Floats] = [], sample.returns
        self._last_path: tuple[list[float], Path] | None = None
        self._last_table: tuple[list[float], Floats] | None = None
        self._last_densities: Densities | None = None

    def terms(self, params: Params) -> Floats:
        """The log density of each scored return."""
        with np.errstate(all="ignore"):
            if not self.is_mixture:
                return self._densities(params).terms
            log_densities = self._path(params).log_densities
            assert log_densities is not None
            return log_densities[self.sample.scored]

    def narrowed(self, params: Params, scale: float = 1.0) -> dict[str, float]:
        """Parameters for returns of size `scale`, brought within any floors and ceilings that apply."""
        limited = [p for p in self.model.parameters if p.name in params and self.sample.for_forecasts]
        return {**params} | {
            p.name: min(max(params[p.name], p.floor * scale**p.unit), p.ceiling * scale**p.unit) for p in limited
        }

    def log_prior(self, params: Params) -> float:
        scale = self.sample.scale
        return -0.5 * sum([((params[p.name] / scale**p.unit - p.start) / p.prior) ** 2 for p in self.priors])

    def loglik(self, params: Params) -> float:
        return float(self.terms(params).sum()) if self.is_mixture else self._densities(params).total

    def total(self, params: Params) -> float:
        """The log-likelihood and the log prior; −inf where there is none."""
        with np.errstate(all="ignore"):
            total = self.loglik(params) + self.log_prior(params)
        return total if math.isfinite(total) else -math.inf

    def changes(self, params: Params, moves: Mapping[str, Params]) -> Changes:
        """From the terms at `params` to those after a small move of each named parameter, to first order."""
        if self.sample.max_log_density < math.inf and self.terms(params).max() > self.sample.max_log_density:
            raise UnboundedError
        of_mean, of_variance, of_shape = (
            [moves[name] for name in names if name in moves]
            for names in (self._mean_names, self._variance_names, self._shape_names)
        )
        with np.errstate(all="ignore"):
            # What is tried comes last, because it displaces what is cached of `params`.
            if self.is_mixture:
                table, shocks = self._table(params), self.shocks(params)
                known = self.model.variance.density_changes(params, table, shocks, of_variance) if of_variance else None
                parts = [] if known is None else [Changes.of(known[:, self.sample.scored])]
                later = of_shape if parts else of_variance + of_shape
            else:
                parts = [self._variance_changes(params, of_variance)] if of_variance else []
                parts += [self._densities(params).reshaped(move) for move in of_shape]
                later = []
            if of_mean or later:
                terms = self.terms(params)
                parts += [Changes.of((self.terms(move) - terms)[None]) for move in later]
                parts[:0] = [Changes.of((self.terms(move) - terms)[None]) for move in of_mean]

        def rows() -> Floats:
            with np.errstate(all="ignore"):
                stacked = np.concatenate([part.rows() for part in parts])
                return stacked if np.isfinite(stacked.sum()) else np.where(np.isfinite(stacked), stacked, 0.0)

        totals = np.concatenate([part.totals for part in parts])
        return Changes(totals, rows) if np.isfinite(totals).all() else Changes.of(rows())

    def _variance_changes(self, params: Params, moves: Sequence[Params]) -> Changes:
        """By the chain rule, through each return's variance and the model's own part of its mean."""
        variance, scored, inputs = self.model.variance, self.sample.scored, self.sample.inputs
        shocks, path, densities = self.shocks(params), self._path(params), self._densities(params)

        def weights() -> Floats:
            base = variance.coefficients(params, shocks)
            return np.array([variance.coefficients(move, shocks) - base for move in moves])

        if jacobian := variance.jacobian(params, shocks, inputs, path):
            pairs = [(np.asarray(jacobian.log_variances), self._unscored_as_zero(densities.by_log_variance))]
            if len(shifts := np.asarray(jacobian.shifts)):
                pairs.append((shifts, self._unscored_as_zero(-densities.by_shock)))
            moved = weights()
            totals = moved @ np.concatenate([block @ factor for block, factor in pairs])
            return Changes(totals, lambda: moved @ np.vstack([block * factor for block, factor in pairs])[:, scored])

        def rows() -> Floats:
            changes = np.empty((len(moves), self.sample.count))
            for row, move in zip(changes, moves, strict=True):
                np.subtract(
                    variance.path(move, NO_TABLE, shocks, inputs).variances[scored], densities.variances, out=row
                )
                row *= densities.by_variance
            return changes

        slopes = variance.adjoint(params, shocks, path, self._unscored_as_zero(densities.by_variance))
        return Changes.of(rows()) if slopes is None else Changes(weights() @ slopes, rows)

    def _unscored_as_zero(self, values: Floats) -> Floats:
        if len(values) == len(self.sample.returns):
            return values
        whole = np.zeros(len(self.sample.returns))
        whole[self.sample.scored] = values
        return whole

    def shocks(self, params: Params) -> Floats:
        key = [params[name] for name in self._mean_names]
        if key != self._last_shocks[0]:
            self._last_shocks = key, self.model.shocks(params, self.sample.returns)
        return self._last_shocks[1]

    def _table(self, params: Params) -> Floats:
        key = [params[name] for name in self._shape_names]
        if self._last_table is None or key != self._last_table[0]:
            self._last_table = key, self.model.distribution.table(params)
        return self._last_table[1]

    def _path(self, params: Params) -> Path:
        key = [params[name] for name in self._path_names]
        if self._last_path is None or key != self._last_path[0]:
            table = self._table(params) if self.is_mixture else NO_TABLE
            self._last_path = key, self.model.variance.path(params, table, self.shocks(params), self.sample.inputs)
        return self._last_path[1]

    def _densities(self, params: Params) -> Densities:
        if self._last_densities is None or params != self._last_densities.params:
            shocks, path, scored = self.shocks(params), self._path(params), self.sample.scored
            if isinstance(path.shifts, np.ndarray) or path.shifts:
                shocks = shocks - path.shifts
            self._last_densities = self.model.distribution.densities(
                dict(params), shocks[scored], path.variances[scored]
            )
        return self._last_densities
