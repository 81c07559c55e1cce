"""VaR and ES over spans of many bars: published on every bar, and scored on windows that follow one another.

The pipeline calls this by its address, so an engine without horizons neither compiles it nor pays for it.
"""

import math
from typing import Any

import numpy as np
from numba import carray, from_dtype

from tickvar.arrays import Floats, Record
from tickvar.calendars.sessions import DAY, HOUR, NEVER
from tickvar.filters import records as at
from tickvar.filters import seasonality as clock
from tickvar.filters.distributions.table import towards
from tickvar.filters.pipeline import HORIZONS_HOOK, plan_at, running, symbol_at
from tickvar.horizons import bar_schedule as itinerary
from tickvar.horizons import tails as spread
from tickvar.horizons import term_structure as curve
from tickvar.horizons.tails import TRIALS
from tickvar.jit.compiler import address_of, kernel
from tickvar.jit.memory import floats_at, pointer, reader

CLOSE = 0  # in place of a length
SURE_OF_BAR = 10.0  # gaps of the commonest length
MOST_GROWTH = 30.0  # of the variance: parameters that suit the next bar may explode over a thousand
SPAN_FADING = 0.05  # bars a bar
SCRATCH_SIZE = 5 * curve.STEPS

# What a symbol's horizons share.
AHEAD = np.dtype(
    [
        ("log_price", "f8"),  # the sum of the returns, which no split disturbs
        ("shortest_gap", "i8"),
        ("time", "i8"),  # of the last bar
        ("itinerary", itinerary.ITINERARY),
        ("curve", curve.CURVE),
    ],
    align=True,
)

HORIZON = np.dtype(
    [
        ("unfit", "i8"),  # the symbol's bars are too long for it
        ("end", "i8"),  # the stamp expected to end the span from the last bar
        ("scored", "i8"),
        ("violations", "i8", (at.MOST_LEVELS, 2)),
        # The window that will be scored next.
        ("is_open", "i8"),
        ("start", "i8"),
        ("due", "i8"),
        ("origin", "f8"),
        ("var", "f8", (at.MOST_LEVELS, 2)),
        ("es", "f8", (at.MOST_LEVELS, 2)),
        # The latest trial.
        ("trial", "i8"),
        ("trial_bars", "i8"),
        ("span_bars", "f8"),  # the most that a span has lately held
        ("spread", spread.SPREAD),
    ],
    align=True,
)

ahead_at, horizon_at, trial_at = (reader(from_dtype(each)) for each in (AHEAD, HORIZON, spread.TRIAL))
HORIZON_SIZE, TRIAL_SIZE = HORIZON.itemsize, spread.TRIAL.itemsize
HOOK: Any = None


@kernel
def _trial(plan: Record, address: int, index: int, slot: int) -> Record:
    return trial_at(address + plan.horizons.trials_at + (index * TRIALS + slot) * TRIAL_SIZE)


@kernel
def _row(plan: Record, index: int) -> Floats:
    size = at.SPAN_LEVELS + at.SPAN_PER_LEVEL * plan.level_count
    return floats_at(plan.row.at + 8 * (plan.horizons.first_field + index * size), size)


@kernel
def _spacing(horizon: Record) -> int:
    """The bars from one trial's start to the next's."""
    return math.ceil(float(horizon.span_bars) / TRIALS)


@kernel
def _score(plan: Record, horizon: Record, is_mature: bool, value: float, row: Floats) -> None:
    horizon.scored += is_mature
    horizon.is_open = horizon.is_open and not is_mature
    row[at.SPAN_RETURN], row[at.SPAN_SCORED] = value if is_mature else math.nan, horizon.scored
    for level in range(plan.level_count):
        for side in range(2):
            first = at.SPAN_LEVELS + at.SPAN_PER_LEVEL * level + side
            broken = is_mature and towards(side, value) > horizon.var[level, side]
            horizon.violations[level, side] += broken
            row[first + at.VAR] = horizon.var[level, side] if is_mature else math.nan
            row[first + at.ES] = horizon.es[level, side] if is_mature else math.nan
            row[first + at.VIOLATION], row[first + at.VIOLATION_COUNT] = broken, horizon.violations[level, side]


@kernel
def _mature(plan: Record, address: int, value: float) -> None:
    """Take in a new bar: score the windows that it ends, and learn from the trials that it ends."""
    symbol, ahead = symbol_at(address), ahead_at(address + plan.horizons.ahead_at)
    if symbol.bars > 1:
        gap = symbol.time - ahead.time
        ahead.log_price += value
        ahead.shortest_gap = min(ahead.shortest_gap or gap, gap)
    ahead.time, shortest = symbol.time, min(ahead.shortest_gap, symbol.sessions.bar)
    for index in range(plan.horizons.count):
        horizon, length = horizon_at(address + plan.horizons.at + index * HORIZON_SIZE), plan.horizons.lengths[index]
        is_too_long = shortest >= clock.DAILY if length == CLOSE else shortest > length
        horizon.unfit = is_too_long and symbol.sessions.counts[0] >= SURE_OF_BAR
        is_mature = horizon.is_open and symbol.time >= (ahead.itinerary.close if length == CLOSE else horizon.due)
        _score(plan, horizon, is_mature != 0, ahead.log_price - horizon.origin, _row(plan, index))
        for slot in range(0 if plan.plain else TRIALS):
            trial = _trial(plan, address, index, slot)
            if trial.is_open and symbol.time >= (ahead.itinerary.close if length == CLOSE else trial.due):
                trial.is_open = False
                if symbol.still <= at.STILL_FOR_CALIBRATION and trial.spread > 0.0:
                    weight = _spacing(horizon) / horizon.span_bars
                    spread.learn(plan, horizon.spread, trial, ahead.log_price - trial.origin, weight)


