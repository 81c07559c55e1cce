"""The way of one bar: check it, score it against the standing forecast, update the state, forecast the next."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import carray, from_dtype, types

from tickvar.arrays import Floats, Ints, Record
from tickvar.calendars.sessions import NEVER
from tickvar.filters import calibration
from tickvar.filters import forecast as figures
from tickvar.filters import next_bar as timing
from tickvar.filters import predictive as outlook
from tickvar.filters import prefetch as prefetching
from tickvar.filters import records as at
from tickvar.filters import seasonality as clock
from tickvar.filters import warmup as fallback
from tickvar.filters.predictive import Running
from tickvar.jit.compiler import entry, kernel
from tickvar.jit.memory import caller, floats_at, pointer, reader

plan_at, symbol_at = reader(from_dtype(at.PLAN)), reader(from_dtype(at.SYMBOL))
Bar = tuple[float, float, float, float, float, float]
HORIZONS_HOOK = types.int64(types.int64, types.int64, types.float64, types.int64)
_call_horizons = caller(HORIZONS_HOOK)


@kernel
def running(plan: Record, address: int) -> Running:
    constants = floats_at(address + plan.constants.at, plan.constants.size)
    state = floats_at(address + plan.state.at, plan.state.size)
    law = floats_at(address + plan.law.at, plan.law.size)
    return Running(floats_at(address + plan.mean.at, plan.mean.size), constants, state, law)


@kernel
def _row(plan: Record) -> Floats:
    return floats_at(plan.row.at, plan.row.size)


@kernel
def _window_row(plan: Record, address: int, step: int) -> tuple[Floats, Floats]:
    """Where a step's return is kept, and its further inputs."""
    place = step % plan.window.size
    inputs = carray(pointer(address + plan.window_inputs.at + 4 * plan.inputs * place), plan.inputs, np.float32)
    return floats_at(address + plan.window.at + 8 * place, 1), inputs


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
def _previous_close(symbol: Record, bar: Bar) -> float:
    return float(symbol.close if math.isnan(bar[at.ADJUSTMENT]) else symbol.close * bar[at.ADJUSTMENT])


@kernel
def _publish(plan: Record, symbol: Record, model: Running) -> None:
    """Forecast the bar that is expected next, and finish the row with it."""
    if symbol.fit:
        outlook.look_ahead(plan, model, symbol.outlook)
    expected = timing.time_after(plan, symbol, symbol.time, symbol.local, True)
    symbol.next_time, time = expected, symbol.time if expected == NEVER else expected
    symbol.next_local = timing.local_time(plan, symbol, time)
    figures.forecast(plan, symbol, time, symbol.next_local)
    figures.finish_row(plan, symbol, model, _row(plan))
    carray(pointer(plan.row.at), plan.row.size + 1, np.int64)[plan.row.size] = expected


@kernel
def _absorb(plan: Record, address: int, model: Running, gap: int, local: int, value: float, bar: Bar) -> None:
    """Let the clock, the calibration and the model learn from a bar."""
    symbol, high, low, size = symbol_at(address), math.nan, math.nan, abs(value)
    scale = symbol.figures.scale
    # From the close. A range that does not hold its own close is taken as unknown.
    if (plan.inputs or not plan.plain) and 0.0 < bar[at.LOW] <= bar[at.CLOSE] <= bar[at.HIGH] < math.inf:
        if plan.inputs:
            high, low = math.log(bar[at.HIGH] / bar[at.CLOSE]), math.log(bar[at.LOW] / bar[at.CLOSE])
            size = 0.5 * (size + max(high, -value) - min(low, -value))
        else:  # the same true range, for one logarithm
            previous = _previous_close(symbol, bar)
            size = 0.5 * (size + math.log(max(bar[at.HIGH], previous) / min(bar[at.LOW], previous)))
    if not plan.plain:
        symbol.still = 0 if size > 0.0 else symbol.still + 1
        if symbol.fit and symbol.still <= at.STILL_FOR_CALIBRATION:
            calibration.learn(plan, symbol.calibration, symbol.figures, value, symbol.still <= at.STILL_FOR_MODEL, 1.0)
        if size > 0.0:
            clock.learn(symbol.clock, figures.minute_of_day(local), gap, symbol.sessions.bar, size / scale)
        if symbol.still > at.STILL_FOR_MODEL:
            return
    kept, inputs = _window_row(plan, address, symbol.steps)
    kept[0] = value if plan.plain else clock.limited(symbol.clock, value / scale)
    if plan.inputs:
        volume = math.sqrt(bar[at.VOLUME]) if 0.0 <= bar[at.VOLUME] < at.MOST_VOLUME else math.nan
        inputs[-1] = volume / scale
        if plan.inputs > 1:
            inputs[0], inputs[1] = high / scale, low / scale
    symbol.steps += 1
    if symbol.fit:
        # Parameters that came from `tickvar.fit` have seen closes alone, and would misjudge a range.
        outlook.absorb(plan, model, kept[0], inputs if symbol.fitted_steps or plan.inputs == 1 else inputs[:0])
    else:
        fallback.absorb(symbol.outlook, symbol.steps, kept[0])


