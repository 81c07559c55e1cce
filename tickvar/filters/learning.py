"""What a symbol learns from a bar once that is scored: its seasonality, its calibration, and its model's state."""

import math

from tickvar.bars.schema import Bar
from tickvar.calendars.sessions import is_closure
from tickvar.calendars.units import DAILY
from tickvar.filters import input_checks, seasonality, warmup
from tickvar.filters.distributions.table import LONG, SHORT
from tickvar.filters.events import aftermath
from tickvar.filters.events.announcement_effects import USUAL_FACTOR
from tickvar.filters.layout import ANCHOR_99, EngineLayout
from tickvar.filters.predictive import update_model
from tickvar.filters.seasonality import minute_of_day
from tickvar.filters.symbol import CALIBRATION_HALT_BARS, HALT_BARS, Symbol, model_of
from tickvar.filters.tails import calibration, correction
from tickvar.filters.volatility.interface import RangeInputs, RealizedInputs
from tickvar.jit import indirect, kernel, view

MAX_INPUT = 1e60  # a volume beyond this is taken as unknown: its root would not fit the window's single precision
BAR_WEIGHT, CLOSURE_WEIGHT = 0.75, 1.0  # in calibration; the correction's slopes learn from the first alone


@indirect
def call_learn(layout: EngineLayout, symbol: Symbol, time: int, size: float) -> None:
    """As `announcements.learn`."""
    raise NotImplementedError


@kernel
def _root(value: float) -> float:
    return math.sqrt(value) if 0.0 <= value < MAX_INPUT else math.nan


@kernel
def step_from_window(layout: EngineLayout, symbol: Symbol, step: int, has_inputs: bool) -> None:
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
def _extremes(layout: EngineLayout, symbol: Symbol, bar: Bar, value: float) -> tuple[float, float, float]:
    """The logs of the high and the low over the close, or NaN; and the true range, which includes the close before."""
    # A range that does not hold its own close is unknown.
    if 0.0 < bar.low <= bar.close <= bar.high < math.inf and (layout.reads_range or not layout.plain):
        high, low = math.log(bar.high / bar.close), math.log(bar.low / bar.close)
        true_range = max(high, -value) - min(low, -value)
        if layout.plain or input_checks.is_range_sound(symbol.ranges, abs(value), true_range, high == low):
            return high, low, true_range
    return math.nan, math.nan, abs(value) * input_checks.range_ratio(symbol.ranges)


@kernel
def _is_measure(symbol: Symbol) -> bool:
    """Whether the forecast in force says enough for a return to be measured by it."""
    return symbol.forecast.sigma > 0.0 and (symbol.fit > 0 or symbol.steps >= warmup.MIN_STEPS)


@kernel
def _learn_tails(layout: EngineLayout, symbol: Symbol, value: float) -> None:
    if _is_measure(symbol):
        correction.learn(layout, symbol.correction, symbol.forecast, value)
    if symbol.fit:
        is_trading = symbol.unchanged_bars <= HALT_BARS
        weight = CLOSURE_WEIGHT if symbol.calibration.bucket == calibration.CLOSURES else BAR_WEIGHT
        calibration.learn(layout, symbol.calibration, symbol.forecast, value, is_trading, weight)


@kernel
def _observe(layout: EngineLayout, symbol: Symbol, value: float, true_range: float, position: float) -> None:
    """Give the correction a bar, in multiples of the model's own 99% VaR."""
    forecast, var, k = symbol.forecast, symbol.predictive.var, layout.anchor_tails[ANCHOR_99]
    width = 0.5 * forecast.sigma * (var[k, LONG] + var[k, SHORT])
    if width > 0.0 and _is_measure(symbol):
        unit, is_after_closure = 1.0 / width, symbol.calibration.bucket == calibration.CLOSURES
        shock, wick = (value - forecast.mean) * unit, (true_range - abs(value)) * unit
        position = 0.0 if math.isnan(position) else position * unit
        correction.observe(symbol.correction, shock, wick, position, value == 0.0, is_after_closure)


@kernel
def _warm_up(layout: EngineLayout, symbol: Symbol, size: float) -> None:
    window, own = view(symbol, layout.window), symbol.warmup
    if layout.plain:
        warmup.update_plain(symbol.predictive, symbol.steps + 1, window[symbol.steps % len(window)])
        return
    # Returns that it has not seen came under given parameters, or under an older release.
    for step in range(symbol.steps if own.steps else max(symbol.steps - len(window) + 1, 0), symbol.steps):
        warmup.update(own, symbol.predictive, window[step % len(window)], abs(window[step % len(window)]))
    # Ranges tell how volatility changes, but their level is the feed's: it may have none, or those of bids and offers.
    usual = (1.0 + warmup.RANGE_RATIO) / (1.0 + input_checks.range_ratio(symbol.ranges))
    size = usual * seasonality.winsorised(symbol.seasonality, size)
    warmup.update(own, symbol.predictive, window[symbol.steps % len(window)], size)


@kernel
def learn(layout: EngineLayout, symbol: Symbol, time: int, local: int, bar: Bar, value: float) -> None:
    """Let the seasonality, the calibration and the model learn from a bar, whose return is `value`."""
    high, low, true_range = _extremes(layout, symbol, bar, value)
    scale, size = symbol.forecast.scale, 0.5 * (abs(value) + true_range)
    if not layout.plain:
        symbol.unchanged_bars = 0 if size > 0.0 else symbol.unchanged_bars + 1
        if symbol.unchanged_bars <= CALIBRATION_HALT_BARS:
            _learn_tails(layout, symbol, value)
        if size > 0.0:
            _learn_scale(layout, symbol, time, local, size / scale)
        if symbol.unchanged_bars > HALT_BARS:
            return
        _observe(layout, symbol, value, true_range, high + low)

    window, kept, inputs = view(symbol, layout.window), view(symbol, layout.window_inputs), view(layout, layout.inputs)
    if layout.reads_range:
        own = RangeInputs(inputs)
        own.high, own.low, own.volume = high / scale, low / scale, _root(bar.volume) / scale
        if not layout.plain:
            own.volume = input_checks.checked_volume(symbol.volumes, own.volume, size > 0.0)
    elif layout.reads_realized:
        RealizedInputs(inputs).realized = _root(bar.realized) / scale
    place = symbol.steps % len(window)
    window[place] = value if layout.plain else seasonality.winsorised(symbol.seasonality, value / scale)
    for i in range(len(inputs)):
        kept[place * len(inputs) + i] = inputs[i]
    if symbol.fit:  # parameters that came from `tickvar.fit` have seen closes alone, and would misjudge a range
        step_from_window(layout, symbol, symbol.steps, symbol.fitted_steps > 0 or not layout.reads_range)
    else:
        _warm_up(layout, symbol, size / scale)
    symbol.steps += 1
