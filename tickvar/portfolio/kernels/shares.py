"""Contributions, calibrated to the parts that positions have had in their portfolio's large returns.

A share of the variance is wᵢ cᵢ / √(w′Rw), where cᵢ is the symbol's correlation with the portfolio. But tails are fat,
so a large return comes from the riskier leg more often than that says. Each cᵢ therefore learns an offset.
"""

from tickvar.jit import inner_kernel
from tickvar.portfolio.kernels.aggregation import Widths
from tickvar.portfolio.kernels.records import ALIGNED, GAPPED, MISSING, UNEVEN, Holding, KernelParams, Portfolio, State

FIRST_RETURNS, RETURNS = 100.0, 200.0  # of large returns: what the start counts for, and the memory
MAX_WEIGHT, MAX_SURPRISE, MAX_OFFSET = 3.0, 3.0, 2.0


@inner_kernel
def _timing(each: Holding, combined: Widths) -> int:
    return ALIGNED if combined.is_aligned else GAPPED if each.status >= MISSING else UNEVEN


@inner_kernel
def correct(state: State, portfolio: Portfolio, combined: Widths) -> None:
    """The shares still add up to 1."""
    held, moved = state.holdings[portfolio.first : portfolio.last], 0.0
    unit = combined.diversification / combined.net if combined.net else 0.0
    for each in held:
        moved += each.exposure * each.width * unit * each.offsets[_timing(each, combined)]
    for each in held:
        each.share = (1 - moved) * each.share + each.width * unit * each.offsets[_timing(each, combined)]


@inner_kernel
def learn(state: State, params: KernelParams, portfolio: Portfolio, combined: Widths, pnl: float, var: float) -> None:
    """From a loss, or a gain, that is beyond the VaR."""
    if not abs(pnl) > var > 0:
        return
    timing = ALIGNED if combined.is_aligned else UNEVEN
    portfolio.tails_by_timing[timing] += 1
    weight = combined.diversification * min(abs(pnl) / var, MAX_WEIGHT)
    rate = weight / min(portfolio.tails_by_timing[timing] + FIRST_RETURNS, RETURNS)
    for each in state.holdings[portfolio.first : portfolio.last]:
        if each.width and (each.exposure or portfolio.has_children):
            surprise = (params.moves[each.slot] / pnl - each.share) * combined.net / each.width
            offset = each.offsets[_timing(each, combined)] + rate * min(max(surprise, -MAX_SURPRISE), MAX_SURPRISE)
            each.offsets[_timing(each, combined)] = min(max(offset, -MAX_OFFSET), MAX_OFFSET)
