"""A symbol's local time, and when its next bar is due: by the exchange's calendar, or else by its learned hours."""

from tickvar.calendars import exchanges, sessions
from tickvar.calendars.exchanges import TradingHours
from tickvar.calendars.timezones import Zone, offset_at
from tickvar.calendars.units import DAY, HOUR, MINUTE, NAT
from tickvar.filters.layout import EngineLayout
from tickvar.filters.symbol import Symbol
from tickvar.jit import kernel, view

MAX_OUTSIDE = 0.05  # with more of its bars outside the calendar's hours than this, a feed has hours of its own
OUTSIDE_SPAN = 2000


@kernel
def _hours(layout: EngineLayout) -> TradingHours:
    return TradingHours(view(layout, layout.opens), view(layout, layout.closes))


@kernel
def local_time(layout: EngineLayout, symbol: Symbol, time: int) -> int:
    """With no zone given, an open that comes an hour early or late is taken for a change of the clocks."""
    if layout.has_zone:
        return time + offset_at(Zone(view(layout, layout.zone_starts), view(layout, layout.zone_offsets)), time)
    shift = symbol.local - symbol.time
    if time != symbol.next_time and symbol.next_time > symbol.time + symbol.sessions.bar + 30 * MINUTE:
        late = (time - symbol.next_time + DAY // 2) % DAY - DAY // 2
        change = -HOUR if late > 0 else HOUR
        if abs(late + change) <= 5 * MINUTE and abs(shift + change) <= HOUR:
            shift += change
    return time + shift


@kernel
def time_after(layout: EngineLayout, symbol: Symbol, time: int, local: int, has_come: bool) -> int:
    """When a bar is due after the one at `time`, which has come or is itself only expected."""
    bar = symbol.sessions.bar
    if bar == 0:
        return NAT
    wait = 0
    if len(_hours(layout).opens) and symbol.outside <= MAX_OUTSIDE and bar <= DAY:
        wait = exchanges.scheduled_wait(_hours(layout), time, bar)
        if wait and bar < DAY:
            return time + wait
    wait = wait or sessions.learned_wait(symbol.sessions, local, has_come)
    time += wait
    if layout.has_zone and wait > 4 * HOUR:  # a market opens by its own clock, which may change overnight
        time -= local_time(layout, symbol, time) - (local + wait)
    return time


@kernel
def learn(layout: EngineLayout, symbol: Symbol, time: int, local: int) -> None:
    """Take in the timestamp of a bar that is not the symbol's first."""
    sessions.learn_bar(symbol.sessions, time - symbol.time)
    sessions.learn_hours(symbol.sessions, symbol.local, local)
    if len(_hours(layout).opens) and symbol.sessions.bar < DAY:
        hours, last_moment = _hours(layout), time + symbol.sessions.bar - 1
        outside = not (exchanges.is_open(hours, time) or exchanges.is_open(hours, last_moment))
        symbol.outside += (outside - symbol.outside) / min(symbol.bars + 20, OUTSIDE_SPAN)
