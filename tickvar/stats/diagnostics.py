"""Textbook tests of a series: its shape, its dependence, and whether it is stationary."""

import math
import warnings

import numpy as np
import scipy
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.diagnostic import het_arch
from statsmodels.tsa import stattools
from statsmodels.tsa.adfvalues import mackinnonp

from tickvar.arrays import Floats
from tickvar.stats.comparison import long_run_variance
from tickvar.stats.result import Outcome, chi_squared

MAX_COUNT_FOR_SHAPIRO = 5000  # its p-value is not valid for more
MAX_COUNT_FOR_LAG_SEARCH = 5000


def autocorrelations(values: Floats, lags: int) -> tuple[Floats, Floats]:
    """The ACF and the PACF, from lag 1."""
    plain = np.asarray(stattools.acovf(values, fft=len(values) < 10_000, nlag=lags))
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return plain[1:] / plain[0], stattools.levinson_durbin(plain / plain[0], lags, isacov=True)[2][1:]


def jarque_bera(values: Floats) -> Outcome:
    """The size is the excess kurtosis."""
    test = scipy.stats.jarque_bera(values)
    return Outcome(float(test.statistic), float(test.pvalue), float(scipy.stats.kurtosis(values)))


def shapiro_wilk(values: Floats) -> Outcome:
    """On at most 5,000 evenly spaced values. The size is 1 − W."""
    values = values[:: math.ceil(len(values) / MAX_COUNT_FOR_SHAPIRO)]
    if not np.ptp(values):
        return Outcome()
    test = scipy.stats.shapiro(values / values.std())
    return Outcome(float(test.statistic), float(test.pvalue), 1 - float(test.statistic))


def ljung_box(values: Floats, lags: int = 20) -> Outcome:
    """The size is the autocorrelation that is furthest from zero."""
    found = autocorrelations(values, lags)[0]
    return chi_squared(stattools.q_stat(found, len(values))[0][-1], lags, found[np.abs(found).argmax()])


def arch_lm(values: Floats, lags: int = 10) -> Outcome:
    """Engle's test. The size is the share of the squares' variance that their past explains."""
    shocks = (values - values.mean()) / values.std()
    if np.ptp(np.abs(shocks[lags:])) < 1e-9:
        return Outcome()
    with warnings.catch_warnings(action="ignore"):
        statistic = het_arch(shocks, nlags=lags)[0]
    return chi_squared(statistic, lags, statistic / (len(values) - lags))


def sign_bias(values: Floats) -> Outcome:
    """Engle and Ng's joint test of whether the last shock's sign and size predict the next square.

    The size is the mean square after a fall over that after a rise.
    """
    shocks = (values - values.mean()) / values.std()
    last, squares = shocks[:-1], shocks[1:] ** 2
    fell = last < 0
    design = np.column_stack([np.ones(len(last)), fell, last * fell, last * ~fell])
    if np.linalg.matrix_rank(design) < 4:
        return Outcome()
    # Zero returns are neither, though taking off the mean gives them all one sign.
    after = [squares[side & (values[:-1] != 0)] for side in (fell, ~fell)]
    size = after[0].mean() / after[1].mean() if all(map(len, after)) else math.nan
    return chi_squared(len(last) * OLS(squares, design).fit().rsquared, 3, size)


def _root(values: Floats) -> float:
    return float(np.polyfit(values[:-1], values[1:], 1)[0])


def dickey_fuller(values: Floats) -> Outcome:
    """The augmented test of a unit root, with lags by AIC, or 10 in a long series. The size is the AR(1) root."""
    lags = {} if len(values) <= MAX_COUNT_FOR_LAG_SEARCH else {"maxlag": 10, "autolag": None}
    with warnings.catch_warnings(action="ignore"):  # of lags that repeat one another, in a series with few values
        test = stattools.adfuller(values / values.std(), **lags)
    return Outcome(float(test[0]), float(test[1]), _root(values))


def phillips_perron(values: Floats) -> Outcome:
    """Their Z(t), with a constant and Schwert's number of lags. The size is the AR(1) root."""
    values, count = values / values.std(), len(values) - 1
    fitted = OLS(values[1:], np.column_stack([values[:-1], np.ones(count)])).fit()
    if fitted.ssr < 1e-20:
        return Outcome(size=_root(values))
    root, error, short = fitted.params[0], fitted.bse[0], fitted.ssr / count
    long = long_run_variance(fitted.resid, math.ceil(12 * (len(values) / 100) ** 0.25))
    correction = (long - short) * count * error / (2 * math.sqrt(long * fitted.scale))
    statistic = float(math.sqrt(short / long) * (root - 1) / error - correction)
    return Outcome(statistic, float(mackinnonp(statistic)), float(root))


def kpss(values: Floats) -> Outcome:
    """Here the null is stationarity. Its table gives p-values from 0.01 to 0.1 only; beyond them, the nearer end."""
    with warnings.catch_warnings(action="ignore"):
        test = stattools.kpss(values / values.std())
    return Outcome(float(test[0]), float(test[1]), _root(values))
