"""The GMM test of Candelon, Colletaz, Hurlin and Tokpavi on the waits between violations."""

import math

import numpy as np

from tickvar.arrays import Bools, Floats, Ints
from tickvar.stats.monte_carlo import by_simulation
from tickvar.stats.result import Outcome, chi_squared


def polynomials(waits: Ints, tail: float, moments: int) -> list[Floats]:
    """M₁, M₂, …: orthonormal under the geometric law, so each has mean 0 if the VaR is correct."""
    found = [np.zeros(waits.shape), np.ones(waits.shape)]
    for j in range(moments):
        factor = ((1 - tail) * (2 * j + 1) + tail * (j + 1 - waits)) / ((j + 1) * math.sqrt(1 - tail))
        found.append(factor * found[-1] - j / (j + 1) * found[-2])
    return found[2:]


def duration(hits: Bools, tail: float, moments: int = 3, min_size: float = -1.0) -> Outcome:
    """Whether the waits are geometric with mean 1/tail. The wait that is unfinished at the end is left out.

    The size is the waits' standard deviation over what their mean implies; above 1, violations come in bursts.
    """

    def statistic(places: Ints) -> Floats:
        inside, waits = places < len(hits), np.diff(places, axis=1, prepend=-1)
        total = sum((each * inside).sum(axis=1) ** 2 for each in polynomials(waits, tail, moments))
        counts = inside.sum(axis=1)
        return np.asarray(total / np.where(counts >= 2, counts, np.nan))

    places = np.flatnonzero(hits)
    if len(places) < 2:
        return Outcome()
    waits = np.diff(places, prepend=-1)
    implied = math.sqrt(waits.mean() * (waits.mean() - 1))
    outcome = chi_squared(statistic(places[None])[0], moments, waits.std(ddof=1) / implied if implied else math.nan)
    return by_simulation(outcome, statistic, len(hits), tail, min_size)
