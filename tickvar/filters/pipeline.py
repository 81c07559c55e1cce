"""The way of one bar: check it, score it against the standing forecast, update the state, forecast the next."""

import math

import numpy as np
from numba import carray, from_dtype

from tickvar.arrays import Floats, Ints, Record
from tickvar.filters import fallback, outlook, sessions
from tickvar.filters import layout as at
from tickvar.filters.compiler import entry, kernel
from tickvar.filters.law import towards
from tickvar.filters.outlook import Running
from tickvar.filters.pointers import floats_at, pointer, reader
from tickvar.filters.recursion import OWN
from tickvar.filters.sessions import NEVER
from tickvar.filters.zone import offset_at

plan_at, symbol_at = reader(from_dtype(at.PLAN)), reader(from_dtype(at.SYMBOL))
Bar = tuple[float, float, float, float, float, float]


@kernel
def _running(plan: Record, address: int) -> Running:
    constants = floats_at(address + plan.constants.at, plan.constants.size)
    state = floats_at(address + plan.state.at, plan.state.size)
    law = floats_at(address + plan.law.at, plan.law.size)
    return Running(floats_at(address + plan.mean.at, plan.mean.size), constants, state, law)


@kernel
def _window_row(plan: Record, address: int, step: int) -> Floats:
    width = 1 + plan.inputs
    return floats_at(address + plan.window.at + 8 * width * (step % plan.window.size), width)


@kernel
def _local(plan: Record, time: int) -> int:
    return time + offset_at(carray(pointer(plan.zone.at), (2, plan.zone.size), np.int64), time)


@kernel
def _check(symbol: Record, time: int, bar: Bar) -> int:
    if time == NEVER:
        return at.NO_TIME
    if not math.isfinite(bar[at.CLOSE]):
        return at.NO_PRICE
    if bar[at.CLOSE] <= 0.0:
        return at.NONPOSITIVE
    if bar[at.ADJUSTMENT] <= 0.0 or math.isinf(bar[at.ADJUSTMENT]):
        return at.BAD_ADJUSTMENT
    if symbol.bars and time <= symbol.time:
        return at.REPEATED if time == symbol.time else at.LATE
    return at.ACCEPTED


@kernel
def _draw(time: int) -> float:
    """A uniform number that depends on the stamp alone (SplitMix64's mixing), so that replays repeat."""
    bits = np.uint64(time)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(bits >> np.uint64(12)) + 0.5) / 2.0**52


@kernel
def _forecast(plan: Record, symbol: Record, time: int) -> None:
    """Work out the figures for a bar that comes at `time`."""
    figures, ahead = symbol.figures, symbol.outlook
    figures.time, figures.scale = time, 1.0
    figures.centre, figures.volatility = ahead.centre * figures.scale, ahead.spread * figures.scale
    for k in range(plan.tail_count):
        for side in range(2):
            drift = towards(side, figures.centre)
            figures.var[k, side] = drift + figures.volatility * ahead.var[k, side]
            figures.es[k, side] = drift + figures.volatility * ahead.es[k, side]


@kernel
def _score(plan: Record, symbol: Record, model: Running, value: float, row: Floats) -> None:
    figures, ready = symbol.figures, symbol.fit > 0 and symbol.bars > 0
    z = (value - figures.centre) / figures.volatility
    if ready:
        row[at.PIT] = outlook.probability(plan, model, symbol.outlook, z, _draw(figures.time))
    else:
        row[at.PIT] = fallback.probability(z)
    block = symbol.scored // at.BLOCK_BARS % at.BLOCKS
    is_new_block = symbol.scored % at.BLOCK_BARS == 0
    symbol.scored += ready
    row[at.LOG_RETURN], row[at.VOLATILITY] = value, figures.volatility
    row[at.FIT], row[at.READY], row[at.SCORED] = symbol.fit, ready, symbol.scored
    for level in range(plan.level_count):
        k = plan.tail_of_level[level]
        for side in range(2):
            first = at.LEVELS + at.PER_LEVEL * level + side
            broken = ready and towards(side, value) > figures.var[k, side]
            symbol.violations[level, side] += broken
            if broken or is_new_block:
                symbol.recent[block, level, side] = broken + (0 if is_new_block else symbol.recent[block, level, side])
            row[first + at.VAR], row[first + at.ES] = figures.var[k, side], figures.es[k, side]
            row[first + at.VIOLATION], row[first + at.VIOLATION_COUNT] = broken, symbol.violations[level, side]


