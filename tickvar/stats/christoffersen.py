"""Christoffersen's tests of whether one violation makes the next more likely."""

import math

import numpy as np
import scipy

from tickvar.arrays import Bools
from tickvar.stats.kupiec import kupiec
from tickvar.stats.result import Outcome, chi_squared


def independence(hits: Bools) -> Outcome:
    """A Markov chain against independence. The size is the rate just after a violation, over the usual rate."""
    if len(hits) < 2:
        return Outcome()
    before, after = hits[:-1], hits[1:]
    seen = np.array([[np.count_nonzero(one & two) for two in (~after, after)] for one in (~before, before)], float)
    expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / seen.sum()
    size = seen[1, 1] / expected[1, 1] if expected[1, 1] else math.nan
    return chi_squared(2 * scipy.special.rel_entr(seen, expected).sum(), 1, size)


def conditional_coverage(hits: Bools, tail: float) -> Outcome:
    """Kupiec's test and independence at once. The size is the rate just after a violation, over the promised rate."""
    if len(hits) < 2:
        return Outcome()
    following = hits[1:][hits[:-1]]
    statistic = kupiec(len(hits), int(hits.sum()), tail)[0] + independence(hits).statistic
    return chi_squared(statistic, 2, following.mean() / tail if len(following) else math.nan)
