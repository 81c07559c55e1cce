"""The copy of the positions, which outlives the portfolios' state and the messages that they came from."""

from copy import deepcopy
from typing import Any

import numpy as np

from tickvar.bars.instruments import Instrument, Instruments
from tickvar.calendars.timestamps import LATEST
from tickvar.calendars.units import NAT
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.core import PortfolioCore
from tickvar.portfolio.input.positions import LARGEST_SIZE, Change
from tickvar.portfolio.live.forecasts import CLOSE, SHIFT, SPLIT, Rows
from tickvar.portfolio.snapshot import InputOffsets, Undated
from tickvar.state import Saved, decode, encode, require

KIND = "positions"


class Book(Saved):
    """It has no levels or horizons, so it fits any start."""

    held: list[Change]  # each at the time from which it holds, after all `splits`. A closed one has the size 0.
    pending: list[Change]
    undated: list[Undated]
    offsets: dict[int, int]  # by partition of positions: it has every change below
    file: list[Change]
    currencies: dict[str, str]
    multipliers: dict[str, float]
    splits: dict[str, list[tuple[int, float]]]
    usual: Instrument  # these three read later changes where no worker's options are at hand
    instruments: dict[str, Instrument]
    base_currency: str | None

    def encoded(self) -> bytes:
        return encode(KIND, {}, self)

    def config(self) -> PortfolioConfig:
        listed = {name: each.checked() for name, each in self.instruments.items()}
        return PortfolioConfig(instruments=Instruments(self.usual.checked(), listed), base_currency=self.base_currency)


def book_of(core: PortfolioCore, offsets: InputOffsets) -> Book:
    held, config = np.asarray(core.holdings.state.holdings), core.config
    own = held[(held["is_rate"] == 0) & ((held["size"] != 0) | (held["since"] != NAT))]
    portfolios, symbols, now = [*core.holdings.numbers], [*core.holdings.slots], max(core.time, newest_change(core))
    changes = [
        Change(since, portfolios[number], symbols[slot], size, bool(is_quantity), stamped=now)
        for since, number, slot, size, is_quantity in own[
            ["since", "portfolio", "slot", "size", "is_quantity"]
        ].tolist()
    ]
    coming = [*core.pending], [*offsets.undated], dict(offsets.positions), core.file
    known = dict(core.currencies.declared), dict(core.multipliers), deepcopy(core.holdings.splits)
    instruments = config.instruments.usual, dict(config.instruments.listed)
    return Book(changes, *coming, *known, *instruments, config.base_currency)


def fingerprint(core: PortfolioCore, offsets: InputOffsets) -> Any:
    """Cheaper than the book, and it changes whenever that does under one leader."""
    counts = len(core.pending), len(offsets.undated), sum(map(len, core.holdings.splits.values()))
    return counts, dict(offsets.positions), newest_change(core), id(core.config.instruments)


def newest_change(core: PortfolioCore) -> int:
    """The time of the latest change or split that is in force. After a start from the copy, bars may be behind it."""
    splits = (time for own in core.holdings.splits.values() for time, _ in own)
    return max(int(core.holdings.state.holdings["since"].max(initial=NAT)), max(splits, default=NAT))


def open_book(data: bytes) -> Book:
    book = decode(data, KIND).read(Book)
    changes = [*book.held, *book.pending, *book.file, *(each.change for each in book.undated)]
    require([NAT <= each.time < LATEST and abs(each.size) < LARGEST_SIZE for each in changes], "held or pending")
    ratios = [*book.multipliers.values(), *(ratio for own in book.splits.values() for _, ratio in own)]
    require([0 < each < np.inf for each in ratios], "multipliers or splits")
    return book


def adopt(core: PortfolioCore, book: Book) -> None:
    """Hold these positions from now on, in place of any that warmed the portfolios."""
    holdings = core.holdings
    closed = [each._replace(time=NAT, size=0.0) for each in book_of(core, InputOffsets()).held]
    holdings.make_room([*book.splits, *(each.symbol for each in book.file)])
    for symbol, splits in book.splits.items():
        known, slot, quotes = dict(holdings.splits.get(symbol, [])), holdings.slots[symbol], holdings.state.quotes
        for time, ratio in splits:
            quotes["close"][slot] /= ratio if quotes["time"][slot] < time else 1.0
        holdings.splits[symbol] = sorted((known | dict(splits)).items())
    holdings.state.holdings["since"], core.pending, core.file = NAT, [], book.file
    core.currencies.declared = {}
    holdings.make_room(each.change.symbol for each in book.undated)
    core.schedule(book.pending)
    core.currencies.declared, core.multipliers = dict(book.currencies), dict(book.multipliers)
    if closed or book.held:
        holdings.apply([*closed, *book.held])


def back_adjust(rows: Rows, core: PortfolioCore) -> None:
    """Where the quantities have a split in them already, divide the prices before it, and do not split again."""
    numbers, oldest = rows["numbers"], rows["time"].min()
    for symbol, splits in core.holdings.splits.items():
        for time, ratio in (each for each in splits if each[0] >= oldest):
            is_own = rows["slot"] == core.holdings.slots[symbol]
            numbers[is_own & (rows["time"] < time), CLOSE : SHIFT + 1] /= ratio
            numbers[is_own & (rows["time"] == time), SPLIT] = 1.0