@kernel
def _advance(plan_address: int, address: int, time: int, bar: Bar) -> int:
    plan, symbol = plan_at(plan_address), symbol_at(address)
    model, row = running(plan, address), _row(plan)
    verdict = _check(symbol, time, bar)
    if verdict != at.ACCEPTED:
        return verdict
    value = math.log(bar[at.CLOSE] / _previous_close(symbol, bar))
    if symbol.bars and not math.isfinite(value):
        return at.NO_PRICE
    local = symbol.next_local
    if time != symbol.next_time:
        local = timing.local_time(plan, symbol, time)
        figures.forecast(plan, symbol, time, local)
    figures.score(plan, symbol, model, time, value, row)

    if symbol.bars:
        symbol.travel += abs(value)
        timing.learn(plan, symbol, time, local)
        _absorb(plan, address, model, time - symbol.time, local, value, bar)
    symbol.time, symbol.local, symbol.close = time, local, bar[at.CLOSE]
    symbol.bars += 1
    _publish(plan, symbol, model)
    if plan.horizons.advance:
        _call_horizons(plan.horizons.advance, (plan_address, address, value, 1))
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
    factor: float,
) -> int:
    """Take one bar of the symbol at `address`, and say what became of it."""
    return _advance(plan, address, time, (close, open_, high, low, volume, factor))


def compiled_advance_one() -> Callable[..., int]:
    """`advance_one`, less the look at its arguments' types: it converts each itself, as `int` and `float` would."""
    return cast(Callable[..., int], cast(Any, advance_one).compile((types.int64,) * 3 + (types.float64,) * 6))


@entry
def advance_many(
    plan: int, addresses: Ints, times: Ints, bars: Floats, start: int, rows: Floats, verdicts: Ints
) -> int:
    """Take bars from `start` on, and return the index of the first that is DUE, or their number if none is.

    Bar i is `bars[:, i]`, and its row goes to `rows[:, i]`. The stamp expected after it replaces `times[i]`.
    """
    row = _row(plan_at(plan))
    for i in range(start, len(times)):
        if i + 2 < len(times) and addresses[i + 1] != addresses[i]:
            prefetching.fixed_parts(plan_at(plan), addresses[i + 2])
            prefetching.moving_parts(plan_at(plan), addresses[i + 1], symbol_at(addresses[i + 1]))
        bar = (bars[0, i], bars[1, i], bars[2, i], bars[3, i], bars[4, i], bars[5, i])
        verdicts[i] = _advance(plan, addresses[i], times[i], bar)
        times[i] = symbol_at(addresses[i]).next_time
        for column in range(len(row)):
            rows[column, i] = row[column]
        if verdicts[i] == at.DUE:
            return i
    return len(times)


@entry
def catch_up(plan_address: int, address: int, since: int) -> None:
    """Run newly adopted parameters over the steps after `since`, and revise the last row's forecast."""
    plan, symbol = plan_at(plan_address), symbol_at(address)
    model = running(plan, address)
    for step in range(since, symbol.steps):
        kept, inputs = _window_row(plan, address, step)
        outlook.absorb(plan, model, kept[0], inputs)
    _publish(plan, symbol, model)
    if plan.horizons.advance:
        _call_horizons(plan.horizons.advance, (plan_address, address, 0.0, 0))
