"""The log-likelihood of a model on a sample, return by return."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tickvar.arrays import Floats, Ints
from tickvar.errors import InputError
from tickvar.models import catalogue
from tickvar.models.model import Model
from tickvar.models.parameters import Params
from tickvar.models.variance import Path, tamed_sizes

FEWEST_RETURNS = 100
NO_LAW = np.zeros(0)


@dataclass(frozen=True)
class Sample:
    """Returns, with any further inputs as one row each. All are filtered, but some may go unscored."""

    returns: Floats
    inputs: Floats
    burn_in: int = 0
    # Depart from the published estimator where that forecasts better: use any priors, and do not score returns that
    # are exactly zero, from which a continuous density can gain without limit.
    for_forecasts: bool = False

    @cached_property
    def scored(self) -> Ints | slice:
        if self.for_forecasts:
            return self.burn_in + np.flatnonzero(self.returns[self.burn_in :])
        return slice(self.burn_in, None)

    @cached_property
    def count(self) -> int:
        return len(self.returns[self.scored])

    @cached_property
    def scale(self) -> float:
        """The returns' typical size: their standard deviation, but not ruled by a few outliers."""
        returns = self.returns[self.scored]
        return float(np.sqrt(np.mean(tamed_sizes(returns - np.median(returns)) ** 2)))

    def check(self) -> None:
        """Refuse a sample from which nothing can be estimated."""
        scored = self.returns[self.scored]
        if len(scored) < FEWEST_RETURNS:
            raise InputError(f"A fit needs at least {FEWEST_RETURNS} returns to score, and has {len(scored)}.")
        if np.count_nonzero(np.abs(scored - np.median(scored)) > 1e-9 * np.abs(scored).max()) < 20:
            raise InputError("The returns are constant, or nearly all the same. A fit needs returns that vary.")


class _Filtered(NamedTuple):
    """The scored returns' standardised residuals, under one mean and one variance."""

    path: Path
    z: Floats
    spreads: Floats
    log_spreads: Floats


class Scores(NamedTuple):
    """How each term changes along each of several moves: `weights @ rows`, kept apart as the sum needs no product."""

    weights: Floats
    rows: Floats
    prior: Floats  # how the log prior changes

    def total(self) -> Floats:
        return np.asarray(self.weights @ self.rows.sum(axis=1) + self.prior)

    def outer_product(self) -> Floats:
        return self.weights @ (self.rows @ self.rows.T) @ self.weights.T


class Likelihood:
    """Evaluates many nearby sets of parameters, and redoes only the part of the work that each one changes."""

    def __init__(self, model: Model, sample: Sample) -> None:
        self.model, self.sample = model, sample
        self.priors = [each for each in model.parameters if each.prior and sample.for_forecasts]
        self._mean_names = [each.name for each in catalogue.MEANS[model.mean]]
        self._variance_names = [each.name for each in model.variance.parameters]
        self._shape_names = [each.name for each in model.distribution.parameters]
        self._last_shocks: tuple[list[float], Floats] = [], sample.returns
        self._last_filtered: tuple[list[float], _Filtered] | None = None
        self._last_law: tuple[list[float], Floats] | None = None

    def terms(self, params: Params) -> Floats:
        """The log density of each scored return."""
        with np.errstate(all="ignore"):
            if self.model.variance.mix_address:
                path = self.model.variance.path(params, self._law(params), self._shocks(params), self.sample.inputs)
                assert path.log_densities is not None
                return path.log_densities[self.sample.scored]
            filtered = self._filtered(params)
            return self.model.distribution.log_density(filtered.z, params) - filtered.log_spreads

    def log_prior(self, params: Params) -> float:
        scale = self.sample.scale
        return -0.5 * sum([((params[p.name] / scale**p.unit - p.start) / p.prior) ** 2 for p in self.priors])

    def total(self, params: Params) -> float:
        total = float(self.terms(params).sum()) + self.log_prior(params)
        return total if np.isfinite(total) else -np.inf

    def scores(self, params: Params, terms: Floats, moves: Sequence[Params]) -> Scores:
        """The change from `terms` at `params` to those at each of `moves`, which are small, to first order."""
        variance, log_prior = self.model.variance, self.log_prior(params)
        prior = np.array([self.log_prior(move) - log_prior for move in moves])
        others = self._mean_names + self._shape_names
        chained = [not variance.mix_address and all(move[n] == params[n] for n in others) for move in moves]
        with np.errstate(all="ignore"):
            inner = [move for move, chain in zip(moves, chained, strict=True) if chain]
            inner_weights, inner_rows = self._variance_scores(params, inner) if inner else (np.eye(0), [])
            # Backwards: the distribution's parameters stand last, and need the path that is still at hand.
            rows = [self.terms(moves[i]) - terms for i in reversed(range(len(moves))) if not chained[i]]
        weights = np.zeros((len(moves), len(rows) + len(inner_rows)))
        weights[np.flatnonzero(np.logical_not(chained))[::-1], np.arange(len(rows))] = 1.0
        weights[chained, len(rows) :] = inner_weights
        stacked = np.array([*rows, *inner_rows])
        if not np.isfinite(stacked.sum()):
            stacked[~np.isfinite(stacked)] = 0.0
        return Scores(weights, stacked, prior)

    def _variance_scores(self, params: Params, moves: Sequence[Params]) -> tuple[Floats, list[Floats]]:
        """By the chain rule, through each return's log variance and the model's own part of its mean."""
        variance, scored, inputs = self.model.variance, self.sample.scored, self.sample.inputs
        shocks, (path, z, spreads, _) = self._shocks(params), self._filtered(params)
        slope = self.model.distribution.log_density_slope(z, params)
        by_log_variance = -0.5 - 0.5 * z * slope
        tangents = variance.tangents(params, shocks, inputs, path)
        if tangents is None:
            by_variance = by_log_variance / path.variances[scored]
            paths = (variance.path(move, NO_LAW, shocks, inputs) for move in moves)
            return np.eye(len(moves)), [by_variance * (each.variances - path.variances)[scored] for each in paths]
        base = variance.coefficients(params, shocks)
        rows = [by_log_variance * row[scored] for row in tangents.log_variances]
        rows += [-slope / spreads * row[scored] for row in tangents.shifts]
        return np.array([variance.coefficients(move, shocks) - base for move in moves]), rows

    def _shocks(self, params: Params) -> Floats:
        key = [params[name] for name in self._mean_names]
        if key != self._last_shocks[0]:
            self._last_shocks = key, self.model.shocks(params, self.sample.returns)
        return self._last_shocks[1]

    def _law(self, params: Params) -> Floats:
        key = [params[name] for name in self._shape_names]
        if self._last_law is None or key != self._last_law[0]:
            self._last_law = key, self.model.distribution.law(params)
        return self._last_law[1]

    def _filtered(self, params: Params) -> _Filtered:
        key = [params[name] for name in self._mean_names + self._variance_names]
        if self._last_filtered is None or key != self._last_filtered[0]:
            shocks, scored = self._shocks(params), self.sample.scored
            path = self.model.variance.path(params, NO_LAW, shocks, self.sample.inputs)
            spreads = np.sqrt(path.variances[scored])
            self._last_filtered = (
                key,
                _Filtered(path, (shocks - path.shifts)[scored] / spreads, spreads, np.log(spreads)),
            )
        return self._last_filtered[1]
