"""A return against the forecast that was made for it: its probability integral transform, and its violations."""

import math

import numpy as np

from tickvar.filters import calibration, predictive, warmup
from tickvar.filters.distributions.table import towards
from tickvar.filters.layout import EngineLayout
from tickvar.filters.symbol import BLOCK_BARS, BLOCKS, Symbol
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
def score(layout: EngineLayout, symbol: Symbol, model: ModelState, time: int, close: float, value: float) -> None:
    """Judge the return `value`, count what it broke, and begin its row."""
    row, forecast, ready = view(layout, layout.row)[0], symbol.forecast, symbol.fit > 0 and symbol.bars > 0
    block, is_new_block = symbol.scored // BLOCK_BARS % BLOCKS, symbol.scored % BLOCK_BARS == 0
    symbol.scored += ready
    row.timestamp, row.close, row.log_return, row.volatility = time, close, value, forecast.volatility
    row.fit, row.ready, row.scored, row.pit = symbol.fit, ready, symbol.scored, _pit(layout, symbol, model, time, value)
    for level in range(layout.level_count):
        k, fields = layout.tail_of_level[level], view(layout, layout.row_levels)[level]
        for side in range(2):
            broken = ready and towards(side, value) > forecast.var[k, side]
            symbol.violations[level, side] += broken
            if broken or is_new_block:
                symbol.recent[block, level, side] = broken + (0 if is_new_block else symbol.recent[block, level, side])
            fields.var[side], fields.es[side] = forecast.var[k, side], forecast.es[k, side]
            fields.violation[side], fields.violation_count[side] = broken, symbol.violations[level, side]
            if not layout.plain:
                own = towards(side, value - forecast.mean) > forecast.sigma * symbol.predictive.var[k, side]
                symbol.uncalibrated[level, side] += ready and own
                fields.multiplier[side] = forecast.multiplier[k, side]
                fields.uncalibrated_rate[side] = symbol.uncalibrated[level, side] / symbol.scored
