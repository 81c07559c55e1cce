"""A symbol's local time, and when its next bar is due: by the exchange's calendar, or else by its learned hours."""

from tickvar.calendars import exchanges, sessions
from tickvar.calendars.markets import Market, periods_of, sessions_of, zone_of
from tickvar.calendars.sessions import LONGEST_BREAK, LONGEST_LULL, STRAY_BARS
from tickvar.calendars.timezones import offset_at
from tickvar.calendars.units import DAILY, DAY, HOUR, MINUTE, NAT
from tickvar.filters.symbol import Symbol
from tickvar.jit import count_below, kernel

MAX_OUTSIDE = 0.05  # with more of its bars outside the calendar's hours than this, a feed has hours of its own
OUTSIDE_SPAN = 2000


@kernel
def has_zone(symbol: Symbol) -> bool:
    return Market(symbol.market).has_zone != 0


@kernel
def follows_calendar(symbol: Symbol) -> bool:
    return len(periods_of(Market(symbol.market)).opens) > 0 and symbol.outside <= MAX_OUTSIDE


@kernel
def local_time(symbol: Symbol, time: int) -> int:
    """With no zone given, an open that comes an hour early or late is taken for a change of the clocks."""
    if has_zone(symbol):
        return time + offset_at(zone_of(Market(symbol.market)), time)
    shift = symbol.local - symbol.time
    if time != symbol.next_time and symbol.next_time > symbol.time + symbol.sessions.bar + 30 * MINUTE:
        late = (time - symbol.next_time + DAY // 2) % DAY - DAY // 2
        change = -HOUR if late > 0 else HOUR
        if abs(late + change) <= 5 * MINUTE and abs(shift + change) <= HOUR:
            shift += change
    return time + shift


@kernel
def later_by_clock(symbol: Symbol, time: int, local: int, wait: int) -> int:
    """When the market's clock, which may change meanwhile, has moved on by `wait`."""
    return time + wait - (local_time(symbol, time + wait) - (local + wait) if has_zone(symbol) else 0)


@kernel
def time_after(symbol: Symbol, time: int, local: int, has_come: bool) -> int:
    """When a bar is due after the one at `time`, which has come or is itself only expected."""
    bar = symbol.sessions.bar
    if bar == 0:
        return NAT
    wait = 0
    if follows_calendar(symbol) and bar <= DAY:
        wait = exchanges.scheduled_wait(periods_of(Market(symbol.market)), time, bar)
        if wait and bar < DAY:
            return time + (bar if has_come and symbol.strays > STRAY_BARS else wait)
    wait = wait or sessions.learned_wait(symbol.sessions, local, has_come)
    # A date that was read in another zone does not move with this market's clock.
    is_foreign_date = bar >= DAY and time % DAY == 0 and local % DAY != 0
    return later_by_clock(symbol, time, local, wait) if wait > LONGEST_BREAK and not is_foreign_date else time + wait


@kernel
def end_of(symbol: Symbol, time: int) -> int:
    """When the bar that starts at `time` has its close: with its session, if a calendar says that this ends first."""
    bar, closes = symbol.sessions.bar, sessions_of(Market(symbol.market)).closes
    may_end_early = MINUTE < bar <= DAY and (bar >= DAILY or follows_calendar(symbol))
    session = count_below(closes, time, bar < DAILY) if may_end_early else 0
    return min(int(closes[session]), time + bar) if 0 < session < len(closes) else time + bar


@kernel
def learn(symbol: Symbol, time: int, local: int) -> None:
    """Take in the timestamp of a bar that is not the symbol's first."""
    sessions.learn_bar(symbol.sessions, time - symbol.time)
    sessions.learn_hours(symbol.sessions, symbol.local, local)
    hours, bar = periods_of(Market(symbol.market)), symbol.sessions.bar
    if len(hours.opens) and bar < DAY:
        outside = not (exchanges.is_open(hours, time) or exchanges.is_open(hours, time + bar - 1))
        symbol.outside += (outside - symbol.outside) / min(symbol.bars + 20, OUTSIDE_SPAN)
        symbol.strays = symbol.strays * (time - symbol.time <= max(LONGEST_LULL, bar)) + 1 if outside else 0
