"""Which of several forecasts is better, and whether that could be luck."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.stats.result import Outcome

MIN_COUNT = 10


class Regression(NamedTuple):
    intercept: float
    slopes: tuple[float, ...]
    r_squared: float
    statistic: float
    p_value: float


def usual_lags(count: int) -> int:
    return math.ceil(math.pow(count, 1 / 3))


def long_run_variance(values: Floats, lags: int) -> float:
    """Newey and West's estimate, of values whose mean is zero."""
    later = sum((1 - lag / (lags + 1)) * (values[lag:] @ values[:-lag]) for lag in range(1, lags + 1))
    return float(values @ values + 2 * later) / len(values)


def diebold_mariano(first: Floats, second: Floats, horizon: int = 1, lags: int | None = None) -> Outcome:
    """Whether two series of losses have the same mean, with the correction of Harvey, Leybourne and Newbold.

    The size is the mean of `first` − `second`, so positive favours the second. Losses cluster even at horizon 1, so
    the variance takes in n^⅓ lags unless told otherwise.
    """
    count, gaps = len(first), first - second
    if count < max(MIN_COUNT, horizon + 1):
        return Outcome()
    mean = float(gaps.mean())
    variance = long_run_variance(gaps - mean, max(horizon - 1, usual_lags(count)) if lags is None else lags)
    if not variance > 0:
        return Outcome(size=mean)
    statistic = mean * math.sqrt((count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / variance)
    return Outcome(statistic, float(2 * scipy.special.stdtr(count - 1, -abs(statistic))), mean)


def mincer_zarnowitz(actual: Floats, forecast: Floats, lags: int | None = None) -> Regression:
    """Regress the outcome on its forecast, and test that the intercept is 0 and the slope 1."""
    return _regress(actual, [forecast], {0: 0.0, 1: 1.0}, lags)


def encompassing(actual: Floats, first: Floats, second: Floats, lags: int | None = None) -> Regression:
    """Regress the outcome on two forecasts, and test that the second adds nothing to the first."""
    return _regress(actual, [first, second], {2: 0.0}, lags)


def _regress(actual: Floats, forecasts: list[Floats], null: dict[int, float], lags: int | None) -> Regression:
    """Least squares, and a Wald test with Newey–West errors that the coefficients in `null` have those values."""
    from statsmodels.regression.linear_model import OLS

    unknown = Regression(math.nan, (math.nan,) * len(forecasts), math.nan, math.nan, math.nan)
    if len(actual) < MIN_COUNT or not (unit := float(actual.std())) > 0:
        return unknown
    design = np.column_stack([np.ones(len(actual)), *(each / unit for each in forecasts)])
    if not np.isfinite(design).all() or np.linalg.matrix_rank(design) < design.shape[1]:
        return unknown
    lags = usual_lags(len(actual)) if lags is None else lags
    fitted, tested = OLS(actual / unit, design).fit(cov_type="HAC", cov_kwds={"maxlags": lags}), list(null)
    gaps = fitted.params[tested] - list(null.values())
    wald = float(gaps @ np.linalg.pinv(fitted.cov_params()[np.ix_(tested, tested)]) @ gaps)
    intercept, *slopes = fitted.params.tolist()
    p_value = float(scipy.special.chdtrc(len(null), wald))
    return Regression(unit * intercept, tuple(slopes), float(fitted.rsquared), wald, p_value)


def confidence_set(losses: Floats, replications: int = 2000, seed: int = 0) -> Floats:
    """Each column's p-value in the model confidence set of Hansen, Lunde and Nason, by their range statistic.

    The 90% set is the models with 0.1 or more. The bootstrap draws circular blocks of √n bars.
    """
    count, models = losses.shape
    if count < MIN_COUNT:
        return np.full(models, np.nan)
    block, means = math.isqrt(count), losses.mean(axis=0)
    sums = np.vstack([np.zeros(models), losses - means, losses[:block] - means]).cumsum(axis=0)
    blocks, random = (sums[block:] - sums[:-block]) / block, np.random.default_rng(seed)
    drawn = np.array([blocks[random.integers(count, size=count // block)].mean(axis=0) for _ in range(replications)])
    noise = drawn[:, :, None] - drawn[:, None, :]
    spread = np.sqrt((noise**2).mean(axis=0)).clip(min=1e-12 * np.abs(losses).mean() + 1e-300)
    observed, null = (means[:, None] - means) / spread, noise / spread

    p_values, left, highest = np.ones(models), list(range(models)), 0.0
    while len(left) > 1:
        excess = observed[np.ix_(left, left)].max(axis=1)
        highest = max(highest, float((null[:, left][:, :, left].max(axis=(1, 2)) >= excess.max()).mean()))
        p_values[left.pop(int(excess.argmax()))] = highest
    return p_values
