"""An exchange's trading hours as two arrays that compiled code can search."""

from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.units import DAY, NAT
from tickvar.errors import InputError
from tickvar.jit import count_below, kernel

FIRST_YEAR, YEARS_AHEAD = 2000, 5


class TradingHours(NamedTuple):
    """When each period of trading opens and closes."""

    opens: Ints
    closes: Ints


class Exchange(NamedTuple):
    zone: str
    periods: TradingHours  # a lunch break parts two of them
    sessions: TradingHours
    shortened: Ints  # by session: how much earlier than usual it closes


@cache
def exchange(name: str) -> Exchange:
    import exchange_calendars
    import pandas as pd

    if name not in exchange_calendars.get_calendar_names():
        raise InputError(f"There is no calendar {name!r}. Give a code from exchange-calendars, such as XNYS or XLON.")
    kind = type(exchange_calendars.get_calendar(name))
    first, last = pd.Timestamp(FIRST_YEAR, 1, 1), pd.Timestamp(date.today().year + YEARS_AHEAD, 12, 31)
    calendar = kind(max(first, kind.bound_min() or first), min(last, kind.bound_max() or last))
    opens = np.append(calendar.opens_nanos, calendar.break_ends_nanos)
    closes = np.append(calendar.break_starts_nanos, calendar.closes_nanos)
    periods = TradingHours(*(np.sort(each[each != NAT]) for each in (opens, closes)))
    ends = calendar.closes.dt.tz_convert(calendar.tz).dt.tz_localize(None) - calendar.sessions
    usual = ends.mask(calendar.sessions.isin(calendar.early_closes)).ffill().bfill()
    shortened = (usual - ends).to_numpy("m8[ns]").view(np.int64)
    return Exchange(str(calendar.tz), periods, TradingHours(calendar.opens_nanos, calendar.closes_nanos), shortened)


@kernel
def is_open(hours: TradingHours, time: int) -> bool:
    period = count_below(hours.opens, time, True) - 1
    return period >= 0 and bool(time < hours.closes[period])


@kernel
def scheduled_wait(hours: TradingHours, time: int, bar: int) -> int:
    """How long from the bar at `time` to the next; 0 beyond the calendar's years. Daily bars move by whole days."""
    following = count_below(hours.opens, time, True)
    if not 0 < following < len(hours.opens) - 4:
        return 0
    if bar < DAY:
        return bar if is_open(hours, time + bar) else int(hours.opens[following] - time)
    today, days = count_below(hours.closes, time, False), 0
    for later in range(today + 1, today + 4):
        days = days or (hours.opens[later] - hours.opens[today] + DAY // 2) // DAY
    return int(days * DAY)
