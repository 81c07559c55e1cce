"""Violations as the places where they fell, and p-values by simulation (Dufour) for when they are few.

Chi-squared needs many violations that follow one another closely, and at 99.9% a year of minutes has none. A history
is a row of rising places; any from the number of bars up are padding.
"""

import math
from collections.abc import Callable

import numpy as np

from tickvar.arrays import Floats, Ints
from tickvar.stats.result import Outcome

REPLICATIONS = 999
MAX_EXPECTED = 3000  # violations; with more, chi-squared serves


def simulated_p(observed: float, null: Floats) -> float:
    null = null[~np.isnan(null)]
    return float(1 + (null >= observed * (1 - 1e-9)).sum()) / (1 + len(null))


def by_simulation(outcome: Outcome, statistic: Callable[[Ints], Floats], bars: int, tail: float) -> Outcome:
    """The same outcome, with the p-value that `statistic` has among histories of a correct VaR."""
    expected = bars * tail
    if expected > MAX_EXPECTED or math.isnan(outcome.statistic):
        return outcome
    shape = REPLICATIONS, int(expected + 5 * math.sqrt(expected) + 8)
    histories = np.random.default_rng(0).geometric(tail, shape).cumsum(axis=1) - 1
    return outcome._replace(p_value=simulated_p(outcome.statistic, statistic(histories)))


def earlier(places: Ints, marks: Floats, lags: int) -> Floats:
    """At [k, history, i]: the mark of the violation k bars before the i-th, or 0 if there was none."""
    found = np.zeros((lags + 1, *places.shape))
    found[0] = marks
    for back in range(1, lags + 1):
        gaps = places[:, back:] - places[:, :-back]
        history, first = np.nonzero(gaps <= lags)
        found[gaps[history, first], history, first + back] = marks[history, first]
    return found
