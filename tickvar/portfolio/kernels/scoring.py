"""One portfolio at one timestamp: its loss against its forecasts, and its next forecasts."""

import math

from tickvar.calendars.units import DAY, SECOND
from tickvar.filters.symbol import HALT_BARS
from tickvar.jit import Records, inner_kernel
from tickvar.portfolio.kernels import aggregation, attribution, calibration, market, shares, valuation
from tickvar.portfolio.kernels import records as at
from tickvar.portfolio.kernels.aggregation import reference_width
from tickvar.portfolio.kernels.calibration import horizon_correction, present_correction
from tickvar.portfolio.kernels.market import MAX_SHOCK
from tickvar.portfolio.kernels.records import AHEAD, BOOKED, Holding, KernelParams, Portfolio, Risk, State


@inner_kernel
def _is_moving(state: State, portfolio: Portfolio) -> bool:
    """A price that stands still is halted or padded, and is no evidence of calm."""
    longest = 0
    for each in state.holdings[portfolio.first : portfolio.last]:
        longest = max(longest, state.quotes[each.slot].unchanged_bars if each.is_held and not each.is_rate else 0)
    return longest <= HALT_BARS


@inner_kernel
def _expose(state: State, params: KernelParams, each: Holding, view: int, value: float, start: int, end: int) -> None:
    """`start` and `end` count from now."""
    is_known = each.status != at.UNKNOWN and aggregation.width_of(state.forecasts[each.slot, view, -1]) > 0
    each.is_unknown = each.is_held and not is_known
    each.exposure = value if is_known else 0.0
    each.width = reference_width(state, params, each.slot, view) if is_known else 0.0
    each.start, each.end = start / SECOND, end / SECOND


@inner_kernel
def score_bar(state: State, params: KernelParams, portfolio: Portfolio, risks: Records[Risk], now: int) -> None:
    """Judge the profit and loss booked at this timestamp against the forecasts that were in force for it."""
    held = state.holdings[portfolio.first : portfolio.last]
    pnl = winsorised = own = squares = 0.0
    has_move = portfolio.counts.sum() == 0
    for each in held:
        slot, quote = each.slot, state.quotes[each.slot]
        if quote.booked == now:
            _expose(state, params, each, BOOKED, each.was_at_risk, quote.start - now, quote.time - now)
            has_move = has_move or (each.is_held and not math.isnan(quote.move))
            shock = market.shock_of(state, params, slot)
            if each.exposure and not math.isnan(shock):
                weight = each.exposure * each.width
                winsorised, own = winsorised + weight * shock, own + weight**2 * abs(shock)
                squares = squares + weight**2
        else:
            # Its forecast in force counts if it was due, over a time of its own: it hedges nothing that has moved.
            for level in range(len(risks)):
                for side in range(4):
                    state.forecasts[slot, BOOKED, level, side] = state.forecasts[slot, AHEAD, level, side]
            _expose(state, params, each, BOOKED, each.was_at_risk * (each.status != at.CLOSED), 0, now - quote.time)
        pnl += each.pnl
    combined, is_sound = aggregation.combine(state, params, portfolio), not portfolio.counts[at.STALE]
    timing = at.GAPPED if portfolio.counts[at.MISSING] else at.ALIGNED if combined.is_aligned else at.UNEVEN
    timing, half_hour = timing if is_sound else at.ALIGNED, calibration.half_hour_of(params, now)
    usual = calibration.usual_correction(portfolio, timing, half_hour)
    shares.correct(state, portfolio, combined)
    aggregation.forecast(state, portfolio, risks, BOOKED, combined, present_correction(portfolio) + usual)
    calibration.open_window(risks)
    for risk in risks:
        risk.open_pnl = pnl if has_move else math.nan
    is_known = math.isfinite(risks[0].next_var + pnl)
    is_sound = is_sound and is_known and _is_moving(state, portfolio)
    portfolio.ready = portfolio.ready and is_known and combined.gross > 0  # a rate's bar may leave nothing at risk
    calibration.close_window(params, risks, portfolio.ready, is_sound)
    if is_sound and squares and combined.diversification:
        size = abs(winsorised) / (combined.net * math.exp(combined.diversification * usual))
        risk, size = risks[params.reference_level], min(size, MAX_SHOCK)
        calibration.learn_half_hour(params, portfolio, half_hour, risk, size)
        calibration.learn_size(portfolio, timing, size, own / squares)
        shares.learn(state, params, portfolio, combined, risk.pnl, risk.var)