@kernel
def _next_time(plan: Record, symbol: Record) -> int:
    if symbol.sessions.bar == 0:
        return NEVER
    local = _local(plan, symbol.time)
    wait = sessions.learned_wait(symbol.sessions, local)
    time: int = symbol.time + wait
    if wait > 2 * sessions.HOUR:  # a market opens by its own clock, which may change overnight
        time -= _local(plan, time) - (local + wait)
    return time


@kernel
def _publish(plan: Record, symbol: Record, model: Running, row: Floats) -> None:
    """Forecast the bar that is expected next, and finish the row with it."""
    if symbol.fit:
        outlook.look_ahead(plan, model, symbol.outlook)
    _forecast(plan, symbol, _next_time(plan, symbol))
    for level in range(plan.level_count):
        k = plan.tail_of_level[level]
        for side in range(2):
            first = at.LEVELS + at.PER_LEVEL * level + side
            row[first + at.NEXT_VAR] = symbol.figures.var[k, side]
            row[first + at.NEXT_ES] = symbol.figures.es[k, side]
    first = at.LEVELS + at.PER_LEVEL * plan.level_count
    for slot in range(plan.reported):
        row[first + slot] = model.state[OWN + slot] if symbol.fit else math.nan


@kernel
def _advance(plan_address: int, address: int, time: int, bar: Bar, row: Floats) -> int:
    plan, symbol = plan_at(plan_address), symbol_at(address)
    model = _running(plan, address)
    verdict = _check(symbol, time, bar)
    if verdict != at.ACCEPTED:
        return verdict
    previous = symbol.close if math.isnan(bar[at.ADJUSTMENT]) else symbol.close * bar[at.ADJUSTMENT]
    value = math.log(bar[at.CLOSE] / previous)
    if symbol.bars and not math.isfinite(value):
        return at.NO_PRICE
    if time != symbol.figures.time:
        _forecast(plan, symbol, time)
    _score(plan, symbol, model, value, row)

    if symbol.bars:
        sessions.learn_bar(symbol.sessions, time - symbol.time)
        sessions.learn_hours(symbol.sessions, _local(plan, symbol.time), _local(plan, time))
        kept = _window_row(plan, address, symbol.steps)
        kept[0] = value / symbol.figures.scale
        symbol.steps += 1
        if symbol.fit:
            outlook.absorb(plan, model, kept)
        else:
            fallback.absorb(symbol.outlook, symbol.steps, kept[0])
    symbol.time, symbol.close = time, bar[at.CLOSE]
    symbol.bars += 1
    _publish(plan, symbol, model, row)
    return at.DUE if symbol.steps >= symbol.due else at.ACCEPTED


@entry
def advance_one(
    plan: int,
    address: int,
    time: int,
    close: float,
    open_: float,
    high: float,
    low: float,
    volume: float,
    adjustment: float,
    row: Floats,
) -> int:
    """Take one bar of the symbol at `address`, and say what became of it."""
    return _advance(plan, address, time, (close, open_, high, low, volume, adjustment), row)


@entry
def advance_many(
    plan: int, addresses: Ints, times: Ints, bars: Floats, start: int, row: Floats, rows: Floats, verdicts: Ints
) -> int:
    """Take bars from `start` on, and return the index of the first that is DUE, or their number if none is.

    Bar i is `bars[:, i]`, and its row goes to `rows[:, i]`. The stamp expected after it replaces `times[i]`.
    """
    for i in range(start, len(times)):
        bar = (bars[0, i], bars[1, i], bars[2, i], bars[3, i], bars[4, i], bars[5, i])
        verdicts[i] = _advance(plan, addresses[i], times[i], bar, row)
        times[i] = symbol_at(addresses[i]).figures.time
        for column in range(len(row)):
            rows[column, i] = row[column]
        if verdicts[i] == at.DUE:
            return i
    return len(times)


@entry
def catch_up(plan_address: int, address: int, since: int, row: Floats) -> None:
    """Run newly adopted parameters over the steps after `since`, and revise the last row's forecast."""
    plan, symbol = plan_at(plan_address), symbol_at(address)
    model = _running(plan, address)
    for step in range(since, symbol.steps):
        outlook.absorb(plan, model, _window_row(plan, address, step))
    _publish(plan, symbol, model, row)
