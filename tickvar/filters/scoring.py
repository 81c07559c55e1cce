"""A return against the forecast that was made for it: its probability integral transform, and its violations."""

import math

import numpy as np

from tickvar.filters import monitoring, predictive, warmup
from tickvar.filters.distributions.table import towards
from tickvar.filters.layout import EngineLayout
from tickvar.filters.symbol import BLOCK_BARS, BLOCKS, Symbol
from tickvar.filters.tails import calibration
from tickvar.filters.volatility.interface import ModelState
from tickvar.jit import kernel, view


@kernel
def _draw(time: int) -> float:
    """A uniform number that depends on the timestamp alone (SplitMix64's mixing), so that replays repeat."""
    bits = np.uint64(time)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(bits >> np.uint64(12)) + 0.5) / 2.0**52


@kernel
def _pit(layout: EngineLayout, symbol: Symbol, model: ModelState, time: int, value: float) -> float:
    forecast, draw = symbol.forecast, _draw(time)
    z = (value - forecast.mean) / forecast.sigma
    if not layout.plain:
        z = calibration.invert(layout, symbol.calibration, symbol.predictive, forecast, z)
    if not symbol.fit or math.isnan(z):
        return draw if forecast.sigma == 0.0 and value == 0.0 else warmup.cdf(z)
    probability = predictive.cdf(layout, model, symbol.predictive, z, draw)
    if layout.plain:
        return probability
    return calibration.calibrate_body(layout, symbol.calibration, probability, value, draw)


@kernel
def note_published(layout: EngineLayout, symbol: Symbol) -> None:
    """Keep the forecast that stands, as the VaR that `_monitor` takes to have been published."""
    for level in range(layout.level_count):
        for side in range(2):
            symbol.monitor.levels[level].published_var[side] = symbol.forecast.var[layout.tail_of_level[level], side]


@kernel
def _breaks_model(symbol: Symbol, k: int, side: int, value: float) -> bool:
    """Whether a return breaks the model's own VaR, as it is before calibration."""
    return bool(towards(side, value - symbol.forecast.mean) > symbol.forecast.sigma * symbol.predictive.var[k, side])


@kernel
def _monitor(layout: EngineLayout, symbol: Symbol, value: float) -> None:
    monitor, forecast = symbol.monitor, symbol.forecast
    volatility, period = monitoring.benchmark_volatility(monitor), monitor.bars // monitoring.PERIOD_BARS % 2
    for level in range(layout.level_count):
        k, own = layout.tail_of_level[level], monitor.levels[level]
        if monitor.bars % monitoring.PERIOD_BARS == 0:
            monitoring.begin_period(monitor, level, layout.tails[k])
        for side in range(2):
            loss, sums = towards(side, value), own.periods[period]
            monitoring.add_published(own, sums, side, layout.tails[k], loss, volatility)
            broken = loss > forecast.var[k, side]
            if broken:
                monitoring.add_violation(own, sums, side, loss, forecast.es[k, side])
            own.was_broken[side] = broken
            if _breaks_model(symbol, k, side, value):
                sums.uncalibrated[side] += 1
    monitoring.end_bar(monitor, value)


@kernel
def score(layout: EngineLayout, symbol: Symbol, model: ModelState, time: int, close: float, value: float) -> None:
    """Judge the return `value`, count what it broke, and begin its row."""
    row, forecast, ready = view(layout, layout.row)[0], symbol.forecast, symbol.fit > 0 and symbol.bars > 0
    block, is_new_block = symbol.scored // BLOCK_BARS % BLOCKS, symbol.scored % BLOCK_BARS == 0
    symbol.scored += ready
    if ready:
        _monitor(layout, symbol, value)
    row.timestamp, row.close, row.log_return, row.volatility = time, close, value, forecast.volatility
    row.fit, row.ready, row.scored, row.pit = symbol.fit, ready, symbol.scored, _pit(layout, symbol, model, time, value)
    for level in range(layout.level_count):
        k, fields = layout.tail_of_level[level], view(layout, layout.row_levels)[level]
        scored = symbol.scored - symbol.unscored[level]
        for side in range(2):
            broken = ready and towards(side, value) > forecast.var[k, side]
            symbol.violations[level, side] += broken
            if broken or is_new_block:
                symbol.recent[block, level, side] = broken + (0 if is_new_block else symbol.recent[block, level, side])
            fields.var[side], fields.es[side] = forecast.var[k, side], forecast.es[k, side]
            fields.violation[side], fields.violation_count[side] = broken, symbol.violations[level, side]
            if not layout.plain:
                symbol.uncalibrated[level, side] += ready and _breaks_model(symbol, k, side, value)
                fields.multiplier[side] = forecast.multiplier[k, side]
                fields.uncalibrated_rate[side] = symbol.uncalibrated[level, side] / scored
