"""One symbol's open bar, and the filter that decides which trades and quotes go into it.

A price far from the last accepted one is held, not dropped. What follows within the bar decides it: if the market
comes straight back it was a bad print, and if the market stays there it was a move, and all of it is kept.
"""

import math

from tickvar.arrays import Floats, Ints
from tickvar.bars.schema import Bar
from tickvar.calendars.units import NAT
from tickvar.jit.compiler import kernel
from tickvar.jit.records import Record, field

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
MIN_MOVES = 3  # moves that are seen before any is doubted
PROOF = 5  # the evidence that makes a move real: 2 for each new price, and 1 for a repeat, as corrections repeat
STALE = 600 * 10**9  # how long one side of a quote stands


class OpenBar(Record):
    start: int
    end: int = field(start=NAT)
    first: int  # the timestamps of its first and last price
    last: int
    taken: int = field(low=0)
    close: float
    open: float
    high: float
    low: float
    volume: float
    adjustment: float = field(start=math.nan)
    # The filter's memory, which outlasts a bar.
    price: float = field(start=math.nan)  # the last accepted, at the time `seen`
    seen: int
    move: float  # the usual one, over so many `moves`
    moves: int = field(low=0)
    signed: bool  # the symbol has been negative
    bid: float
    ask: float
    bid_time: int
    ask_time: int
    spread: float  # the usual one, over so many `quotes`
    quotes: int = field(low=0)
    evidence: int = field(low=0, high=PROOF - 1)  # for the run of doubted prices, which may span bars
    first_doubted: float
    last_doubted: float
    held: int = field(low=0, high=PROOF - 1)  # those of the run that lie in the open bar
    held_time: Ints = field(PROOF)
    held_price: Floats = field(PROOF)
    held_size: Floats = field(PROOF)
    dropped: Ints = field(len(DROPS), low=0)


@kernel
def _merge(pending: OpenBar, time: int, close: float, open_: float, high: float, low: float, volume: float) -> None:
    """Add to the open bar. What is unknown is NaN, and gives way to what is known."""
    if pending.taken == 0:
        pending.first, pending.last, pending.open, pending.high, pending.low, pending.volume = (
            time,
            time,
            open_,
            high,
            low,
            math.nan,
        )
    if time < pending.first:
        pending.first, pending.open = time, open_
    if time >= pending.last:
        pending.last, pending.close = time, close
    if high > pending.high or math.isnan(pending.high):
        pending.high = high
    if low < pending.low or math.isnan(pending.low):
        pending.low = low
    if 0.0 <= volume < math.inf:
        pending.volume = volume if math.isnan(pending.volume) else pending.volume + volume
    pending.taken += 1


@kernel
def _accept(pending: OpenBar, time: int, price: float, size: float) -> None:
    move = abs(price - pending.price)
    moved = move > 0.0  # unchanged prices are left out, so that the usual move is never under one tick
    pending.moves += moved
    weight = 1.0 / MEMORY if pending.moves >= MEMORY else 1.0 / max(pending.moves, 1)
    pending.move += moved * weight * (move - pending.move) if pending.moves else 0.0
    pending.price, pending.seen = price, time
    pending.signed |= price < 0.0
    _merge(pending, time, price, price, price, price, size)


@kernel
def _believe(pending: OpenBar) -> None:
    for k in range(pending.held):
        _accept(pending, pending.held_time[k], pending.held_price[k], pending.held_size[k])
    pending.held = pending.evidence = 0


@kernel
def _far(pending: OpenBar, time: int, price: float) -> bool:
    excess = abs(price - pending.price) - max(FAR * pending.move, FLOOR * abs(pending.price))
    if not excess > 0.0 or pending.moves < MIN_MOVES:
        return False
    return bool(excess**2 > DRIFT * (time - pending.seen) * pending.price**2)


@kernel
def _priced(pending: OpenBar, price: float) -> bool:
    """Zero stands for no price, except in a symbol that has been negative, as a spread may be."""
    return math.isfinite(price) and (price != 0.0 or pending.signed != 0)


