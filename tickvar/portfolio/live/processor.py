"""From messages to the tables that one transaction must write. Nothing here talks to Kafka."""

import bisect
import math
import time
from collections.abc import Collection, Mapping, Set
from typing import Any

import numpy as np

from tickvar.bars.instruments import Instruments
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.core import MILLISECOND
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.input.positions import WHEN, Change
from tickvar.portfolio.live.messages import Forecasts, Row, read_changes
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
from tickvar.stream.kafka.messages import DeadLetter, Origin

# The whole state goes into every transaction, and its correlations take 4 bytes for each pair of symbols.
MAX_SYMBOLS, MAX_PORTFOLIOS = 2000, 1000
MAX_PROCESSED = 20_000  # about the most rows that go into a transaction, and the most messages that come out
UNHELD_DELAY = 300.0  # seconds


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
    def __init__(self, config: PortfolioConfig, saved: bytes | None, source: str) -> None:
        self.engine, self.offsets = PortfolioEngine.configured(config), InputOffsets()
        afresh = f"To start afresh, stop all workers and delete {source}; every portfolio row is then published again."
        if saved is not None:
            with loading(f"The state in {source}", "Restore it.", "Give the same.", afresh):
                restore(self.engine, opened := open_portfolios(saved, config))
            self.offsets = opened.offsets
        self.rows: list[Row] = []  # read, and not yet processed
        self.newest: dict[int, int] = {}  # the latest timestamp read from each partition of forecasts
        self.dead_letters: list[DeadLetter] = []
        self.has_news = True  # other than rows. Limits, for one, may have changed since the state was saved.
        self.late = 0
        self._forecasts, holdings = Forecasts(self.engine.names), self.engine.holdings
        self._latest = dict(zip(holdings.slots, holdings.state.quotes["time"].tolist(), strict=True))
        self._rejected = dict(zip(holdings.slots, holdings.state.quotes["rejected"].tolist(), strict=True))
        coming = [*self.engine.pending, *(each.change for each in self.offsets.undated)]
        self._portfolios = config.with_parents([*holdings.numbers, *(each.portfolio for each in coming)])
        self._held = {*np.array(list(holdings.slots), object)[holdings.state.holdings["slot"]]}  # ever, or soon
        self._held.update(each.symbol for each in coming)

    def read_file(self, changes: list[Change]) -> None:
        self.engine.follow_file(self._admitted(changes), self.engine.time + 1 if self.engine.time != NAT else NAT)

    def use(self, instruments: Instruments) -> None:
        if instruments is not self.engine.config.instruments:
            self.engine.use(instruments)
            self.has_news = True

    def take_forecasts(self, messages: list[Any]) -> None:
        clocks = time.monotonic(), time.time_ns()
        self.offsets.forecasts.update((message.partition, message.offset + 1) for message in messages)
        rows = [row for message in messages if (row := self._forecasts.read(message, *clocks))]
        for row, slot in zip(rows, self.engine.follow(row.symbol for row in rows).tolist(), strict=True):
            self.newest[row.partition] = max(self.newest.get(row.partition, NAT), row.time)
            # After a restart, rows are read again from the first that was still waiting.
            if row.time > self._latest.get(row.symbol, NAT) and slot >= 0:
                self.rows.append(row)
                self._latest[row.symbol] = row.time

    def take_dead_letters(self, messages: list[Any]) -> None:
        for message in messages:
            self.offsets.forecasts[partition := -1 - message.partition] = message.offset + 1
            row = self._forecasts.read_rejected(message, partition, time.monotonic())
            if row and row.symbol in self._held and row.time > self._rejected.get(row.symbol, NAT):
                self.rows.append(row)
                self._rejected[row.symbol] = row.time

    def take_positions(self, messages: list[Any]) -> None:
        dated, engine = [], self.engine
        holders = engine.holders()
        _add_holders(holders, [each.change for each in self.offsets.undated])
        for message in messages:
            self.offsets.positions[message.partition], self.has_news = message.offset + 1, True
            origin = Origin(message.partition, message.offset, message.timestamp, message.value or b"")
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

    def first_seen(self) -> float:
        return min(map(self._seen, self.rows), default=math.inf)

    def last_timestamp_seen_by(self, moment: float) -> int:
        return max((row.time for row in self.rows if self._seen(row) <= moment), default=NAT)

    def process(self, last: int, sent_before: Mapping[int, int]) -> list[Tables] | None:
        """Process a transaction's worth of the rows up to the timestamp `last`. None if there is nothing to write.

        Every forecast that was written before the changes at offsets below `sent_before` must have been read.
        """
        self.rows.sort(key=WHEN)
        parts = self.engine.config.contributions * (len(self.engine.holdings.state.holdings) + len(self.engine.pending))
        distinct = list(dict.fromkeys(map(WHEN, self.rows[:MAX_PROCESSED])))
        last = min([last, *distinct[: 1 + MAX_PROCESSED // (1 + len(self._portfolios) + parts)][-1:]])
        count, engine = bisect.bisect_right(self.rows, last, key=WHEN), self.engine
        if not (self._date(last, sent_before) or count or self.has_news):
            return None
        rows, self.rows, self.has_news = self.rows[:count], self.rows[count:], False
        self.late += sum(row.time <= engine.time for row in rows)
        tables = [*(engine.take(self._forecasts.table(rows)) if rows else ()), engine.review(engine.time)]
        self._held |= engine.holdings.held_symbols()  # with the rates that they have come to need
        return tables

    def saved(self) -> bytes:
        offsets = dict(self.offsets.forecasts)
        for row in self.rows:
            offsets[row.partition] = min(offsets[row.partition], row.offset)
        saved = saved_portfolios(self.engine)
        saved.offsets = InputOffsets(offsets, self.offsets.positions, self.offsets.undated)
        return encode_portfolios(saved, self.engine.config)

    def _admitted(self, changes: list[Change]) -> list[Change]:
        check_room(self.engine.config, self.engine.holdings.slots, self._portfolios, changes)
        self.engine.holdings.make_room(each.symbol for each in changes)
        self._portfolios |= self.engine.config.with_parents(each.portfolio for each in changes)
        self._held.update(each.symbol for each in changes)
        return changes

    def _seen(self, row: Row) -> float:
        """A symbol that nobody holds may come from a faster feed, and must not make the others late."""
        return row.seen if row.symbol in self._held else row.seen + UNHELD_DELAY

    def _date(self, last: int, sent_before: Mapping[int, int]) -> bool:
        """A change with no timestamp takes effect after the last bar that had a forecast when it was sent."""
        if not self.offsets.undated:
            return False
        held = [(row.written, row.time) for row in self.rows if row.symbol in self._held]
        written, times = np.array(held, np.int64).reshape(-1, 2).T
        waiting, dated, sent = [], [], {}
        for each in self.offsets.undated:
            if each.offset < sent_before.get(each.partition, 0) or (written[times <= last] >= each.sent).any():
                sent[each.change.portfolio, each.change.symbol] = each.sent * MILLISECOND
                dated.append(
                    each.change._replace(time=int(times[written < each.sent].max(initial=self.engine.time)) + 1)
                )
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
