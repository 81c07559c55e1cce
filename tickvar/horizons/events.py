"""What closures and announcements add to a horizon. Each has the size there that it has in its own bar's forecast."""

import math

from tickvar.calendars.announcements import AnnouncementTable, concerns, rows_between
from tickvar.calendars.units import DAILY
from tickvar.filters import next_bar, seasonality
from tickvar.filters.events import aftermath, announcements
from tickvar.filters.layout import EngineLayout
from tickvar.filters.symbol import Symbol
from tickvar.filters.tails import calibration, correction
from tickvar.filters.tails.calibration import CLOSURES, FEATURES, RiskForecast
from tickvar.horizons.bar_schedule import BarSchedule, first_from
from tickvar.jit import kernel, view


@kernel
def unit_risk(layout: EngineLayout, symbol: Symbol, unit: RiskForecast) -> None:
    """The VaR and ES that a return over a closure would be given now, if its scale were 1."""
    own, sigma = symbol.calibration, symbol.predictive.sigma
    bucket, features = own.bucket, (own.features[0], own.features[1], own.features[2])
    unit.mean, unit.sigma = 0.0, sigma
    if symbol.fit:
        calibration.describe(own, CLOSURES, sigma, 1.0, 1.0)
        correction.over_closure(layout, symbol.correction, unit)
        calibration.calibrate(layout, own, symbol.predictive, unit)
    calibration.to_returns(layout, symbol.predictive, unit, symbol.fit > 0)
    own.bucket = bucket
    for feature in range(FEATURES):
        own.features[feature] = features[feature]


@kernel
def _announced(layout: EngineLayout, symbol: Symbol, schedule: BarSchedule, end: int) -> tuple[float, float, float]:
    """Squared scales that the coming announcements add: to closures, to other bars that hold them, and after them."""
    table, bar = AnnouncementTable(layout.announcements), schedule.bar
    row, last = rows_between(table, next_bar.end_of(symbol, symbol.time), next_bar.end_of(symbol, end))
    times, nights, bars, after = view(table, table.times), 0.0, 0.0, 0.0
    while row < last:
        following = row + 1
        if concerns(table, row, symbol.key):
            segment, _, time = first_from(schedule, times[row] - bar + 1)
            if next_bar.end_of(symbol, time) <= times[row]:  # it comes after that day's close
                segment, _, time = first_from(schedule, time + 1)
            following = max(rows_between(table, times[row], next_bar.end_of(symbol, time))[1], following)
            in_closure = schedule.nights[segment] > 0.0
            effect = announcements.largest(table, symbol, row, following, in_closure)
            added = announcements.factor_of(effect) ** 2 - 1.0
            nights, bars = nights + added * schedule.nights[segment], bars + added * schedule.scales[segment] ** 2
            scale = schedule.scales[min(segment + 1, schedule.segments - 1)]
            after += scale**2 * aftermath.added_variance(max(effect.excess, 0.0), 0, end - time, bar) * (bar < DAILY)
        row = following
    return nights, bars, after


@kernel
def added(layout: EngineLayout, symbol: Symbol, schedule: BarSchedule, end: int, nights: float) -> tuple[float, float]:
    """Up to the bar at `end`: the scale of the closures and announced bars together, and what aftermaths add to the
    variance of the other bars. `nights` is the sum of the closures' squared scales."""
    bars = after = 0.0
    if layout.announcements:
        more, bars, after = _announced(layout, symbol, schedule, end)
        nights += more
    for own in (symbol.after_gap, symbol.announced.aftermath):
        if own.excess and schedule.bar < DAILY:
            extra = aftermath.added_variance(own.excess, symbol.time - own.start, end - own.start, schedule.bar)
            after += extra * schedule.scales[schedule.next] ** 2
    nights *= seasonality.overnight_factor(symbol.seasonality) ** 2 if nights else 1.0
    return math.sqrt(nights + bars), after * symbol.predictive.sigma**2


@kernel
def include(layout: EngineLayout, forecast: RiskForecast, unit: RiskForecast, scale: float) -> None:
    """Add events of this scale to a forecast of the other bars: about the mean, VaR² = VaR₁² + VaR₂², and so for ES."""
    for k in range(layout.tail_count):
        for side, centre in enumerate((-forecast.mean, forecast.mean)):
            forecast.var[k, side] = centre + math.hypot(forecast.var[k, side] - centre, scale * unit.var[k, side])
            forecast.es[k, side] = centre + math.hypot(forecast.es[k, side] - centre, scale * unit.es[k, side])
