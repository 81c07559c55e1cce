"""A position's stand-alone and incremental VaR, and a portfolio's part in its parent's.

A position is taken with the exposure that it brings to exchange rates. If d holds those two or three widths, the
portfolio without it has the variance w′Rw − 2 d′Rw + d′Rd, so no position needs a pass over the others.
"""

import math

from tickvar.jit import Records, inner_kernel
from tickvar.portfolio.kernels import aggregation
from tickvar.portfolio.kernels.aggregation import RIDGE, Widths, mean_of, width_of, widths_of
from tickvar.portfolio.kernels.records import AHEAD, Holding, KernelParams, Portfolio, Risk, State

PARTS = 3  # the position's own holding, and two rates'


@inner_kernel
def _part(state: State, params: KernelParams, index: int, number: int) -> tuple[int, float]:
    """The place of a holding that this position adds to, and how much of its exposure."""
    each = state.holdings[index]
    quote = state.quotes[each.slot]
    if not number or each.rates[number - 1] < 0 or quote.is_margined:
        return index, 0.0 if number else each.exposure
    place, power = each.rates[number - 1], params.conversions[quote.currency].powers[number - 1]
    return place, power * each.value * state.holdings[place].growth if state.holdings[place].width else 0.0


@inner_kernel
def _correlation(state: State, one: Holding, other: Holding) -> float:
    common = max(min(one.end, other.end) - max(one.start, other.start), 0.0)
    spans = (one.end - one.start) * (other.end - other.start)
    return float(state.correlations[one.slot, other.slot]) * common / math.sqrt(spans)


@inner_kernel
def _widths(
    state: State, params: KernelParams, index: int, combined: Widths, largest: float
) -> tuple[Widths, Widths, float]:
    """The position's, the portfolio's without it, and the share of what has been learned that would then be kept.

    `largest` is the largest w² among the other positions.
    """
    own = shared = own_gross = own_squares = 0.0
    gross, squares = combined.gross, combined.squares
    for number in range(PARTS):
        place, exposure = _part(state, params, index, number)
        holding = state.holdings[place]
        weight = exposure * holding.width
        if weight:
            whole = holding.exposure * holding.width
            own_gross, own_squares = own_gross + abs(weight), own_squares + weight**2
            gross, squares = gross - abs(whole) + abs(whole - weight), squares - whole**2 + (whole - weight) ** 2
            shared += weight * holding.covariance
            for second in range(PARTS):
                place, more = _part(state, params, index, second)
                other = state.holdings[place]
                own += weight * more * other.width * _correlation(state, holding, other) if more else 0.0
    portfolio = state.portfolios[state.holdings[index].portfolio]
    for rate in range(portfolio.last - 1, portfolio.first - 1, -1):  # they come last
        holding = state.holdings[rate]
        if not holding.is_rate:
            break
        left = holding.exposure
        for number in range(PARTS):
            place, exposure = _part(state, params, index, number)
            left -= exposure * (place == rate)
        largest = max(largest, (left * holding.width) ** 2)
    total = combined.net**2 * (1 + RIDGE) - RIDGE * combined.squares
    rest = total - 2 * shared + own
    without = widths_of(rest, gross, squares if squares > 1e-12 * combined.squares else 0.0, largest, True)
    kept = min((total - shared) ** 2 / (total * rest), 1.0) if min(total, rest, total - shared) > 0 else 0.0
    return widths_of(own, own_gross, own_squares, own_squares, True), without, kept


@inner_kernel
def _var(combined: Widths, width: float, mean: float, correction: float) -> float:
    unit, trust = aggregation.scaled(combined, width, mean, correction)
    return unit * width - trust * mean if unit else 0.0


@inner_kernel
def of_positions(
    state: State,
    params: KernelParams,
    portfolio: Portfolio,
    risks: Records[Risk],
    view: int,
    combined: Widths,
    correction: float,
) -> None:
    """For the view that `aggregation.forecast` has just had."""
    held, first, second = state.holdings[portfolio.first : portfolio.last], 0.0, 0.0
    for each in held:
        square = 0.0 if each.is_rate else (each.exposure * each.width) ** 2
        first, second = max(first, square), max(second, min(first, square))
    for level, risk in enumerate(risks):
        width, mean, _ = aggregation.level_sums(state, held, view, level)
        correction += risk.log_correction
        for index, each in enumerate(held):
            largest = second if (each.exposure * each.width) ** 2 == first else first
            alone, without, kept = _widths(state, params, portfolio.first + index, combined, largest)
            own_width, own_mean, rest_width = 0.0, 0.0, width
            for number in range(PARTS):
                place, exposure = _part(state, params, portfolio.first + index, number)
                if exposure:
                    holding = state.holdings[place]
                    figures = state.forecasts[holding.slot, view, level]
                    own_width += abs(exposure) * width_of(figures)
                    own_mean += exposure * mean_of(figures)
                    rest_width += (abs(holding.exposure - exposure) - abs(holding.exposure)) * width_of(figures)
            part = state.contributions[portfolio.first + index][view][level]
            part.standalone = math.nan if each.is_unknown else _var(alone, own_width, own_mean, 0.0)
            part.incremental = risk.next_var - _var(without, rest_width, mean - own_mean, kept * correction)


@inner_kernel
def of_child(state: State, portfolio: Portfolio, risks: Records[Records[Risk]]) -> None:
    """Its holdings at its parent's marginal VaR and ES, so that the children's parts add up to the parent's figure."""
    for horizon in range(len(risks)):
        for level, risk in enumerate(risks[horizon]):
            risk.part_var = risk.part_es = 0.0 * risk.next_var
            for each in state.holdings[portfolio.first : portfolio.last]:
                if each.is_held:
                    part = state.contributions[each.in_parent][AHEAD + horizon][level]
                    risk.part_var += each.at_risk * part.marginal_var
                    risk.part_es += each.at_risk * part.marginal_es
