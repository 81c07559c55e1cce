"""Values, and profit and loss, in the base currency.

A position worth V in its own currency, at the rate x, gains V₁x₁ − V₀x₀ = (V₁ − V₀) x₁ + V₀ (x₁ − x₀). The first term
is its own. The second is the rate's, and a margined contract has none.
"""

import math

from tickvar.jit import inner_kernel
from tickvar.portfolio.kernels import market
from tickvar.portfolio.kernels.records import UNKNOWN, Holding, KernelParams, Portfolio, Quote, State


@inner_kernel
def move_rates(state: State, params: KernelParams, are_booked: bool) -> None:
    """Bring the conversions to `params.moves`: returns that the prices have had if `are_booked`, or else may have."""
    for each in params.conversions:
        each.before = each.unit
        for leg, slot in enumerate(each.slots):
            if slot >= 0:
                price = state.quotes[slot].close / (1 + params.moves[slot] if are_booked else 1)
                each.before *= price if each.powers[leg] > 0 else 1 / price
        each.after = each.before
        for leg, slot in enumerate(each.slots):
            move = params.moves[slot] if slot >= 0 else 0.0
            each.changes[leg] = each.after * (move if each.powers[leg] > 0 else -move / (1 + move))
            each.after += each.changes[leg]


@inner_kernel
def take_moves(state: State, params: KernelParams, now: int) -> None:
    for slot, quote in enumerate(state.quotes):
        params.moves[slot] = quote.move if quote.booked == now and not math.isnan(quote.move) else 0.0
    move_rates(state, params, True)


@inner_kernel
def local_values(each: Holding, quote: Quote, move: float) -> tuple[float, float]:
    """In its own currency and before a return of `move`: its value, and its value at the shifted price."""
    at_risk = each.amount + (each.units * (quote.close + quote.shift) / (1 + move) if each.units else 0.0)
    return at_risk - each.units * quote.shift, at_risk


@inner_kernel
def convert_gains(state: State, params: KernelParams, portfolio: Portfolio) -> None:
    """Turn each position's `gain` into the base currency, and make a rate's what it did to their `principal`."""
    held = state.holdings[portfolio.first : portfolio.last]
    for each in held:
        if each.is_rate:
            each.gain = 0.0
    for each in held:
        quote = state.quotes[each.slot]
        if quote.currency and not each.is_rate:
            conversion = params.conversions[quote.currency]
            each.gain *= conversion.after if each.gain else 1.0
            for leg, rate in enumerate(each.rates):
                if rate >= 0 and not quote.is_margined and abs(each.principal) > 0:
                    state.holdings[rate].gain += each.principal * conversion.changes[leg]


@inner_kernel
def _value(state: State, params: KernelParams, each: Holding) -> None:
    quote, move = state.quotes[each.slot], params.moves[each.slot]
    conversion = params.conversions[quote.currency]
    (value, at_risk), (each.principal, before) = local_values(each, quote, 0.0), local_values(each, quote, move)
    each.value, each.at_risk = value * conversion.after, at_risk * conversion.after
    each.was_at_risk, each.gain = before * conversion.before, before * move if move else 0.0
    for leg, rate in enumerate(each.rates):
        if rate >= 0 and not (quote.is_margined or math.isnan(each.value)):
            state.holdings[rate].at_risk += conversion.powers[leg] * each.value
            state.holdings[rate].was_at_risk += conversion.powers[leg] * each.principal * conversion.before
    if each.units and quote.rejected > quote.time:
        each.value = each.at_risk = math.nan
    if each.amount and quote.shift:  # a value does not say how many units there are
        each.at_risk, each.gain = math.nan, math.nan if move else 0.0
    each.status = UNKNOWN if math.isnan(each.at_risk) else each.status


@inner_kernel
def revalue(state: State, params: KernelParams, portfolio: Portfolio) -> None:
    """Give the holdings their status, their value, and their profit on the bars of this timestamp."""
    held = state.holdings[portfolio.first : portfolio.last]
    for each in held:
        each.status = market.status_of(state, each.slot, portfolio.time)
        each.value = each.at_risk = each.was_at_risk = each.gain = each.principal = 0.0
    gross = net = unpriced = 0.0
    for each in held:
        if each.is_held and not each.is_rate:
            _value(state, params, each)
            if math.isnan(each.value):
                unpriced = math.nan
            else:
                gross, net = gross + abs(each.value), net + each.value
    portfolio.priced_gross, portfolio.priced_net = gross, net
    portfolio.gross, portfolio.net = gross + unpriced, net + unpriced
    convert_gains(state, params, portfolio)
    for each in held:
        each.pnl = each.gain
