"""What `tickvar.fit` returns."""

import math
import os
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.models import forecasting
from tickvar.models.estimation.daily import FilterLikelihood, SimulatedLikelihood, of_returns
from tickvar.models.estimation.estimator import Estimator
from tickvar.models.estimation.inference import is_nested, standard_errors
from tickvar.models.estimation.likelihood import Likelihood, Sample
from tickvar.models.estimation.optimizer import Optimum
from tickvar.models.model import Model
from tickvar.models.parameters import Params
from tickvar.models.saved_fit import SavedFit
from tickvar.models.simulation import simulate
from tickvar.models.volatility.regimes import Switching

CONVERGED = 0.01  # the most log-likelihood that may be left to gain, unless a simulation cannot resolve so little
MAX_SIMULATION_ERROR = 2.0  # beyond it, an optimum may be one of the simulation's alone
MAX_RESIDUALS = 20_000


class RatioTest(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float


class FitResult:
    """A fitted model. Parameters are in the unit of the returns; docs/fitting.md describes each attribute."""

    def __init__(self, model: Model, sample: Sample, fixed: Params, optimum: Optimum) -> None:
        self._model, self._sample, self._fixed, self._own = model, sample, fixed, optimum.params
        uncounted = {*fixed, *of_returns(model)}
        self._free = sum(not each.held and each.name not in uncounted for each in model.parameters)
        self.model, self.dist, self.mean = model.name, model.dist, model.mean
        self.params: dict[str, float] = optimum.params | model.variance.tied(optimum.params)
        self.derived: dict[str, float] = model.distribution.derived(optimum.params)
        self.loglik: float = optimum.loglik
        self.simulation_error: float = 0.0
        if model.variance.daily:
            self.loglik, self.simulation_error = SimulatedLikelihood(model, sample).pooled(optimum.params)
        self.converged: bool = bool(
            optimum.optimality_gap < max(CONVERGED, self.simulation_error) < MAX_SIMULATION_ERROR
        )
        self.observations: int = sample.count
        self.aic: float = 2 * self._free - 2 * self.loglik
        self.bic: float = math.log(sample.count) * self._free - 2 * self.loglik

    @cached_property
    def std_errors(self) -> dict[str, dict[str, float]]:
        """By kind (hessian, outer_product, sandwich), then by parameter."""
        model, params = self._model, self.params
        held = {each.name: params[each.name] for each in model.parameters if each.held or each.name in self._fixed}
        shape = [each.name for each in model.distribution.parameters if model.distribution.two_step]
        later = {name: params[name] for name in shape or of_returns(model)}
        # A simulated likelihood is too rough for second derivatives, and has no score for each day.
        likelihood_of = FilterLikelihood if model.variance.daily else Likelihood
        if not later:
            return standard_errors(likelihood_of(model, self._sample), params, held)
        rest = {name: value for name, value in params.items() if name not in later}
        first = standard_errors(likelihood_of(replace(model, dist="normal"), self._sample), params, held | later)
        second = standard_errors(Likelihood(model, self._sample), params, held | rest)
        return {kind: first[kind] | {name: second[kind][name] for name in later} for kind in first}

    @cached_property
    def persistence(self) -> float:
        moments = partial(self._model.distribution.side_moments, params=self._own)
        return self._model.variance.persistence(self._own, moments)

    @property
    def stationary(self) -> bool:
        """Whether the variance has a finite long-run level."""
        return self.persistence < 1 - 1e-6

    @cached_property
    def volatility(self) -> Floats:
        """The standard deviation that the model forecast for each return."""
        return self._model.run(self._own, self._sample.returns, self._sample.inputs).sigmas

    @cached_property
    def residuals(self) -> Floats:
        """Each return less its forecast mean, over its forecast standard deviation."""
        return self._model.run(self._own, self._sample.returns, self._sample.inputs).residuals

    @cached_property
    def smoothed_probabilities(self) -> Floats | None:
        """For a regime model: a row a return and a column a regime, given the whole sample."""
        model, params = self._model, self._own
        if not isinstance(model.variance, Switching):
            return None
        shocks = model.shocks(params, self._sample.returns)
        return model.variance.smoothed(params, model.distribution.table(params), shocks)

    @property
    def expected_durations(self) -> tuple[float, float] | None:
        """For a regime model: how many bars each regime lasts."""
        return (1 / (1 - self._own["p11"]), 1 / (1 - self._own["p22"])) if "p11" in self._own else None

    def forecast(self, steps: int, summed: bool = False) -> Floats:
        """The expected variance of each of the next `steps` shocks, after the last return that was fitted.

        With `summed`, the variance of the sum of the returns up to each step, which a mean such as ar1 changes.
        """
        model_state = self._model.run(self._own, self._sample.returns, self._sample.inputs).model_state
        return forecasting.forecast(self._model, self._own, model_state, steps, summed)

    def likelihood_ratio(self, simpler: "FitResult") -> RatioTest:
        """Test a fit of a nested model, on the same returns, against this one, by the chi-squared distribution."""
        if (
            not np.array_equal(self._sample.returns, simpler._sample.returns)
            or self._sample.burn_in != simpler._sample.burn_in
        ):
            raise InputError("The two fits are of different returns. Fit both to the same, with the same burn_in.")
        inputs = self._sample.inputs, simpler._sample.inputs
        if (
            self._model.variance.realized
            and simpler._model.variance.realized
            and not np.array_equal(*inputs, equal_nan=True)
        ):
            raise InputError("The two fits are of different realized variances. Fit both to the same.")
        held = all(simpler.params.get(name, value) == value for name, value in self._fixed.items())
        if not (held and is_nested(simpler._model, self._model) and simpler._free < self._free):
            is_alike = self._model.variance.realized == simpler._model.variance.realized
            cure = "Compare their AIC instead" if is_alike else "They explain different data, so use tickvar compare"
            raise InputError(f"{simpler._model} is no special case of {self._model}. {cure}.")
        if self.expected_durations and not simpler.expected_durations:
            raise InputError("Chi-squared does not hold for a second regime. Use second_regime_test, or --bootstrap.")
        statistic, freedom = max(2 * (self.loglik - simpler.loglik), 0.0), self._free - simpler._free
        return RatioTest(statistic, freedom, float(scipy.special.chdtrc(freedom, statistic)))

    def second_regime_test(self, replications: int = 99, seed: int = 0) -> RatioTest:
        """Test one regime against two, with a p-value from refitting both to series simulated from one."""
        model, sample = self._model, self._sample
        if not isinstance(model.variance, Switching) or replications < 1:
            raise InputError("The test needs a regime model, such as rs-garch, and at least one replication.")
        single = replace(model, name=model.variance.regime.name)

        def statistic(estimator: Estimator) -> float:
            return max(2 * (estimator.cold(model).loglik - estimator.cold(single).loglik), 0.0)

        actual = Estimator(sample)
        observed, null = statistic(actual), actual.cold(single).params
        seeds = np.random.default_rng(seed).integers(2**63, size=replications).tolist()
        series = (simulate(single, null, len(sample.returns), each, sample.scale) for each in seeds)
        larger = sum(statistic(Estimator(replace(sample, returns=each))) >= observed for each in series)
        return RatioTest(observed, len(model.parameters) - len(single.parameters), (1 + larger) / (1 + replications))

    def as_dict(self) -> dict[str, Any]:
        """The attributes that are not series, as `tickvar fit --json` prints them."""
        names = ["model", "dist", "mean", "params", "derived", "std_errors", "loglik", "simulation_error", "converged"]
        names += ["observations", "aic", "bic", "persistence", "stationary", "expected_durations"]
        return {name: getattr(self, name) for name in names}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, for `--params` and `Engine(params=...)`."""
        saved_form(self).save(path)

    def __repr__(self) -> str:
        return f"FitResult({self._model}, params={self.params}, loglik={self.loglik}, converged={self.converged})"


def saved_form(result: FitResult) -> SavedFit:
    model, sample = result._model, result._sample
    most = model.variance.max_residuals or MAX_RESIDUALS
    residuals = result.residuals[sample.scored][-most:].tolist() if model.distribution.from_residuals else []
    return SavedFit.of(model, result._own, sample.scale, tuple(residuals))
