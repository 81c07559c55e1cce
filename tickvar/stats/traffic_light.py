"""The Basel Committee's traffic light, for any sample size and level."""

import numpy as np

from tickvar.arrays import Bools, Ints
from tickvar.stats.kupiec import at_least, at_most

ZONES = ("green", "yellow", "red")
YEAR = 250  # days


def traffic_light(observations: int, violations: int, tail: float) -> str:
    """Yellow from the 95th percentile of the count that a correct VaR would give, and red from the 99.99th.

    >>> [traffic_light(250, violations, 0.01) for violations in (4, 5, 9, 10)]
    ['green', 'yellow', 'yellow', 'red']
    """
    # In a short sample even no violation at all can lie above the 95th percentile.
    probability = at_most(violations, observations, tail) if violations else 0.0
    return ZONES[(probability >= 0.95) + (probability >= 0.9999)]


def rolling_counts(hits: Bools) -> Ints:
    """The violations in the 250 days up to each day, from the 250th on."""
    totals = np.append(0, hits.cumsum())
    return np.asarray(totals[YEAR:] - totals[:-YEAR])


def worst_year_p(count: int, days: int, tail: float) -> float:
    """An upper bound on the chance that some 250 days hold `count` violations.

    Either the first 250 do, or a later day's violation brings the count up to it.
    """
    return min(at_least(count, YEAR, tail) + (days - YEAR) * tail * at_least(count - 1, YEAR - 1, tail), 1.0)
