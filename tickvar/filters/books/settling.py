"""The way of one stamp: take in its bars, score each book, learn, and forecast again."""

import math
from typing import Any

from tickvar.arrays import Record
from tickvar.filters.books import dependence, learning, risk
from tickvar.filters.books import layout as at
from tickvar.filters.books.layout import AHEAD, BOOKED, Copies, Rows, Rules, State
from tickvar.filters.compiler import entry, kernel
from tickvar.filters.layout import STILL_FOR_MODEL
from tickvar.filters.sessions import DAY, NEVER

STALE_BARS = 10
FEWEST_SHARED = 100  # bars from which a symbol's correlations are learned before a book of several is ready
MIXED = 3  # bars that differ so many times in length give no correlation
MOST_SHOCK = 3.5
SECOND = 1e9


@kernel
def _take(state: State, rows: Rows, index: int) -> None:
    slot, time, move = rows.slots[index], rows.times[index], rows.moves[index]
    quote, figures, given = state.quotes[slot], state.figures[slot], rows.figures[index]
    is_further = quote.booked == rows.stamps[index] and not math.isnan(quote.move)  # late bars are booked together
    wait = rows.ends[index, 0] - time if rows.ends[index, 0] != NEVER else 0
    if wait and (wait < quote.bar or wait == quote.wait or not quote.bar):  # a longer one may be only a night
        quote.bar = wait
    quote.wait, quote.still = wait, quote.still + 1 if move == 0.0 else 0
    if is_further:
        quote.move = (1 + quote.move) * (1 + move) - 1
    else:
        quote.start, quote.move = quote.time, move
    quote.time, quote.booked, quote.close, quote.ready = time, rows.stamps[index], rows.closes[index], rows.ready[index]
    for view in range(len(figures)):
        for level in range(figures.shape[1]):
            for side in range(4):
                figure = given[view, level, side]
                is_summed = is_further and view == BOOKED
                figures[view, level, side] = math.hypot(figures[view, level, side], figure) if is_summed else figure
    for span in range(state.ends.shape[1]):
        state.ends[slot, span] = rows.ends[index, span]


@kernel
def _shock(state: State, rules: Rules, slot: int) -> float:
    """The symbol's booked return, in about its standard deviations; NaN if there is none."""
    width = risk.width_of(state.figures[slot, BOOKED, rules.yardstick])
    if not width > 0 or math.isnan(state.quotes[slot].move):
        return math.nan
    return float(min(max(state.quotes[slot].move * rules.quantile / width, -MOST_SHOCK), MOST_SHOCK))


@kernel
def _status(state: State, slot: int, now: int) -> int:
    quote, due = state.quotes[slot], state.ends[slot, 0]
    if due == NEVER or not risk.width_of(state.figures[slot, AHEAD, -1]) > 0:
        return at.UNKNOWN
    if now - due >= min(STALE_BARS * quote.bar, DAY):
        return at.STALE
    return at.TRADING if quote.booked == now else at.CLOSED if due > now else at.MISSING


@kernel
def _survey(state: State, book: Record, now: int) -> bool:
    """Value the holdings, and see how their symbols stand. True if one of them has a bar at this stamp."""
    book.counts[:] = 0
    book.gross = book.net = 0.0
    ready, is_learned, is_held, was_held, shortest, longest = True, True, False, False, math.inf, 0.0
    for each in state.holdings[book.first : book.last]:
        quote = state.quotes[each.slot]
        each.status, each.value = _status(state, each.slot, now), 0.0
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
def _score_bar(state: State, rules: Rules, book: Record, marks: Any, now: int) -> None:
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
            shock = _shock(state, rules, slot)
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
        book.ready = book.ready and not each.is_unknown
    spread, is_sound = risk.spread_of(state, rules, held, BOOKED), not book.counts[at.STALE]
    timing = at.GAPPED if book.counts[at.MISSING] else at.ALIGNED if spread.is_aligned else at.UNEVEN
    timing, half_hour = timing if is_sound else at.ALIGNED, learning.half_hour_of(rules, now)
    risk.forecast(state, book, marks, BOOKED, spread, learning.lift(book, timing, half_hour))
    learning.open_window(marks, spread)
    for mark in marks:
        mark.open_pnl = pnl if has_move else math.nan
    is_sound = is_sound and _is_moving(state, book)
    learning.mature(rules, marks, book.ready, is_sound)
    if is_sound and squares and spread.mixing and not book.counts[at.UNKNOWN]:
        size = abs(tamed) / (spread.net * math.exp(spread.mixing * learning.usual_lift(book, timing, half_hour)))
        learning.learn_size(book, timing, half_hour, min(size, MOST_SHOCK), own / squares)


