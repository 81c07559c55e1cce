"""The way of one stamp: take in its bars, score each book, learn, forecast again, and check the limits."""

import math

from tickvar.arrays import Record
from tickvar.jit.compiler import entry, kernel
from tickvar.portfolio.kernels import market as quotes
from tickvar.portfolio.kernels import scoring
from tickvar.portfolio.kernels.records import Copies, Rows, Rules, State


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
            quotes.take(state, rows, index)
            has_bars = True
        if index + 1 < len(rows.stamps) and rows.stamps[index + 1] == now:
            continue
        for number, book in enumerate(state.books):
            marks = state.marks[number]
            book.time, book.has_row = now, scoring.survey(state, book, now) and has_bars
            for span in range(len(marks)):
                for mark in marks[span]:
                    mark.pnl, mark.var, mark.es, mark.violation = math.nan, math.nan, math.nan, False
                if span and has_bars and not math.isnan(marks[span, 0].open_var):
                    scoring.score_span(state, rules, book, marks[span], span, now)
                elif not span and book.has_row:
                    scoring.score_bar(state, rules, book, marks[0], now)
        if has_bars:
            quotes.learn_dependence(state, rules, now)
        for number, book in enumerate(state.books):
            for span in range(state.marks.shape[1]):
                scoring.look_ahead(state, rules, book, state.marks[number, span], span, now)
            _check_limit(rules, book, state.marks[number, 0, rules.limit_level].next_var)
            if book.has_row or book.event:
                place, count = _copy(state, number, copies, count, place), count + 1
        has_bars = False
    return count
