"""Whether violations fall evenly over groups of bars, such as the half hours of the day."""

import numpy as np
import scipy

from tickvar.arrays import Floats, Ints
from tickvar.stats.monte_carlo import with_simulated_p
from tickvar.stats.result import Outcome


def worst_group(bars: Ints, violations: Ints, tail: float) -> int:
    """The group whose excess is hardest to put down to luck; the highest rate would be a thin group's."""
    expected = bars * tail
    return int(np.argmax(np.sign(violations - expected) * scipy.special.kl_div(violations, expected)))


def uniformity(bars: Ints, violations: Ints, tail: float, min_size: float = -1.0) -> Outcome:
    """The G test, simulated given the total. The size is the worst group's rate over the promised rate."""
    total, shares = int(violations.sum()), bars / max(bars.sum(), 1)
    if len(bars) < 2 or not total:
        return Outcome()

    def statistic(counts: Ints) -> Floats:
        return np.asarray(2 * scipy.special.kl_div(counts, total * shares).sum(axis=-1))

    def null(count: int) -> Floats:
        return statistic(np.random.default_rng(0).multinomial(total, shares, count))

    worst = worst_group(bars, violations, tail)
    outcome = Outcome(float(statistic(violations)), size=float(violations[worst] / (bars[worst] * tail)))
    return with_simulated_p(outcome, null, min_size)
