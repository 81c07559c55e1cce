"""Ticks to bars on the data's clock: a queue that restores their order, and the grid that bars lie on."""

import math

import numpy as np

from tickvar.arrays import Bools, Floats, Ints, Record
from tickvar.bars import tick_filter as prints
from tickvar.calendars.sessions import NEVER
from tickvar.calendars.timezones import offset_at
from tickvar.filters.records import BAR_FIELDS
from tickvar.jit.compiler import entry, kernel

HOUR, DAY = 3600 * 10**9, 86_400 * 10**9
COLUMNS = (*BAR_FIELDS, "price", "size", "bid", "ask")
TRADE, QUOTE, BAR = range(3)

# A trade keeps its price and size in `close` and `volume`, and a quote its sides in `low` and `high`. Their
# other fields are never read.
ROW = np.dtype([(name, "i8") for name in ("turn", "time", "slot", "kind")] + [(name, "f8") for name in BAR_FIELDS])


@kernel
def _instant(zone: Ints, wall: int) -> int:
    """The first instant at which the market's clock shows `wall`, or has jumped past it."""
    before, after = offset_at(zone, wall - DAY), offset_at(zone, wall + DAY)
    if offset_at(zone, wall - before) == before:
        return wall - before
    if offset_at(zone, wall - after) == after:
        return wall - after
    return int(zone[0, np.searchsorted(zone[0], wall - after)])


@kernel
def span(zone: Ints, length: int, time: int) -> tuple[int, int]:
    """The start and the end of the bar that holds `time`. Bars are counted from the market's midnight."""
    wall = time + offset_at(zone, time)
    into = wall % length
    if HOUR % length == 0:
        return time - into, time - into + length
    wall -= into
    while _instant(zone, wall + length) <= time:  # in the repeated hour of a clock change
        wall += length
    return _instant(zone, wall), _instant(zone, wall + length)


@entry
def admit(
    books: Record,
    zone: Ints,
    length: int,
    lateness: int,
    clock: int,
    times: Ints,
    codes: Record,
    slots: Ints,
    inside: Bools,
    columns: tuple[Floats, ...],
    queue: Record,
    count: int,
) -> tuple[int, int, bool]:
    """Queue the rows whose bars are open. Return the clock, the queue's length, and whether it is in order.

    A row's turn is its stamp, or where that has already been passed, the earliest that has not. It does not depend on
    how the rows are batched. `slots[codes[i]]` is row i's symbol, and a column that is absent is empty.
    """
    close, open_, high, low, volume, adjustment, price, size, bid, ask = columns
    in_order = True
    for i in range(len(times)):
        time = times[i]
        clock = max(clock, time)
        turn = max(time, clock - lateness)
        if time == NEVER:
            books[slots[codes[i]]].dropped[prints.NO_TIME] += 1
        elif len(inside) and not inside[i]:
            books[slots[codes[i]]].dropped[prints.OUTSIDE] += 1
        elif turn > time and span(zone, length, time)[1] <= turn:
            books[slots[codes[i]]].dropped[prints.LATE] += 1
        else:
            in_order &= count == 0 or queue[count - 1].turn <= turn
            row = queue[count]
            count += 1
            row.turn, row.time, row.slot = turn, time, slots[codes[i]]
            if len(close) and not math.isnan(close[i]):
                row.kind, row.close = BAR, close[i]
                row.open = open_[i] if len(open_) else math.nan
                row.high = high[i] if len(high) else math.nan
                row.low = low[i] if len(low) else math.nan
                row.volume = volume[i] if len(volume) else math.nan
                row.adjustment = adjustment[i] if len(adjustment) else math.nan
            elif len(price) and not math.isnan(price[i]):
                row.kind, row.close, row.volume = TRADE, price[i], size[i] if len(size) else math.nan
            else:
                row.low, row.high = bid[i] if len(bid) else math.nan, ask[i] if len(ask) else math.nan
                row.close = math.nan
                row.kind = TRADE if math.isnan(row.low) and math.isnan(row.high) else QUOTE
    return clock, count, in_order


@kernel
def _close(book: Record, slot: int, bar: Record) -> bool:
    """Close the open bar into `bar`, and say whether anything was in it."""
    prints.settle(book)
    bar.time, bar.slot, bar.volume, bar.adjustment = book.start, slot, book.volume, book.adjustment
    bar.close, bar.open, bar.high, bar.low = book.close, book.open, book.high, book.low
    filled: bool = book.taken > 0
    book.taken, book.end, book.adjustment = 0, NEVER, math.nan
    return filled


@entry
def release(books: Record, zone: Ints, length: int, until: int, queue: Record, bars: Record) -> tuple[int, int]:
    """Take off the queue the rows whose turn has come, and close the bars that end by `until`. Count each."""
    done = closed = 0
    while done < len(queue) and queue[done].turn <= until:
        row = queue[done]
        book = books[row.slot]
        if row.time >= book.end:
            closed += _close(book, row.slot, bars[closed])
            book.start, book.end = span(zone, length, row.time)
        if row.kind == TRADE:
            prints.take_trade(book, row.time, row.close, row.volume)
        elif row.kind == QUOTE:
            prints.take_quote(book, row.time, row.low, row.high)
        else:
            prints.take_bar(book, row)
        done += 1
    for k in range(done, len(queue) if done else 0):
        queue[k - done] = queue[k]
    for slot in range(len(books)):
        if NEVER < books[slot].end <= until:
            closed += _close(books[slot], slot, bars[closed])
    return done, closed
