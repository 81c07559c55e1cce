"""The way of one bar: check it, score it against the forecast in force, update the state, forecast the next."""

import math

from tickvar.arrays import Floats, Ints
from tickvar.bars.schema import ACCEPTED, DUE, LATE, LEAP, NO_PRICE, Bar, bar_at, check_bar, shifted
from tickvar.bars.splits import ADJUSTED_JUMP, JUMP
from tickvar.calendars.sessions import is_closure
from tickvar.calendars.units import DAILY, NAT
from tickvar.filters import aftermath, calibration, next_bar, seasonality, warmup
from tickvar.filters.announcement_effects import USUAL_FACTOR
from tickvar.filters.forecast import forecast_bar, publish
from tickvar.filters.layout import EngineLayout
from tickvar.filters.predictive import update_model
from tickvar.filters.prefetch import prefetch_fixed, prefetch_rows
from tickvar.filters.scoring import score
from tickvar.filters.seasonality import minute_of_day
from tickvar.filters.symbol import CALIBRATION_HALT_BARS, HALT_BARS, LEAP_GAP, SIZE_CHECKS, Symbol, model_of
from tickvar.filters.volatility.interface import RangeInputs, RealizedInputs
from tickvar.jit import Handle, entry, indirect, kernel, view

MAX_INPUT = 1e60  # a volume beyond this is taken as unknown: its root would not fit the window's single precision


@indirect
def call_horizons(layout: EngineLayout, symbol: Symbol, value: float, is_new_bar: int) -> None:
    """Follow a bar whose return was `value`; or with no new bar, revise the last row for new parameters."""
    raise NotImplementedError


@indirect
def call_learn(layout: EngineLayout, symbol: Symbol, time: int, size: float) -> None:
    """As `announcements.learn`."""
    raise NotImplementedError


@kernel
def _root(value: float) -> float:
    return math.sqrt(value) if 0.0 <= value < MAX_INPUT else math.nan


@kernel
def _step_from_window(layout: EngineLayout, symbol: Symbol, step: int, has_inputs: bool) -> None:
    window, kept, inputs = view(symbol, layout.window), view(symbol, layout.window_inputs), view(layout, layout.inputs)
    place = step % len(window)
    for i in range(len(inputs)):
        inputs[i] = kept[place * len(inputs) + i] if has_inputs else math.nan
    update_model(layout, model_of(layout, symbol), window[place], inputs)


@kernel
def _learn_scale(layout: EngineLayout, symbol: Symbol, time: int, local: int, size: float) -> None:
    """Take in the size of a bar that moved, over its scale."""
    gap, length, own = time - symbol.time, symbol.sessions.bar, symbol.seasonality
    if layout.announcements:
        call_learn(layout.learn_announcements, layout, symbol, time, size * symbol.announced.factor)
    if length < DAILY and is_closure(gap, length) and own.seen >= seasonality.FIRST:
        aftermath.begin_after_gap(symbol.after_gap, time, size / own.fast)
    seasonality.learn(own, minute_of_day(local), gap, length, size, symbol.announced.factor < USUAL_FACTOR)


@kernel
def _learn(
    layout: EngineLayout, symbol: Symbol, time: int, local: int, bar: Bar, previous: float, value: float
) -> None:
    """Let the seasonality, the calibration and the model learn from a bar, whose return from `previous` is `value`."""
    scale, high, low, size = symbol.forecast.scale, math.nan, math.nan, abs(value)
    if 0.0 < bar.low <= bar.close <= bar.high < math.inf:  # a range that does not hold its own close is unknown
        if layout.reads_range or layout.reads_realized:
            high, low = math.log(bar.high / bar.close), math.log(bar.low / bar.close)
            size = 0.5 * (size + max(high, -value) - min(low, -value))
        elif not layout.plain:  # the same true range, for one logarithm
            size = 0.5 * (size + math.log(max(bar.high, previous) / min(bar.low, previous)))
    if not layout.plain:
        symbol.unchanged_bars = 0 if size > 0.0 else symbol.unchanged_bars + 1
        is_trading = symbol.unchanged_bars <= HALT_BARS
        if symbol.fit and symbol.unchanged_bars <= CALIBRATION_HALT_BARS:
            calibration.learn(layout, symbol.calibration, symbol.forecast, value, is_trading, 1.0)
        if size > 0.0:
            _learn_scale(layout, symbol, time, local, size / scale)
        if not is_trading:
            return

    window, kept, inputs = view(symbol, layout.window), view(symbol, layout.window_inputs), view(layout, layout.inputs)
    if layout.reads_range:
        own = RangeInputs(inputs)
        own.high, own.low, own.volume = high / scale, low / scale, _root(bar.volume) / scale
    elif layout.reads_realized:
        RealizedInputs(inputs).realized = _root(bar.realized) / scale
    place = symbol.steps % len(window)
    window[place] = value if layout.plain else seasonality.winsorised(symbol.seasonality, value / scale)
    for i in range(len(inputs)):
        kept[place * len(inputs) + i] = inputs[i]
    if symbol.fit:  # parameters that came from `tickvar.fit` have seen closes alone, and would misjudge a range
        _step_from_window(layout, symbol, symbol.steps, symbol.fitted_steps > 0 or not layout.reads_range)
    else:
        warmup.update(symbol.predictive, symbol.steps + 1, window[place])
    symbol.steps += 1


@kernel
def _is_odd(layout: EngineLayout, symbol: Symbol, bar: Bar, value: float) -> bool:
    """Whether a return may be a split's, or of another size than given parameters expect. Python looks closer."""
    if symbol.bars <= SIZE_CHECKS and layout.given_scale > 0.0 and symbol.bars:
        size = symbol.sum_abs_returns / symbol.bars / layout.given_scale
        if not 0.05 < size < 20.0:
            return True
    return abs(value) > (ADJUSTED_JUMP if bar.adjustment > 0.0 else JUMP) and not bar.close == symbol.close == 1.0


@kernel
def _advance(layout: EngineLayout, symbol: Symbol, time: int, given: Bar) -> int:
    bar = shifted(given, symbol.shift)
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
    if time != symbol.next_time:
        local = next_bar.local_time(symbol, time)
        forecast_bar(layout, symbol, time, local)
    score(layout, symbol, model, time, given.close, value)

    if symbol.bars:
        symbol.sum_abs_returns += abs(value)
        next_bar.learn(symbol, time, local)
        _learn(layout, symbol, time, local, bar, previous, value)
    is_odd = _is_odd(layout, symbol, bar, value)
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
        _step_from_window(layout, symbol, step, True)
    publish(layout, symbol, model_of(layout, symbol))
    if layout.update_horizons:
        call_horizons(layout.update_horizons, layout, symbol, 0.0, 0)