@inner_kernel
def _carry_window(state: State, params: KernelParams, portfolio: Portfolio, horizon: int, now: int) -> float:
    """Book this timestamp's returns on the positions that the window began with, and give their profit."""
    for index in range(portfolio.first, portfolio.last):
        each, window = state.holdings[index], state.windows[index][horizon]
        each.gain, each.principal = window.value * params.moves[each.slot], window.principal
        window.principal += each.gain
    valuation.convert_gains(state, params, portfolio)
    pnl = 0.0
    for index in range(portfolio.first, portfolio.last):
        each, window = state.holdings[index], state.windows[index][horizon]
        quote = state.quotes[each.slot]
        if window.value and quote.booked == now:
            pnl, window.pnl = pnl + each.gain, window.pnl + each.gain
            window.value = 0.0 if quote.time >= window.end else window.value * (1 + quote.move)
    return pnl


@inner_kernel
def score_horizon(
    state: State, params: KernelParams, portfolio: Portfolio, risks: Records[Risk], horizon: int, now: int
) -> None:
    """Carry the open window on until each of its holdings has had its last bar."""
    pnl, is_waiting, is_sound = _carry_window(state, params, portfolio, horizon, now), False, True
    for index in range(portfolio.first, portfolio.last):
        if state.windows[index][horizon].value:
            is_waiting, is_sound = True, is_sound and state.holdings[index].status < at.STALE
    for risk in risks:
        risk.open_pnl += pnl
        risk.open_var = risk.open_var if is_sound and math.isfinite(pnl) else math.nan  # it might wait for ever
    if not math.isnan(risks[0].open_var) and not is_waiting and portfolio.has_row:
        winsorised = own = squares = 0.0
        for index in range(portfolio.first, portfolio.last):
            window = state.windows[index][horizon]
            part = min(max(window.pnl * params.quantile, -MAX_SHOCK * window.width), MAX_SHOCK * window.width)
            winsorised, own, squares = winsorised + part, own + window.width * abs(part), squares + window.width**2
        if risks[0].open_diversification and _is_moving(state, portfolio):
            calibration.learn_horizon_size(risks[0], min(abs(winsorised) / risks[0].open_net, MAX_SHOCK), own / squares)
        calibration.close_window(params, risks, True, _is_moving(state, portfolio))


@inner_kernel
def look_ahead(
    state: State, params: KernelParams, portfolio: Portfolio, risks: Records[Risk], horizon: int, in_detail: bool
) -> None:
    """What the portfolio can lose until each of its symbols has had the bar that ends this horizon."""
    now, view = portfolio.time, AHEAD + horizon
    soonest = now + 30 * DAY
    for each in state.holdings[portfolio.first : portfolio.last]:
        quote, due, each.growth = state.quotes[each.slot], state.ends[each.slot, horizon], 1.0
        end = due
        if each.status != at.UNKNOWN and state.ends[each.slot, 0] <= now:
            end += now + quote.bar - state.ends[each.slot, 0]
            each.growth = ((end - quote.time) / (due - quote.time)) ** (1 / 3)  # as for any gap that is new
        _expose(state, params, each, view, each.at_risk * each.growth, quote.time - now, end - now)
        soonest = min(soonest, end) if each.exposure else soonest
    combined, is_sound = aggregation.combine(state, params, portfolio), not portfolio.counts[at.STALE]
    timing = at.UNEVEN if is_sound and portfolio.counts[at.MISSING] else at.ALIGNED
    usual = calibration.usual_correction(portfolio, timing, calibration.half_hour_of(params, soonest))
    correction = horizon_correction(risks[0]) if horizon else present_correction(portfolio) + usual
    if not horizon:
        shares.correct(state, portfolio, combined)
    aggregation.forecast(state, portfolio, risks, view, combined, correction)
    if in_detail:
        attribution.of_positions(state, params, portfolio, risks, view, combined, correction)


@inner_kernel
def open_horizon(state: State, params: KernelParams, portfolio: Portfolio, risks: Records[Risk], horizon: int) -> None:
    """Start a window, if none is open."""
    may_open = portfolio.has_row and portfolio.ready and not portfolio.counts[at.STALE]
    if may_open and math.isnan(risks[0].open_var) and risks[0].next_es > 0:
        calibration.open_window(risks)
        for index, each in enumerate(state.holdings[portfolio.first : portfolio.last]):
            window, quote = state.windows[portfolio.first + index][horizon], state.quotes[each.slot]
            window.value = window.principal = window.pnl = window.width = 0.0
            window.end = state.ends[each.slot, horizon]
            if each.at_risk:
                window.principal, window.value = valuation.local_values(each, quote, 0.0)
                window.value = each.at_risk if each.is_rate else window.value
                window.width = abs(each.at_risk) * reference_width(state, params, each.slot, AHEAD + horizon)