@kernel
def _doubt(pending: OpenBar, time: int, price: float, size: float) -> None:
    if pending.evidence and (price - pending.price) / (pending.first_doubted - pending.price) < 0.5:
        pending.dropped[BAD_PRINT] += pending.held
        pending.held = pending.evidence = 0
    if not _far(pending, time, price):
        _believe(pending)
        _accept(pending, time, price, size)
        return
    if pending.evidence == 0:
        pending.first_doubted, pending.last_doubted = price, math.nan
    pending.evidence += 1 if price == pending.last_doubted else 2
    pending.held_time[pending.held], pending.held_price[pending.held], pending.held_size[pending.held] = (
        time,
        price,
        size,
    )
    pending.last_doubted = price
    pending.held += 1
    if pending.evidence >= PROOF:
        _believe(pending)


@kernel
def take_trade(pending: OpenBar, time: int, price: float, size: float) -> None:
    if not _priced(pending, price):
        pending.dropped[NO_PRICE] += 1
    elif pending.evidence or _far(pending, time, price):
        _doubt(pending, time, price, size)
    else:
        _accept(pending, time, price, size)


@kernel
def take_quote(pending: OpenBar, time: int, bid: float, ask: float) -> None:
    """Take the mid. A side that is missing, or not above zero, is the one last quoted."""
    has_bid, has_ask = 0.0 < bid < math.inf, 0.0 < ask < math.inf
    if not (has_bid or has_ask) or (has_bid and has_ask and bid > ask):
        pending.dropped[CROSSED if has_bid else EMPTY] += 1
        return
    if has_bid:
        pending.bid, pending.bid_time = bid, time
    if has_ask:
        pending.ask, pending.ask_time = ask, time
    spread = pending.ask - pending.bid
    if pending.bid == 0.0 or pending.ask == 0.0 or time - min(pending.bid_time, pending.ask_time) > STALE:
        pending.dropped[ONE_SIDED] += 1
    elif spread < 0.0:
        pending.dropped[CROSSED] += 1
    else:
        widest = max(FAR * pending.spread, FLOOR * pending.bid) if pending.quotes >= MIN_MOVES else math.inf
        pending.quotes += 1
        pending.spread += (min(spread, widest) - pending.spread) / min(pending.quotes, MEMORY)
        # A wide quote that no longer holds the last price between its sides is news, however wide it is.
        if spread > widest and pending.bid <= pending.price <= pending.ask:
            pending.dropped[WIDE] += 1
        else:
            take_trade(pending, time, (pending.bid + pending.ask) / 2, math.nan)


@kernel
def take_bar(pending: OpenBar, time: int, bar: Bar) -> None:
    """Take a shorter bar, unfiltered. A split within the open bar restates what came before it."""
    if not _priced(pending, bar.close):
        pending.dropped[NO_PRICE] += 1
    elif bar.adjustment <= 0.0 or math.isinf(bar.adjustment):
        pending.dropped[BAD_ADJUSTMENT] += 1
    elif pending.taken and time == pending.last:
        pending.dropped[REPEATED] += 1
    else:
        if not math.isnan(bar.adjustment):
            pending.adjustment = bar.adjustment * (1.0 if math.isnan(pending.adjustment) else pending.adjustment)
            pending.open *= bar.adjustment
            pending.high *= bar.adjustment
            pending.low *= bar.adjustment
        pending.signed |= bar.close < 0.0
        _merge(pending, time, bar.close, bar.open, bar.high, bar.low, bar.volume)


@kernel
def resolve_doubts(pending: OpenBar) -> None:
    """The bar is closing. Two doubted prices in a row stand; one alone is left out, but vouches for the next."""
    if pending.evidence > 3 or (pending.evidence == 3 and pending.held == 1):  # a repeat counts only in a later bar
        _believe(pending)
    pending.dropped[UNCONFIRMED] += pending.held
    pending.held = 0
