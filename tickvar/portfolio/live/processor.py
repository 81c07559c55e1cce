"""From messages to the tables that one transaction must write. Nothing here talks to Kafka."""

import bisect
import logging
import math
import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from tickvar.calendars.sessions import NEVER
from tickvar.errors import InputError
from tickvar.portfolio import snapshot as saving
from tickvar.portfolio.engine import Desk, Terms
from tickvar.portfolio.live.messages import Forecasts, Row, read_changes
from tickvar.portfolio.positions import Change
from tickvar.portfolio.snapshot import Place, Undated
from tickvar.portfolio.tables import Tables
from tickvar.stream.kafka.messages import Origin, Refusal

log = logging.getLogger(__name__)

# The whole state goes into every transaction, and its correlations take 4 bytes for each pair of symbols.
MOST_SYMBOLS, MOST_FOLLOWED, MOST_BOOKS = 2000, 500, 1000
MOST_SETTLED = 20_000  # about the most rows that go into a transaction, and the most messages that come out
UNHELD_DELAY = 300.0  # seconds
MILLISECOND = 10**6
WHEN = attrgetter("time")


def new_desk(terms: Terms) -> Desk:
    """It follows symbols that nobody holds, so that a position in one needs no warm-up."""
    return Desk(terms, MOST_FOLLOWED)


def check_room(symbols: Collection[str], books: Collection[str], changes: list[Change]) -> None:
    if len(symbols) + len({each.symbol for each in changes if each.symbol not in symbols}) > MOST_SYMBOLS:
        raise InputError(f"Live portfolios can have {MOST_SYMBOLS:,} symbols in all. Split them among services.")
    if len(books) + len({each.portfolio for each in changes if each.portfolio not in books}) > MOST_BOOKS:
        raise InputError(f"There can be {MOST_BOOKS:,} live portfolios. Split them among services.")


def _by_position(changes: list[Change]) -> defaultdict[tuple[str, str], list[Change]]:
    found = defaultdict(list)
    for change in sorted(changes, key=WHEN):
        found[change.portfolio, change.symbol].append(change)
    return found


