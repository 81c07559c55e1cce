"""From a horizon's variance to its VaR and ES: the shape of its tails, and what past windows teach about them.

All of it leaves out closures and announced bars, which `events` adds.
Scored windows may not overlap, and so are few. Learning has no such rule: it keeps several training windows open at
once.
"""

import math

from tickvar.arrays import Floats
from tickvar.calendars.units import DAILY, MINUTE
from tickvar.filters.distributions.table import LONG, SHORT
from tickvar.filters.layout import MAX_TAILS, EngineLayout
from tickvar.filters.predictive import Predictive
from tickvar.filters.seasonality import minute_of_day
from tickvar.filters.symbol import Symbol
from tickvar.filters.tails import calibration
from tickvar.filters.tails.calibration import CLOSURES, FEATURES, Calibration, RiskForecast
from tickvar.horizons.term_structure import Sums
from tickvar.jit import Record, field, kernel

TRAINING_WINDOWS = 16
USUAL_SIZE, MAX_SIZE = math.sqrt(0.5), 5.0  # the mean of |z| for Student's t of 4 degrees, and a limit in such means
SIZE_PRIOR, SIZE_MEMORY = 4.0, 300.0  # in windows
MAX_LOG_SIZE = 3.0
# Long spans have trends, and too few windows to calibrate their tails. So those widen with the log of the span.
MARGIN, SHORT_SPAN, LONG_SPAN = 0.045, 60.0, 720.0  # in bars, or in minutes if those are fewer
# What a window counts for in calibration, in bars. One move breaks many of them at once, so more would overshoot.
WINDOW_WEIGHT = 3.0


class TrainingWindow(Record):
    due: int
    due_bars: int = field(low=0)
    is_open: bool
    bucket: int = field(low=0, high=CLOSURES)
    origin: float  # the log price at its start, without the events' returns
    mean: float
    sigma: float
    share: float
    features: Floats = field(FEATURES)
    var: Floats = field((MAX_TAILS, 2))
    es: Floats = field(2)  # at the outermost tail


class HorizonRisk(Record):
    """One horizon's forecast, and all that it has learned."""

    size: float  # a log factor on the standard deviation
    seen: float = field(low=0)  # windows' worth of evidence for it
    share: float  # how much of it counts in the forecast
    predictive: Predictive
    forecast: RiskForecast
    calibration: Calibration


@kernel
def forecast_horizon(
    layout: EngineLayout, symbol: Symbol, own: HorizonRisk, sums: Sums, after: float, limit: Floats, anchor: int
) -> None:
    """Work out `own.forecast`. `after` is the variance that aftermaths add.

    `limit` has the VaR and the ES, at unit variance, that a long horizon's tend to.
    """
    forecast, one, ahead = own.forecast, symbol.predictive, own.predictive
    is_calibrated, unit, factor, margin = symbol.fit > 0 and not layout.plain, 1.0, 1.0, 1.0
    # What makes a sum larger or smaller than its bars' needs a few to show.
    own.share = 1.0 - 1.0 / math.sqrt(sums.bars)
    if is_calibrated:
        # Under very heavy tails a fitted variance says little of the usual move, and leaps from one fit to the next.
        unit = max((one.var[anchor, LONG] + one.var[anchor, SHORT]) / (2.0 * limit[0, anchor]), 0.01)
        factor = math.exp(own.share * own.size)
        margin += MARGIN * math.log(
            min(max(sums.bars * min(symbol.sessions.bar / MINUTE, 1.0), SHORT_SPAN), LONG_SPAN) / SHORT_SPAN
        )
    forecast.mean, forecast.sigma = sums.mean, unit * factor * math.sqrt(sums.variance + after)

    # The tails move from one bar's towards the limit's as more bars share the variance, but slowly, as they cluster.
    kept = math.sqrt(math.sqrt(sums.squares) / sums.variance) if sums.variance > 0 else 1.0
    for k in range(layout.tail_count):
        for side in range(2):
            ahead.var[k, side] = margin * (limit[0, k] + kept * (one.var[k, side] / unit - limit[0, k]))
            ahead.es[k, side] = margin * (limit[1, k] + kept * (one.es[k, side] / unit - limit[1, k]))
    if is_calibrated:
        bucket = minute_of_day(symbol.next_local) // 30 if symbol.sessions.bar < DAILY else 0
        usual = math.sqrt(sums.variance / sums.bars) / one.sigma if sums.variance > 0 else 1.0
        calibration.describe(own.calibration, bucket, one.sigma * unit, usual, 1.0)
        calibration.calibrate(layout, own.calibration, ahead, forecast)
    calibration.to_returns(layout, ahead, forecast, is_calibrated)


@kernel
def begin(layout: EngineLayout, own: HorizonRisk, window: TrainingWindow) -> None:
    """Keep what the forecast that stands will need to learn from its outcome."""
    forecast = own.forecast
    window.mean, window.sigma, window.bucket = forecast.mean, forecast.sigma, own.calibration.bucket
    window.share = own.share
    for feature in range(FEATURES):
        window.features[feature] = own.calibration.features[feature] + own.calibration.typical[feature]
    for side in range(2):
        window.es[side] = forecast.es[layout.tail_count - 1, side]
        for k in range(layout.tail_count):
            window.var[k, side] = forecast.var[k, side]


@kernel
def learn(layout: EngineLayout, own: HorizonRisk, window: TrainingWindow, value: float, weight: float) -> None:
    """Take in a training window's return, which counts for `weight` of a window. This spends `own.forecast`."""
    surprise = min(abs(value - window.mean) / (USUAL_SIZE * window.sigma), MAX_SIZE) - 1.0
    own.seen += weight * window.share**2
    own.size += weight * window.share * surprise / min(own.seen + SIZE_PRIOR, SIZE_MEMORY)
    own.size = min(max(own.size, -MAX_LOG_SIZE), MAX_LOG_SIZE)
    own.calibration.bucket = window.bucket
    for feature in range(FEATURES):
        own.calibration.features[feature] = window.features[feature] - own.calibration.typical[feature]
    for side in range(2):
        own.forecast.es[layout.tail_count - 1, side] = window.es[side]
        for k in range(layout.tail_count):
            own.forecast.var[k, side] = window.var[k, side]
    calibration.learn(layout, own.calibration, own.forecast, value, False, WINDOW_WEIGHT * weight)
