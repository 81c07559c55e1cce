"""The bars that a symbol is expected to have from now on, each with its seasonal factor; and its session's last.

The list is made once in a while. Its first segments are single bars. Beyond those, a segment is a run of bars without a
pause, so that a horizon of any length fits.
"""

import math

from tickvar.arrays import Floats, Ints
from tickvar.calendars.markets import Market, sessions_of
from tickvar.calendars.sessions import CLOSURE, LONGEST_BREAK, is_closure
from tickvar.calendars.units import DAILY, DAY, HOUR, MINUTE
from tickvar.filters import next_bar, seasonality
from tickvar.filters.layout import EngineLayout
from tickvar.filters.seasonality import minute_of_day
from tickvar.filters.symbol import Symbol
from tickvar.jit import Record, count_below, field, kernel

SINGLE_BARS, RUNS = 1536, 384  # the single bars hold a day of minutes, even after the slack
SLACK = 64  # segments that pass before the list is made again
MAX_STEPS, MAX_DAYS = 100_000, 100  # more than the longest horizon has trading minutes, and days


class BarSchedule(Record):
    bar: int = field(low=0)  # the bar size, and the local clock's offset, that it was made for
    offset: int
    close: int  # half a bar before the timestamp of the session's last, so that timestamps may jitter
    next: int = field(low=0, high=SLACK)  # the segment of the coming bar
    segments: int = field(low=0, high=SINGLE_BARS + RUNS)
    ends: Ints = field(SINGLE_BARS + RUNS)  # the timestamp of each segment's last bar
    bars: Floats = field(SINGLE_BARS + RUNS, low=0, high=2**53)
    scales: Floats = field(SINGLE_BARS + RUNS)  # the root mean square over the segment; 0 for a closure
    nights: Floats = field(SINGLE_BARS + RUNS)  # for a closure: its squared scale, before the overnight factor


