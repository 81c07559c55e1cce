"""When a market trades: its bar size and weekly hours, learned from the stamps, and so when the next bar is due."""

import numpy as np

from tickvar.arrays import Record
from tickvar.jit.compiler import kernel

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY_MINUTES, WEEK_MINUTES = 1440, 7 * 1440
DAY = DAY_MINUTES * MINUTE
NEVER = np.iinfo(np.int64).min  # as numpy's NaT
LONGEST_LULL = 10 * MINUTE  # a longer silence may be a closure
CANDIDATES, MOST_COUNT = 8, 128.0

SESSIONS = np.dtype(
    [
        ("bar", "i8"),  # the commonest gap between bars; 0 until there has been one
        ("gaps", "i8", CANDIDATES),  # its rivals, from slot 1 on
        ("counts", "f8", CANDIDATES),
        # For each minute, one bit for each of its last three turns (set if open), under a leading 1; 0 if unseen.
        ("week", "i1", WEEK_MINUTES),
        ("day", "i1", DAY_MINUTES),
    ],
    align=True,
)


@kernel
def _rounded(gap: int) -> int:
    """So that stamps which jitter, and days of 23 hours, agree with the rest."""
    for unit, slack in ((DAY, 4 * HOUR), (MINUTE, 10 * SECOND), (SECOND, SECOND // 2)):
        nearest = (gap + unit // 2) // unit * unit
        if nearest and abs(gap - nearest) <= slack:
            return nearest
    return gap


@kernel
def learn_bar(sessions: Record, gap: int) -> None:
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
    if sessions.counts[slot] > MOST_COUNT:
        for other in range(CANDIDATES):
            sessions.counts[other] *= 0.5
    if slot and sessions.counts[slot] > sessions.counts[0] * (0.5 if gap < sessions.bar else 3.0):
        sessions.gaps[slot], sessions.bar = sessions.bar, gap
        sessions.counts[slot], sessions.counts[0] = sessions.counts[0], sessions.counts[slot]


@kernel
def outlasts_lull(sessions: Record, gap: int) -> bool:
    return bool(gap > max(LONGEST_LULL, sessions.bar + sessions.bar // 2))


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
def learn_hours(sessions: Record, previous: int, local: int) -> None:
    """Note the minutes after local time `previous`, up to the bar at `local`, as open or closed."""
    traded = not outlasts_lull(sessions, local - previous)
    last = local // MINUTE
    for minute in range(max(previous // MINUTE, last - WEEK_MINUTES) + 1, last + 1):
        is_open = traded or minute == last
        sessions.week[minute % WEEK_MINUTES] = _noted(sessions.week[minute % WEEK_MINUTES], is_open)
        # A weekend says nothing about the hours of a trading day.
        if local - previous < DAY or minute == last:
            sessions.day[minute % DAY_MINUTES] = _noted(sessions.day[minute % DAY_MINUTES], is_open)


@kernel
def _expected_open(sessions: Record, minute: int) -> bool:
    weekly = sessions.week[minute % WEEK_MINUTES]
    return _usually_open(weekly if weekly else sessions.day[minute % DAY_MINUTES])


@kernel
def learned_wait(sessions: Record, local: int, is_noted: bool) -> int:
    """How long, on the local clock, from the bar at `local` to the next."""
    bar: int = sessions.bar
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
