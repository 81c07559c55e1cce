"""Kupiec's test of whether violations come at the promised rate, and the exact tails of their count."""

import math

import scipy


def kupiec(observations: int, violations: int, tail: float) -> tuple[float, float]:
    """The likelihood-ratio statistic and its p-value; NaN for both if there are no observations.

    >>> [round(figure, 3) for figure in kupiec(500, 10, 0.01)]
    [3.914, 0.048]
    """
    if not observations:
        return math.nan, math.nan
    cells = (violations, tail), (observations - violations, 1 - tail)
    statistic = max(2 * sum(seen * math.log(seen / (observations * share)) for seen, share in cells if seen), 0.0)
    return statistic, math.erfc(math.sqrt(statistic / 2))


def at_least(count: int, trials: int, chance: float) -> float:
    """The binomial probability of `count` or more.

    >>> at_least(2, 2, 0.5), at_most(0, 2, 0.5)
    (0.25, 0.25)
    """
    return float(scipy.special.bdtrc(count - 1, trials, chance))


def at_most(count: int, trials: int, chance: float) -> float:
    return float(scipy.special.bdtr(count, trials, chance))
