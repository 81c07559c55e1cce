"""When a market trades: its bar size and weekly hours, learned from the timestamps, and so when the next bar is due."""

import numpy as np

from tickvar.arrays import Bools, Floats, Ints
from tickvar.calendars.units import DAILY, DAY, DAY_MINUTES, HOUR, MINUTE, NAT, SECOND, WEEK_MINUTES
from tickvar.jit import Record, field, kernel

LONGEST_LULL = 10 * MINUTE  # a longer silence may be a closure
CLOSURE = 30 * MINUTE  # a longer one is
LONGEST_BREAK = 4 * HOUR  # a longer pause always ends a session
CANDIDATES, MAX_COUNT = 8, 128.0
VOTES, TURNS = 3, 6  # of a minute's last turns: those that vote on it, and those that are remembered
BEFORE_BREAK = 15  # minutes
STRAY_BARS = 2  # so many in a row outside all known hours are no session
# In a feed that trades now and then after hours, such a bar is followed by an hour's wait rather than by the night.
MAX_SPORADIC, SPORADIC_SPAN = 0.3, 30.0


class Sessions(Record):
    bar: int = field(low=0)  # the commonest gap between bars; 0 until there has been one
    gaps: Ints = field(CANDIDATES, low=0)  # its rivals, from slot 1 on
    counts: Floats = field(CANDIDATES, low=0)
    # For each minute, one bit for each of its last turns (set if open), under a leading 1; 0 if unseen.
    week: Ints = field(WEEK_MINUTES, dtype="i1", low=0, high=127)
    day: Ints = field(DAY_MINUTES, dtype="i1", low=0, high=127)
    # Likewise for the bars of each minute of the day, set if the session went on after it. A closing auction's
    # last print may come in any of several minutes.
    followed: Ints = field(DAY_MINUTES, dtype="i1", low=0, high=127)
    # If the last bar came outside the week's hours, the day's apply until this local minute.
    unexpected_until: int = field(start=NAT)
    strays: int = field(low=0)  # the latest bars in a row that came outside the day's hours too, or after its last
    sporadic: float = field(low=0, high=1)  # the share of lone such bars after which another came, but not at once


