"""A partition's days so far: the running measures of any model, and the bars of a model that takes one a day.

Among the ledger's stages, `days` holds every symbol's sums, and `days/NUMBER` what each transaction since has added.
The sums are far larger than a bar, so they are written rarely.
"""

import logging
from collections.abc import Mapping

import msgspec
import numpy as np
import pandas as pd

from tickvar.arrays import Ints, Record
from tickvar.bars.daily import Days
from tickvar.calendars.sessions import NEVER
from tickvar.filters.records import ADJUSTMENT, BAR_FIELDS, CLOSE, OPEN, REASONS, REJECTED
from tickvar.filters.seasonality import DAILY
from tickvar.stream.core import Core
from tickvar.stream.kafka.messages import HEARTBEAT, Bar, Refusal, rejection
from tickvar.stream.service.bar_stage import Building
from tickvar.stream.snapshot import Array

log = logging.getLogger(__name__)

VERSION = 1
NAME = "days"
MOST_ENTRIES, LOGGED_BARS = 500, 500  # in all, and for each symbol, before the sums take their place


class _Entry(msgspec.Struct):
    """Sums to start from, then bars to add, and then how far the clock has come."""

    version: int
    restored: list[str]
    sums: dict[str, Array]
    symbols: list[str] = []
    bars: tuple[Array, Array, Array] | None = None  # their places among the symbols, times and prices
    clock: int = NEVER


def _sums(days: Days, names: list[str]) -> dict[str, Array]:
    return {field: Array.of(values) for field, values in days.state(names).items()} if names else {}


class Today:
    def __init__(self, core: Core, building: Building | None) -> None:
        self.core, self.days = core, Days(core.settings.zone)
        variance = core.settings.model.variance
        self._daily, self._needs_measure, self._building = variance.daily, variance.realized, building
        self._changes: dict[str, bytes | None] = {}
        self._entries = self._logged = 0

    def load(self, stages: Mapping[str, bytes]) -> None:
        if NAME in stages:
            self._apply(msgspec.msgpack.decode(stages[NAME], type=_Entry))
        while saved := stages.get(f"{NAME}/{self._entries}"):
            self._logged += len(self._apply(msgspec.msgpack.decode(saved, type=_Entry))[1])
            self._entries += 1

    def changes(self) -> dict[str, bytes | None]:
        """What the ledger must keep, or with None forget, since the last call."""
        changes, self._changes = self._changes, {}
        return changes

    def take(self, bars: list[Bar], refusals: list[Refusal], history: Days) -> list[Bar]:
        """The engine's bars. A symbol that is new here carries on with the day that it has in `history`."""
        if not self._daily:
            self._measure(bars, history, NEVER)
            return bars
        if not (self._building or self._needs_measure):
            return self._spaced(bars, refusals)
        intraday = [bar for bar in bars if bar.realized is None and bar.symbol != HEARTBEAT]
        clock = bars[-1].time if bars and bars[-1].symbol == HEARTBEAT else NEVER
        closed, verdicts = self._measure(intraday, history, clock)
        for index in np.flatnonzero(verdicts >= REJECTED).tolist():
            refusals.append(rejection(intraday[index], REASONS[verdicts[index] - REJECTED]))
        return self._spaced(self._bars(closed, bars) + [bar for bar in bars if bar.realized is not None], refusals)

    def _measure(self, bars: list[Bar], history: Days, clock: int) -> tuple[Record, Ints]:
        entry = _Entry(VERSION, [], {}, clock=clock)
        if bars:
            codes, names = pd.factorize(np.array([bar.symbol for bar in bars], object))
            times = np.array([bar.time for bar in bars], np.int64)
            prices = np.array([(bar.values[CLOSE], bar.values[OPEN], bar.values[ADJUSTMENT]) for bar in bars], float)
            entry.symbols, entry.bars = names.tolist(), (Array.of(codes), Array.of(times), Array.of(prices))
            entry.restored = [name for name in entry.symbols if name not in self.days.slots and name in history.slots]
            entry.sums = _sums(history, entry.restored)
        closed, verdicts = self._apply(entry)
        if bars or len(closed):
            self._note(entry, len(bars))
        return closed, verdicts

    def _apply(self, entry: _Entry) -> tuple[Record, Ints]:
        if entry.version > VERSION:
            raise ValueError(f"its days have version {entry.version}, and this release reads up to {VERSION}")
        days = self.days
        closed, verdicts = days.tallies[:0], np.zeros(0, np.int64)
        if entry.restored:
            days.restore(entry.restored, {field: array.values() for field, array in entry.sums.items()})
        if entry.bars:
            codes, times, prices = (each.values() for each in entry.bars)
            closed, verdicts = days.take(np.array(entry.symbols, object)[codes], times, prices)
        if entry.clock != NEVER and self._building:
            after_hours = self._building.is_after_hours(entry.clock, days.zone)
            if len(over := days.close(days.tallies["start" if after_hours else "end"] <= entry.clock)):
                closed = np.concatenate([closed, over])
        return closed, verdicts

    def _note(self, entry: _Entry, bars: int) -> None:
        self._logged += bars
        if self._entries < MOST_ENTRIES and self._logged < LOGGED_BARS * len(self.days.slots):
            self._changes[f"{NAME}/{self._entries}"] = msgspec.msgpack.encode(entry)
            self._entries += 1
            return
        names = list(self.days.slots)
        self._changes = dict.fromkeys(f"{NAME}/{number}" for number in range(self._entries))
        self._changes[NAME] = msgspec.msgpack.encode(_Entry(VERSION, names, _sums(self.days, names)))
        self._entries = self._logged = 0

    def _bars(self, closed: Record, cause: list[Bar]) -> list[Bar]:
        """Closed days as bars, each from the first message after its end."""
        if not len(closed):
            return []
        table = self.days.table(closed)
        if self._needs_measure and len(lone := table["symbol"][table["intraday_returns"] == 0]):
            cure = "If the topic's bars are days, give each a realized field"
            log.warning("%s days closed with one price, first of %r. %s.", f"{len(lone):,}", lone.iloc[0], cure)
        starts = table["timestamp"].to_numpy("M8[ns]").view(np.int64)
        ends = np.sort(closed["end"])  # as the table is sorted by time
        closers = np.searchsorted(np.maximum.accumulate([bar.time for bar in cause]), ends).clip(max=len(cause) - 1)
        values = map(tuple, table.reindex(columns=BAR_FIELDS).to_numpy().tolist())
        origins = (cause[closer].origin for closer in closers)
        return list(map(Bar, table["symbol"].tolist(), starts.tolist(), values, origins, table["realized"].tolist()))

    def _spaced(self, bars: list[Bar], refusals: list[Refusal]) -> list[Bar]:
        """Refuse a second bar within a day, at which the engine would stop."""
        latest, passed = dict[str, int](), []
        for bar in bars:
            symbol = self.core.symbols.get(bar.symbol)
            last = latest.get(bar.symbol, int(symbol.head["time"]) if symbol and symbol.head["bars"] else NEVER)
            if last < bar.time < last + DAILY:
                cure = "send intraday bars with no realized field" if self._needs_measure else "serve with --bar 1d"
                refusals.append(Refusal("not_a_day", f"the model takes one bar a day; {cure}", bar.origin, bar.symbol))
            else:
                passed.append(bar)
                latest[bar.symbol] = max(last, bar.time)
        return passed
