"""One symbol's open bar, and the filter that decides which trades and quotes go into it.

A price far from the last accepted one is held, not dropped. What follows within the bar settles it: if the market
comes straight back it was a bad print, and if the market stays there it was a move, and all of it is kept.
"""

import math
from typing import cast

import numba
import numpy as np

from tickvar.arrays import Record
from tickvar.jit.compiler import OPTIONS, Function, kernel

DROPS = (
    *("missing_timestamp", "missing_price", "late", "outside_hours", "repeated_timestamp", "bad_adjustment"),
    *("empty_quote", "one_sided_quote", "crossed_quote", "wide_quote", "bad_print", "unconfirmed_print"),
)
NO_TIME, NO_PRICE, LATE, OUTSIDE, REPEATED, BAD_ADJUSTMENT = range(6)
EMPTY, ONE_SIDED, CROSSED, WIDE, BAD_PRINT, UNCONFIRMED = range(6, 12)

FAR = 10.0  # in usual moves, or usual spreads
FLOOR = 0.001  # as a share of the price: nothing nearer is ever doubted
DRIFT = 0.001**2 / 60e9  # a silence widens the bound by 0.1% times the root of its minutes
MEMORY = 64  # moves, or spreads
SETTLING = 3  # moves that are seen before any is doubted
PROOF = 5  # the evidence that makes a move real: 2 for each new price, and 1 for a repeat, as corrections repeat
STALE = 600 * 10**9  # how long one side of a quote stands

_COUNTS = ("start", "end", "first", "last", "taken", "seen", "moves", "signed", "bid_time", "ask_time", "quotes")
_LEVELS = ("close", "open", "high", "low", "volume", "adjustment", "price", "move", "bid", "ask", "spread")
BOOK = np.dtype(
    [
        *((name, "i8") for name in _COUNTS),
        *((name, "f8") for name in _LEVELS),
        ("evidence", "i8"),  # for the run of doubted prices, which may have begun in an earlier bar
        ("first_doubted", "f8"),
        ("last_doubted", "f8"),
        ("held", "i8"),  # those of the run that lie in the open bar
        ("held_time", "i8", PROOF),
        ("held_price", "f8", PROOF),
        ("held_size", "f8", PROOF),
        ("dropped", "i8", len(DROPS)),
    ],
    align=True,
)


def _inlined(function: Function) -> Function:
    """A kernel on the way of every tick, where a call costs more than the work."""
    return cast(Function, numba.njit(no_cfunc_wrapper=True, forceinline=True, **OPTIONS)(function))


@_inlined
def _merge(book: Record, time: int, close: float, open_: float, high: float, low: float, volume: float) -> None:
    """Add to the open bar. What is unknown is NaN, and gives way to what is known."""
    if book.taken == 0:
        book.first, book.last, book.open, book.high, book.low, book.volume = time, time, open_, high, low, math.nan
    if time < book.first:
        book.first, book.open = time, open_
    if time >= book.last:
        book.last, book.close = time, close
    if high > book.high or math.isnan(book.high):
        book.high = high
    if low < book.low or math.isnan(book.low):
        book.low = low
    if 0.0 <= volume < math.inf:
        book.volume = volume if math.isnan(book.volume) else book.volume + volume
    book.taken += 1


@_inlined
def _accept(book: Record, time: int, price: float, size: float) -> None:
    move = abs(price - book.price)
    moved = move > 0.0  # unchanged prices are left out, so that the usual move is never under one tick
    book.moves += moved
    weight = 1.0 / MEMORY if book.moves >= MEMORY else 1.0 / max(book.moves, 1)
    book.move += moved * weight * (move - book.move) if book.moves else 0.0
    book.price, book.seen = price, time
    book.signed |= price < 0.0
    _merge(book, time, price, price, price, price, size)


@kernel
def _believe(book: Record) -> None:
    for k in range(book.held):
        _accept(book, book.held_time[k], book.held_price[k], book.held_size[k])
    book.held = book.evidence = 0