@kernel
def _open(plan: Record, address: int, index: int, horizon: Record, due: int, bars: float) -> None:
    """Start a window and a trial if it is time to. New parameters revise those that started with this bar."""
    symbol, ahead, figures = symbol_at(address), ahead_at(address + plan.horizons.ahead_at), horizon.spread.figures
    if not horizon.is_open or horizon.start == symbol.time:
        horizon.is_open, horizon.start, horizon.due, horizon.origin = True, symbol.time, due, ahead.log_price
        for level in range(plan.level_count):
            for side in range(2):
                k = plan.tail_of_level[level]
                horizon.var[level, side], horizon.es[level, side] = figures.var[k, side], figures.es[k, side]
    if plan.plain or bars == 1.0:
        return
    horizon.span_bars = max(bars, horizon.span_bars - SPAN_FADING)
    following = (horizon.trial + 1) % TRIALS
    if symbol.bars - horizon.trial_bars >= _spacing(horizon) and not _trial(plan, address, index, following).is_open:
        horizon.trial, horizon.trial_bars = following, symbol.bars
    if horizon.trial_bars == symbol.bars:
        trial = _trial(plan, address, index, horizon.trial)
        trial.is_open, trial.due, trial.origin = True, due, ahead.log_price
        spread.begin(plan, horizon.spread, trial)


@kernel
def _finish_row(plan: Record, horizon: Record, row: Floats) -> None:
    figures, known = horizon.spread.figures, horizon.end != NEVER
    carray(pointer(np.int64(row.ctypes.data)), len(row), np.int64)[at.SPAN_END] = horizon.end
    for level in range(plan.level_count):
        for side in range(2):
            first, k = at.SPAN_LEVELS + at.SPAN_PER_LEVEL * level + side, plan.tail_of_level[level]
            row[first + at.NEXT_VAR] = figures.var[k, side] if known else math.nan
            row[first + at.NEXT_ES] = figures.es[k, side] if known else math.nan


@kernel
def _hold_first_bar(plan: Record, figures: Record, first: Record, has_more: bool) -> None:
    """A span has at least its first bar's risk. The two are calibrated apart, so that need not follow by itself."""
    for k in range(plan.tail_count):
        for side in range(2):
            figures.var[k, side] = max(first.var[k, side], figures.var[k, side] if has_more else -math.inf)
            figures.es[k, side] = max(first.es[k, side], figures.es[k, side] if has_more else -math.inf)


@kernel
def _publish(plan: Record, address: int, is_new_bar: bool) -> None:
    symbol, ahead, shared = symbol_at(address), ahead_at(address + plan.horizons.ahead_at), plan.horizons
    route, bar, scratch = ahead.itinerary, symbol.sessions.bar, floats_at(shared.scratch, SCRATCH_SIZE)
    variances = means = scratch
    if bar:
        itinerary.follow(plan, symbol, route, shared.reach, is_new_bar)
        terms = floats_at(address + shared.terms.at, shared.terms.size)
        count, model = min(shared.reach // bar + 2, itinerary.SINGLE), running(plan, address)
        variances, means = curve.look_ahead(shared.project, terms, symbol, model, ahead.curve, scratch, count)
    most = math.inf if plan.plain else MOST_GROWTH * max(symbol.outlook.spread, symbol.clock.slow) ** 2
    for index in range(shared.count):
        horizon, length = horizon_at(address + shared.at + index * HORIZON_SIZE), shared.lengths[index]
        horizon.end = NEVER
        if bar and not horizon.unfit:
            # A day's bar comes an hour early when the clocks change.
            due = route.close if length == CLOSE else symbol.time + length - (4 * HOUR if bar >= DAY else 0)
            last, spare, horizon.end = itinerary.first_from(route, due)
            sums = curve.over_span(ahead.curve, route, variances, means, last, spare, most)
            if sums.bars > 1.0:
                spread.forecast(plan, symbol, horizon.spread, sums)
            if sums.bars <= 1.0 or not plan.plain:
                _hold_first_bar(plan, horizon.spread.figures, symbol.figures, sums.bars > 1.0)
            if symbol.fit:
                _open(plan, address, index, horizon, due, sums.bars)
        _finish_row(plan, horizon, _row(plan, index))


@kernel
def advance(plan_address: int, address: int, value: float, is_new_bar: int) -> None:
    """Follow a bar whose return was `value`; or with no new bar, revise the last row for new parameters."""
    plan = plan_at(plan_address)
    if is_new_bar:
        _mature(plan, address, value)
    _publish(plan, address, is_new_bar != 0)


def _advance(plan: int, address: int, value: float, is_new_bar: int) -> int:
    HOOK(plan, address, value, is_new_bar)
    return 0


def advance_address() -> int:
    return address_of(_advance, HORIZONS_HOOK, advance)
