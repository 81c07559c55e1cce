"""Lengths of time and hours of the day, as users write them."""

import re

import numpy as np

from tickvar.arrays import Bools, Ints
from tickvar.calendars.timestamps import utc_index
from tickvar.calendars.units import DAY, HOUR, MINUTE, SECOND
from tickvar.errors import InputError

UNITS = {"d": DAY, "h": HOUR, "min": MINUTE, "s": SECOND, "ms": 10**6}
ALIASES = {"day": "d", "D": "d", "hour": "h", "H": "h", "m": "min", "sec": "s"}


def duration(option: str, text: str) -> int:
    """
    >>> duration("--bar", "5min") // SECOND
    300
    """
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([A-Za-z]+)", str(text).strip())
    if not match or (unit := ALIASES.get(match[2], match[2])) not in UNITS or float(match[1]) * UNITS[unit] > 366 * DAY:
        raise InputError(f"{option} is {text!r}. Give a length with its unit, such as 1s, 5min, 1h or 1d.")
    return round(float(match[1]) * UNITS[unit])


def spelled(length: int) -> str:
    return next((f"{length // size}{unit}" for unit, size in UNITS.items() if length % size == 0), f"{length}ns")


def bar_length(text: str) -> int:
    length = duration("--bar", text)
    if length < SECOND or length % SECOND or DAY % length:
        raise InputError(f"--bar is {text!r}. Give a length from 1s to 1d that divides a day, such as 5min.")
    return length


class Hours:
    """Parts of the market's day, such as `09:30-11:30,13:00-15:00`. Each holds its start and not its end."""

    def __init__(self, text: str, zone: str) -> None:
        self._zone, self._minutes = zone, np.zeros(1440, bool)
        clock = r"\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)\s*"
        for part in text.split(","):
            if not (match := re.fullmatch(f"{clock}-{clock}", part)):
                raise InputError(f"--regular-hours is {text!r}. Give the market's own hours, such as 09:30-16:00.")
            start, end = (60 * int(match[k]) + int(match[k + 1]) for k in (1, 3))
            self._minutes[np.arange(start, end if end > start else end + 1440) % 1440] = True

    @property
    def end(self) -> int:
        """The time of day at which the last of them ends."""
        return int(np.flatnonzero(self._minutes)[-1] + 1) * MINUTE

    def hold(self, times: Ints) -> Bools:
        wall = utc_index(times).tz_convert(self._zone).tz_localize(None)
        inside: Bools = self._minutes[wall.to_numpy().view(np.int64) // MINUTE % 1440]
        return inside
