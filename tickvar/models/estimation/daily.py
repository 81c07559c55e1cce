"""Estimating the daily models, whose likelihood is that of their measurements."""

import math
from collections.abc import Mapping

import numpy as np

from tickvar.arrays import Floats
from tickvar.models import catalogue
from tickvar.models.estimation.densities import Changes
from tickvar.models.estimation.estimator import COARSE, Estimator
from tickvar.models.estimation.importance_sampling import Sampler, Simulated
from tickvar.models.estimation.likelihood import Likelihood, Sample
from tickvar.models.estimation.optimizer import Optimum, maximise
from tickvar.models.model import Model
from tickvar.models.parameters import Params
from tickvar.models.volatility.daily_base import RETURN_RATIO, Daily, Filtered
from tickvar.models.volatility.stochastic import Sv

SEARCH_SEED = 0
LIKELIHOOD_MARGIN = 1.92  # in log-likelihood: the edge of a 95% confidence interval


def of_returns(model: Model) -> list[str]:
    """The parameters that realized variances cannot tell, which are estimated in a second step from the returns."""
    return [each.name for each in (*catalogue.MEANS[model.mean], RETURN_RATIO)] if model.variance.realized else []


class FilterLikelihood(Likelihood):
    """By the filter: exact where the model is linear or its volatility is seen, and otherwise close."""

    def __init__(self, model: Model, sample: Sample) -> None:
        super().__init__(model, sample)
        self.priors = [each for each in model.parameters if each.prior]

    def filtered(self, params: Params) -> tuple[Floats, Filtered]:
        assert isinstance(self.model.variance, Daily)
        shocks = self.model.shocks(params, self.sample.returns)
        return shocks, self.model.variance.filtered(params, shocks, self.sample.inputs)

    def terms(self, params: Params) -> Floats:
        with np.errstate(all="ignore"):
            return self.filtered(params)[1].log_densities[self.sample.scored]

    def loglik(self, params: Params) -> float:
        return float(self.terms(params).sum())

    def changes(self, params: Params, moves: Mapping[str, Params]) -> Changes:
        rows = np.array([self.terms(move) for move in moves.values()]) - self.terms(params)
        return Changes.of(np.where(np.isfinite(rows), rows, 0.0))


class SimulatedLikelihood(FilterLikelihood):
    """By importance sampling. That gives only the sum, so each day's term is the filter's and a share of the gap."""

    def _samplers(self, params: Params, shocks: Floats, filtered: Filtered) -> list[Sampler]:
        """For all the days, then for any that are not scored. There are none if the filter is exact."""
        variance = self.model.variance
        if not isinstance(variance, Sv) or not filtered.variances.any():
            return []
        ends = filter(None, (len(shocks), self.sample.burn_in))
        return [variance.sampler(params, *(each[:end] for each in (shocks, *filtered[1:]))) for end in ends]

    def terms(self, params: Params) -> Floats:
        with np.errstate(all="ignore"):
            shocks, filtered = self.filtered(params)
            terms = filtered.log_densities[self.sample.scored]
            try:
                logliks = [each.loglik(SEARCH_SEED) for each in self._samplers(params, shocks, filtered)]
            except np.linalg.LinAlgError:
                return np.full_like(terms, np.nan)
        if not logliks:
            return terms
        gap = logliks[0] - sum(logliks[1:]) - filtered.log_densities[self.sample.burn_in :].sum()
        return np.asarray(terms + gap / len(terms))

    def pooled(self, params: Params, seed: int = 1) -> Simulated:
        """From many more paths, and from others than the search has used."""
        shocks, filtered = self.filtered(params)
        parts = [each.pooled(seed) for each in self._samplers(params, shocks, filtered)]
        if not parts:
            return Simulated(self.loglik(params), 0.0)
        loglik = parts[0].loglik - sum(each.loglik for each in parts[1:])
        return Simulated(loglik, math.hypot(*(each.error for each in parts)))


class _FilterEstimator(Estimator):
    """Finds the optimum of the filter's likelihood, which costs a tenth as much as the simulated one."""

    def held(self, model: Model) -> dict[str, float]:
        return {each.name: self.fixed[each.name] for each in model.parameters if each.name in self.fixed}

    def warm(self, model: Model, start: Params, tolerance: float = COARSE) -> Optimum:
        held, second = self.held(model), of_returns(model)
        params, likelihood = {**start, **held}, FilterLikelihood(model, self.sample)
        optimum = maximise(likelihood, params, held | {name: params[name] for name in second}, tolerance)
        if set(second) <= set(held) or not np.isfinite(optimum.loglik):
            return optimum
        rest = {name: value for name, value in optimum.params.items() if name not in second}
        params = maximise(Likelihood(model, self.sample), optimum.params, held | rest, tolerance).params
        return maximise(likelihood, params, held | {name: params[name] for name in second}, tolerance)

    def _starts(self, model: Model) -> list[dict[str, float]]:
        starts = super()._starts(model)
        if not model.variance.realized:
            return starts
        # The defaults take the realized variances to be in the returns' unit, which they need not be.
        realized = self.sample.inputs[:, 0]
        ratio = self.sample.scale / float(np.median(realized[realized > 0]))
        starts[0] = model.rescale(starts[0], 1 / ratio) | {RETURN_RATIO.name: ratio}
        if not model.variance.nests:
            return starts
        # A phi near 1 mimics long memory, and gives a second optimum near d = 0. That one must win by more than chance.
        long, short = (self.warm(model, start) for start in starts)
        return [short.params if short.loglik > long.loglik + LIKELIHOOD_MARGIN else long.params]


class DailyEstimator(Estimator):
    """Maximises the simulated likelihood from the optimum of the filter's."""

    def __init__(self, sample: Sample, fixed: Params | None = None, tolerance: float = COARSE) -> None:
        super().__init__(sample, fixed, tolerance)
        self._by_filter = _FilterEstimator(sample, fixed, max(tolerance, 1e-6))

    def warm(self, model: Model, start: Params, tolerance: float = COARSE) -> Optimum:
        return self._refined(model, self._by_filter.warm(model, start))

    def cold(self, model: Model) -> Optimum:
        return self._refined(model, self._by_filter.cold(model))

    def _refined(self, model: Model, filtered_optimum: Optimum) -> Optimum:
        held = self._by_filter.held(model) | {name: filtered_optimum.params[name] for name in of_returns(model)}
        return maximise(SimulatedLikelihood(model, self.sample), filtered_optimum.params, held, COARSE)


def estimator_of(model: Model, sample: Sample, fixed: Params, tolerance: float = COARSE) -> Estimator:
    return (DailyEstimator if model.variance.daily else Estimator)(sample, fixed, tolerance)


def likelihood_of(model: Model, sample: Sample) -> Likelihood:
    return (SimulatedLikelihood if model.variance.daily else Likelihood)(model, sample)
