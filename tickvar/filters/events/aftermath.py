"""The hour after an announcement or a surprising opening gap, in which returns are larger than the model expects.

factor = 1 + excess · decay(t),    decay(t) = t^−0.3 · (1 − t / 60),    t minutes after the bar that held it
"""

import numpy as np

from tickvar.calendars.units import MINUTE
from tickvar.jit import Record, field, kernel

MINUTES, POWER = 60, 0.3
# Of an opening gap: the excess for each usual size by which it exceeds GAP_FLOOR such sizes, and the most that counts.
GAP_EXCESS, GAP_FLOOR, MAX_GAP = 0.15, 1.5, 8.0


class Aftermath(Record):
    start: int
    excess: float = field(low=0)


def _decay(minutes: float) -> float:
    return float(minutes**-POWER * (1.0 - minutes / MINUTES)) if 0.0 < minutes < MINUTES else 0.0


decay = kernel(_decay)
_DECAYS = np.array([_decay(minutes) for minutes in range(MINUTES + 1)])
_SUMS, _SQUARES = np.cumsum(_DECAYS), np.cumsum(_DECAYS**2)


@kernel
def factor(own: Aftermath, time: int) -> float:
    return 1.0 + own.excess * decay((time - own.start) / MINUTE) if own.excess else 1.0


@kernel
def begin_after_gap(own: Aftermath, time: int, surprise: float) -> None:
    """`surprise` is the size of the return over a closure, over that which was expected."""
    own.start, own.excess = time, GAP_EXCESS * max(min(surprise, MAX_GAP) - GAP_FLOOR, 0.0)


@kernel
def added_variance(excess: float, since: int, until: int, bar: int) -> float:
    """Σ (factor² − 1) over the bars that come between these lengths of time after the start."""
    first, last = min(max(since // MINUTE, 0), MINUTES), min(max(until // MINUTE, 0), MINUTES)
    added = 2.0 * excess * (_SUMS[last] - _SUMS[first]) + excess**2 * (_SQUARES[last] - _SQUARES[first])
    return float(added * MINUTE / bar)
