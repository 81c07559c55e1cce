"""The Basel Committee's traffic light, for any sample size and level."""

import scipy

ZONES = ("green", "yellow", "red")


def traffic_light(observations: int, violations: int, tail: float) -> str:
    """Yellow from the 95th percentile of the count that a correct VaR would give, and red from the 99.99th.

    >>> [traffic_light(250, violations, 0.01) for violations in (4, 5, 9, 10)]
    ['green', 'yellow', 'yellow', 'red']
    """
    # In a short sample even no violation at all can lie above the 95th percentile.
    probability = float(scipy.special.bdtr(violations, observations, tail)) if violations else 0.0
    return ZONES[(probability >= 0.95) + (probability >= 0.9999)]
