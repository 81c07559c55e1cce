"""One re-estimation, as the side process carries it out."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.filters.distributions.empirical import rolling_sample
from tickvar.filters.symbol import HALT_BARS
from tickvar.filters.volatility.interface import ModelState
from tickvar.models.estimation.daily import estimator_of, likelihood_of, of_returns
from tickvar.models.estimation.likelihood import Sample, UnboundedError
from tickvar.models.model import Model
from tickvar.models.parameters import Params
from tickvar.models.volatility.daily_base import check_realized

if TYPE_CHECKING:
    from tickvar.stream.settings import Settings

REFUSALS = ("unusable_data", "not_converged", "worse", "failed", "timeout", "died")
MAX_OPTIMALITY_GAP = 1.0  # parameters within one unit of log-likelihood of the optimum are within sampling error of it


class RefitConfig(NamedTuple):
    """The settings that bear on a refit. With no others, the process need not import what the rest are made of."""

    model: Model
    plain: bool
    live: bool
    tails: Floats
    residual_count: int

    @classmethod
    def of(cls, settings: "Settings") -> "RefitConfig":
        return cls._make(getattr(settings, name) for name in cls._fields)


@dataclass(frozen=True)
class Job:
    settings: RefitConfig
    window: Floats  # a step a row: the return, then the model's further inputs
    in_force: Params | None


class Fitted(NamedTuple):
    """Parameters, and what they imply at the end of the window."""

    params: Floats
    model_state: ModelState
    var: Floats
    es: Floats


def refit(job: Job) -> Fitted | str:
    """New parameters, or the reason, from REFUSALS, to keep those in force."""
    model, trading = job.settings.model, _without_halts(job.window)

    def sample_of(rows: Floats) -> Sample:
        return Sample(rows[:, 0].copy(), rows[:, 1:].copy(), for_forecasts=not job.settings.plain)

    sample = sample_of(trading)
    try:
        sample.check()
        check_realized(model.variance, sample.inputs)
    except InputError:
        return "unusable_data"
    # A mixture can put a spike on zero and gain without limit, and its search then takes minutes to fail.
    if model.variance.mix_handle and np.mean(sample.returns[sample.scored] == 0) > 0.5:
        return "unusable_data"
    # On a flat ridge the last bit of a return can decide where a search stops. Given rounded numbers of unit size,
    # it takes the same steps whatever the returns' unit.
    in_force = model.rescale(job.in_force, 1 / sample.scale) if job.in_force else {}
    in_force = {name: round(value, 9) for name, value in in_force.items()}
    found = _estimate(model, sample_of(np.round(trading / sample.scale, 6)), in_force)
    if isinstance(found, str):
        return found
    forgets = model.mean == "zero" and not model.distribution.from_residuals and model.variance.memory
    params, whole = model.rescale(found, sample.scale), sample_of(job.window[-forgets:] if forgets else job.window)
    run = model.run(params, whole.returns, whole.inputs)
    fitted = implied(job.settings, params, run.model_state, run.residuals[whole.scored])
    return fitted if all(np.isfinite(each).all() for each in (*fitted.model_state, fitted.var, fitted.es)) else "failed"


def _estimate(model: Model, sample: Sample, in_force: Params) -> Params | str:
    held = {each.name: in_force[each.name] for each in model.parameters if each.held and in_force}
    estimator = estimator_of(model, replace(sample, max_log_density=model.variance.max_log_density), held)
    likelihood, peaks = likelihood_of(model, sample), []
    # Given or saved parameters may be beyond a floor or a ceiling, where no search could match their likelihood.
    in_force = likelihood.narrowed(in_force, sample.scale)
    if in_force:
        with suppress(UnboundedError):
            peaks.append(estimator.warm(model, in_force))
    # A warm start can be stranded, as after a long halt. The sign is that even the untuned defaults do better.
    untuned = likelihood.total(model.rescale(likelihood.narrowed(model.defaults()), sample.scale))
    if not peaks or not peaks[0].optimality_gap <= MAX_OPTIMALITY_GAP or peaks[0].loglik < untuned:
        with suppress(UnboundedError):
            peaks.append(estimator.cold(model))
    converged = [peak for peak in peaks if peak.optimality_gap <= MAX_OPTIMALITY_GAP]
    if not converged:
        return "not_converged"
    best = max(converged, key=lambda peak: peak.loglik)
    # This likelihood is no judge of the parameters that a second step estimates.
    second = {name: best.params[name] for name in of_returns(model)}
    standing = likelihood.total({**in_force, **second}) if in_force else -np.inf
    return "worse" if best.loglik < standing - 1e-6 else best.params


def _without_halts(window: Floats) -> Floats:
    """Even a plain model is not estimated on a price that stands still: its variance would collapse to fit it."""
    steps = np.arange(len(window))
    return window[steps - np.maximum.accumulate(np.where(window[:, 0] == 0, -1, steps)) <= HALT_BARS]


def implied(settings: "RefitConfig | Settings", params: Params, model_state: ModelState, residuals: Floats) -> Fitted:
    """All that an engine needs to forecast with `params`, given the model's state and its past residuals."""
    model = settings.model
    if model.distribution.from_residuals:
        model_state = model_state._replace(distribution=rolling_sample(residuals, settings.residual_count))
    values = np.array([params[each.name] for each in model.parameters])
    return Fitted(values, model_state, *model.distribution.var_and_es(settings.tails, params))
