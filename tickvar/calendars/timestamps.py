"""Timestamps as callers have them, turned into nanoseconds since 1970 UTC."""

from datetime import date
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.calendars.units import NAT
from tickvar.errors import InputError

Timestamp: TypeAlias = date | np.datetime64 | str | int | float | None

LATEST = 9 * 10**18  # in the year 2255; the next bar's timestamp must still fit in 64 bits
EARLIEST = -LATEST
_Timestamp = pd.Timestamp  # looked up once: `Engine.update` counts its nanoseconds


def epoch_unit(size: float) -> int:
    """The nanoseconds in one unit of an epoch number of this size. From 1973 on, the size leaves no doubt."""
    return 10**9 if size < 10**11 else 10**6 if size < 10**14 else 1000 if size < 10**17 else 1


def nanoseconds(timestamp: Timestamp, zone: str) -> int:
    """One timestamp; NAT if it is missing or out of range. One that carries no zone is in `zone`."""
    try:
        if type(timestamp) is _Timestamp and timestamp.tzinfo is not None:
            time = timestamp.value
        elif isinstance(timestamp, int | np.integer):
            time = int(timestamp) * epoch_unit(abs(int(timestamp)))
        elif isinstance(timestamp, float):
            time = round(timestamp * (epoch_unit(abs(timestamp)) / 1000)) * 1000 if timestamp == timestamp else NAT
        else:
            time = _parsed(timestamp, zone)
    except (OverflowError, pd.errors.OutOfBoundsDatetime):
        return NAT
    except (TypeError, ValueError):
        raise InputError(f"{timestamp!r} is not a timestamp. Give a datetime, ISO 8601 or an epoch number.") from None
    return time if EARLIEST < time < LATEST else NAT


def _parsed(timestamp: Any, zone: str) -> int:
    # Text must be ISO 8601: pandas would otherwise guess which of 03/04 is the month.
    parsed = pd.to_datetime(timestamp, format="ISO8601") if isinstance(timestamp, str) else pd.Timestamp(timestamp)
    if parsed is not pd.NaT and parsed.tzinfo is None:
        parsed = parsed.tz_localize(zone, ambiguous=not parsed.fold, nonexistent="NaT")
    return int(parsed.value)


def column_nanoseconds(timestamps: "pd.Series[Any]", zone: str) -> Ints:
    """A column, by the same rules, except that the order of rows settles a clock change's repeated hour."""
    if timestamps.dtype.kind != "M":
        return np.array(
            [nanoseconds(None if pd.isna(timestamp) else timestamp, zone) for timestamp in timestamps], dtype=np.int64
        )
    index = pd.DatetimeIndex(timestamps)
    if index.tz is None:
        went_back = np.asarray(index < pd.Series(index).cummax())
        second_pass = pd.Series(went_back).groupby(index.normalize(), dropna=False).cummax().to_numpy()
        index = index.tz_localize(zone, ambiguous=~second_pass, nonexistent="NaT")
    whole = index.tz_convert(None).to_numpy().view(np.int64)
    size = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}[index.unit]
    return np.where((whole > -LATEST // size) & (whole < LATEST // size), whole * size, NAT)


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
