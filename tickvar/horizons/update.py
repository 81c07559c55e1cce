"""VaR and ES over horizons of many bars: published on every bar, and scored on windows that follow one another.

The pipeline calls this by its handle, so an engine without horizons neither compiles it nor pays for it.
"""

import math

from tickvar.calendars.sessions import is_closure
from tickvar.calendars.units import DAILY, DAY, HOUR, NAT
from tickvar.filters.distributions.table import towards
from tickvar.filters.layout import EngineLayout
from tickvar.filters.rows import LevelFields
from tickvar.filters.symbol import CALIBRATION_HALT_BARS, Symbol, model_of
from tickvar.filters.tails.calibration import RiskForecast
from tickvar.horizons import bar_schedule, events, tails, term_structure
from tickvar.horizons.bar_schedule import SINGLE_BARS, BarSchedule
from tickvar.horizons.records import TO_CLOSE, Horizon, HorizonLayout, SharedByHorizons
from tickvar.horizons.tails import TRAINING_WINDOWS
from tickvar.horizons.term_structure import Sums
from tickvar.jit import kernel, view

SURE_OF_BAR = 10.0  # gaps of the commonest length
MAX_GROWTH = 30.0  # of the variance: parameters that suit the next bar may explode over a thousand
LENGTH_DECAY = 0.05  # bars a bar


@kernel
def _level_fields(layout: EngineLayout, index: int, level: int) -> LevelFields:
    return view(layout, HorizonLayout(layout.horizons).row_levels)[index * layout.level_count + level]


@kernel
def _spacing(horizon: Horizon) -> int:
    """The bars from one training window's start to the next's."""
    return math.ceil(horizon.max_bars / TRAINING_WINDOWS)


@kernel
def _is_over(symbol: Symbol, due: int, due_bars: int) -> bool:
    return symbol.bars >= due_bars if due_bars else symbol.time >= due


@kernel
def _score(layout: EngineLayout, horizon: Horizon, index: int, has_ended: bool, value: float) -> None:
    horizon.scored += has_ended
    horizon.is_open = horizon.is_open and not has_ended
    row = view(layout, HorizonLayout(layout.horizons).rows)[index]
    row.log_return, row.scored = value if has_ended else math.nan, horizon.scored
    for level in range(layout.level_count):
        fields = _level_fields(layout, index, level)
        for side in range(2):
            broken = has_ended and towards(side, value) > horizon.var[level, side]
            horizon.violations[level, side] += broken
            fields.var[side] = horizon.var[level, side] if has_ended else math.nan
            fields.es[side] = horizon.es[level, side] if has_ended else math.nan
            fields.violation[side], fields.violation_count[side] = broken, horizon.violations[level, side]