@kernel
def _score_span(state: State, rules: Rules, book: Record, marks: Any, span: int, now: int) -> None:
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
def _look_ahead(state: State, rules: Rules, book: Record, marks: Any, span: int, now: int) -> None:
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


@kernel
def _learn_dependence(state: State, rules: Rules, now: int) -> None:
    quotes, correlations = state.quotes, state.correlations
    for slot, quote in enumerate(quotes):
        if quote.booked == now:
            is_telling = quote.start != NEVER and quote.still <= STILL_FOR_MODEL
            quote.shock = _shock(state, rules, slot) if is_telling else math.nan
        if math.isnan(quote.shock):
            dependence.note(rules.work, slot, 0.0, 0.0, 0.0, 0)
        else:
            start, end = (quote.start - now) / SECOND, (quote.time - now) / SECOND
            dependence.note(rules.work, slot, quote.shock, start, end, quote.learned)
            quote.learned += quote.booked == now
    for slot, quote in enumerate(quotes):
        if quote.booked == now and not math.isnan(quote.shock):
            dependence.learn(correlations[slot], rules.work, slot)
    for slot, quote in enumerate(quotes):
        for other in range(len(quotes) if quote.booked != now else 0):  # the mirror image of the rows that learned
            if quotes[other].booked == now:
                correlations[slot, other] = correlations[other, slot]


@kernel
def _check_limit(rules: Rules, book: Record, var: float) -> None:
    """A VaR that is unknown leaves the book as it stood, and so does that of its very first bars."""
    book.event = 0
    if book.is_watched and not book.breached and var > book.limit:
        book.breached, book.breaches, book.event = True, book.breaches + 1, 1
    elif book.breached and var <= rules.clear_below * book.limit:
        book.breached, book.event = False, -1


@kernel
def _copy(state: State, number: int, copies: Copies, row: int, place: int) -> int:
    book, marks, first = state.books[number], state.marks[number], place
    copies.books[row] = book
    for span in range(marks.shape[0]):
        for level in range(marks.shape[1]):
            copies.marks[row, span, level] = marks[span, level]
    for index in range(book.first, book.last if book.has_row and len(copies.holdings) else 0):
        if state.holdings[index].size:
            copies.holdings[place] = state.holdings[index]
            for view in range(state.shares.shape[1]):
                for level in range(marks.shape[1]):
                    copies.shares[place, view, level] = state.shares[index, view, level]
            place += 1
    copies.origins[row, 0], copies.origins[row, 1] = number, place - first
    return place


@entry
def settle(state: State, rules: Rules, rows: Rows, copies: Copies) -> int:
    """Book all the rows, and return how many copies of books were made."""
    count = place = 0
    has_bars = False
    for index, now in enumerate(rows.stamps):
        if rows.slots[index] >= 0:
            _take(state, rows, index)
            has_bars = True
        if index + 1 < len(rows.stamps) and rows.stamps[index + 1] == now:
            continue
        for number, book in enumerate(state.books):
            marks = state.marks[number]
            book.time, book.has_row = now, _survey(state, book, now) and has_bars
            for span in range(len(marks)):
                for mark in marks[span]:
                    mark.pnl, mark.var, mark.es, mark.violation = math.nan, math.nan, math.nan, False
                if span and has_bars and not math.isnan(marks[span, 0].open_var):
                    _score_span(state, rules, book, marks[span], span, now)
                elif not span and book.has_row:
                    _score_bar(state, rules, book, marks[0], now)
        if has_bars:
            _learn_dependence(state, rules, now)
        for number, book in enumerate(state.books):
            for span in range(state.marks.shape[1]):
                _look_ahead(state, rules, book, state.marks[number, span], span, now)
            _check_limit(rules, book, state.marks[number, 0, rules.limit_level].next_var)
            if book.has_row or book.event:
                place, count = _copy(state, number, copies, count, place), count + 1
        has_bars = False
    return count
