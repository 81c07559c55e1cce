"""How a portfolio's symbols stand, and whether its figures are fit to be scored and to be held to a limit."""

import math

from tickvar.jit import inner_kernel
from tickvar.portfolio.kernels.aggregation import reference_width
from tickvar.portfolio.kernels.records import AHEAD, BOOKED, UNKNOWN, KernelParams, Portfolio, State

MIN_SHARED = 100  # bars from which a symbol's correlations are learned
MIXED = 3  # bars that differ so many times in length give no correlation
MAX_EARLY = 0.15  # of the positions' own risks, the share that may rest on early forecasts


@inner_kernel
def assess(state: State, params: KernelParams, portfolio: Portfolio) -> bool:
    """True if one of its symbols has a bar at this timestamp."""
    portfolio.counts[:] = 0
    portfolio.positions, portfolio.warming, portfolio.has_lost_price = 0, 0, False
    now, is_held, was_held, shortest, longest = portfolio.time, False, False, math.inf, 0.0
    total = largest = unfitted = unlearned = early = 0.0
    for each in state.holdings[portfolio.first : portfolio.last]:
        quote = state.quotes[each.slot]
        was_held = was_held or (quote.booked == now and not each.is_rate)
        if not each.is_held:
            continue
        is_held, is_learned = is_held or now in (quote.booked, quote.rejected_booked), quote.learned >= MIN_SHARED
        portfolio.counts[each.status] += each.is_counted
        portfolio.positions += not each.is_rate
        portfolio.warming += each.is_counted and each.status != UNKNOWN and not quote.ready
        if each.status == UNKNOWN:
            portfolio.has_lost_price = portfolio.has_lost_price or quote.learned > 0
            continue
        width = reference_width(state, params, each.slot, BOOKED)  # that in force, so that no return decides its score
        width = width if quote.booked == now and width > 0 else reference_width(state, params, each.slot, AHEAD)
        risk = abs(each.was_at_risk) * width
        total, largest = total + risk, max(largest, risk)
        unfitted, unlearned = unfitted + risk * (not quote.ready), unlearned + risk * (not is_learned)
        early += risk * (not (quote.ready and is_learned))
        if is_learned:
            shortest, longest = min(shortest, quote.bar), max(longest, quote.bar)
    is_warm = total > 0 and (unfitted if largest == total else early) <= MAX_EARLY * total
    portfolio.has_mixed_bars = longest >= MIXED * shortest
    portfolio.ready = is_warm and not (portfolio.counts[UNKNOWN] or portfolio.has_mixed_bars)
    portfolio.is_watched = portfolio.is_watched or is_warm or (total > 0 and unlearned <= MAX_EARLY * total)
    return is_held or (was_held and not portfolio.positions)