@kernel
def _list_bars(layout: EngineLayout, symbol: Symbol, schedule: BarSchedule, reach: int, counts_sessions: bool) -> None:
    """List bars until every horizon of `reach` that starts within the slack is covered.

    Beyond the single bars, a step takes at least the rest of a minute, so that short bars cost no more than those do.
    """
    bar, previous, time, local = symbol.sessions.bar, symbol.time, symbol.next_time, symbol.next_local
    longest_run = reach // bar // (RUNS // 2) + 1
    segment, minute, square, was_pause = -1, -1, 1.0, False
    for _ in range(MAX_STEPS):
        if segment > SLACK and previous >= schedule.ends[SLACK] + reach:
            break
        gap = time - previous
        is_pause, is_night = gap > bar + bar // 2, False
        if counts_sessions and is_pause and gap > DAY:
            reach = min(reach + min(gap, MAX_DAYS * DAY), MAX_DAYS * DAY)
        if not layout.plain and (is_pause or was_pause or local // MINUTE != minute):
            profile, hourly, learned, assumed = seasonality.factors(symbol.seasonality, minute_of_day(local), gap, bar)
            minute, square = local // MINUTE, (profile * hourly * learned * assumed) ** 2
            is_night = bar < DAILY and is_closure(gap, bar)
        is_new = segment < SINGLE_BARS or is_pause or was_pause or schedule.bars[segment] >= longest_run
        if is_new and segment + 1 < SINGLE_BARS + RUNS:
            segment += 1
            schedule.bars[segment] = schedule.scales[segment] = schedule.nights[segment] = 0.0
        more = (MINUTE - 1 - local % MINUTE) // bar if segment >= SINGLE_BARS and not is_pause else 0
        time, local = time + more * bar, local + more * bar
        schedule.ends[segment] = time
        schedule.bars[segment] += 1 + more
        schedule.nights[segment] += square if is_night else 0.0
        schedule.scales[segment] += 0.0 if is_night else (1 + more) * square
        previous, was_pause, time = time, is_pause, next_bar.time_after(symbol, time, local, False)
        is_turn = next_bar.has_zone(symbol) and (time - previous != bar or time // HOUR != previous // HOUR)
        local = next_bar.local_time(symbol, time) if is_turn else local + time - previous
    schedule.next, schedule.segments = 0, segment + 1
    for segment in range(schedule.segments):
        schedule.scales[segment] = math.sqrt(schedule.scales[segment] / schedule.bars[segment])


@kernel
def _session_end(symbol: Symbol, schedule: BarSchedule) -> int:
    """The last bar before the longest pause in the coming 24 hours of the list; with none, the local day's last."""
    bar, first = schedule.bar, symbol.next_time
    longest, end = max(CLOSURE, bar + bar // 2), first - 1
    is_stray = symbol.strays if next_bar.follows_calendar(symbol) else symbol.sessions.strays  # they are no session
    for segment in range(schedule.next + (is_stray > 0), schedule.segments - 1):
        if schedule.ends[segment] >= first + DAY or (end >= first and longest > LONGEST_BREAK):
            break
        pause = schedule.ends[segment + 1] - schedule.ends[segment] - (int(schedule.bars[segment + 1]) - 1) * bar
        if pause > longest:
            longest, end = pause, schedule.ends[segment]
    if end >= first:
        return int(end)
    wait = DAY - 1 - (symbol.next_local + bar // 4) % DAY  # the day's first bar may be stamped a little early
    wait = next_bar.later_by_clock(symbol, first, symbol.next_local, wait) - first
    return int(first + max(wait, 0) // bar * bar)


@kernel
def follow(
    layout: EngineLayout, symbol: Symbol, schedule: BarSchedule, reach: int, counts_sessions: bool, is_new_bar: bool
) -> None:
    """Move on to the coming bar."""
    bar, offset = symbol.sessions.bar, 0 if next_bar.has_zone(symbol) else symbol.local - symbol.time
    is_outdated = bar != schedule.bar or offset != schedule.offset
    is_early = is_new_bar and symbol.time < schedule.ends[schedule.next] - bar // 2  # a session that was not expected
    is_late = symbol.time > schedule.ends[schedule.next] + max(CLOSURE, bar // 2)  # the learned hours have changed
    schedule.bar, schedule.offset = bar, offset
    while schedule.next < SLACK and schedule.ends[schedule.next] <= symbol.time:
        schedule.next += 1
    if is_outdated or is_late or schedule.next == SLACK or schedule.ends[schedule.next] != symbol.next_time:
        _list_bars(layout, symbol, schedule, reach, counts_sessions)
    if is_outdated or is_early or symbol.time >= schedule.close:
        schedule.close = _session_end(symbol, schedule) - bar // 2


@kernel
def first_from(schedule: BarSchedule, time: int) -> tuple[int, int, int]:
    """The first bar expected at or after `time`: its segment, how many bars follow it there, and its time."""
    found = count_below(schedule.ends[: schedule.segments], time, False)
    segment = min(max(found, schedule.next), schedule.segments - 1)
    spare = min(max(schedule.ends[segment] - time, 0) // schedule.bar, int(schedule.bars[segment]) - 1)
    return segment, spare, schedule.ends[segment] - spare * schedule.bar


@kernel
def before(symbol: Symbol, schedule: BarSchedule, segment: int, spare: int) -> int:
    """The time of the bar before one that `first_from` gave."""
    if spare + 1 < schedule.bars[segment]:
        return int(schedule.ends[segment] - (spare + 1) * schedule.bar)
    return int(schedule.ends[segment - 1]) if segment > schedule.next else symbol.time


@kernel
def sessions_later(symbol: Symbol, schedule: BarSchedule, count: int) -> int:
    """The last bar's time of day, so many sessions on; or that session's last bar, if it closes before then."""
    bar, (opens, closes) = schedule.bar, sessions_of(Market(symbol.market))
    if bar >= DAILY:
        return int(schedule.ends[schedule.next + count - 1])
    session = count_below(opens, symbol.time + bar, False) - 1
    if next_bar.follows_calendar(symbol) and 0 <= session < len(opens) - count:
        days = (opens[session + count] - opens[session] + DAY // 2) // DAY
        due = next_bar.later_by_clock(symbol, symbol.time, symbol.local, days * DAY)
        return int(min(due - bar // 2, closes[session + count] - bar))
    due, days = symbol.time, 0
    while count and days < MAX_DAYS:
        days += 1
        due = next_bar.later_by_clock(symbol, symbol.time, symbol.local, days * DAY) - bar // 2
        segment, spare, first = first_from(schedule, due)
        previous = before(symbol, schedule, segment, spare)
        pause = first - previous if first - due > bar else 0
        count -= pause <= DAY  # a day counts unless that time falls in a weekend
        due = previous if pause > LONGEST_BREAK and symbol.time < previous > due - pause // 2 else due
    return due
