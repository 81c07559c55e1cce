"""One portfolio at one timestamp: how its holdings stand, its loss against its forecasts, and its next forecasts."""

import math

from tickvar.calendars.units import DAY, SECOND
from tickvar.filters.symbol import HALT_BARS
from tickvar.jit import Records, kernel
from tickvar.portfolio.kernels import aggregation, calibration, market
from tickvar.portfolio.kernels import records as at
from tickvar.portfolio.kernels.aggregation import reference_width
from tickvar.portfolio.kernels.calibration import horizon_correction, present_correction
from tickvar.portfolio.kernels.market import MAX_SHOCK
from tickvar.portfolio.kernels.records import AHEAD, BOOKED, Holding, KernelParams, Portfolio, Risk, State

MIN_SHARED = 100  # bars from which a symbol's correlations are learned before a portfolio of several is ready
MIXED = 3  # bars that differ so many times in length give no correlation


@kernel
def revalue(state: State, portfolio: Portfolio, now: int) -> bool:
    """Value the holdings, and see how their symbols stand. True if one of them has a bar at this timestamp."""
    portfolio.counts[:] = 0
    portfolio.gross = portfolio.net = 0.0
    ready, is_learned, is_held, was_held, shortest, longest = True, True, False, False, math.inf, 0.0
    for each in state.holdings[portfolio.first : portfolio.last]:
        quote = state.quotes[each.slot]
        each.status, each.value, each.at_risk = market.status_of(state, each.slot, now), 0.0, 0.0
        was_held = was_held or quote.booked == now
        if each.size:
            each.value = each.at_risk = each.size
            if each.is_quantity:
                close = math.nan if quote.rejected > quote.time else quote.close
                each.value, each.at_risk = each.size * close, each.size * (close + quote.shift)
            elif quote.shift:  # a value does not say how many units there are
                each.status, each.at_risk = at.UNKNOWN, math.nan
            portfolio.gross, portfolio.net = portfolio.gross + abs(each.value), portfolio.net + each.value
            portfolio.counts[each.status] += 1
            ready, is_learned = ready and quote.ready, is_learned and quote.learned >= MIN_SHARED
            is_held = is_held or now in (quote.booked, quote.rejected_booked)
            if quote.learned >= MIN_SHARED:
                shortest, longest = min(shortest, quote.bar), max(longest, quote.bar)
    count, portfolio.has_mixed_bars = portfolio.counts.sum(), longest >= MIXED * shortest
    portfolio.ready = ready and count > 0 and not portfolio.counts[at.UNKNOWN] and (is_learned or count == 1)
    portfolio.is_watched = portfolio.is_watched or portfolio.ready or (is_learned and count > 0)
    portfolio.ready = portfolio.ready and not portfolio.has_mixed_bars
    return is_held or (was_held and count == 0)


@kernel
def _is_moving(state: State, portfolio: Portfolio) -> bool:
    """A price that stands still is halted or padded, and is no evidence of calm."""
    longest = 0
    for each in state.holdings[portfolio.first : portfolio.last]:
        longest = max(longest, state.quotes[each.slot].unchanged_bars if each.size else 0)
    return longest <= HALT_BARS


@kernel
def _expose(state: State, each: Holding, view: int, value: float, start: int, end: int, now: int) -> None:
    is_known = each.status != at.UNKNOWN and aggregation.width_of(state.forecasts[each.slot, view, -1]) > 0
    each.is_unknown = each.size != 0 and not is_known
    each.exposure = value if is_known else 0.0
    each.start, each.end = (start - now) / SECOND, (end - now) / SECOND


@kernel
def score_bar(state: State, params: KernelParams, portfolio: Portfolio, risks: Records[Risk], now: int) -> None:
    """Judge the profit and loss booked at this timestamp against the forecasts that were in force for it."""
    held = state.holdings[portfolio.first : portfolio.last]
    pnl = winsorised = own = squares = 0.0
    has_move = portfolio.counts.sum() == 0
    for each in held:
        slot, quote = each.slot, state.quotes[each.slot]
        each.pnl = 0.0
        if quote.booked == now:
            value = each.size * (quote.close + quote.shift) / (1 + quote.move) if each.is_quantity else each.at_risk
            _expose(state, each, BOOKED, value, quote.start, quote.time, now)
            if each.size and not math.isnan(quote.move):
                each.pnl, has_move = value * quote.move, True
            shock = market.shock_of(state, params, slot)
            if each.exposure and not math.isnan(shock):
                weight = value * reference_width(state, params, slot, BOOKED)
                winsorised, own = winsorised + weight * shock, own + weight**2 * abs(shock)
                squares = squares + weight**2
        else:
            # Its forecast in force counts if it was due, over a time of its own: it hedges nothing that has moved.
            for level in range(len(risks)):
                for side in range(4):
                    state.forecasts[slot, BOOKED, level, side] = state.forecasts[slot, AHEAD, level, side]
            _expose(state, each, BOOKED, each.at_risk * (each.status != at.CLOSED), now, 2 * now - quote.time, now)
        pnl += each.pnl
    combined, is_sound = aggregation.combine(state, params, held, BOOKED), not portfolio.counts[at.STALE]
    timing = at.GAPPED if portfolio.counts[at.MISSING] else at.ALIGNED if combined.is_aligned else at.UNEVEN
    timing, half_hour = timing if is_sound else at.ALIGNED, calibration.half_hour_of(params, now)
    usual = calibration.usual_correction(portfolio, timing, half_hour)
    aggregation.forecast(state, portfolio, risks, BOOKED, combined, present_correction(portfolio) + usual)
    calibration.open_window(risks)
    for risk in risks:
        risk.open_pnl = pnl if has_move else math.nan
    is_known = math.isfinite(risks[0].next_var + pnl)
    portfolio.ready, is_sound = portfolio.ready and is_known, is_sound and is_known and _is_moving(state, portfolio)
    calibration.close_window(params, risks, portfolio.ready, is_sound)
    if is_sound and squares and combined.diversification:
        size = abs(winsorised) / (combined.net * math.exp(combined.diversification * usual))
        calibration.learn_size(portfolio, timing, half_hour, min(size, MAX_SHOCK), own / squares)


