"""`tickvar.fit`: estimate a model on a series of returns."""

import logging

import numpy as np
from numpy.typing import ArrayLike

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.models.estimation.daily import FilterLikelihood, estimator_of
from tickvar.models.estimation.likelihood import Sample
from tickvar.models.model import Model
from tickvar.models.parameters import Params
from tickvar.models.result import FitResult
from tickvar.models.volatility.daily_base import Daily, check_realized, unit_warning

log = logging.getLogger(__name__)

FINE = 1e-9


def fit(
    returns: ArrayLike,
    model: str = "garch",
    dist: str | None = None,
    mean: str = "constant",
    *,
    realized: ArrayLike | None = None,
    burn_in: int = 0,
    fixed: Params | None = None,
    lags: int | None = None,
    order: tuple[int, int] | None = None,
) -> FitResult:
    """Estimate a model by maximum likelihood, on returns as they are, in any unit.

    The first `burn_in` returns are filtered but not scored. Parameters named in `fixed` keep those values.
    `realized` has the realized variance of each return's day, for the models that need it; NaN if it is unknown.

    >>> import numpy as np, tickvar
    >>> returns = 3e-4 * np.random.default_rng(1).standard_t(5, size=5000)
    >>> result = tickvar.fit(returns, model="garch", dist="t")
    >>> result.converged, round(result.params["nu"])
    (True, 5)
    """
    chosen, values = Model.named(model, dist, mean, lags, order), _as_returns(returns)
    if burn_in < 0:
        raise InputError(f"burn_in is {burn_in}. Give a number of returns, 0 or more.")
    sample = Sample(values, _inputs(chosen, len(values), realized), burn_in)
    sample.check()
    check_realized(chosen.variance, sample.inputs)
    fixed = {name: float(value) for name, value in (fixed or {}).items()}
    if isinstance(chosen.variance, Daily):
        fixed = chosen.variance.unidentified(fixed) | fixed
    defaults = chosen.rescale(chosen.defaults(), sample.scale)
    for name, value in chosen.variance.tied(defaults | fixed).items():
        if abs(fixed.pop(name, value) - value) > 1e-9:
            raise InputError(f"In {model}, {name} follows from the other parameters. Fix those instead.")
    chosen.check(defaults | fixed, sample.scale, complete=False)
    optimum = estimator_of(chosen, sample, fixed, FINE).cold(chosen)
    if not np.isfinite(optimum.loglik):
        raise InputError(f"No admissible parameters of {model} give these returns a likelihood. Fix fewer of them.")
    if chosen.variance.realized:
        _warn_of_realized(chosen, sample, optimum.params)
    return FitResult(chosen, sample, fixed, optimum)


def _inputs(model: Model, count: int, realized: ArrayLike | None) -> Floats:
    """A fit sees no ranges or volumes, and realized variances as volatilities."""
    if not model.variance.realized:
        if realized is not None:
            raise InputError(f"{model.name} has no use for realized variances. Leave them out, or choose rv-arfima.")
        return np.full((count, model.variance.inputs), np.nan)
    if realized is None:
        raise InputError(f"{model.name} needs each day's realized variance. Give realized=, or --realized COLUMN.")
    try:
        values = np.array(realized, dtype=np.float64).squeeze()
    except (TypeError, ValueError):
        raise InputError("The realized variances are not numbers. Pass one series, with NaN where unknown.") from None
    if values.shape != (count,):
        raise InputError(f"The realized variances have shape {values.shape}. Pass one for each of the {count} returns.")
    return np.sqrt(np.where((values > 0) & np.isfinite(values), values, np.nan))[:, None]


def _warn_of_realized(model: Model, sample: Sample, params: Params) -> None:
    if warning := unit_warning(params):
        log.warning("%s", warning)
    logs = FilterLikelihood(model, sample).filtered(params)[1].logs
    if count := int(np.isnan(logs).sum()):
        days = f"{count:,} of {len(logs):,} days"
        log.warning("%s have no realized variance, or none that is credible, and are measured by their returns.", days)


def _as_returns(returns: ArrayLike) -> Floats:
    try:
        values = np.array(returns, dtype=np.float64).squeeze()
    except (TypeError, ValueError):
        raise InputError("The returns are not numbers. Pass one series of returns.") from None
    if values.ndim != 1:
        raise InputError(f"The returns have shape {values.shape}. Pass one series of at least 100.")
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(f"The return at position {bad[0]} is {values[bad[0]]}. Drop missing values first.")
    return values
