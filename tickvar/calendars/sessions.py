"""When a market trades: its bar size and weekly hours, learned from the timestamps, and so when the next bar is due."""

from tickvar.arrays import Floats, Ints
from tickvar.calendars.units import DAY, DAY_MINUTES, HOUR, MINUTE, SECOND, WEEK_MINUTES
from tickvar.jit import Record, field, kernel

LONGEST_LULL = 10 * MINUTE  # a longer silence may be a closure
CANDIDATES, MAX_COUNT = 8, 128.0


class Sessions(Record):
    bar: int = field(low=0)  # the commonest gap between bars; 0 until there has been one
    gaps: Ints = field(CANDIDATES, low=0)  # its rivals, from slot 1 on
    counts: Floats = field(CANDIDATES, low=0)
    # For each minute, one bit for each of its last three turns (set if open), under a leading 1; 0 if unseen.
    week: Ints = field(WEEK_MINUTES, dtype="i1", low=0, high=15)
    day: Ints = field(DAY_MINUTES, dtype="i1", low=0, high=15)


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
def _noted(history: int, is_open: bool) -> int:
    history = 2 * max(history, 1) + int(is_open)
    return history if history < 16 else 8 + history % 8


@kernel
def _usually_open(history: int) -> bool:
    """Open unless closed on most of its remembered turns, so that one holiday changes nothing."""
    votes = 0
    while history > 1:
        votes += 1 if history & 1 else -1
        history >>= 1
    return votes >= 0


@kernel
def learn_hours(sessions: Sessions, previous: int, local: int) -> None:
    """Note the minutes after local time `previous`, up to the bar at `local`, as open or closed."""
    traded = local - previous <= max(LONGEST_LULL, sessions.bar + sessions.bar // 2)
    last = local // MINUTE
    for minute in range(max(previous // MINUTE, last - WEEK_MINUTES) + 1, last + 1):
        is_open = traded or minute == last
        sessions.week[minute % WEEK_MINUTES] = _noted(sessions.week[minute % WEEK_MINUTES], is_open)
        # A weekend says nothing about the hours of a trading day.
        if local - previous < DAY or minute == last:
            sessions.day[minute % DAY_MINUTES] = _noted(sessions.day[minute % DAY_MINUTES], is_open)


@kernel
def _expected_open(sessions: Sessions, minute: int) -> bool:
    weekly = sessions.week[minute % WEEK_MINUTES]
    return _usually_open(weekly if weekly else sessions.day[minute % DAY_MINUTES])


@kernel
def learned_wait(sessions: Sessions, local: int, is_noted: bool) -> int:
    """How long, on the local clock, from the bar at `local` to the next."""
    bar = sessions.bar
    minute = (local + bar) // MINUTE
    if bar > 2 * DAY or minute == local // MINUTE or _expected_open(sessions, minute):
        return bar
    # This minute's earlier turns, without one just noted: was the market expected to be open at all?
    before = sessions.week[local // MINUTE % WEEK_MINUTES] >> int(is_noted)
    if bar < DAY and not _usually_open(before) and _usually_open(sessions.day[minute % DAY_MINUTES]):
        return bar
    for later in range(minute + 1, minute + WEEK_MINUTES):
        if _expected_open(sessions, later):
            return later * MINUTE - local
    return bar
