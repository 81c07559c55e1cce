"""Violations as the places where they fell, and p-values by simulation (Dufour) for when they are few.

Chi-squared needs many violations that follow one another closely, and at 99.9% a year of minutes has none. A history
is a row of rising places; any from the number of bars up are padding.
"""

import math
from collections.abc import Callable

import numpy as np

from tickvar.arrays import Floats, Ints
from tickvar.stats.result import Outcome

REPLICATIONS, TRIAL = 999, 60
MAX_EXPECTED = 3000  # violations; with more, chi-squared serves
TOP = 20  # of the simulated statistics, from which their tail is extrapolated


def simulated_p(observed: float, null: Floats) -> float:
    """Beyond all of the null's values, it follows a Pareto tail through the largest of them (Hill's estimate).

    That is fatter than the chi-squared tail that these statistics tend to, so it errs on the high side.
    """
    null = null[~np.isnan(null)]
    p_value = float(1 + (null >= observed * (1 - 1e-9)).sum()) / (1 + len(null))
    if len(null) <= TOP or observed <= null.max() or (top := np.sort(null)[-TOP - 1 :])[0] <= 0:
        return p_value
    spread = float(np.log(top[1:] / top[0]).mean())
    return min(p_value, float(TOP / len(null) * (top[0] / observed) ** (1 / spread))) if spread else p_value


def with_simulated_p(outcome: Outcome, null: Callable[[int], Floats], min_size: float) -> Outcome:
    """`null` gives the first so many statistics of one seeded sequence.

    With a `min_size`, only a p-value of 0.001 or less is wanted, and a few simulations usually rule that out.
    """
    if min_size >= 0 and (outcome.size <= min_size or (null(TRIAL) >= outcome.statistic * (1 - 1e-9)).any()):
        return outcome._replace(p_value=math.nan)
    return outcome._replace(p_value=simulated_p(outcome.statistic, null(REPLICATIONS)))


def by_simulation(
    outcome: Outcome, statistic: Callable[[Ints], Floats], bars: int, tail: float, min_size: float
) -> Outcome:
    """The same outcome, with the p-value that `statistic` has among histories of a correct VaR."""
    expected = bars * tail
    if expected > MAX_EXPECTED or math.isnan(outcome.statistic):
        return outcome
    width = int(expected + 5 * math.sqrt(expected) + 8)

    def null(count: int) -> Floats:
        return statistic(np.random.default_rng(0).geometric(tail, (count, width)).cumsum(axis=1) - 1)

    return with_simulated_p(outcome, null, min_size)


def earlier(places: Ints, marks: Floats, lags: int) -> Floats:
    """At [k, history, i]: the mark of the violation k bars before the i-th, or 0 if there was none."""
    found = np.zeros((lags + 1, *places.shape))
    found[0] = marks
    for back in range(1, lags + 1):
        gaps = places[:, back:] - places[:, :-back]
        history, first = np.nonzero(gaps <= lags)
        found[gaps[history, first], history, first + back] = marks[history, first]
    return found