@kernel
def _end_windows(layout: EngineLayout, symbol: Symbol, shared: SharedByHorizons, value: float) -> None:
    """Take in a new bar: score the windows that it ends, and learn from the training windows that it ends."""
    if symbol.bars > 1:
        gap = symbol.time - shared.time
        is_announced = symbol.announced.raised_at == symbol.time
        # A closure that nobody foresaw is part of the risk of the other bars.
        is_night = shared.schedule.nights[shared.schedule.next] > 0.0 and is_closure(gap, symbol.sessions.bar)
        shared.log_price += value
        shared.event_returns += value if is_night or is_announced else 0.0
        shared.shortest_gap = min(shared.shortest_gap or gap, gap)
    shared.time, shortest = symbol.time, min(shared.shortest_gap, symbol.sessions.bar)
    own, close = HorizonLayout(layout.horizons), shared.schedule.close
    for index, horizon in enumerate(view(symbol, own.horizons)):
        length = own.lengths[index]
        to_close = length == TO_CLOSE
        is_too_long = shortest >= DAILY if to_close else shortest > (length if length > 0 else DAY + DAY // 2)
        horizon.unfit = is_too_long and symbol.sessions.counts[0] >= SURE_OF_BAR
        has_ended = horizon.is_open != 0 and _is_over(symbol, close if to_close else horizon.due, horizon.due_bars)
        _score(layout, horizon, index, has_ended, shared.log_price - horizon.origin)
        for slot in range(0 if layout.plain else TRAINING_WINDOWS):
            window = horizon.training[slot]
            if window.is_open and _is_over(symbol, close if to_close else window.due, window.due_bars):
                window.is_open = False
                if symbol.unchanged_bars <= CALIBRATION_HALT_BARS and window.sigma > 0.0:
                    weight = _spacing(horizon) / horizon.max_bars
                    tails.learn(
                        layout, horizon.risk, window, shared.log_price - shared.event_returns - window.origin, weight
                    )


@kernel
def _open_scored(layout: EngineLayout, symbol: Symbol, horizon: Horizon, origin: float) -> None:
    """Start a window if none is open. New parameters revise one that started with this bar."""
    forecast = horizon.risk.forecast
    if not horizon.is_open or horizon.start == symbol.time:
        horizon.is_open, horizon.start, horizon.origin = True, symbol.time, origin
        horizon.due, horizon.due_bars = horizon.next_due, horizon.next_due_bars
        for level in range(layout.level_count):
            for side in range(2):
                k = layout.tail_of_level[level]
                horizon.var[level, side], horizon.es[level, side] = forecast.var[k, side], forecast.es[k, side]


@kernel
def _open_training(layout: EngineLayout, symbol: Symbol, horizon: Horizon, origin: float, bars: float) -> None:
    """Start a window if it is time to. Likewise."""
    horizon.max_bars = max(bars, horizon.max_bars - LENGTH_DECAY)
    following = (horizon.latest + 1) % TRAINING_WINDOWS
    if symbol.bars - horizon.latest_bars >= _spacing(horizon) and not horizon.training[following].is_open:
        horizon.latest, horizon.latest_bars = following, symbol.bars
    if horizon.latest_bars == symbol.bars:
        window = horizon.training[horizon.latest]
        window.is_open, window.origin = True, origin
        window.due, window.due_bars = horizon.next_due, horizon.next_due_bars
        tails.begin(layout, horizon.risk, window)


@kernel
def _finish_row(layout: EngineLayout, horizon: Horizon, index: int) -> None:
    forecast, known = horizon.risk.forecast, horizon.end != NAT
    view(layout, HorizonLayout(layout.horizons).rows)[index].next_timestamp = horizon.end
    for level in range(layout.level_count):
        fields, k = _level_fields(layout, index, level), layout.tail_of_level[level]
        for side in range(2):
            fields.next_var[side] = forecast.var[k, side] if known else math.nan
            fields.next_es[side] = forecast.es[k, side] if known else math.nan


@kernel
def _floor(layout: EngineLayout, forecast: RiskForecast, shorter: RiskForecast, has_more: bool) -> None:
    """A span has at least the risk of one inside it. They are calibrated apart, so that need not follow by itself."""
    for k in range(layout.tail_count):
        for side in range(2):
            forecast.var[k, side] = max(shorter.var[k, side], forecast.var[k, side] if has_more else -math.inf)
            forecast.es[k, side] = max(shorter.es[k, side], forecast.es[k, side] if has_more else -math.inf)


@kernel
def _set_due(symbol: Symbol, schedule: BarSchedule, horizon: Horizon, length: int) -> None:
    horizon.next_due, horizon.next_due_bars = schedule.close, 0
    if length > 0:  # a day's bar comes an hour early when the clocks change
        horizon.next_due = symbol.time + length - (4 * HOUR if schedule.bar >= DAY else 0)
    elif length < 0:
        horizon.next_due = bar_schedule.sessions_later(symbol, schedule, -length)
        horizon.next_due_bars = symbol.bars - length if schedule.bar >= DAILY else 0


@kernel
def _forecast(layout: EngineLayout, symbol: Symbol, horizon: Horizon, sums: Sums, has_unit: bool) -> bool:
    """Of a horizon of several bars. Return whether the unit risk of events has been worked out by now."""
    own, forecast = HorizonLayout(layout.horizons), horizon.risk.forecast
    shared, scale, after = view(symbol, own.shared)[0], 0.0, 0.0
    if not layout.plain:
        scale, after = events.added(layout, symbol, shared.schedule, horizon.end, sums.nights)
    tails.forecast_horizon(layout, symbol, horizon.risk, sums, after, own.limit, own.anchor)
    if layout.plain:
        return False
    if not scale:
        _floor(layout, forecast, symbol.forecast, True)
    if symbol.fit:
        _open_training(layout, symbol, horizon, shared.log_price - shared.event_returns, sums.bars)
    if scale:
        if not has_unit:
            events.unit_risk(layout, symbol, own.event)
        events.include(layout, forecast, own.event, scale)
        _floor(layout, forecast, symbol.forecast, True)
    return has_unit or scale > 0.0


@kernel
def update_horizons(layout: EngineLayout, symbol: Symbol, value: float, is_new_bar: int) -> None:
    own = HorizonLayout(layout.horizons)
    shared, bar, scratch = view(symbol, own.shared)[0], symbol.sessions.bar, own.scratch[:]
    if is_new_bar:
        _end_windows(layout, symbol, shared, value)
    schedule, structure, variances, means = shared.schedule, shared.term_structure, scratch, scratch
    if bar:
        bar_schedule.follow(layout, symbol, schedule, own.reach, own.counts_sessions, is_new_bar != 0)
        count, coefficients = min(own.reach // bar + 2, SINGLE_BARS), view(symbol, own.coefficients)
        model = model_of(layout, symbol)
        variances, means = term_structure.expected_steps(
            own.multistep, coefficients, symbol, model, structure, scratch, count
        )
    most = math.inf if layout.plain else MAX_GROWTH * max(symbol.predictive.sigma, symbol.seasonality.slow) ** 2
    horizons, has_unit = view(symbol, own.horizons), False
    for index, horizon in enumerate(horizons):
        horizon.end = NAT
        if bar and not horizon.unfit:
            _set_due(symbol, schedule, horizon, own.lengths[index])
            last, spare, horizon.end = bar_schedule.first_from(schedule, horizon.next_due)
            sums = term_structure.sums_until(structure, schedule, variances, means, last, spare, most)
            if sums.bars > 1.0:
                has_unit = _forecast(layout, symbol, horizon, sums, has_unit)
            else:
                _floor(layout, horizon.risk.forecast, symbol.forecast, False)
    for index, horizon in enumerate(horizons):
        for other in range(0 if layout.plain else len(horizons)):
            if other != index and NAT < horizons[other].end <= horizon.end:
                _floor(layout, horizon.risk.forecast, horizons[other].risk.forecast, True)
        if symbol.fit and horizon.end != NAT:
            _open_scored(layout, symbol, horizon, shared.log_price)
        _finish_row(layout, horizon, index)
