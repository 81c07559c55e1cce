"""One book at one stamp: how its holdings stand, its loss against its forecasts, and its next forecasts."""

import math
from typing import Any

from tickvar.arrays import Record
from tickvar.calendars.sessions import DAY
from tickvar.filters.records import STILL_FOR_MODEL
from tickvar.jit.compiler import kernel
from tickvar.portfolio.kernels import aggregation as risk
from tickvar.portfolio.kernels import calibration as learning
from tickvar.portfolio.kernels import market as quotes
from tickvar.portfolio.kernels import records as at
from tickvar.portfolio.kernels.market import MOST_SHOCK, SECOND
from tickvar.portfolio.kernels.records import AHEAD, BOOKED, Rules, State

FEWEST_SHARED = 100  # bars from which a symbol's correlations are learned before a book of several is ready
MIXED = 3  # bars that differ so many times in length give no correlation


@kernel
def survey(state: State, book: Record, now: int) -> bool:
    """Value the holdings, and see how their symbols stand. True if one of them has a bar at this stamp."""
    book.counts[:] = 0
    book.gross = book.net = 0.0
    ready, is_learned, is_held, was_held, shortest, longest = True, True, False, False, math.inf, 0.0
    for each in state.holdings[book.first : book.last]:
        quote = state.quotes[each.slot]
        each.status, each.value = quotes.status_of(state, each.slot, now), 0.0
        was_held = was_held or quote.booked == now
        if each.size:
            each.value = each.size * quote.close if each.is_quantity else each.size
            book.gross, book.net = book.gross + abs(each.value), book.net + each.value
            book.counts[each.status] += 1
            ready, is_learned = ready and quote.ready, is_learned and quote.learned >= FEWEST_SHARED
            is_held = is_held or quote.booked == now
            if quote.learned >= FEWEST_SHARED:
                shortest, longest = min(shortest, quote.bar), max(longest, quote.bar)
    count, book.has_mixed_bars = book.counts.sum(), longest >= MIXED * shortest
    book.ready = ready and count > 0 and not book.counts[at.UNKNOWN] and (is_learned or count == 1)
    book.is_watched = book.is_watched or book.ready or (is_learned and count > 0)
    book.ready = book.ready and not book.has_mixed_bars
    return is_held or (was_held and count == 0)


@kernel
def _is_moving(state: State, book: Record) -> bool:
    """A price that stands still is halted or padded, and is no evidence of calm."""
    longest = 0
    for each in state.holdings[book.first : book.last]:
        longest = max(longest, state.quotes[each.slot].still if each.size else 0)
    return longest <= STILL_FOR_MODEL


@kernel
def _expose(state: State, each: Record, view: int, value: float, start: int, end: int, now: int) -> None:
    is_known = each.status != at.UNKNOWN and risk.width_of(state.figures[each.slot, view, -1]) > 0
    each.is_unknown = each.size != 0 and not is_known
    each.exposure = value if is_known else 0.0
    each.start, each.end = (start - now) / SECOND, (end - now) / SECOND


@kernel
def score_bar(state: State, rules: Rules, book: Record, marks: Any, now: int) -> None:
    """Judge the profit and loss booked at this stamp against the forecasts that were in force for it."""
    held = state.holdings[book.first : book.last]
    pnl = tamed = own = squares = 0.0
    has_move = book.counts.sum() == 0
    for each in held:
        slot, quote = each.slot, state.quotes[each.slot]
        each.pnl = 0.0
        if quote.booked == now:
            value = each.value / (1 + quote.move) if each.is_quantity else each.value
            _expose(state, each, BOOKED, value, quote.start, quote.time, now)
            if each.size and not math.isnan(quote.move):
                each.pnl, has_move = value * quote.move, True
            shock = quotes.shock_of(state, rules, slot)
            if each.exposure and not math.isnan(shock):
                weight = value * risk.width_of(state.figures[slot, BOOKED, rules.yardstick])
                tamed, own, squares = tamed + weight * shock, own + weight**2 * abs(shock), squares + weight**2
        else:
            # Its standing forecast counts if it was due, over a time of its own: it hedges nothing that has moved.
            for level in range(len(marks)):
                for side in range(4):
                    state.figures[slot, BOOKED, level, side] = state.figures[slot, AHEAD, level, side]
            _expose(state, each, BOOKED, each.value * (each.status != at.CLOSED), now, 2 * now - quote.time, now)
        pnl += each.pnl
    spread, is_sound = risk.spread_of(state, rules, held, BOOKED), not book.counts[at.STALE]
    timing = at.GAPPED if book.counts[at.MISSING] else at.ALIGNED if spread.is_aligned else at.UNEVEN
    timing, half_hour = timing if is_sound else at.ALIGNED, learning.half_hour_of(rules, now)
    risk.forecast(state, book, marks, BOOKED, spread, learning.lift(book, timing, half_hour))
    learning.open_window(marks, spread)
    for mark in marks:
        mark.open_pnl = pnl if has_move else math.nan
    is_known = math.isfinite(marks[0].next_var + pnl)
    book.ready, is_sound = book.ready and is_known, is_sound and is_known and _is_moving(state, book)
    learning.mature(rules, marks, book.ready, is_sound)
    if is_sound and squares and spread.mixing:
        size = abs(tamed) / (spread.net * math.exp(spread.mixing * learning.usual_lift(book, timing, half_hour)))
        learning.learn_size(book, timing, half_hour, min(size, MOST_SHOCK), own / squares)


