"""Ticks to bars on the data's clock: a queue that restores their order, and the grid that bars lie on."""

import math

import numpy as np

from tickvar.arrays import Bools, Floats, Ints
from tickvar.bars import tick_filter
from tickvar.bars.schema import BAR_FIELDS, BAR_SIZE, SPLIT, TICK_FIELDS, Bar, normalised
from tickvar.bars.tick_filter import OpenBar
from tickvar.calendars.markets import Market, zone_of
from tickvar.calendars.timezones import Zone, offset_at
from tickvar.calendars.units import DAY, HOUR, NAT
from tickvar.jit import Record, Records, as_tuple, entry, field, kernel

COLUMNS = (*BAR_FIELDS, *TICK_FIELDS)
TRADE, QUOTE, BAR = range(3)
CLOSE = COLUMNS.index("close")


class Queued(Record):
    """A trade, a quote or a shorter bar, while it waits for its turn. It has only the fields of its `kind`."""

    turn: int
    time: int
    slot: int
    kind: int
    price: float
    size: float
    bid: float
    ask: float
    bar: Floats = field(BAR_SIZE)


class BuiltBar(Record):
    time: int
    slot: int
    bar: Floats = field(BAR_SIZE)


@kernel
def _instant(zone: Zone, wall: int) -> int:
    """The first instant at which the market's clock shows `wall`, or has jumped past it."""
    before, after = offset_at(zone, wall - DAY), offset_at(zone, wall + DAY)
    if offset_at(zone, wall - before) == before:
        return wall - before
    if offset_at(zone, wall - after) == after:
        return wall - after
    return int(zone.starts[np.searchsorted(zone.starts, wall - after)])


@kernel
def bar_bounds(zone: Zone, length: int, time: int) -> tuple[int, int]:
    """The start and the end of the bar that holds `time`. Bars are counted from the market's midnight."""
    wall = time + offset_at(zone, time)
    into = wall % length
    if HOUR % length == 0:
        return time - into, time - into + length
    wall -= into
    while _instant(zone, wall + length) <= time:  # in the repeated hour of a clock change
        wall += length
    return _instant(zone, wall), _instant(zone, wall + length)


@kernel
def _cell(column: Floats, index: int) -> float:
    return column[index] if len(column) else math.nan


@entry
def admit(
    open_bars: Records[OpenBar],
    length: int,
    lateness: int,
    clock: int,
    times: Ints,
    codes: Ints,
    slots: Ints,
    inside: Bools,
    columns: tuple[Floats, ...],
    queue: Records[Queued],
    count: int,
) -> tuple[int, int, bool]:
    """Queue the rows whose bars are open. Return the clock, the queue's length, and whether it is in order.

    A row's turn is its timestamp, or where that has already been passed, the earliest that has not. It does not depend
    on how the rows are batched. `slots[codes[i]]` is row i's symbol, or with a code of -1 it is a heartbeat. A column
    that is absent is empty.
    """
    close, (price, size, bid, ask) = columns[CLOSE], columns[BAR_SIZE:]
    in_order = True
    for i in range(len(times)):
        time = times[i]
        clock = max(clock, time)
        turn = max(time, clock - lateness)
        if codes[i] < 0:
            continue
        is_bar = False
        if time == NAT:
            open_bars[slots[codes[i]]].dropped[tick_filter.NO_TIME] += 1
        elif len(inside) and not inside[i]:
            open_bars[slots[codes[i]]].dropped[tick_filter.OUTSIDE] += 1
        elif turn > time and bar_bounds(zone_of(Market(open_bars[slots[codes[i]]].market)), length, time)[1] <= turn:
            open_bars[slots[codes[i]]].dropped[tick_filter.LATE] += 1
        else:
            in_order &= count == 0 or queue[count - 1].turn <= turn
            row = queue[count]
            count += 1
            row.turn, row.time, row.slot = turn, time, slots[codes[i]]
            if len(close) and not math.isnan(close[i]):
                row.kind, is_bar = BAR, True
                for k in range(BAR_SIZE):
                    row.bar[k] = _cell(columns[k], i)
            elif len(price) and not math.isnan(price[i]):
                row.kind, row.price, row.size = TRADE, price[i], _cell(size, i)
            else:
                row.price, row.bid, row.ask = math.nan, _cell(bid, i), _cell(ask, i)
                row.kind = TRADE if math.isnan(row.bid) and math.isnan(row.ask) else QUOTE
        if len(columns[SPLIT]) and not is_bar:
            tick_filter.lose_split(open_bars[slots[codes[i]]], time, columns[SPLIT][i])
    return clock, count, in_order


@kernel
def _close(own: OpenBar, slot: int, built: BuiltBar) -> bool:
    """Close the open bar into `built`, and say whether anything was in it."""
    tick_filter.resolve_doubts(own)
    bar = Bar(
        close=own.close,
        open=own.open,
        high=own.high,
        low=own.low,
        volume=own.volume,
        adjustment=own.adjustment,
        split=math.nan if own.split == 1.0 else own.split,
        realized=math.nan,
    )
    built.time, built.slot, filled = own.start, slot, own.taken > 0
    for k in range(BAR_SIZE):
        built.bar[k] = bar[k]
    own.taken, own.end, own.adjustment, own.split = 0, NAT, math.nan, 1.0
    return filled


@entry
def release(
    open_bars: Records[OpenBar], length: int, until: int, queue: Records[Queued], bars: Records[BuiltBar]
) -> tuple[int, int]:
    """Take off the queue the rows whose turn has come, and close the bars that end by `until`. Count each."""
    done = closed = 0
    while done < len(queue) and queue[done].turn <= until:
        row = queue[done]
        own = open_bars[row.slot]
        if row.time >= own.end:
            closed += _close(own, row.slot, bars[closed])
            own.start, own.end = bar_bounds(zone_of(Market(own.market)), length, row.time)
        if row.kind == TRADE:
            tick_filter.take_trade(own, row.time, row.price, row.size)
        elif row.kind == QUOTE:
            tick_filter.take_quote(own, row.time, row.bid, row.ask)
        else:
            tick_filter.take_bar(own, row.time, normalised(Bar(*as_tuple(row.bar, BAR_SIZE)), 0.0))
        done += 1
    for k in range(done, len(queue) if done else 0):
        queue[k - done] = queue[k]
    for slot in range(len(open_bars)):
        if NAT < open_bars[slot].end <= until:
            closed += _close(open_bars[slot], slot, bars[closed])
    return done, closed
