"""A book's VaR and ES from its symbols', and each position's part in them.

A symbol's long and short VaR give a width, their mean, and a centre, half their difference. Widths combine through
the correlations and centres add. So a book of one symbol has that symbol's VaR, and opposite positions cancel.
"""

import math
from typing import Any, NamedTuple

from tickvar.arrays import Floats, Record
from tickvar.jit.compiler import kernel
from tickvar.jit.ring import weighted_sum
from tickvar.portfolio.kernels import correlation as dependence
from tickvar.portfolio.kernels.correlation import END, START
from tickvar.portfolio.kernels.records import LONG, LONG_ES, SHORT, SHORT_ES, Rules, State

RIDGE = 1e-4  # no hedge is trusted to leave less than about 1% of a leg's risk
MOST_CENTRE = 0.5  # of a mixed book's width: in a close hedge, what is left of the centres is mostly their error


class Spread(NamedTuple):
    """Widths at the yardstick level."""

    net: float
    gross: float  # with every correlation against the book
    mixing: float  # from 0, if one position holds all the risk, to 1. What a book learns counts for this much.
    is_aligned: bool


@kernel
def width_of(figures: Floats) -> float:
    return float(figures[LONG] + figures[SHORT]) / 2


@kernel
def spread_of(state: State, rules: Rules, held: Any, view: int) -> Spread:
    """Combine the holdings' `exposure`, each from its `start` to its `end`, and give each its `share` (Euler's)."""
    work, weights = rules.work, rules.weights
    weights[:] = 0.0
    gross = squares = largest = total = 0.0
    is_aligned, start, end = True, 0.0, 0.0
    for each in held:
        each.share = 0.0
        if each.exposure:
            is_aligned = is_aligned and (not gross or (each.start == start and each.end == end))
            start, end = each.start, each.end
            weight = each.exposure * width_of(state.figures[each.slot, view, rules.yardstick])
            weights[each.slot], work[START, each.slot], work[END, each.slot] = weight, start, end
            gross, squares, largest = gross + abs(weight), squares + weight**2, max(largest, weight**2)
    if not squares:
        return Spread(0.0, 0.0, 0.0, True)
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
                part = weights[slot] * dependence.pull_in_overlap(
                    row, work, weights, work[START, slot], work[END, slot]
                )
            each.share, total = each.share + part, total + part
    variance = total + RIDGE * squares
    for each in held:
        if total >= 0:
            each.share /= variance
        elif each.exposure:  # correlations learned from different bars need not fit together
            each.share = (each.exposure * width_of(state.figures[each.slot, view, rules.yardstick])) ** 2 / squares
    net = math.sqrt(max(variance, RIDGE * squares) / (1 + RIDGE))
    return Spread(net, gross, min(5 * (1 - largest / squares), 1.0), is_aligned)


@kernel
def forecast(state: State, book: Record, marks: Any, view: int, spread: Spread, lift: float) -> None:
    """Set the marks' `next_var` and `next_es`, and the holdings' shares. `lift` is a log factor on a mixed book."""
    held, var = state.holdings[book.first : book.last], -math.inf
    for level, mark in enumerate(marks):
        width = centre = excess = 0.0
        for each in held:
            if each.exposure:
                own = state.figures[each.slot, view, level]
                width += abs(each.exposure) * width_of(own)
                centre += each.exposure * (own[SHORT] - own[LONG]) / 2
                beyond = own[LONG_ES] - own[LONG] if each.exposure > 0 else own[SHORT_ES] - own[SHORT]
                excess += abs(each.exposure) * beyond
        lift += mark.term  # a level carries those below it, which see many more violations
        unit = spread.net / spread.gross * math.exp(spread.mixing * lift) if spread.gross else 0.0
        width, excess = unit * width, unit * excess * math.exp(spread.mixing * mark.stretch)
        trust = min(MOST_CENTRE * width / (spread.mixing * abs(centre)), 1.0) if spread.mixing and centre else 1.0
        var = max(width - trust * centre, var)
        mark.next_var, mark.next_es = var, var + excess
        for index, each in enumerate(held):
            share, own = state.shares[book.first + index, view, level], state.figures[each.slot, view, level]
            share.var = each.share * (var + trust * centre)
            share.var -= trust * each.exposure * (own[SHORT] - own[LONG]) / 2 if each.exposure else 0.0
            share.es = share.var + each.share * excess
            if each.is_unknown:  # a total without it would count it as riskless
                share.var = share.es = mark.next_var = mark.next_es = math.nan
