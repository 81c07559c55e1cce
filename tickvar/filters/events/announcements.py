"""The factor on a bar that holds announcements, and on the hour after it. docs/announcements.md has the rules.

The pipeline calls `expect` and `learn` by their handles, so an engine without announcements does not compile them.
"""

import math
from typing import NamedTuple

from tickvar.calendars.announcements import EVERY_SYMBOL, AnnouncementTable, concerns, pack, rows_between
from tickvar.calendars.sessions import is_closure
from tickvar.calendars.units import DAILY, MINUTE
from tickvar.filters import next_bar
from tickvar.filters.events import aftermath
from tickvar.filters.events.announcement_effects import (
    COUNT,
    MAX_LEADERS,
    TOTAL,
    USUAL_FACTOR,
    mean_of,
    new_slot,
    note,
    slot_of,
)
from tickvar.filters.layout import EngineLayout
from tickvar.filters.symbol import Symbol
from tickvar.jit import kernel, view

# Sizes are multiples of an ordinary return's over the same time. Each prior counts for one announcement.
MINUTE_PRIOR, LONG_BAR_PRIOR, CLOSURE_PRIOR, OWN_PRIOR = 6.0, 1.5, 2.0, 3.5
EXCESS_PRIOR, CLOSURE_EXCESS_PRIOR = 1.5, 0.5
MARGIN = 1.4  # on the part above 1: a kind's size varies, and is known from few cases
MAX_SIZE = 40.0
MAX_SURPRISE = 1.4  # an aftermath follows the root of its bar's size over the expected one, by at most this factor
WHOLE_AFTERMATH = 4.0  # Σ decay² over its minutes


class Effect(NamedTuple):
    size: float  # of the bar
    excess: float  # of the aftermath


@kernel
def _key(table: AnnouncementTable, row: int, in_closure: bool) -> int:
    """A kind is learned apart for closures, beside whose usual return it is far smaller than beside a minute's."""
    return int(view(table, table.kinds)[row]) + int(in_closure)


@kernel
def _effect(table: AnnouncementTable, symbol: Symbol, row: int, in_closure: bool) -> Effect:
    effects = symbol.announced
    slot = slot_of(effects, _key(table, row, in_closure))
    if slot >= 0:
        return Effect(mean_of(effects.sizes, slot), mean_of(effects.excesses, slot))
    size = max(MINUTE_PRIOR * max(symbol.sessions.bar / MINUTE, 1.0) ** -0.25, LONG_BAR_PRIOR)
    size, excess = (CLOSURE_PRIOR, CLOSURE_EXCESS_PRIOR) if in_closure else (size, EXCESS_PRIOR)
    if view(table, table.symbols)[row] != EVERY_SYMBOL:  # such as its earnings
        size, excess = max(size, OWN_PRIOR), EXCESS_PRIOR
    return Effect(size, excess)


@kernel
def largest(table: AnnouncementTable, symbol: Symbol, first: int, last: int, in_closure: bool) -> Effect:
    """The effect of the largest kind that concerns the symbol among these rows. Its size is 0 if none does."""
    found = Effect(0.0, 0.0)
    for row in range(first, last):
        if concerns(table, row, symbol.key):
            own = _effect(table, symbol, row, in_closure)
            found = own if own.size > found.size else found
    return found


@kernel
def factor_of(effect: Effect) -> float:
    return 1.0 + MARGIN * max(effect.size - 1.0, 0.0)


@kernel
def _held(layout: EngineLayout, symbol: Symbol, time: int) -> tuple[int, int, bool]:
    """The bounds of the rows that the return up to a bar at `time` spans, and whether it spans a closure."""
    bar, start, end = symbol.sessions.bar, next_bar.end_of(symbol, symbol.time), next_bar.end_of(symbol, time)
    first, last = rows_between(AnnouncementTable(layout.announcements), start, end)
    return first, last, bar < DAILY and is_closure(time - symbol.time, bar)


@kernel
def expect(layout: EngineLayout, symbol: Symbol, time: int) -> int:
    """Set the factor for a bar at `time`, and return the rows that it holds, packed."""
    effects, (first, last, in_closure) = symbol.announced, _held(layout, symbol, time)
    own = largest(AnnouncementTable(layout.announcements), symbol, first, last, in_closure)
    effects.factor = 1.0 if layout.plain else max(factor_of(own), aftermath.factor(effects.aftermath, time))
    return pack(first, last) if own.size else 0


@kernel
def _learn_aftermath(symbol: Symbol, time: int, size: float) -> None:
    """Least squares for the excess, in size ÷ level = 1 + excess · decay."""
    effects = symbol.announced
    decay = aftermath.decay((time - effects.aftermath.start) / MINUTE) if effects.leader_count else 0.0
    for leader in range(effects.leader_count if decay else 0):
        excess = (min(size / effects.level, MAX_SIZE) - 1.0) / decay
        weight = decay**2 * symbol.sessions.bar / MINUTE / WHOLE_AFTERMATH
        note(effects.excesses, effects.leaders[leader], excess, weight)


@kernel
def learn(layout: EngineLayout, symbol: Symbol, time: int, size: float) -> None:
    """Take in the size of a bar at `time`, over all of its scale but the announcements' factor.

    Of kinds that share a bar, those with the largest size are taken for its cause, and only they learn.
    """
    table, effects, level = AnnouncementTable(layout.announcements), symbol.announced, symbol.seasonality.fast
    first, last, in_closure = _held(layout, symbol, time)
    leading = largest(table, symbol, first, last, in_closure)
    if not level > 0.0:
        return
    if not leading.size:
        _learn_aftermath(symbol, time, size)
        return
    running = aftermath.factor(effects.aftermath, time)
    effects.raised_at = time if factor_of(leading) >= USUAL_FACTOR else effects.raised_at
    seen = min(size / (level * running), MAX_SIZE)
    excess = max(leading.excess, 0.0) * min(max(math.sqrt(seen / leading.size), 1.0 / MAX_SURPRISE), MAX_SURPRISE)
    if 1.0 + excess >= running:
        effects.aftermath.start, effects.aftermath.excess = time, excess
        effects.level, effects.leader_count = level, 0
    for row in range(first, last):
        own = _effect(table, symbol, row, in_closure) if concerns(table, row, symbol.key) else Effect(0.0, 0.0)
        if own.size < 0.99 * leading.size:
            continue
        key = _key(table, row, in_closure)
        slot = slot_of(effects, key)
        if slot < 0:
            slot = new_slot(effects, key)
            effects.sizes[slot, TOTAL], effects.excesses[slot, TOTAL] = own.size, own.excess
            effects.sizes[slot, COUNT] = effects.excesses[slot, COUNT] = 1.0
        elif effects.times[slot] == time:  # it is listed twice
            continue
        effects.times[slot] = time
        note(effects.sizes, slot, seen, 1.0)
        if effects.aftermath.start == time and effects.leader_count < MAX_LEADERS:
            effects.leaders[effects.leader_count] = slot
            effects.leader_count += 1
