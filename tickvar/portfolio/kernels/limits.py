"""Limits, judged on what is priced."""

import math

from tickvar.jit import Records, inner_kernel
from tickvar.portfolio.kernels import records as at
from tickvar.portfolio.kernels.records import BREACHED, CLEAR, WARNED, KernelParams, LimitCheck, Portfolio, Risk, State


@inner_kernel
def _measure(limit: LimitCheck, portfolio: Portfolio, risk: Risk) -> tuple[float, bool]:
    """Its value, and whether that leaves something out."""
    measure, unknown = limit.measure, portfolio.counts[at.UNKNOWN]
    if measure in (at.GROSS, at.NET):
        return portfolio.priced_gross if measure == at.GROSS else abs(portfolio.priced_net), math.isnan(portfolio.gross)
    if measure == at.DAY_LOSS:
        return portfolio.day_loss, portfolio.is_day_partial or unknown > 0
    if measure == at.WORST_SCENARIO:
        return -portfolio.worst_pnl, portfolio.is_worst_partial
    if unknown and unknown == portfolio.counts.sum():
        return math.nan, True
    if measure in (at.VAR, at.ES):  # it stands until the next bar or window is booked
        booked = risk.booked_var if measure == at.VAR else risk.booked_es
        return booked, unknown > 0
    return risk.priced_var if measure == at.NEXT_VAR else risk.priced_es, math.isnan(risk.next_var)


@inner_kernel
def _stage(limit: LimitCheck, portfolio: Portfolio, clear_below: float) -> int:
    """A forecast is not judged in its first bars, and nothing clears because a price was lost."""
    used, may_clear = limit.value / limit.amount, not (limit.is_partial and portfolio.has_lost_price)
    if math.isnan(used) or not (portfolio.is_watched or limit.measure >= at.GROSS):
        return limit.stage
    if used > 1 or (limit.stage == BREACHED and (used > clear_below or not may_clear)):
        return BREACHED
    is_held_up = limit.stage != CLEAR and (used > clear_below * limit.warn_at or not may_clear)
    return WARNED if used > limit.warn_at or (is_held_up and limit.warn_at < 1) else CLEAR


@inner_kernel
def _show(portfolio: Portfolio, limit: LimitCheck) -> None:
    """Rows follow the most used limit, and a breached one before any other."""
    used, is_breached = limit.value / limit.amount, limit.stage == BREACHED
    is_more = used > portfolio.utilisation or math.isnan(portfolio.utilisation)
    if portfolio.most_used < 0 or (is_more if is_breached == portfolio.breached else is_breached):
        portfolio.most_used, portfolio.limit, portfolio.utilisation = limit.number, limit.amount, used
        portfolio.breached, portfolio.is_partial = is_breached, limit.is_partial


@inner_kernel
def check(state: State, params: KernelParams, events: Records[LimitCheck], count: int) -> int:
    """Add to the `count` events, and return how many there are."""
    for portfolio in state.portfolios:
        portfolio.most_used, portfolio.limit, portfolio.utilisation = -1, math.inf, math.nan
        portfolio.breached = portfolio.is_partial = False
    for limit in params.limits:
        if limit.portfolio < 0:
            continue
        portfolio, before = state.portfolios[limit.portfolio], limit.stage
        risk = state.risks[limit.portfolio][limit.horizon][limit.level]
        limit.value, limit.is_partial = _measure(limit, portfolio, risk)
        limit.stage, limit.time, limit.ready = (
            _stage(limit, portfolio, params.clear_below),
            portfolio.time,
            portfolio.ready,
        )
        if limit.stage > before or (before == BREACHED and limit.stage != BREACHED):
            limit.event = limit.stage if limit.stage > before else CLEAR
            limit.breaches += limit.event == BREACHED
            portfolio.breaches += limit.event == BREACHED
            events[count], count = limit, count + 1
        if limit.amount < math.inf:
            _show(portfolio, limit)
    return count
