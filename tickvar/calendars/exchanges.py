"""An exchange's trading hours as two arrays that compiled code can search."""

from datetime import date
from functools import cache

import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.sessions import DAY, NEVER
from tickvar.errors import InputError
from tickvar.jit.compiler import kernel
from tickvar.jit.search import count_below

OPENS, CLOSES = range(2)
FIRST_YEAR, YEARS_AHEAD = 2000, 5


@cache
def trading_hours(name: str) -> tuple[Ints, str]:
    """When each stretch of trading opens (row 0) and closes (row 1), in nanoseconds; and the exchange's zone."""
    import exchange_calendars
    import pandas as pd

    if name not in exchange_calendars.get_calendar_names():
        raise InputError(f"There is no calendar {name!r}. Give a code from exchange-calendars, such as XNYS or XLON.")
    kind = type(exchange_calendars.get_calendar(name))
    first, last = pd.Timestamp(FIRST_YEAR, 1, 1), pd.Timestamp(date.today().year + YEARS_AHEAD, 12, 31)
    calendar = kind(max(first, kind.bound_min() or first), min(last, kind.bound_max() or last))
    opens = np.append(calendar.opens_nanos, calendar.break_ends_nanos)
    closes = np.append(calendar.break_starts_nanos, calendar.closes_nanos)
    return np.array([np.sort(each[each != NEVER]) for each in (opens, closes)]), str(calendar.tz)


@kernel
def is_open(hours: Ints, time: int) -> bool:
    stretch = count_below(hours[OPENS], time, True) - 1
    return stretch >= 0 and bool(time < hours[CLOSES, stretch])


@kernel
def scheduled_wait(hours: Ints, time: int, bar: int) -> int:
    """How long from the bar at `time` to the next; 0 beyond the calendar's years. Daily bars move by whole days."""
    following = count_below(hours[OPENS], time, True)
    if not 0 < following < hours.shape[1] - 4:
        return 0
    if bar < DAY:
        return bar if is_open(hours, time + bar) else int(hours[OPENS, following] - time)
    today, days = count_below(hours[CLOSES], time, False), 0
    for later in range(today + 1, today + 4):
        days = days or (hours[OPENS, later] - hours[OPENS, today] + DAY // 2) // DAY
    return int(days * DAY)
