"""A symbol's local time, and when its next bar is due: by the exchange's calendar, or else by its learned hours."""

import numpy as np
from numba import carray

from tickvar.arrays import Ints, Record
from tickvar.calendars import exchanges as calendar
from tickvar.calendars import sessions
from tickvar.calendars.sessions import DAY, HOUR, MINUTE, NEVER
from tickvar.calendars.timezones import offset_at
from tickvar.jit.compiler import kernel
from tickvar.jit.memory import pointer

MOST_OUTSIDE = 0.05  # with more of its bars outside the calendar's hours than this, a feed has hours of its own
OUTSIDE_SPAN = 2000


@kernel
def _table(span: Record) -> Ints:
    table: Ints = carray(pointer(span.at), (2, span.size), np.int64)
    return table


@kernel
def local_time(plan: Record, symbol: Record, time: int) -> int:
    """With no zone given, an open that comes an hour early or late is taken for a change of the clocks."""
    if plan.has_zone:
        return time + offset_at(_table(plan.zone), time)
    shift: int = symbol.local - symbol.time
    if time != symbol.next_time and symbol.next_time > symbol.time + symbol.sessions.bar + 30 * MINUTE:
        late = (time - symbol.next_time + DAY // 2) % DAY - DAY // 2
        change = -HOUR if late > 0 else HOUR
        if abs(late + change) <= 5 * MINUTE and abs(shift + change) <= HOUR:
            shift += change
    return time + shift


@kernel
def time_after(plan: Record, symbol: Record, time: int, local: int, has_come: bool) -> int:
    """When a bar is due after the one at `time`, which has come or is itself only expected."""
    bar = symbol.sessions.bar
    if bar == 0:
        return NEVER
    wait = 0
    if plan.hours.size and symbol.outside <= MOST_OUTSIDE and bar <= DAY:
        wait = calendar.scheduled_wait(_table(plan.hours), time, bar)
        if wait and bar < DAY:
            return time + wait
    wait = wait or sessions.learned_wait(symbol.sessions, local, has_come)
    time += wait
    if plan.has_zone and wait > 4 * HOUR:  # a market opens by its own clock, which may change overnight
        time -= local_time(plan, symbol, time) - (local + wait)
    return time


@kernel
def learn(plan: Record, symbol: Record, time: int, local: int) -> None:
    """Take in the stamp of a bar that is not the symbol's first."""
    sessions.learn_bar(symbol.sessions, time - symbol.time)
    sessions.learn_hours(symbol.sessions, symbol.local, local)
    if plan.hours.size and symbol.sessions.bar < DAY:
        hours, last_moment = _table(plan.hours), time + symbol.sessions.bar - 1
        outside = not (calendar.is_open(hours, time) or calendar.is_open(hours, last_moment))
        symbol.outside += (outside - symbol.outside) / min(symbol.bars + 20, OUTSIDE_SPAN)
