"""The way of one bar: check it, score it against the forecast in force, update the state, forecast the next."""

import math

from tickvar.arrays import Floats, Ints
from tickvar.bars.schema import ACCEPTED, DUE, LATE, LEAP, NO_PRICE, Bar, bar_at, check_bar, normalised
from tickvar.bars.splits import ADJUSTED_JUMP, JUMP
from tickvar.calendars.units import NAT
from tickvar.filters import next_bar
from tickvar.filters.forecast import forecast_bar, publish
from tickvar.filters.input_checks import LONG_SPELL
from tickvar.filters.layout import EngineLayout
from tickvar.filters.learning import learn, step_from_window
from tickvar.filters.prefetch import prefetch_fixed, prefetch_rows
from tickvar.filters.scoring import note_published, score
from tickvar.filters.symbol import LEAP_GAP, SIZE_CHECKS, Symbol, model_of
from tickvar.jit import Handle, entry, indirect, kernel, view


@indirect
def call_horizons(layout: EngineLayout, symbol: Symbol, value: float, is_new_bar: int) -> None:
    """Follow a bar whose return was `value`; or with no new bar, revise the last row for new parameters."""
    raise NotImplementedError


@kernel
def _is_odd(layout: EngineLayout, symbol: Symbol, bar: Bar, value: float) -> bool:
    """Whether a return may be a split's, or of another size than given parameters expect. Python looks closer."""
    if symbol.bars <= SIZE_CHECKS and layout.given_scale > 0.0 and symbol.bars:
        size = symbol.sum_abs_returns / symbol.bars / layout.given_scale
        if not 0.05 < size < 20.0:
            return True
    if bar.split > 0.0 and symbol.bars:
        return True
    return abs(value) > (ADJUSTED_JUMP if bar.adjustment > 0.0 else JUMP) and not bar.close == symbol.close == 1.0


@kernel
def _advance(layout: EngineLayout, symbol: Symbol, time: int, given: Bar) -> int:
    bar = normalised(given, symbol.shift)
    status = check_bar(bar, time, symbol.time if symbol.bars else NAT)
    is_in_doubt = symbol.bars < symbol.undo_until
    if status != ACCEPTED:
        return LEAP if status == LATE and (is_in_doubt or symbol.bars == 1) else status
    if (
        symbol.time < time - LEAP_GAP
        and symbol.bars
        and time - symbol.time > 3 * symbol.sessions.bar
        and not is_in_doubt
    ):
        return LEAP
    previous = (symbol.close if math.isnan(bar.adjustment) else symbol.close * bar.adjustment) + symbol.shift
    model, local, value = model_of(layout, symbol), symbol.next_local, math.log(bar.close / previous)
    if symbol.bars and not math.isfinite(value):
        return NO_PRICE
    note_published(layout, symbol)
    if time != symbol.next_time:
        local = next_bar.local_time(symbol, time)
        forecast_bar(layout, symbol, time, local)
    score(layout, symbol, model, time, given.close, value)
    view(layout, layout.row)[0].split = bar.split if bar.split > 0.0 else 1.0

    if symbol.bars:
        symbol.sum_abs_returns += abs(value)
        next_bar.learn(symbol, time, local)
        learn(layout, symbol, time, local, bar, value)
    is_odd = _is_odd(layout, symbol, bar, value) or LONG_SPELL in (symbol.ranges.spell, symbol.volumes.spell)
    symbol.time, symbol.local, symbol.close = time, local, given.close
    symbol.bars += 1
    publish(layout, symbol, model)
    if layout.update_horizons:
        call_horizons(layout.update_horizons, layout, symbol, value, 1)
    return DUE if symbol.steps >= symbol.due or symbol.bars == symbol.undo_until or is_odd else ACCEPTED


@entry
def advance_one(layout: Handle, symbol: Handle, time: int, bar: Bar) -> int:
    """Take one bar, and return its status."""
    return _advance(EngineLayout(layout), Symbol(symbol), time, bar)


@entry
def advance_many(
    layout_handle: Handle,
    symbols: Ints,
    times: Ints,
    bars: Floats,
    start: int,
    refits: bool,
    rows: Ints,
    statuses: Ints,
) -> int:
    """Take bars from `start` on. Return the index of the first that is a LEAP, or with `refits` DUE; else their number.

    Bar i is `bars[:, i]`, for the symbol with the handle `symbols[i]` unless that is 0. Its row goes to `rows[:, i]`.
    """
    layout = EngineLayout(layout_handle)
    row, columns = view(layout, layout.row_words), view(layout, layout.columns)
    for i in range(start, len(times)):
        if not symbols[i]:
            continue
        if i + 2 < len(times) and symbols[i + 1] != symbols[i]:
            prefetch_fixed(layout, Symbol(symbols[i + 2]))
            prefetch_rows(layout, Symbol(symbols[i + 1] or symbols[i]))
        statuses[i] = _advance(layout, Symbol(symbols[i]), times[i], bar_at(bars, i))
        for column in range(len(columns)):
            rows[column, i] = row[columns[column]]
        if statuses[i] == LEAP or (refits and statuses[i] == DUE):
            return i
    return len(times)


@entry
def steps_until_due(symbols: Ints, steps: Ints) -> None:
    for i in range(len(symbols)):
        steps[i] = Symbol(symbols[i]).due - Symbol(symbols[i]).steps


@entry
def catch_up(layout_handle: Handle, symbol_handle: Handle, since: int) -> None:
    """Run newly adopted parameters over the steps after `since`, and revise the last row's forecast."""
    layout, symbol = EngineLayout(layout_handle), Symbol(symbol_handle)
    for step in range(since, symbol.steps):
        step_from_window(layout, symbol, step, True)
    publish(layout, symbol, model_of(layout, symbol))
    if layout.update_horizons:
        call_horizons(layout.update_horizons, layout, symbol, 0.0, 0)
