"""The bars that a symbol is expected to have from now on, each with the clock's scale; and its session's last.

The list is drawn up once in a while and then walked along. Its first legs are single bars. Beyond those, a leg is a run
of bars without a pause, so that a span of any length fits.
"""

import math

import numpy as np

from tickvar.arrays import Record
from tickvar.calendars.sessions import DAY, HOUR, MINUTE
from tickvar.filters import next_bar as timing
from tickvar.filters import seasonality as clock
from tickvar.filters.forecast import minute_of_day
from tickvar.jit.compiler import kernel
from tickvar.jit.search import count_below

SINGLE, RUNS = 1536, 384  # the single legs hold a day of minutes, wherever the walk has got to
SLACK = 64  # legs that are walked before the list is drawn up again
LONGEST_BREAK = 4 * HOUR  # a longer pause always ends a session

ITINERARY = np.dtype(
    [
        # The bar size, and the local clock's offset, that it was drawn up for.
        ("bar", "i8"),
        ("offset", "i8"),
        ("close", "i8"),  # half a bar before the stamp of the session's last, so that stamps may jitter
        ("next", "i8"),  # the leg of the coming bar
        ("legs", "i8"),
        ("ends", "i8", SINGLE + RUNS),  # the stamp of each leg's last bar
        ("bars", "f8", SINGLE + RUNS),
        ("scales", "f8", SINGLE + RUNS),  # the root mean square over the leg; 0 for a closure
        ("nights", "f8", SINGLE + RUNS),  # for a closure: its squared scale, before the day's mood
    ],
    align=True,
)


@kernel
def _draw_up(plan: Record, symbol: Record, route: Record, reach: int) -> None:
    """List bars until every span of `reach` that starts within the slack is covered."""
    bar, previous, time, local = symbol.sessions.bar, symbol.time, symbol.next_time, symbol.next_local
    longest_run = reach // bar // (RUNS // 2) + 1
    leg, minute, square, was_pause = -1, -1, 1.0, False
    while leg <= SLACK or previous < route.ends[SLACK] + reach:
        gap = time - previous
        is_pause, is_night = gap > bar + bar // 2, False
        if not plan.plain and (is_pause or was_pause or local // MINUTE != minute):
            profile, hourly, learned, span = clock.factors(symbol.clock, minute_of_day(local), gap, bar)
            minute, square = local // MINUTE, (profile * hourly * learned * span) ** 2
            is_night = bar < clock.DAILY and clock.is_closure(gap, bar)
        is_new = leg < SINGLE or is_pause or was_pause or route.bars[leg] >= longest_run
        if is_new and leg + 1 < SINGLE + RUNS:
            leg += 1
            route.bars[leg] = route.scales[leg] = route.nights[leg] = 0.0
        route.ends[leg] = time
        route.bars[leg] += 1.0
        route.nights[leg] += square if is_night else 0.0
        route.scales[leg] += 0.0 if is_night else square
        previous, was_pause, time = time, is_pause, timing.time_after(plan, symbol, time, local, False)
        is_turn = plan.has_zone and (time - previous != bar or time // HOUR != previous // HOUR)
        local = timing.local_time(plan, symbol, time) if is_turn else local + time - previous
    route.next, route.legs = 0, leg + 1
    for leg in range(route.legs):
        route.scales[leg] = math.sqrt(route.scales[leg] / route.bars[leg])


@kernel
def _session_end(plan: Record, symbol: Record, route: Record) -> int:
    """The last bar before the longest pause in the coming 24 hours of the list; with none, the local day's last."""
    bar, first = route.bar, symbol.next_time
    longest, end = max(clock.CLOSURE, bar + bar // 2), first - 1
    for leg in range(route.next, route.legs - 1):
        if route.ends[leg] >= first + DAY or (end >= first and longest > LONGEST_BREAK):
            break
        pause = route.ends[leg + 1] - route.ends[leg] - (int(route.bars[leg + 1]) - 1) * bar
        if pause > longest:
            longest, end = pause, route.ends[leg]
    if end >= first:
        return int(end)
    wait = DAY - 1 - (symbol.next_local + bar // 4) % DAY  # the day's first bar may be stamped a little early
    if plan.has_zone:  # the clocks may change before midnight
        wait -= timing.local_time(plan, symbol, first + wait) - (symbol.next_local + wait)
    return int(first + max(wait, 0) // bar * bar)


@kernel
def follow(plan: Record, symbol: Record, route: Record, reach: int, is_new_bar: bool) -> None:
    """Move on to the coming bar."""
    bar, offset = symbol.sessions.bar, 0 if plan.has_zone else symbol.local - symbol.time
    is_other_clock = bar != route.bar or offset != route.offset
    is_early = is_new_bar and symbol.time < route.ends[route.next] - bar // 2  # a session that was not expected
    route.bar, route.offset = bar, offset
    while route.next < SLACK and route.ends[route.next] <= symbol.time:
        route.next += 1
    if is_other_clock or route.next == SLACK or route.ends[route.next] != symbol.next_time:
        _draw_up(plan, symbol, route, reach)
    if is_other_clock or is_early or symbol.time >= route.close:
        route.close = _session_end(plan, symbol, route) - bar // 2


@kernel
def first_from(route: Record, time: int) -> tuple[int, int, int]:
    """The first bar expected at or after `time`: its leg, how many of the leg's bars follow it, and its stamp."""
    leg = min(max(count_below(route.ends[: route.legs], time, False), route.next), route.legs - 1)
    spare = min(max(route.ends[leg] - time, 0) // route.bar, int(route.bars[leg]) - 1)
    return leg, spare, route.ends[leg] - spare * route.bar
