"""Scores for each bar, whose mean a correct forecast makes smallest."""

import numpy as np

from tickvar.arrays import Floats


def pinball(losses: Floats, var: Floats, tail: float) -> Floats:
    """The quantile score.

    >>> pinball(np.array([3.0, 1.0]), np.array([2.0, 2.0]), 0.01).tolist()
    [0.99, 0.01]
    """
    return np.asarray((losses - var) * ((losses > var) - tail))


def fz0(losses: Floats, var: Floats, es: Floats, tail: float) -> Floats:
    """The joint score of VaR and ES of Patton, Ziegel and Chen. NaN where the ES is no loss."""
    es = np.where(es > 0, es, np.nan)
    return np.asarray((np.maximum(losses - var, 0) / tail + var) / es + np.log(es) - 1)


def squared_error(realized: Floats, variance: Floats) -> Floats:
    return (realized - variance) ** 2


def qlike(realized: Floats, variance: Floats) -> Floats:
    """log h + realized/h: the form that stays finite when a return is zero. NaN where h is not positive."""
    variance = np.where(variance > 0, variance, np.nan)
    return np.asarray(np.log(variance) + realized / variance)
