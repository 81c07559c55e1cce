"""Lengths of time, as users write them."""

import re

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
