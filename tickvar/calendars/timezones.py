"""A time zone as two arrays that compiled code can search."""

from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.sessions import NEVER
from tickvar.jit.compiler import kernel
from tickvar.jit.search import count_below

FIRST, LAST, STRIDE = 0, 4_102_444_800, 14 * 86_400  # 1970 to 2100; no offset has lasted under two weeks


@cache
def zone_table(name: str) -> Ints:
    """Row 0: the instants at which the zone's offset from UTC changes. Row 1: the offsets. All in nanoseconds."""
    zone = ZoneInfo(name)

    def offset(second: int) -> int:
        shift = datetime.fromtimestamp(second, zone).utcoffset()
        return int(shift.total_seconds()) * 10**9 if shift else 0

    changes = [(NEVER, offset(FIRST))]
    for low in range(FIRST, LAST, STRIDE):
        high = low + STRIDE
        if offset(high) != changes[-1][1]:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == changes[-1][1] else (low, middle)
            changes.append((high * 10**9, offset(high)))
    return np.array(changes, dtype=np.int64).T.copy()


@kernel
def offset_at(zone: Ints, time: int) -> int:
    return int(zone[1, count_below(zone[0], time, True) - 1])
