"""From messages to the tables that one transaction must write. Nothing here talks to Kafka."""

import math
import time
from collections.abc import Collection, Iterable, Mapping, Set
from contextlib import AbstractContextManager

import numpy as np

from tickvar.arrays import Bools
from tickvar.bars.instruments import Instruments
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.core import MILLISECOND
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.live.backlog import Backlog, Span
from tickvar.portfolio.live.book import Book, adopt, back_adjust, newest_change
from tickvar.portfolio.live.forecasts import Clocks, ForecastReader, Rows
from tickvar.portfolio.live.messages import read_changes
from tickvar.portfolio.snapshot import (
    InputOffsets,
    Undated,
    encode_portfolios,
    open_portfolios,
    restore,
    saved_portfolios,
)
from tickvar.portfolio.tables import Tables
from tickvar.state import loading
from tickvar.stream.kafka.events import Origin
from tickvar.stream.kafka.interface import Fetched
from tickvar.stream.kafka.messages import DeadLetter

# The whole state goes into every transaction, and its correlations take 4 bytes for each pair of symbols.
MAX_SYMBOLS, MAX_PORTFOLIOS = 2000, 1000
MAX_PROCESSED = 20_000  # about the most rows that go into a transaction, and the most messages that come out


def loading_state(topic: str) -> AbstractContextManager[None]:
    afresh = (
        f"To start afresh, stop all workers, save what `tickvar admin positions` prints, and delete {topic}; "
        "every portfolio row is then published again."
    )
    return loading(f"The state in {topic}", "Restore it.", "Pass --migrate to carry it over, or give the same.", afresh)


def check_room(config: PortfolioConfig, symbols: Collection[str], portfolios: Set[str], changes: list[Change]) -> None:
    new = {each.symbol for each in changes if each.symbol not in symbols}
    if new and len(symbols) + len(new) > MAX_SYMBOLS:
        raise InputError(f"Live portfolios can have {MAX_SYMBOLS:,} symbols in all. Split them among services.")
    if len(portfolios | config.with_parents(each.portfolio for each in changes)) > MAX_PORTFOLIOS:
        raise InputError(f"There can be {MAX_PORTFOLIOS:,} live portfolios. Split them among services.")


def _add_holders(holders: dict[str, set[str]], changes: list[Change]) -> None:
    for each in (each for each in changes if each.size):
        holders.setdefault(each.symbol, set()).add(each.portfolio)


