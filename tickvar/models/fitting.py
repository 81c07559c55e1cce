"""`tickvar.fit`: estimate a model on a series of returns."""

import numpy as np
from numpy.typing import ArrayLike

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.models.estimation import Estimator
from tickvar.models.likelihood import Sample
from tickvar.models.model import Model
from tickvar.models.parameters import Params
from tickvar.models.result import FitResult

FINE = 1e-9


def fit(
    returns: ArrayLike,
    model: str = "garch",
    dist: str | None = None,
    mean: str = "constant",
    *,
    burn_in: int = 0,
    fixed: Params | None = None,
    lags: int | None = None,
    order: tuple[int, int] | None = None,
) -> FitResult:
    """Estimate a model by maximum likelihood, on returns as they are, in any unit.

    The first `burn_in` returns are filtered but not scored. Parameters named in `fixed` keep those values.

    >>> import numpy as np, tickvar
    >>> returns = 3e-4 * np.random.default_rng(1).standard_t(5, size=5000)
    >>> result = tickvar.fit(returns, model="garch", dist="t")
    >>> result.converged, round(result.params["nu"])
    (True, 5)
    """
    chosen, values = Model.named(model, dist, mean, lags, order), _as_returns(returns)
    if burn_in < 0:
        raise InputError(f"burn_in is {burn_in}. Give a number of returns, 0 or more.")
    sample = Sample(values, np.full((len(values), chosen.variance.inputs), np.nan), burn_in)
    sample.check()
    fixed = {name: float(value) for name, value in (fixed or {}).items()}
    defaults = chosen.rescale(chosen.defaults(), sample.scale)
    for name, value in chosen.variance.tied(defaults | fixed).items():
        if abs(fixed.pop(name, value) - value) > 1e-9:
            raise InputError(f"In {model}, {name} follows from the other parameters. Fix those instead.")
    chosen.check(defaults | fixed, sample.scale, complete=False)
    peak = Estimator(sample, fixed, FINE).cold(chosen)
    if not np.isfinite(peak.loglik):
        raise InputError(f"No admissible parameters of {model} give these returns a likelihood. Fix fewer of them.")
    return FitResult(chosen, sample, fixed, peak)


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
