"""A spell in which the VaR was far too high. A day of that loses too few violations for their count to show it."""

import numpy as np

from tickvar.arrays import Floats
from tickvar.stats.result import Outcome

FACTOR = 10.0  # a move is small if the VaR is over this many times its size


def overstatement(returns: Floats, var: Floats, tail: float) -> tuple[Outcome, int]:
    """As `of_counts`, with the place of the run's last bar. Unchanged prices neither lengthen nor end a run."""
    moved = np.flatnonzero(returns)
    if not len(moved):
        return Outcome(), 0
    ends = np.flatnonzero(np.append((FACTOR * np.abs(returns) >= var)[moved], True))
    runs = np.diff(ends, prepend=-1) - 1
    return of_counts(int(runs.max()), int(runs.sum()), len(moved), tail), int(moved[ends[runs.argmax()] - 1])


def of_counts(longest: int, small: int, moves: int, tail: float) -> Outcome:
    """The statistic and the size are the longest run of small moves. The p-value is an upper bound.

    A move's chance of being small is their share, but no more than Cauchy tails would make it: or else a VaR that is
    always too high would excuse itself.

    >>> of_counts(10, 500, 1000, 0.01).p_value == 1000 / 2**10
    True
    """
    if not moves:
        return Outcome()
    chance = min(small / moves, max(1 - 2 * FACTOR * tail, 0.8))
    return Outcome(float(longest), min(moves * chance**longest, 1.0), float(longest))