class PortfolioProcessor:
    def __init__(self, config: PortfolioConfig, saved: bytes | None, source: str, book: Book | None = None) -> None:
        """A `book` takes the place of the positions in `saved`."""
        self.engine, self.offsets = PortfolioEngine.configured(config), InputOffsets()
        if saved is not None:
            with loading_state(source):
                restore(self.engine, opened := open_portfolios(saved, config))
            self.offsets = opened.offsets
        if book:
            adopt(self.engine, book)
            self.offsets = InputOffsets({}, dict(book.offsets), [*book.undated])
        self._reader, holdings = ForecastReader(self.engine.names, self.engine.follow), self.engine.holdings
        self.backlog = Backlog(self._reader.dtype)
        self.dead_letters: list[DeadLetter] = []
        self.has_news = True  # other than rows. Limits, for one, may have changed since the state was saved.
        self.late = 0
        coming = [*self.engine.pending, *(each.change for each in self.offsets.undated)]
        self._portfolios = config.with_parents([*holdings.numbers, *(each.portfolio for each in coming)])
        self._held = {*holdings.state.holdings["slot"].tolist()}  # the slots of those that ever were, or soon will be
        self._hold(each.symbol for each in coming)

    @property
    def now(self) -> int:
        """The time from which a change holds if it is made at once."""
        return max(self.engine.time + (self.engine.time != NAT), newest_change(self.engine))

    def read_file(self, changes: list[Change]) -> None:
        self.engine.follow_file(self._admitted(changes), self.now)

    def use(self, instruments: Instruments) -> None:
        if instruments is not self.engine.config.instruments:
            self.engine.use(instruments)
            self.has_news = True

    def take_forecasts(self, batch: Fetched) -> None:
        clocks = Clocks(time.monotonic(), time.time_ns())
        self.offsets.forecasts[batch.partition.number] = batch.offsets[-1] + 1
        rows = self._unbooked(self._reader.read(batch, clocks), "time")
        self.backlog.add_or_defer(rows, self._is_held(), clocks)

    def take_again(self, span: Span, batch: Fetched) -> None:
        rows = self._unbooked(self._reader.read(batch, span.clocks), "time")
        self.backlog.add(rows[rows["offset"] < span.end])

    def take_dead_letters(self, batch: Fetched) -> None:
        self.offsets.forecasts[partition := -1 - batch.partition.number] = batch.offsets[-1] + 1
        rows = self._reader.read_rejected(batch, partition, self.engine.holdings.slots, time.monotonic())
        self.backlog.add(self._unbooked(rows[self._is_held()[rows["slot"]]], "rejected"))

    def take_positions(self, batch: Fetched) -> None:
        dated, engine, partition = [], self.engine, batch.partition.number
        holders = engine.holders()
        _add_holders(holders, [each.change for each in self.offsets.undated])
        self.pass_positions(partition, batch.offsets[-1] + 1)
        for offset, sent, value in zip(batch.offsets, batch.sent, batch.values, strict=True):
            origin = Origin(partition, offset, sent, value or b"")
            try:
                changes = read_changes(origin.text, engine.config.instruments)
                check = engine.currencies.checker(holders)
                for change in changes:
                    check(change)
                engine.currencies.declare(self._admitted(changes))
            except InputError as error:
                self.dead_letters.append(DeadLetter("bad_position", str(error), origin))
                continue
            _add_holders(holders, changes)
            dated += [each for each in changes if each.time != NAT]
            undated = (each for each in changes if each.time == NAT)
            self.offsets.undated += [Undated(each, origin.sent, origin.partition, origin.offset) for each in undated]
        self.engine.schedule(dated)

    def pass_positions(self, partition: int, offset: int) -> None:
        """Also past a transaction's marker, which must not look like a change that has expired unread."""
        if offset != self.offsets.positions.get(partition, 0):
            self.offsets.positions[partition], self.has_news = offset, True

    def first_seen(self) -> float:
        return self.backlog.first_seen(self._is_held())

    def last_timestamp_seen_by(self, moment: float) -> int:
        return self.backlog.last_timestamp_seen_by(moment, self._is_held())

    def process(self, last: int, sent_before: Mapping[int, int]) -> list[Tables] | None:
        """Process a transaction's worth of the rows up to the timestamp `last`. None if there is nothing to write.

        Every forecast that was written before the changes at offsets below `sent_before` must have been read.
        """
        engine, backlog = self.engine, self.backlog
        parts = engine.config.contributions * (len(engine.holdings.state.holdings) + len(engine.pending))
        distinct = np.unique(np.sort(backlog.rows["time"])[:MAX_PROCESSED])
        fitting = distinct[: 1 + MAX_PROCESSED // (1 + len(self._portfolios) + parts)]
        last = min([last, backlog.complete_until(), *fitting[-1:].tolist()])
        has_dated = self.date(last, {} if backlog.spans else sent_before)
        rows, tables = backlog.pop_until(last), list[Tables]()
        if not (has_dated or len(rows) or self.has_news):
            return None
        if len(rows):
            self.late += int((rows["time"] <= engine.time).sum())
            back_adjust(rows, engine)
            tables += engine.take(self._reader.table(rows, [*engine.holdings.slots]))
        tables.append(engine.review(engine.time))
        self.has_news = False
        self._hold(engine.holdings.held_symbols())  # with the rates that they have come to need
        return tables

    def saved(self) -> bytes:
        saved, forecasts = saved_portfolios(self.engine), self.offsets.forecasts | self.backlog.first_offsets()
        saved.offsets = InputOffsets(forecasts, self.offsets.positions, self.offsets.undated)
        return encode_portfolios(saved, self.engine.config)

    def date(self, last: int, sent_before: Mapping[int, int]) -> bool:
        """A change with no timestamp takes effect after the last bar that had a forecast when it was sent."""
        if not self.offsets.undated:
            return False
        is_held = self._is_held()[self.backlog.rows["slot"]]
        written, times = self.backlog.rows["written"][is_held], self.backlog.rows["time"][is_held]
        waiting, dated, sent, now = [], [], {}, self.now
        for each in self.offsets.undated:
            if each.offset < sent_before.get(each.partition, 0) or (written[times <= last] >= each.sent).any():
                sent[each.change.portfolio, each.change.symbol] = each.sent * MILLISECOND
                dated.append(each.change._replace(time=max(int(times[written < each.sent].max(initial=NAT)) + 1, now)))
            else:
                waiting.append(each)
        self.offsets.undated = waiting
        # One stamped earlier may still be waiting for its bar, and would then undo this one.
        after = {(each.portfolio, each.symbol): each.time for each in dated}
        self.engine.pending = [
            each
            for each in self.engine.pending
            if not after.get(pair := (each.portfolio, each.symbol), math.inf) < each.time <= sent[pair]
        ]
        self.engine.schedule(dated)
        return bool(dated)

    def _admitted(self, changes: list[Change]) -> list[Change]:
        check_room(self.engine.config, self.engine.holdings.slots, self._portfolios, changes)
        self.engine.holdings.make_room(each.symbol for each in changes)
        self._portfolios |= self.engine.config.with_parents(each.portfolio for each in changes)
        self._hold(each.symbol for each in changes)
        self._reader.passed_over -= {each.symbol.encode() for each in changes}
        return changes

    def _hold(self, symbols: Iterable[str]) -> None:
        self._held.update(map(self.engine.holdings.slots.__getitem__, symbols))

    def _is_held(self) -> Bools:
        is_held = np.zeros(len(self.engine.holdings.slots), bool)
        is_held[[*self._held]] = True
        return is_held

    def _unbooked(self, rows: Rows, latest: str) -> Rows:
        """After a restart, rows are read again from the first that was still waiting."""
        return rows[rows["time"] > self.engine.holdings.state.quotes[latest][rows["slot"]]]
