"""The log-likelihood of a model on a sample, return by return."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tickvar.arrays import Floats, Ints
from tickvar.errors import InputError
from tickvar.models.model import Model
from tickvar.models.parameters import Params

FEWEST_RETURNS = 100
NO_LAW = np.zeros(0)


@dataclass(frozen=True)
class Sample:
    """Returns, with any further inputs as one row each. All are filtered, but some may go unscored."""

    returns: Floats
    inputs: Floats
    burn_in: int = 0
    skip_zeros: bool = False  # a continuous density can gain without limit from returns that are exactly zero

    @cached_property
    def scored(self) -> Ints | slice:
        if self.skip_zeros:
            return self.burn_in + np.flatnonzero(self.returns[self.burn_in :])
        return slice(self.burn_in, None)

    @cached_property
    def count(self) -> int:
        return len(self.returns[self.scored])

    @cached_property
    def scale(self) -> float:
        """The returns' typical size: their standard deviation, but not ruled by a few outliers."""
        sizes = np.abs(self.returns[self.scored] - self.returns[self.scored].mean())
        return float(np.sqrt(np.mean(np.minimum(sizes, 20 * sizes.mean()) ** 2)))

    def check(self) -> None:
        """Refuse a sample from which nothing can be estimated."""
        scored = self.returns[self.scored]
        if len(scored) < FEWEST_RETURNS:
            raise InputError(f"A fit needs at least {FEWEST_RETURNS} returns to score, and has {len(scored)}.")
        if np.count_nonzero(np.abs(scored - np.median(scored)) > 1e-9 * np.abs(scored).max()) < 20:
            raise InputError("The returns are constant, or nearly all the same. A fit needs returns that vary.")


class Likelihood:
    """Evaluates many nearby sets of parameters, and redoes only the part of the work that each one changes."""

    def __init__(self, model: Model, sample: Sample) -> None:
        self.model, self.sample = model, sample
        shape = {each.name for each in model.distribution.parameters}
        self._path_names = [each.name for each in model.parameters if each.name not in shape]
        self._residuals: dict[tuple[float, ...], tuple[Floats, Floats]] = {}

    def terms(self, params: Params) -> Floats:
        """The log density of each scored return."""
        model, sample = self.model, self.sample
        with np.errstate(all="ignore"):
            if model.variance.mix_address:
                shocks = model.shocks(params, sample.returns)
                path = model.variance.path(params, model.distribution.law(params), shocks, sample.inputs)
                assert path.log_densities is not None
                return path.log_densities[sample.scored]
            z, log_spreads = self._standardise(params)
            return model.distribution.log_density(z, params) - log_spreads

    def total(self, params: Params) -> float:
        total = float(self.terms(params).sum())
        return total if np.isfinite(total) else -np.inf

    def _standardise(self, params: Params) -> tuple[Floats, Floats]:
        key = tuple(params[name] for name in self._path_names)
        if key not in self._residuals:
            shocks = self.model.shocks(params, self.sample.returns)
            path = self.model.variance.path(params, NO_LAW, shocks, self.sample.inputs)
            spreads = np.sqrt(path.variances[self.sample.scored])
            self._residuals = {key: ((shocks - path.shifts)[self.sample.scored] / spreads, np.log(spreads))}
        return self._residuals[key]