@kernel
def score_horizon(
    state: State, params: KernelParams, portfolio: Portfolio, risks: Records[Risk], horizon: int, now: int
) -> None:
    """Carry the open window on, with the positions that it began with, until each has had its last bar."""
    pnl, is_waiting, is_sound = 0.0, False, True
    for index in range(portfolio.first, portfolio.last):
        each, window = state.holdings[index], state.windows[index][horizon]
        quote = state.quotes[each.slot]
        if window.value and quote.booked == now:
            pnl, window.pnl = pnl + window.value * quote.move, window.pnl + window.value * quote.move
            window.value = 0.0 if quote.time >= window.end else window.value * (1 + quote.move)
        is_waiting = is_waiting or window.value != 0
        is_sound = is_sound and not (window.value and (each.status >= at.STALE or not quote.ready))
    for risk in risks:
        risk.open_pnl += pnl
        risk.open_var = risk.open_var if is_sound else math.nan  # it might wait for ever
    if is_sound and not is_waiting and portfolio.has_row:
        winsorised = own = squares = 0.0
        for index in range(portfolio.first, portfolio.last):
            window = state.windows[index][horizon]
            part = min(max(window.pnl * params.quantile, -MAX_SHOCK * window.width), MAX_SHOCK * window.width)
            winsorised, own, squares = winsorised + part, own + window.width * abs(part), squares + window.width**2
        if risks[0].open_diversification and _is_moving(state, portfolio):
            calibration.learn_horizon_size(risks[0], min(abs(winsorised) / risks[0].open_net, MAX_SHOCK), own / squares)
        calibration.close_window(params, risks, True, _is_moving(state, portfolio))


@kernel
def look_ahead(
    state: State, params: KernelParams, portfolio: Portfolio, risks: Records[Risk], horizon: int, now: int
) -> None:
    """What the portfolio can lose until each of its symbols has had the bar that ends this horizon."""
    held, soonest = state.holdings[portfolio.first : portfolio.last], now + 30 * DAY
    for each in held:
        quote, due, growth = state.quotes[each.slot], state.ends[each.slot, horizon], 1.0
        end = due
        if each.status != at.UNKNOWN and state.ends[each.slot, 0] <= now:
            end += now + quote.bar - state.ends[each.slot, 0]
            growth = ((end - quote.time) / (due - quote.time)) ** (1 / 3)  # as for any gap that is new
        _expose(state, each, AHEAD + horizon, each.at_risk * growth, quote.time, end, now)
        soonest = min(soonest, end) if each.exposure else soonest
    combined, is_sound = aggregation.combine(state, params, held, AHEAD + horizon), not portfolio.counts[at.STALE]
    timing = at.UNEVEN if is_sound and portfolio.counts[at.MISSING] else at.ALIGNED
    usual = calibration.usual_correction(portfolio, timing, calibration.half_hour_of(params, soonest))
    correction = horizon_correction(risks[0]) if horizon else present_correction(portfolio) + usual
    aggregation.forecast(state, portfolio, risks, AHEAD + horizon, combined, correction)


@kernel
def open_horizon(state: State, params: KernelParams, portfolio: Portfolio, risks: Records[Risk], horizon: int) -> None:
    """Start a window, if none is open."""
    may_open = portfolio.has_row and portfolio.ready and not portfolio.counts[at.STALE]
    if may_open and math.isnan(risks[0].open_var) and risks[0].next_es > 0:
        calibration.open_window(risks)
        for index, each in enumerate(state.holdings[portfolio.first : portfolio.last]):
            window = state.windows[portfolio.first + index][horizon]
            window.value, window.end, window.pnl, window.width = each.at_risk, state.ends[each.slot, horizon], 0.0, 0.0
            if each.at_risk:
                window.width = abs(each.at_risk) * reference_width(state, params, each.slot, AHEAD + horizon)
