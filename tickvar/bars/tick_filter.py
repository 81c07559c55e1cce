"""One symbol's open bar, and the filter that decides which trades and quotes go into it.

A price far from the last accepted one is held, not dropped. What follows within the bar decides it: if the market
comes straight back it was a bad print, and if the market stays there it was a move, and all of it is kept.
"""

import math

from tickvar.arrays import Floats, Ints
from tickvar.bars.schema import Bar, has_bad_adjustment
from tickvar.calendars.units import NAT
from tickvar.jit import Handle, Record, field, kernel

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
    market: Handle = field(is_saved=False)
    shift: float = field(is_saved=False)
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
    split: float = field(start=1.0)
    lost_split: float = field(is_saved=False)  # of a row that was left out at `lost_time`, until that is warned of
    lost_time: int = field(is_saved=False)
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
def _merge(own: OpenBar, time: int, close: float, open_: float, high: float, low: float, volume: float) -> None:
    """Add to the open bar. What is unknown is NaN, and gives way to what is known."""
    if own.taken == 0:
        own.first, own.last, own.open, own.high, own.low, own.volume = (time, time, open_, high, low, math.nan)
    if time < own.first:
        own.first, own.open = time, open_
    if time >= own.last:
        own.last, own.close = time, close
    if high > own.high or math.isnan(own.high):
        own.high = high
    if low < own.low or math.isnan(own.low):
        own.low = low
    if 0.0 <= volume < math.inf:
        own.volume = volume if math.isnan(own.volume) else own.volume + volume
    own.taken += 1


@kernel
def _accept(own: OpenBar, time: int, price: float, size: float) -> None:
    move = abs(price - own.price)
    moved = move > 0.0  # unchanged prices are left out, so that the usual move is never under one tick
    own.moves += moved
    weight = 1.0 / MEMORY if own.moves >= MEMORY else 1.0 / max(own.moves, 1)
    own.move += moved * weight * (move - own.move) if own.moves else 0.0
    own.price, own.seen = price, time
    own.signed |= price < 0.0
    _merge(own, time, price, price, price, price, size)


@kernel
def _believe(own: OpenBar) -> None:
    for k in range(own.held):
        _accept(own, own.held_time[k], own.held_price[k], own.held_size[k])
    own.held = own.evidence = 0


@kernel
def _far(own: OpenBar, time: int, price: float) -> bool:
    excess = abs(price - own.price) - max(FAR * own.move, FLOOR * abs(own.price + own.shift))
    if not excess > 0.0 or own.moves < MIN_MOVES:
        return False
    return bool(excess**2 > DRIFT * (time - own.seen) * (own.price + own.shift) ** 2)


@kernel
def _priced(own: OpenBar, price: float) -> bool:
    """Zero stands for no price, except in a symbol that has a shift or has been negative, as a spread may be."""
    return math.isfinite(price) and (price + own.shift != 0.0 or own.signed != 0)


@kernel
def _doubt(own: OpenBar, time: int, price: float, size: float) -> None:
    if own.evidence and (price - own.price) / (own.first_doubted - own.price) < 0.5:
        own.dropped[BAD_PRINT] += own.held
        own.held = own.evidence = 0
    if not _far(own, time, price):
        _believe(own)
        _accept(own, time, price, size)
        return
    if own.evidence == 0:
        own.first_doubted, own.last_doubted = price, math.nan
    own.evidence += 1 if price == own.last_doubted else 2
    own.held_time[own.held], own.held_price[own.held], own.held_size[own.held] = (time, price, size)
    own.last_doubted = price
    own.held += 1
    if own.evidence >= PROOF:
        _believe(own)


@kernel
def take_trade(own: OpenBar, time: int, price: float, size: float) -> None:
    if not _priced(own, price):
        own.dropped[NO_PRICE] += 1
    elif own.evidence or _far(own, time, price):
        _doubt(own, time, price, size)
    else:
        _accept(own, time, price, size)


@kernel
def take_quote(own: OpenBar, time: int, bid: float, ask: float) -> None:
    """Take the mid. A side that is missing, or not above zero with the shift, is the one last quoted."""
    has_bid, has_ask = -own.shift < bid < math.inf, -own.shift < ask < math.inf
    if not (has_bid or has_ask) or (has_bid and has_ask and bid > ask):
        own.dropped[CROSSED if has_bid else EMPTY] += 1
        return
    if has_bid:
        own.bid, own.bid_time = bid, time
    if has_ask:
        own.ask, own.ask_time = ask, time
    spread = own.ask - own.bid
    if (not own.shift and (own.bid == 0.0 or own.ask == 0.0)) or time - min(own.bid_time, own.ask_time) > STALE:
        own.dropped[ONE_SIDED] += 1
    elif spread < 0.0:
        own.dropped[CROSSED] += 1
    else:
        widest = max(FAR * own.spread, FLOOR * (own.bid + own.shift)) if own.quotes >= MIN_MOVES else math.inf
        own.quotes += 1
        own.spread += (min(spread, widest) - own.spread) / min(own.quotes, MEMORY)
        # A wide quote that no longer holds the last price between its sides is news, however wide it is.
        if spread > widest and own.bid <= own.price <= own.ask:
            own.dropped[WIDE] += 1
        else:
            take_trade(own, time, (own.bid + own.ask) / 2, math.nan)


@kernel
def lose_split(own: OpenBar, time: int, split: float) -> None:
    if split > 0.0 and split != 1.0:
        own.lost_split, own.lost_time = split, time


@kernel
def take_bar(own: OpenBar, time: int, bar: Bar) -> None:
    """Take a shorter, normalised bar, unfiltered. A split within the open bar restates what came before it."""
    if not _priced(own, bar.close):
        own.dropped[NO_PRICE] += 1
    elif has_bad_adjustment(bar):
        own.dropped[BAD_ADJUSTMENT] += 1
    elif own.taken and time == own.last:
        own.dropped[REPEATED] += 1
    else:
        if not math.isnan(bar.adjustment):
            own.adjustment = bar.adjustment * (1.0 if math.isnan(own.adjustment) else own.adjustment)
            own.open *= bar.adjustment
            own.high *= bar.adjustment
            own.low *= bar.adjustment
        own.split *= 1.0 if math.isnan(bar.split) else bar.split
        own.signed |= bar.close < 0.0
        _merge(own, time, bar.close, bar.open, bar.high, bar.low, bar.volume)
        return
    lose_split(own, time, bar.split)


@kernel
def resolve_doubts(own: OpenBar) -> None:
    """The bar is closing. Two doubted prices in a row stand; one alone is left out, but vouches for the next."""
    if own.evidence > 3 or (own.evidence == 3 and own.held == 1):  # a repeat counts only in a later bar
        _believe(own)
    own.dropped[UNCONFIRMED] += own.held
    own.held = 0