class Keeper:
    def __init__(self, terms: Terms, saved: bytes | None, source: str) -> None:
        self.desk = new_desk(terms)
        self.place = saving.load(self.desk, saved, source) if saved else Place()
        self.rows: list[Row] = []  # read, and not yet settled
        self.newest: dict[int, int] = {}  # the latest stamp read from each partition of forecasts
        self.refusals: list[Refusal] = []
        self.has_news = True  # other than rows. Limits, for one, may have changed since the state was saved.
        self.late = 0
        self._forecasts, holdings = Forecasts(self.desk.spelling), self.desk.holdings
        self._latest = dict(zip(holdings.slots, holdings.state.quotes["time"].tolist(), strict=True))
        coming = [*self.desk.pending, *(each.change for each in self.place.undated)]
        self._books = {*holdings.numbers, *(each.portfolio for each in coming)}
        self._held = {*np.array(list(holdings.slots), object)[holdings.state.holdings["slot"]]}  # ever, or soon
        self._held.update(each.symbol for each in coming)

    def read_file(self, changes: list[Change]) -> None:
        """A position whose rows differ from when the file was last read starts again from them; others stay."""
        old, new = _by_position(self.place.file), _by_position(changes)
        edited = dict.fromkeys(pair for pair in [*new, *old] if old[pair] != new[pair])
        if edited and self.place.file:
            log.info("%s positions follow the edited file.", f"{len(edited):,}")
        rows = self._admitted([change for pair in edited for change in new[pair]])
        withdrawn = {change for pair in edited for change in old[pair]}
        self.desk.pending = [change for change in self.desk.pending if change not in withdrawn]
        # What is already past takes effect now, over anything older from the topic.
        now = self.desk.time + 1 if self.desk.time != NEVER else NEVER
        closed = [each._replace(time=now, size=0.0) for pair in edited for each in old[pair][:1] if each.time <= now]
        self.desk.schedule([*closed, *(change._replace(time=max(change.time, now)) for change in rows)])
        self.place.file = changes

    def take_forecasts(self, messages: list[Any]) -> None:
        clocks = time.monotonic(), time.time_ns()
        for message in messages:
            self.place.forecasts[message.partition] = message.offset + 1
            if row := self._forecasts.read(message, *clocks):
                self.newest[row.partition] = max(self.newest.get(row.partition, NEVER), row.time)
                # After a restart, rows are read again from the first that was still waiting.
                if row.time > self._latest.get(row.symbol, NEVER) and self.desk.follows(row.symbol):
                    self.rows.append(row)
                    self._latest[row.symbol] = row.time

    def take_positions(self, messages: list[Any]) -> None:
        dated = []
        for message in messages:
            self.place.positions[message.partition], self.has_news = message.offset + 1, True
            origin = Origin(message.partition, message.offset, message.timestamp, message.value or b"")
            try:
                changes = self._admitted(read_changes(origin.text, self.desk.terms.zone))
            except InputError as error:
                self.refusals.append(Refusal("bad_position", str(error), origin))
                continue
            dated += [each for each in changes if each.time != NEVER]
            undated = (each for each in changes if each.time == NEVER)
            self.place.undated += [Undated(each, origin.sent, origin.partition, origin.offset) for each in undated]
        self.desk.schedule(dated)

    def first_seen(self) -> float:
        return min(map(self._seen, self.rows), default=math.inf)

    def last_stamp_seen_by(self, moment: float) -> int:
        return max((row.time for row in self.rows if self._seen(row) <= moment), default=NEVER)

    def settle(self, last: int, sent_before: Mapping[int, int]) -> list[Tables] | None:
        """Settle a transaction's worth of the rows up to the stamp `last`. None if there is nothing to write.

        Every forecast that was written before the changes at offsets below `sent_before` must have been read.
        """
        self.rows.sort(key=WHEN)
        parts = self.desk.terms.contributions * (len(self.desk.holdings.state.holdings) + len(self.desk.pending))
        distinct = list(dict.fromkeys(map(WHEN, self.rows[:MOST_SETTLED])))
        last = min([last, *distinct[: 1 + MOST_SETTLED // (1 + len(self._books) + parts)][-1:]])
        count, desk = bisect.bisect_right(self.rows, last, key=WHEN), self.desk
        if not (self._date(last, sent_before) or count or self.has_news):
            return None
        rows, self.rows, self.has_news = self.rows[:count], self.rows[count:], False
        tables, times = list[Tables](), np.array([row.time for row in rows], np.int64)
        if rows:
            is_late = times <= desk.time
            self.late += int(is_late.sum())
            stamps = np.maximum(times, desk.time + MILLISECOND) if is_late.any() else times
            tables += desk.take(self._forecasts.table(rows), stamps)
        return [*tables, desk.review(desk.time)]

    def saved(self) -> bytes:
        offsets = dict(self.place.forecasts)
        for row in self.rows:
            offsets[row.partition] = min(offsets[row.partition], row.offset)
        return saving.save(self.desk, Place(offsets, self.place.positions, self.place.undated, self.place.file))

    def _admitted(self, changes: list[Change]) -> list[Change]:
        check_room(self.desk.holdings.slots, self._books, changes)
        self.desk.holdings.make_room(each.symbol for each in changes)
        self._books.update(each.portfolio for each in changes)
        self._held.update(each.symbol for each in changes)
        return changes

    def _seen(self, row: Row) -> float:
        """A symbol that nobody holds may come from a faster feed, and must not make the others late."""
        return row.seen if row.symbol in self._held else row.seen + UNHELD_DELAY

    def _date(self, last: int, sent_before: Mapping[int, int]) -> bool:
        """A change with no stamp takes effect after the last bar that had a forecast when it was sent."""
        if not self.place.undated:
            return False
        held = [(row.written, row.time) for row in self.rows if row.symbol in self._held]
        written, times = np.array(held, np.int64).reshape(-1, 2).T
        waiting, dated, sent = [], [], {}
        for each in self.place.undated:
            if each.offset < sent_before.get(each.partition, 0) or (written[times <= last] >= each.sent).any():
                sent[each.change.portfolio, each.change.symbol] = each.sent * MILLISECOND
                dated.append(each.change._replace(time=int(times[written < each.sent].max(initial=self.desk.time)) + 1))
            else:
                waiting.append(each)
        self.place.undated = waiting
        # One stamped earlier may still be waiting for its bar, and would then undo this one.
        after = {(each.portfolio, each.symbol): each.time for each in dated}
        self.desk.pending = [
            each
            for each in self.desk.pending
            if not after.get(pair := (each.portfolio, each.symbol), math.inf) < each.time <= sent[pair]
        ]
        self.desk.schedule(dated)
        return bool(dated)
