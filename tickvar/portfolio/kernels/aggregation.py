"""A portfolio's VaR and ES from its symbols', and each position's part in them.

VaR = √(w′Rw) − expected profit, and the component VaRs sum to it. A position's w is its value times its symbol's width,
the mean of the long and the short VaR; half their difference is the expected return. So a portfolio of one symbol has
that symbol's VaR, and opposite positions cancel.
"""

import math
from typing import NamedTuple

from tickvar.arrays import Floats
from tickvar.jit import Records, inner_kernel, weighted_sum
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
    squares: float  # Σw²
    diversification: float  # from 0, if one position holds all the risk, to 1; the weight of what has been learned
    is_aligned: bool


@inner_kernel
def width_of(forecasts: Floats) -> float:
    return float(forecasts[LONG] + forecasts[SHORT]) / 2


@inner_kernel
def mean_of(forecasts: Floats) -> float:
    return float(forecasts[SHORT] - forecasts[LONG]) / 2


@inner_kernel
def reference_width(state: State, params: KernelParams, slot: int, view: int) -> float:
    return width_of(state.forecasts[slot, view, params.reference_level])


@inner_kernel
def widths_of(total: float, gross: float, squares: float, largest: float, is_aligned: bool) -> Widths:
    """From w′Rw, Σ|w|, Σw² and the largest w²."""
    if not squares > 0:
        return Widths(0.0, 0.0, 0.0, 0.0, True)
    net = math.sqrt((max(total, 0.0) + RIDGE * squares) / (1 + RIDGE))
    return Widths(net, gross, squares, min(max(5 * (1 - largest / squares), 0.0), 1.0), is_aligned)


@inner_kernel
def combine(state: State, params: KernelParams, portfolio: Portfolio) -> Widths:
    """Combine the holdings' `exposure`, each from its `start` to its `end`, and give each its `share` of the risk."""
    held, work, weights = state.holdings[portfolio.first : portfolio.last], params.work, params.weights
    weights[:] = 0.0
    gross = squares = largest = total = 0.0
    is_aligned, start, end = True, 0.0, 0.0
    for each in held:
        work[START, each.slot], work[END, each.slot] = each.start, each.end
        weight = each.exposure * each.width
        if weight:
            is_aligned = is_aligned and (not gross or (each.start == start and each.end == end))
            start, end = each.start, each.end
            gross, squares, largest = gross + abs(weight), squares + weight**2, max(largest, weight**2)
    for each in held:
        weight = each.exposure * each.width
        if weight:
            # As for Brownian motions: ρ × time in common ÷ √(the product of the spans).
            weights[each.slot] += weight / (
                1 if is_aligned else math.sqrt(work[END, each.slot] - work[START, each.slot])
            )
    for each in held:
        row, each.covariance = state.correlations[each.slot], 0.0
        if each.width and (each.exposure or portfolio.has_children):  # children may hold what cancels here
            if is_aligned:
                each.covariance = weighted_sum(weights, row)
            else:
                first, last = work[START, each.slot], work[END, each.slot]
                each.covariance = correlation.overlap_sum(row, work, weights, first, last) / math.sqrt(last - first)
            total += each.exposure * each.width * each.covariance
    for each in held:
        weight = each.exposure * each.width
        if total > 0:
            each.share = each.width * (each.covariance + RIDGE * weight) / (total + RIDGE * squares)
        else:  # correlations learned from different bars need not fit together
            each.share = each.width * weight / squares if squares else 0.0
    return widths_of(total, gross, squares, largest, is_aligned)


@inner_kernel
def level_sums(state: State, held: Records[Holding], view: int, level: int) -> tuple[float, float, float]:
    """The sums of the positions' own widths, expected profits, and ES beyond VaR."""
    width = mean = excess = 0.0
    for each in held:
        if each.exposure:
            own = state.forecasts[each.slot, view, level]
            width, mean = width + abs(each.exposure) * width_of(own), mean + each.exposure * mean_of(own)
            beyond = own[records.LONG_ES] - own[LONG] if each.exposure > 0 else own[SHORT_ES] - own[SHORT]
            excess += abs(each.exposure) * beyond
    return width, mean, excess


@inner_kernel
def scaled(combined: Widths, width: float, mean: float, correction: float) -> tuple[float, float]:
    """VaR = unit × width − trust × mean, from a level's sums. Give the unit and the trust."""
    weight = combined.diversification
    unit = combined.net / combined.gross * math.exp(weight * correction) if combined.gross else 0.0
    return unit, min(MAX_MEAN * unit * width / (weight * abs(mean)), 1.0) if weight and mean else 1.0


@inner_kernel
def forecast(
    state: State, portfolio: Portfolio, risks: Records[Risk], view: int, combined: Widths, correction: float
) -> None:
    """Set `next_var` and `next_es`, and the contributions. `correction` is a log factor on a diversified portfolio."""
    held, var, weight = state.holdings[portfolio.first : portfolio.last], -math.inf, combined.diversification
    risks[0].next_net, risks[0].next_diversification = combined.net, weight
    risks[0].next_is_aligned = combined.is_aligned
    for level, risk in enumerate(risks):
        width, mean, excess = level_sums(state, held, view, level)
        correction += risk.log_correction  # a level carries those below it, which see many more violations
        unit, trust = scaled(combined, width, mean, correction)
        var, excess = max(unit * width - trust * mean, var), unit * excess * math.exp(weight * risk.log_es_multiplier)
        risk.next_var, risk.next_es = risk.priced_var, risk.priced_es = var, var + excess
        for index, each in enumerate(held):
            part = state.contributions[portfolio.first + index][view][level]
            own_mean = mean_of(state.forecasts[each.slot, view, level]) if each.width else 0.0
            marginal = each.share * (var + trust * mean) - trust * own_mean
            part.var, part.es = each.exposure * marginal, each.exposure * (marginal + each.share * excess)
            part.marginal_var, part.marginal_es = each.growth * marginal, each.growth * (marginal + each.share * excess)
            if each.is_unknown:  # a total without it would count it as riskless
                part.var = part.es = risk.next_var = risk.next_es = math.nan


@inner_kernel
def _lies_inside(state: State, portfolio: Portfolio, shorter: int, horizon: int) -> bool:
    for each in state.holdings[portfolio.first : portfolio.last]:
        if (
            each.is_held
            and each.width
            and each.at_risk
            and state.ends[each.slot, shorter] > state.ends[each.slot, horizon]
        ):
            return False
    return True


@inner_kernel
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
        if risk.priced_var > 0 and least.priced_var > 0:
            var = max(share * least.priced_var / risk.priced_var, 1.0)
            es = max(share * least.priced_es / risk.priced_es, 1.0)
            risk.next_var, risk.next_es = var * risk.next_var, es * risk.next_es
            risk.priced_var, risk.priced_es = var * risk.priced_var, es * risk.priced_es
            for index in range(portfolio.first, portfolio.last):
                part = state.contributions[index][AHEAD + horizon][level]
                part.var, part.marginal_var = var * part.var, var * part.marginal_var
                part.es, part.marginal_es, part.incremental = (
                    es * part.es,
                    es * part.marginal_es,
                    var * part.incremental,
                )
