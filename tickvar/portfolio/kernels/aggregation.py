"""A portfolio's VaR and ES from its symbols', and each position's part in them.

VaR = √(w′Rw) − expected profit, and the component VaRs sum to it. A position's w is its value times its symbol's width,
the mean of the long and the short VaR; half their difference is the expected return. So a portfolio of one symbol has
that symbol's VaR, and opposite positions cancel.
"""

import math
from typing import NamedTuple

from tickvar.arrays import Floats
from tickvar.jit import Records, kernel, weighted_sum
from tickvar.portfolio.kernels import correlation, records
from tickvar.portfolio.kernels.correlation import END, START
from tickvar.portfolio.kernels.records import (
    AHEAD,
    LONG,
    SHORT,
    SHORT_ES,
    Holding,
    KernelParams,
    Portfolio,
    Risk,
    State,
)

RIDGE = 1e-4  # no hedge is trusted to leave less than about 1% of one side's risk
MAX_MEAN = 0.5  # of a mixed portfolio's width: in a close hedge, what is left of the means is mostly their error


class Widths(NamedTuple):
    """Widths at the reference level."""

    net: float
    gross: float  # with every correlation against the portfolio
    diversification: float  # from 0, if one position holds all the risk, to 1; the weight of what has been learned
    is_aligned: bool


@kernel
def width_of(forecasts: Floats) -> float:
    return float(forecasts[LONG] + forecasts[SHORT]) / 2


@kernel
def reference_width(state: State, params: KernelParams, slot: int, view: int) -> float:
    return width_of(state.forecasts[slot, view, params.reference_level])


@kernel
def combine(state: State, params: KernelParams, held: Records[Holding], view: int) -> Widths:
    """Combine the holdings' `exposure`, each from its `start` to its `end`, and give each its `share` of the risk."""
    work, weights = params.work, params.weights
    weights[:] = 0.0
    gross = squares = largest = total = 0.0
    is_aligned, start, end = True, 0.0, 0.0
    for each in held:
        each.share = 0.0
        if each.exposure:
            is_aligned = is_aligned and (not gross or (each.start == start and each.end == end))
            start, end = each.start, each.end
            weight = each.exposure * reference_width(state, params, each.slot, view)
            weights[each.slot], work[START, each.slot], work[END, each.slot] = weight, start, end
            gross, squares, largest = gross + abs(weight), squares + weight**2, max(largest, weight**2)
    if not squares:
        return Widths(0.0, 0.0, 0.0, True)
    for each in held:
        if each.exposure:
            each.share = RIDGE * weights[each.slot] ** 2
            if not is_aligned:  # as for Brownian motions: ρ × time in common ÷ √(the product of the spans)
                weights[each.slot] /= math.sqrt(work[END, each.slot] - work[START, each.slot])
    for each in held:
        if each.exposure:
            row, slot = state.correlations[each.slot], each.slot
            if is_aligned:
                part = weights[slot] * weighted_sum(weights, row)
            else:
                part = weights[slot] * correlation.overlap_sum(row, work, weights, work[START, slot], work[END, slot])
            each.share, total = each.share + part, total + part
    variance = total + RIDGE * squares
    for each in held:
        if total >= 0:
            each.share /= variance
        elif each.exposure:  # correlations learned from different bars need not fit together
            each.share = (each.exposure * reference_width(state, params, each.slot, view)) ** 2 / squares
    net = math.sqrt(max(variance, RIDGE * squares) / (1 + RIDGE))
    return Widths(net, gross, min(5 * (1 - largest / squares), 1.0), is_aligned)


@kernel
def forecast(
    state: State, portfolio: Portfolio, risks: Records[Risk], view: int, combined: Widths, correction: float
) -> None:
    """Set `next_var` and `next_es`, and the contributions. `correction` is a log factor on a diversified portfolio."""
    held, var, weight = state.holdings[portfolio.first : portfolio.last], -math.inf, combined.diversification
    risks[0].next_net, risks[0].next_diversification = combined.net, weight
    risks[0].next_is_aligned = combined.is_aligned
    for level, risk in enumerate(risks):
        width = mean = excess = 0.0
        for each in held:
            if each.exposure:
                own = state.forecasts[each.slot, view, level]
                width += abs(each.exposure) * width_of(own)
                mean += each.exposure * (own[SHORT] - own[LONG]) / 2
                beyond = own[records.LONG_ES] - own[LONG] if each.exposure > 0 else own[SHORT_ES] - own[SHORT]
                excess += abs(each.exposure) * beyond
        correction += risk.log_correction  # a level carries those below it, which see many more violations
        unit = combined.net / combined.gross * math.exp(weight * correction) if combined.gross else 0.0
        width, excess = unit * width, unit * excess * math.exp(weight * risk.log_es_multiplier)
        trust = min(MAX_MEAN * width / (weight * abs(mean)), 1.0) if weight and mean else 1.0
        var = max(width - trust * mean, var)
        risk.next_var, risk.next_es = var, var + excess
        for index, each in enumerate(held):
            share = state.contributions[portfolio.first + index][view][level]
            own = state.forecasts[each.slot, view, level]
            share.var = each.share * (var + trust * mean)
            share.var -= trust * each.exposure * (own[SHORT] - own[LONG]) / 2 if each.exposure else 0.0
            share.es = share.var + each.share * excess
            if each.is_unknown:  # a total without it would count it as riskless
                share.var = share.es = risk.next_var = risk.next_es = math.nan


@kernel
def _lies_inside(state: State, portfolio: Portfolio, shorter: int, horizon: int) -> bool:
    for each in state.holdings[portfolio.first : portfolio.last]:
        if each.size and state.ends[each.slot, shorter] > state.ends[each.slot, horizon]:
            return False
    return True


@kernel
def floor(state: State, portfolio: Portfolio, risks: Records[Records[Risk]], horizon: int, shorter: int) -> None:
    """A horizon has at least the VaR and ES of one that lies inside it, whatever the two have learned apart.

    The exception is a hedge whose legs span different times in the shorter one, so that it holds only in the longer.
    """
    own, other = risks[horizon][0], risks[shorter][0]
    if not (other.next_net > 0 and own.next_diversification and _lies_inside(state, portfolio, shorter, horizon)):
        return
    share = 1.0 if other.next_is_aligned else min(own.next_net / other.next_net, 1.0)
    for level, risk in enumerate(risks[horizon]):
        least = risks[shorter][level]
        if risk.next_var > 0 and least.next_var > 0:
            var, es = max(share * least.next_var / risk.next_var, 1.0), max(share * least.next_es / risk.next_es, 1.0)
            risk.next_var, risk.next_es = var * risk.next_var, es * risk.next_es
            for index in range(portfolio.first, portfolio.last):
                part = state.contributions[index][AHEAD + horizon][level]
                part.var, part.es = var * part.var, es * part.es
