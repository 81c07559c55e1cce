"""Engle and Manganelli's test of whether anything known beforehand predicts a violation."""

import math

import numpy as np

from tickvar.arrays import Bools, Floats, Ints
from tickvar.stats.monte_carlo import by_simulation, earlier
from tickvar.stats.result import Outcome, chi_squared

RIDGE = 1e-10  # lets a regressor be empty, or the same as another


def dynamic_quantile(hits: Bools, var: Floats, tail: float, lags: int = 4, min_size: float = -1.0) -> Outcome:
    """Regress violation − tail on a constant, the VaR and the last `lags` violations.

    The size is the typical error in the chance of a violation, as a share of `tail`, net of what luck explains.
    """
    bars, rows = len(hits), len(hits) - lags
    if rows <= lags + 2:
        return Outcome()
    level, spread = var - var[lags:].mean(), var[lags:].std()
    level = level / spread if np.ptp(var[lags:]) and 0 < spread < math.inf else np.zeros(bars)

    def products(places: Ints) -> Floats:
        """The cross products of (violation, its lags, 1, VaR), in time that grows with the violations alone."""
        gram = np.zeros((len(places), lags + 3, lags + 3))
        before = earlier(places, np.ones(places.shape), lags)
        for lag in range(lags + 1):
            inside = (places >= lags - lag) & (places < bars - lag)
            gram[:, lag, lag : lags + 1] = np.einsum("khi,hi->hk", before[: lags + 1 - lag], inside)
            gram[:, lag, -2] = gram[:, lag, lag]
            gram[:, lag, -1] = (level.take(places + lag, mode="clip") * inside).sum(axis=1)
        gram[:, -2, -2], gram[:, -1, -1] = rows, rows * level.any()
        return gram + np.triu(gram, 1).transpose(0, 2, 1)

    def statistic(places: Ints) -> Floats:
        gram = products(places)
        regressors, moments = gram[:, 1:, 1:], gram[:, 1:, 0] - tail * gram[:, 1:, -2]
        ridged = regressors + RIDGE * (1 + regressors) * np.eye(lags + 2)
        slopes = np.linalg.solve(ridged, moments[..., None])[..., 0]
        return np.asarray((slopes * moments).sum(axis=1) / (tail * (1 - tail)))

    places = np.flatnonzero(hits)[None]
    observed, freedom = float(statistic(places)[0]), int(np.linalg.matrix_rank(products(places)[0, 1:, 1:]))
    size = math.sqrt(max(observed - freedom, 0.0) * (1 - tail) / (rows * tail))
    return by_simulation(chi_squared(observed, freedom, size), statistic, bars, tail, min_size)
