"""The published forecast: the predictive distribution, times the seasonal factor, and calibrated."""

import math

from tickvar.calendars.sessions import is_closure
from tickvar.calendars.units import DAILY, NAT
from tickvar.filters import next_bar, seasonality, warmup
from tickvar.filters.events import aftermath
from tickvar.filters.events.announcement_effects import USUAL_FACTOR
from tickvar.filters.layout import EngineLayout
from tickvar.filters.predictive import predict
from tickvar.filters.seasonality import minute_of_day
from tickvar.filters.symbol import Symbol
from tickvar.filters.tails import calibration, correction
from tickvar.filters.volatility.interface import OWN, ModelState
from tickvar.jit import indirect, kernel, view


@indirect
def call_expect(layout: EngineLayout, symbol: Symbol, time: int) -> int:
    """As `announcements.expect`."""
    raise NotImplementedError


@kernel
def forecast_bar(layout: EngineLayout, symbol: Symbol, time: int, local: int) -> None:
    """Work out `symbol.forecast` for a bar that comes at `time`."""
    forecast, predictive, gap, bar = symbol.forecast, symbol.predictive, time - symbol.time, symbol.sessions.bar
    forecast.scale, forecast.mean, moving, damping = 1.0, predictive.mean, 1.0, 1.0
    if layout.announcements:
        view(layout, layout.row_optional)[0].next_announcement = call_expect(
            layout.expect_announcements, layout, symbol, time
        )
    if not layout.plain:
        minute, intraday = minute_of_day(local), 0 < bar < DAILY
        forecast.scale = seasonality.scale(symbol.seasonality, minute, gap, bar)
        # A mean that the last bars predict does not grow with the wait, and does not survive a closure.
        closed = intraday and is_closure(gap, bar)
        forecast.mean = 0.0 if closed else predictive.mean * symbol.seasonality.profile * symbol.seasonality.hourly
        bucket = calibration.CLOSURES if closed else minute // 30 if intraday else 0
        scale, skipped = (forecast.scale, gap / bar) if intraday and not closed else (1.0, 1.0)
        calibration.describe(symbol.calibration, bucket, predictive.sigma, scale, skipped)
        forecast.scale *= symbol.announced.factor * (1.0 if closed else aftermath.factor(symbol.after_gap, time))
        is_usual = not closed and symbol.announced.factor < USUAL_FACTOR
        correction.describe(layout, symbol.correction, local, bar, is_usual, min(symbol.fit, 1))
        correction.correct(layout, symbol.correction, forecast, closed, bar >= DAILY)
        moving = 1.0 - symbol.calibration.zero_share
        if not symbol.fit:
            damping = symbol.warmup.damping = warmup.damping(symbol.seasonality)
    forecast.mean, forecast.sigma = forecast.mean * damping, predictive.sigma * forecast.scale * damping
    forecast.volatility = forecast.sigma * math.sqrt(moving)
    if not layout.plain:
        calibration.calibrate(layout, symbol.calibration, predictive, forecast)
    calibration.to_returns(layout, predictive, forecast, not layout.plain)


@kernel
def publish(layout: EngineLayout, symbol: Symbol, model: ModelState) -> None:
    """Forecast the bar that is expected next, and finish the row with it and with the model's own fields."""
    if symbol.fit:
        predict(layout, model, symbol.predictive)
    expected = next_bar.time_after(symbol, symbol.time, symbol.local, True)
    symbol.next_time, time = expected, symbol.time if expected == NAT else expected
    symbol.next_local = next_bar.local_time(symbol, time)
    forecast_bar(layout, symbol, time, symbol.next_local)

    view(layout, layout.row)[0].next_timestamp = expected
    view(layout, layout.row_optional)[0].shift = symbol.shift
    for level in range(layout.level_count):
        k, fields = layout.tail_of_level[level], view(layout, layout.row_levels)[level]
        for side in range(2):
            fields.next_var[side], fields.next_es[side] = symbol.forecast.var[k, side], symbol.forecast.es[k, side]
    reported = view(layout, layout.row_reported)
    for slot in range(len(reported)):
        reported[slot] = model.state[OWN + slot] if symbol.fit else math.nan