@kernel
def _rounded(gap: int) -> int:
    """So that timestamps which jitter, and days of 23 hours, agree with the rest."""
    for unit, slack in ((DAY, 4 * HOUR), (MINUTE, 10 * SECOND), (SECOND, SECOND // 2)):
        nearest = (gap + unit // 2) // unit * unit
        if nearest and abs(gap - nearest) <= slack:
            return nearest
    return gap


@kernel
def learn_bar(sessions: Sessions, gap: int) -> None:
    """Count the commonest few gaps, with the bar size first. Missing bars make long gaps, so short is favoured."""
    gap, slot = gap if gap == sessions.bar else _rounded(gap), 0
    if gap != sessions.bar:
        slot = 1
        for other in range(1, CANDIDATES):
            if sessions.gaps[other] == gap:
                slot = other
                break
            slot = other if sessions.counts[other] < sessions.counts[slot] else slot
        if sessions.gaps[slot] != gap:
            sessions.gaps[slot], sessions.counts[slot] = gap, 0.0
    sessions.counts[slot] += 1.0
    if sessions.counts[slot] > MAX_COUNT:
        for other in range(CANDIDATES):
            sessions.counts[other] *= 0.5
    if slot and sessions.counts[slot] > sessions.counts[0] * (0.5 if gap < sessions.bar else 3.0):
        sessions.gaps[slot], sessions.bar = sessions.bar, gap
        sessions.counts[slot], sessions.counts[0] = sessions.counts[0], sessions.counts[slot]


@kernel
def is_closure(gap: int, bar: int) -> bool:
    return gap > max(CLOSURE, bar + bar // 2)


@kernel
def _noted(history: int, is_open: bool) -> int:
    history = 2 * max(history, 1) + int(is_open)
    return history if history < 2 << TURNS else (1 << TURNS) + history % (1 << TURNS)


def _votes(turns: int) -> Bools:
    """For each history: open unless closed on most of these latest turns, so that one holiday changes nothing."""
    latest = [f"{history:b}"[1:][-turns:] for history in range(2 << TURNS)]
    return np.array([each.count("1") >= each.count("0") for each in latest])


_LATELY_OPEN, _LONG_OPEN = _votes(VOTES), _votes(TURNS)


@kernel
def _usually_open(history: int) -> bool:
    return bool(_LATELY_OPEN[history])


@kernel
def _never_open(history: int) -> bool:
    return history > 1 and history & (history - 1) == 0


@kernel
def _always_open(history: int) -> bool:
    return history > 1 and history & (history + 1) == 0


@kernel
def _in_weekly_hours(sessions: Sessions, minute: int) -> bool:
    """Holidays come in pairs a week apart, so it takes more weeks to close a minute that is open on other days."""
    weekly, daily = sessions.week[minute % WEEK_MINUTES], sessions.day[minute % DAY_MINUTES]
    if not weekly:
        return _usually_open(daily)
    return _usually_open(weekly) or (_usually_open(daily) and bool(_LONG_OPEN[weekly]))


@kernel
def _end_of_day(sessions: Sessions, minute: int) -> int:
    """Where the longest closure of an ordinary day begins, from an open minute on; if it has none, midnight."""
    end, longest, length = minute - minute % DAY_MINUTES + DAY_MINUTES, CLOSURE // MINUTE, 0
    for later in range(minute, minute + DAY_MINUTES):
        length = 0 if _usually_open(sessions.day[later % DAY_MINUTES]) else length + 1
        if length > longest:
            end, longest = later + 1 - length, length
    return end


@kernel
def _expected_open(sessions: Sessions, minute: int) -> bool:
    if _in_weekly_hours(sessions, minute):
        return True
    return minute < sessions.unexpected_until and _usually_open(sessions.day[minute % DAY_MINUTES])


@kernel
def learn_hours(sessions: Sessions, previous: int, local: int) -> None:
    """Note the minutes after local time `previous`, up to the bar at `local`, as open or closed."""
    traded = local - previous <= max(LONGEST_LULL, sessions.bar + sessions.bar // 2)
    last = local // MINUTE
    if last != previous // MINUTE:
        before, is_expected = previous // MINUTE % DAY_MINUTES, _in_weekly_hours(sessions, last)
        if sessions.strays == 1:
            is_sporadic = sessions.bar + sessions.bar // 2 < local - previous <= LONGEST_BREAK
            sessions.sporadic += (is_sporadic - sessions.sporadic) / SPORADIC_SPAN
        is_stray = not (is_expected or _usually_open(sessions.day[last % DAY_MINUTES]))
        is_stray = is_stray or (traded and not _usually_open(sessions.followed[before]))
        if is_expected or not _usually_open(sessions.day[last % DAY_MINUTES]):
            sessions.unexpected_until = NAT
        elif last >= sessions.unexpected_until:
            sessions.unexpected_until = _end_of_day(sessions, last)
        sessions.strays = sessions.strays * traded + 1 if is_stray else 0
        sessions.followed[before] = _noted(sessions.followed[before], local - previous <= LONGEST_BREAK)
    for minute in range(max(previous // MINUTE, last - WEEK_MINUTES) + 1, last + 1):
        is_open = traded or minute == last
        sessions.week[minute % WEEK_MINUTES] = _noted(sessions.week[minute % WEEK_MINUTES], is_open)
        # A weekend says nothing about the hours of a trading day.
        if local - previous < DAY or minute == last:
            sessions.day[minute % DAY_MINUTES] = _noted(sessions.day[minute % DAY_MINUTES], is_open)


@kernel
def _is_trading_day(sessions: Sessions, minute: int) -> bool:
    """For daily bars, whose timestamps may move by an hour against the market's clock."""
    is_open = False
    for near in (minute - 60, minute, minute + 60):
        is_open = is_open or _usually_open(sessions.week[near % WEEK_MINUTES])
    return is_open


@kernel
def _is_break(sessions: Sessions, last: int, minute: int) -> bool:
    """A thin market's lulls fall anywhere. A break follows busy hours, and no recent day, or week, has traded in it."""
    weekly = sessions.week[minute % WEEK_MINUTES]
    is_kept = _never_open(sessions.day[minute % DAY_MINUTES]) or (_never_open(weekly) and weekly >> VOTES > 1)
    is_busy = _always_open(sessions.day[last % DAY_MINUTES])
    return is_kept and (is_busy or _usually_open(sessions.day[(last - BEFORE_BREAK) % DAY_MINUTES]))


@kernel
def learned_wait(sessions: Sessions, local: int, has_come: bool) -> int:
    """How long, on the local clock, from the bar at `local` to the next. That bar has come, or is only expected."""
    bar = sessions.bar
    minute, followed = (local + bar) // MINUTE, sessions.followed[local // MINUTE % DAY_MINUTES]
    if bar > 2 * DAY or minute == local // MINUTE or (has_come and sessions.strays > STRAY_BARS and bar < DAILY):
        return bar
    for days in range(1, 8 if bar == DAY else 0):
        if _is_trading_day(sessions, (local + days * DAY) // MINUTE):
            return days * DAY
    is_last = bar < DAILY and not _usually_open(followed)
    if not is_last and _expected_open(sessions, minute):
        return bar
    for later in range(minute + (LONGEST_BREAK // MINUTE if is_last else 1), minute + WEEK_MINUTES):
        if _expected_open(sessions, later):
            is_short = bar < DAILY and not is_last and (later - minute) * MINUTE < LONGEST_BREAK
            if has_come and sessions.strays and sessions.sporadic > MAX_SPORADIC and bar < HOUR and not is_short:
                return HOUR // bar * bar
            return bar if is_short and not _is_break(sessions, local // MINUTE, minute) else later * MINUTE - local
    return bar if has_come else 7 * DAY  # no hour is open, and each further search would be as long
