"""The published forecast: the model's outlook, scaled by the clock and bent by calibration; and a row's score."""

import math

import numpy as np

from tickvar.arrays import Floats, Record
from tickvar.calendars.sessions import DAY_MINUTES, MINUTE
from tickvar.filters import calibration
from tickvar.filters import predictive as outlook
from tickvar.filters import records as at
from tickvar.filters import seasonality as clock
from tickvar.filters import warmup as fallback
from tickvar.filters.distributions.table import towards
from tickvar.filters.predictive import Running
from tickvar.filters.volatility.interface import OWN
from tickvar.jit.compiler import kernel


@kernel
def minute_of_day(local: int) -> int:
    return local // MINUTE % DAY_MINUTES


@kernel
def forecast(plan: Record, symbol: Record, time: int, local: int) -> None:
    """Work out the figures for a bar that comes at `time`."""
    figures, ahead, gap, bar = symbol.figures, symbol.outlook, time - symbol.time, symbol.sessions.bar
    figures.scale, figures.centre, moving = 1.0, ahead.centre, 1.0
    if not plan.plain:
        minute, intraday = minute_of_day(local), 0 < bar < clock.DAILY
        figures.scale = clock.scale(symbol.clock, minute, gap, bar)
        # A mean that the last bars predict does not grow with the wait, and does not survive a closure.
        closed = intraday and clock.is_closure(gap, bar)
        figures.centre = 0.0 if closed else ahead.centre * symbol.clock.profile * symbol.clock.hourly
        bucket = calibration.CLOSURES if closed else minute // 30 if intraday else 0
        scale, skipped = (figures.scale, gap / bar) if intraday and not closed else (1.0, 1.0)
        calibration.describe(symbol.calibration, bucket, ahead.spread, scale, skipped)
        moving = 1.0 - symbol.calibration.zero_share
    figures.spread = ahead.spread * figures.scale
    figures.volatility = figures.spread * math.sqrt(moving)
    is_bent = symbol.fit and not plan.plain
    if is_bent:
        calibration.bend(plan, symbol.calibration, ahead, figures)
    calibration.finish(plan, ahead, figures, is_bent)


@kernel
def _draw(time: int) -> float:
    """A uniform number that depends on the stamp alone (SplitMix64's mixing), so that replays repeat."""
    bits = np.uint64(time)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(bits >> np.uint64(12)) + 0.5) / 2.0**52


@kernel
def _pit(plan: Record, symbol: Record, model: Running, time: int, value: float) -> float:
    figures, draw = symbol.figures, _draw(time)
    z = (value - figures.centre) / figures.spread
    if not symbol.fit or math.isnan(z):
        return draw if figures.spread == 0.0 and value == 0.0 else fallback.probability(z)
    if plan.plain:
        return outlook.probability(plan, model, symbol.outlook, z, draw)
    z = calibration.unbend(plan, symbol.calibration, symbol.outlook, figures, z)
    probability = outlook.probability(plan, model, symbol.outlook, z, draw)
    return calibration.level_body(plan, symbol.calibration, probability, value, draw)


@kernel
def score(plan: Record, symbol: Record, model: Running, time: int, value: float, row: Floats) -> None:
    """Judge a return against the figures, count what it broke, and begin its row."""
    figures, ready = symbol.figures, symbol.fit > 0 and symbol.bars > 0
    block, is_new_block = symbol.scored // at.BLOCK_BARS % at.BLOCKS, symbol.scored % at.BLOCK_BARS == 0
    symbol.scored += ready
    row[at.LOG_RETURN], row[at.VOLATILITY], row[at.PIT] = (
        value,
        figures.volatility,
        _pit(plan, symbol, model, time, value),
    )
    row[at.FIT], row[at.READY], row[at.SCORED] = symbol.fit, ready, symbol.scored
    for level in range(plan.level_count):
        k = plan.tail_of_level[level]
        for side in range(2):
            first = at.LEVELS + plan.per_level * level + side
            broken = ready and towards(side, value) > figures.var[k, side]
            symbol.violations[level, side] += broken
            if broken or is_new_block:
                symbol.recent[block, level, side] = broken + (0 if is_new_block else symbol.recent[block, level, side])
            row[first + at.VAR], row[first + at.ES] = figures.var[k, side], figures.es[k, side]
            row[first + at.VIOLATION], row[first + at.VIOLATION_COUNT] = broken, symbol.violations[level, side]
            if not plan.plain:
                own = towards(side, value - figures.centre) > figures.spread * symbol.outlook.var[k, side]
                symbol.uncalibrated[level, side] += ready and own
                row[first + at.MULTIPLIER] = figures.multiplier[k, side]
                row[first + at.UNCALIBRATED_RATE] = symbol.uncalibrated[level, side] / symbol.scored


@kernel
def finish_row(plan: Record, symbol: Record, model: Running, row: Floats) -> None:
    """Add the figures for the coming bar, and the model's own fields."""
    for level in range(plan.level_count):
        k = plan.tail_of_level[level]
        for side in range(2):
            first = at.LEVELS + plan.per_level * level + side
            row[first + at.NEXT_VAR] = symbol.figures.var[k, side]
            row[first + at.NEXT_ES] = symbol.figures.es[k, side]
    first = at.LEVELS + plan.per_level * plan.level_count
    for slot in range(plan.reported):
        row[first + slot] = model.state[OWN + slot] if symbol.fit else math.nan
