"""Kupiec's test of whether violations come at the promised rate."""

import math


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
