"""From a horizon's variance to its VaR and ES: the shape of its tails, and what past windows teach about them.

Scored windows may not overlap, and so are few. Learning has no such rule: it keeps several training windows open at
once.
"""

import math

from tickvar.arrays import Floats
from tickvar.calendars.units import DAILY
from tickvar.filters import calibration, seasonality
from tickvar.filters.calibration import CLOSURES, FEATURES, Calibration, RiskForecast
from tickvar.filters.distributions.table import LONG, SHORT
from tickvar.filters.layout import MAX_TAILS, EngineLayout
from tickvar.filters.predictive import Predictive
from tickvar.filters.seasonality import minute_of_day
from tickvar.filters.symbol import Symbol
from tickvar.horizons.term_structure import Sums
from tickvar.jit import Record, field, kernel

TRAINING_WINDOWS = 16
DAYTIME, NIGHT = range(2)
USUAL_SIZE, MAX_SIZE = math.sqrt(0.5), 5.0  # the mean of |z| for Student's t of 4 degrees, and a limit in such means
SIZE_PRIOR, SIZE_MEMORY = 4.0, 300.0  # in windows
MAX_LOG_SIZE = 3.0
# What a window counts for in calibration, in bars. One move breaks many of them at once, so more would overshoot.
WINDOW_WEIGHT = 3.0


class TrainingWindow(Record):
    due: int
    is_open: bool
    bucket: int = field(low=0, high=CLOSURES)
    origin: float  # the log price at its start
    mean: float
    sigma: float
    shares: Floats = field(2)
    features: Floats = field(FEATURES)
    var: Floats = field((MAX_TAILS, 2))
    es: Floats = field(2)  # at the outermost tail


class HorizonRisk(Record):
    """One horizon's forecast, and all that it has learned."""

    sizes: Floats = field(2)  # log factors on the standard deviation of trading, and of closures
    seen: Floats = field(2, low=0)  # windows' worth of evidence for each
    shares: Floats = field(2)  # how much each counts in the forecast
    predictive: Predictive
    forecast: RiskForecast
    calibration: Calibration


@kernel
def forecast_horizon(
    layout: EngineLayout, symbol: Symbol, own: HorizonRisk, sums: Sums, limit: Floats, anchor: int
) -> None:
    """Work out `own.forecast`. `limit` has the VaR and the ES, at unit variance, that a long horizon's tend to."""
    forecast, one, ahead = own.forecast, symbol.predictive, own.predictive
    is_calibrated, unit, day, night = symbol.fit > 0 and not layout.plain, 1.0, 1.0, 0.0
    if sums.nights:
        night = sums.nights * (one.sigma * seasonality.overnight_factor(symbol.seasonality)) ** 2
    reach = 1.0 - 1.0 / math.sqrt(sums.bars)  # what makes a sum larger or smaller than its bars' needs a few to show
    if is_calibrated:
        # Under very heavy tails a fitted variance says little of the usual move, and leaps from one fit to the next.
        unit = max((one.var[anchor, LONG] + one.var[anchor, SHORT]) / (2.0 * limit[0, anchor]), 0.01)
        day, night = math.exp(2.0 * reach * own.sizes[DAYTIME]), night * math.exp(2.0 * own.sizes[NIGHT])
    variance = day * sums.variance + night
    night_share = night / variance if night else 0.0
    own.shares[DAYTIME], own.shares[NIGHT] = reach * (1.0 - night_share), night_share
    forecast.mean, forecast.sigma = sums.mean, unit * math.sqrt(variance)

    # The tails move from one bar's towards the limit's as more bars share the variance, but slowly, as they cluster.
    kept = math.sqrt(math.sqrt(day * day * sums.squares + night * night) / variance) if variance > 0 else 1.0
    for k in range(layout.tail_count):
        for side in range(2):
            ahead.var[k, side] = limit[0, k] + kept * (one.var[k, side] / unit - limit[0, k])
            ahead.es[k, side] = limit[1, k] + kept * (one.es[k, side] / unit - limit[1, k])
    if is_calibrated:
        bucket = minute_of_day(symbol.next_local) // 30 if symbol.sessions.bar < DAILY else 0
        bucket = calibration.CLOSURES if night_share > 0.5 else bucket
        usual = math.sqrt(sums.variance / sums.bars) / one.sigma if sums.variance > 0 else 1.0
        calibration.describe(own.calibration, bucket, one.sigma * unit, usual, 1.0)
        calibration.calibrate(layout, own.calibration, ahead, forecast)
    calibration.to_returns(layout, ahead, forecast, is_calibrated)


@kernel
def begin(layout: EngineLayout, own: HorizonRisk, window: TrainingWindow) -> None:
    """Keep what the forecast that stands will need to learn from its outcome."""
    forecast = own.forecast
    window.mean, window.sigma, window.bucket = forecast.mean, forecast.sigma, own.calibration.bucket
    for feature in range(FEATURES):
        window.features[feature] = own.calibration.features[feature] + own.calibration.typical[feature]
    for side in range(2):
        window.shares[side], window.es[side] = own.shares[side], forecast.es[layout.tail_count - 1, side]
        for k in range(layout.tail_count):
            window.var[k, side] = forecast.var[k, side]


@kernel
def learn(layout: EngineLayout, own: HorizonRisk, window: TrainingWindow, value: float, weight: float) -> None:
    """Take in a training window's return, which counts for `weight` of a window. This spends `own.forecast`."""
    surprise = min(abs(value - window.mean) / (USUAL_SIZE * window.sigma), MAX_SIZE) - 1.0
    for part in range(2):
        own.seen[part] += weight * window.shares[part] ** 2
        own.sizes[part] += weight * window.shares[part] * surprise / min(own.seen[part] + SIZE_PRIOR, SIZE_MEMORY)
        own.sizes[part] = min(max(own.sizes[part], -MAX_LOG_SIZE), MAX_LOG_SIZE)
    own.calibration.bucket = window.bucket
    for feature in range(FEATURES):
        own.calibration.features[feature] = window.features[feature] - own.calibration.typical[feature]
    for side in range(2):
        own.forecast.es[layout.tail_count - 1, side] = window.es[side]
        for k in range(layout.tail_count):
            own.forecast.var[k, side] = window.var[k, side]
    calibration.learn(layout, own.calibration, own.forecast, value, False, WINDOW_WEIGHT * weight)