@kernel
def score_span(state: State, rules: Rules, book: Record, marks: Any, span: int, now: int) -> None:
    """Carry the open window on, with the positions that it began with, until each has had its last bar."""
    pnl, is_waiting, is_sound = 0.0, False, True
    for index in range(book.first, book.last):
        each, leg = state.holdings[index], state.legs[index, span]
        quote = state.quotes[each.slot]
        if leg.value and quote.booked == now:
            pnl, leg.pnl = pnl + leg.value * quote.move, leg.pnl + leg.value * quote.move
            leg.value = 0.0 if quote.time >= leg.end else leg.value * (1 + quote.move)
        is_waiting = is_waiting or leg.value != 0
        is_sound = is_sound and not (leg.value and each.status == at.STALE)
    for mark in marks:
        mark.open_pnl += pnl
        mark.open_var = mark.open_var if is_sound else math.nan  # it might wait for ever
    if is_sound and not is_waiting and book.has_row:
        tamed = own = squares = 0.0
        for leg in state.legs[book.first : book.last, span]:
            part = min(max(leg.pnl * rules.quantile, -MOST_SHOCK * leg.width), MOST_SHOCK * leg.width)
            tamed, own, squares = tamed + part, own + leg.width * abs(part), squares + leg.width**2
        if marks[0].open_mixing and _is_moving(state, book):
            learning.learn_span_size(marks[0], min(abs(tamed) / marks[0].open_net, MOST_SHOCK), own / squares)
        learning.mature(rules, marks, True, _is_moving(state, book))


@kernel
def look_ahead(state: State, rules: Rules, book: Record, marks: Any, span: int, now: int) -> None:
    """What the book can lose until each of its symbols has had the bar that ends this span."""
    held, soonest = state.holdings[book.first : book.last], now + 30 * DAY
    for each in held:
        quote, due, growth = state.quotes[each.slot], state.ends[each.slot, span], 1.0
        end = due
        if each.status != at.UNKNOWN and state.ends[each.slot, 0] <= now:
            end += now + quote.bar - state.ends[each.slot, 0]
            growth = ((end - quote.time) / (due - quote.time)) ** (1 / 3)  # as the clock does for a gap that is new
        _expose(state, each, AHEAD + span, each.value * growth, quote.time, end, now)
        soonest = min(soonest, end) if each.exposure else soonest
    spread, is_sound = risk.spread_of(state, rules, held, AHEAD + span), not book.counts[at.STALE]
    timing = at.UNEVEN if is_sound and book.counts[at.MISSING] else at.ALIGNED
    lift = learning.span_lift(marks[0]) if span else learning.lift(book, timing, learning.half_hour_of(rules, soonest))
    risk.forecast(state, book, marks, AHEAD + span, spread, lift)
    if span and book.has_row and book.ready and is_sound and math.isnan(marks[0].open_var) and marks[0].next_es > 0:
        learning.open_window(marks, spread)
        for index, each in enumerate(held):
            leg = state.legs[book.first + index, span]
            leg.value, leg.end, leg.pnl, leg.width = each.value, state.ends[each.slot, span], 0.0, 0.0
            if each.value:
                leg.width = abs(each.value) * risk.width_of(state.figures[each.slot, AHEAD + span, rules.yardstick])
