"""A portfolio's loss since its last close, which is found as for the horizon `close`, from the times of its rows."""

import math

from tickvar.calendars import sessions
from tickvar.calendars.sessions import CLOSURE, LONGEST_BREAK
from tickvar.calendars.timezones import offset_at
from tickvar.calendars.units import DAILY, DAY, MINUTE, NAT
from tickvar.jit import inner_kernel
from tickvar.portfolio.kernels.records import KernelParams, Portfolio, State, TradingDay


@inner_kernel
def _find_close(day: TradingDay, local: int) -> None:
    """The last bar before the longest pause of the coming 24 hours; with none, midnight."""
    bar, time = day.sessions.bar, local
    day.close, day.has_pause, longest = local - local % DAY + DAY - 1, False, max(CLOSURE, bar + bar // 2)
    while bar < DAILY and time < local + DAY and not (day.has_pause and longest > LONGEST_BREAK):
        wait = max(sessions.learned_wait(day.sessions, time, False), bar)
        if wait > longest:
            day.close, day.has_pause, longest = time, True, wait
        time += wait


@inner_kernel
def _is_new(day: TradingDay, local: int) -> bool:
    """Bars that run on past the usual close, as a closing auction's do, still belong to its day."""
    is_closure = sessions.is_closure(local - day.last, day.sessions.bar)
    if is_closure and local - day.last > LONGEST_BREAK:
        return True
    is_overdue = local > day.close + LONGEST_BREAK and local >= day.start + DAY
    return local > day.close and (is_closure or not day.has_pause or is_overdue)


@inner_kernel
def add_loss(state: State, params: KernelParams, portfolio: Portfolio, day: TradingDay) -> None:
    held, bar = state.holdings[portfolio.first : portfolio.last], 2 * DAY
    for each in held:
        bar = min(bar, state.quotes[each.slot].bar or bar)
    local = (portfolio.time + offset_at(params.zone, portfolio.time)) // MINUTE * MINUTE
    day.sessions.bar = max(bar, MINUTE)
    is_first = day.last == NAT
    if not is_first and local > day.last:
        sessions.learn_hours(day.sessions, day.last, local)
    if is_first or _is_new(day, local):
        _find_close(day, local)
        portfolio.day_loss, portfolio.is_day_partial = 0.0, portfolio.is_day_partial and is_first
        day.start = local
    elif local > day.close + LONGEST_BREAK and local < day.start + DAY // 2:  # the hours moved, as with summer time
        _find_close(day, local)
    day.last = local
    for each in held:
        if math.isnan(each.pnl):
            portfolio.is_day_partial = True
        else:
            portfolio.day_loss -= each.pnl
