"""A time zone as two arrays that compiled code can search."""

from datetime import datetime
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.jit import count_below, kernel

FIRST, LAST, STRIDE = 0, 4_102_444_800, 14 * 86_400  # 1970 to 2100; no offset has lasted under two weeks


class Zone(NamedTuple):
    starts: Ints  # the instants at which the offset from UTC changes
    offsets: Ints


@cache
def zone_table(name: str) -> Zone:
    zone = ZoneInfo(name)

    def offset(second: int) -> int:
        shift = datetime.fromtimestamp(second, zone).utcoffset()
        return int(shift.total_seconds()) * 10**9 if shift else 0

    changes = [(NAT, offset(FIRST))]
    for low in range(FIRST, LAST, STRIDE):
        high = low + STRIDE
        if offset(high) != changes[-1][1]:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == changes[-1][1] else (low, middle)
            changes.append((high * 10**9, offset(high)))
    return Zone(*np.array(changes, dtype=np.int64).T.copy())


@kernel
def offset_at(zone: Zone, time: int) -> int:
    return int(zone.offsets[count_below(zone.starts, time, True) - 1])


def wall_clock(times: Ints, zone: str) -> Ints:
    starts, offsets = zone_table(zone)
    wall: Ints = times + offsets[starts.searchsorted(times, "right") - 1]
    return wall


def check_timezone(name: str | None) -> str | None:
    try:
        return None if name is None else ZoneInfo(str(name)).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"There is no time zone {name!r}. Give an IANA name, such as America/New_York.") from None
