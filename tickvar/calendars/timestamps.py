"""Timestamps as callers have them, turned into nanoseconds since 1970 UTC."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.calendars.units import DAY, MINUTE, NAT
from tickvar.errors import InputError

Timestamp: TypeAlias = date | np.datetime64 | str | int | float | None

LATEST = 9 * 10**18  # in the year 2255; the next bar's timestamp must still fit in 64 bits
EARLIEST = -LATEST
JITTER = 5 * MINUTE  # a timestamp that goes back by less is late, and not in the repeated hour's second pass
CALENDAR_DIGITS = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6}|\d{9})?$"  # as in 20240301, which is no epoch
EPOCH = re.compile("[1-9][0-9]{8,18}")
NOT_ISO = re.compile(r"now|today|[T ]\d[\d:.]* *[+-](\d{3}|\d\d?:\d)\s*$")  # though pandas takes it for that
_Timestamp = pd.Timestamp  # looked up once: `Engine.update` counts its nanoseconds


def epoch_unit(size: float) -> int:
    """The nanoseconds in one unit of an epoch number of this size. From 1973 on, the size leaves no doubt."""
    return 10**9 if size < 10**11 else 10**6 if size < 10**14 else 1000 if size < 10**17 else 1


def nanoseconds(timestamp: Timestamp, zone: str, fold: bool = False) -> int:
    """One timestamp; NAT if it is missing or out of range. One that carries no zone is in `zone`.

    With `fold`, one in the hour that clocks repeat is in its second pass.

    >>> [iso(np.array([nanoseconds(each, "Europe/Paris")])) for each in (20240301, "202403010930", 1709251200)]
    [['2024-02-29T23:00:00Z'], ['2024-03-01T08:30:00Z'], ['2024-03-01T00:00:00Z']]
    """
    try:
        if type(timestamp) is _Timestamp and timestamp.tzinfo is not None:
            time = timestamp.value
        elif isinstance(timestamp, int | np.integer):
            time = _counted(int(timestamp), zone, fold)
        elif isinstance(timestamp, float) and not timestamp.is_integer():
            time = round(timestamp * (epoch_unit(abs(timestamp)) / 1000)) * 1000 if timestamp == timestamp else NAT
        elif isinstance(timestamp, float) or (isinstance(timestamp, str) and EPOCH.fullmatch(timestamp)):
            time = _counted(int(timestamp), zone, fold)
        else:
            time = _parsed(timestamp, zone, fold)
    except (OverflowError, pd.errors.OutOfBoundsDatetime):
        return NAT
    except (TypeError, ValueError):
        raise InputError(f"{timestamp!r} is not a timestamp. Give a datetime, ISO 8601 or an epoch number.") from None
    return time if EARLIEST < time < LATEST else NAT


def _counted(number: int, zone: str, fold: bool) -> int:
    is_like_date = 19 * 10**6 < number < 21 * 10**6 or 19e10 < number < 21e10 or 19e12 < number < 21e12
    if is_like_date and re.match(CALENDAR_DIGITS, digits := str(number)):
        with suppress(ValueError):
            is_day_end = (digits := digits.ljust(14, "0"))[8:] == "240000"
            parsed = datetime.strptime(digits[:8] + "000000" if is_day_end else digits, "%Y%m%d%H%M%S")
            return _parsed(parsed + timedelta(is_day_end), zone, fold)
    return number * epoch_unit(abs(number))


def _parsed(timestamp: Any, zone: str, fold: bool) -> int:
    # Text must be ISO 8601: pandas would otherwise guess which of 03/04 is the month.
    if isinstance(timestamp, str) and NOT_ISO.search(timestamp):
        raise ValueError(timestamp)
    parsed = pd.to_datetime(timestamp, format="ISO8601") if isinstance(timestamp, str) else pd.Timestamp(timestamp)
    if parsed is not pd.NaT and parsed.tzinfo is None:
        skipped: Any = "NaT" if parsed.value % DAY else "shift_forward"  # a date, where clocks change at midnight
        parsed = parsed.tz_localize(zone, ambiguous=not (fold or parsed.fold), nonexistent=skipped)
    return int(parsed.value)


def column_nanoseconds(timestamps: "pd.Series[Any]", zone: str, fold: bool = False) -> Ints:
    """A column, by the same rules."""
    if timestamps.dtype.kind != "M":
        return np.array([nanoseconds(None if pd.isna(each) else each, zone, fold) for each in timestamps], np.int64)
    index = pd.DatetimeIndex(timestamps)
    if index.tz is None:
        skipped: Any = "shift_forward" if index.is_normalized else "NaT"
        index = index.tz_localize(zone, ambiguous=np.full(len(index), not fold), nonexistent=skipped)
    whole = index.tz_convert(None).to_numpy().view(np.int64)
    size = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}[index.unit]
    return np.where((whole > -LATEST // size) & (whole < LATEST // size), whole * size, NAT)


def is_second_pass(first: int, second: int, last: int, bar: int) -> bool:
    """Whether a timestamp that may be `first` or `second` follows a bar at `last` as the second."""
    return second > first and (first < last - JITTER or (first <= last < second and bar >= second - first))


def utc_index(times: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times, dtype="datetime64[ns, UTC]", copy=False)


def times_of(timestamps: "pd.Series[Any] | pd.DatetimeIndex") -> Ints:
    """The inverse, for a column that is known to hold times."""
    return timestamps.to_numpy("M8[ns]").view(np.int64)


def iso(times: Ints) -> list[str | None]:
    """Timestamps as ISO 8601, with a fraction of a second only where there is one.

    >>> iso(np.array([0, 1_500_000_000, NAT]))
    ['1970-01-01T00:00:00Z', '1970-01-01T00:00:01.5Z', None]
    """
    distinct, places = np.unique(times, return_inverse=True)
    written = np.datetime_as_string(distinct.view("datetime64[ns]")).tolist()
    texts = [None if text == "NaT" else text.rstrip("0").rstrip(".") + "Z" for text in written]
    return [texts[place] for place in places.tolist()]