@_inlined
def _far(book: Record, time: int, price: float) -> bool:
    excess = abs(price - book.price) - max(FAR * book.move, FLOOR * abs(book.price))
    if not excess > 0.0 or book.moves < SETTLING:
        return False
    return bool(excess**2 > DRIFT * (time - book.seen) * book.price**2)


@_inlined
def _priced(book: Record, price: float) -> bool:
    """Zero stands for no price, except in a symbol that has been negative, as a spread may be."""
    return math.isfinite(price) and (price != 0.0 or book.signed != 0)


@kernel
def _doubt(book: Record, time: int, price: float, size: float) -> None:
    if book.evidence and (price - book.price) / (book.first_doubted - book.price) < 0.5:
        book.dropped[BAD_PRINT] += book.held
        book.held = book.evidence = 0
    if not _far(book, time, price):
        _believe(book)
        _accept(book, time, price, size)
        return
    if book.evidence == 0:
        book.first_doubted, book.last_doubted = price, math.nan
    book.evidence += 1 if price == book.last_doubted else 2
    book.held_time[book.held], book.held_price[book.held], book.held_size[book.held] = time, price, size
    book.last_doubted = price
    book.held += 1
    if book.evidence >= PROOF:
        _believe(book)


@_inlined
def take_trade(book: Record, time: int, price: float, size: float) -> None:
    if not _priced(book, price):
        book.dropped[NO_PRICE] += 1
    elif book.evidence or _far(book, time, price):
        _doubt(book, time, price, size)
    else:
        _accept(book, time, price, size)


@kernel
def take_quote(book: Record, time: int, bid: float, ask: float) -> None:
    """Take the mid. A side that is missing, or not above zero, is the one last quoted."""
    has_bid, has_ask = 0.0 < bid < math.inf, 0.0 < ask < math.inf
    if not (has_bid or has_ask) or (has_bid and has_ask and bid > ask):
        book.dropped[CROSSED if has_bid else EMPTY] += 1
        return
    if has_bid:
        book.bid, book.bid_time = bid, time
    if has_ask:
        book.ask, book.ask_time = ask, time
    spread = book.ask - book.bid
    if book.bid == 0.0 or book.ask == 0.0 or time - min(book.bid_time, book.ask_time) > STALE:
        book.dropped[ONE_SIDED] += 1
    elif spread < 0.0:
        book.dropped[CROSSED] += 1
    else:
        widest = max(FAR * book.spread, FLOOR * book.bid) if book.quotes >= SETTLING else math.inf
        book.quotes += 1
        book.spread += (min(spread, widest) - book.spread) / min(book.quotes, MEMORY)
        # A wide quote that no longer holds the last price between its sides is news, however wide it is.
        if spread > widest and book.bid <= book.price <= book.ask:
            book.dropped[WIDE] += 1
        else:
            take_trade(book, time, (book.bid + book.ask) / 2, math.nan)


@kernel
def take_bar(book: Record, bar: Record) -> None:
    """Take a shorter bar, unfiltered. A split within the open bar restates what came before it."""
    if not _priced(book, bar.close):
        book.dropped[NO_PRICE] += 1
    elif bar.adjustment <= 0.0 or math.isinf(bar.adjustment):
        book.dropped[BAD_ADJUSTMENT] += 1
    elif book.taken and bar.time == book.last:
        book.dropped[REPEATED] += 1
    else:
        if not math.isnan(bar.adjustment):
            book.adjustment = bar.adjustment * (1.0 if math.isnan(book.adjustment) else book.adjustment)
            book.open *= bar.adjustment
            book.high *= bar.adjustment
            book.low *= bar.adjustment
        book.signed |= bar.close < 0.0
        _merge(book, bar.time, bar.close, bar.open, bar.high, bar.low, bar.volume)


@kernel
def settle(book: Record) -> None:
    """The bar is closing. Two doubted prices in a row stand; one alone is left out, but vouches for the next."""
    if book.evidence > 3 or (book.evidence == 3 and book.held == 1):  # a repeat counts only in a later bar
        _believe(book)
    book.dropped[UNCONFIRMED] += book.held
    book.held = 0
