"""A partition's days so far: the running measures of any model, and the bars of a model that takes one a day.

Among the changelog's stages, `days` holds every symbol's sums, and `days/NUMBER` what each transaction since has added.
The sums are far larger than a bar, so they are written rarely.
"""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from tickvar.bars.daily import MEASURED_FIELDS, DailyAggregator, SavedDays, Taken
from tickvar.bars.realized_sums import DaySums
from tickvar.bars.schema import REJECTED
from tickvar.bars.tables import SavedBars
from tickvar.calendars.units import DAILY, NAT
from tickvar.jit import Records
from tickvar.state import Envelope, Saved
from tickvar.stream.core import Core
from tickvar.stream.kafka.messages import DeadLetter, Event, Heartbeat, bars_of_events, events_of, rejected_letter
from tickvar.stream.service.bar_stage import BarOptions

log = logging.getLogger(__name__)

NAME = "days"
MAX_ENTRIES, LOGGED_BARS = 500, 500  # in all, and for each symbol, before the sums take their place


class _Entry(Saved):
    """Sums to start from, then bars to add, and then how far the clock has come."""

    sums: SavedDays
    bars: SavedBars | None = None
    clock: int = NAT


class DailyStage:
    def __init__(self, core: Core, bar_options: BarOptions | None) -> None:
        self.core, self.days = core, DailyAggregator(core.settings.instruments)
        variance = core.settings.model.variance
        self._daily, self._needs_measure, self._bar_options = variance.daily, variance.realized, bar_options
        self._changes: dict[str, Saved | None] = {}
        self._entries = self._logged = 0

    def load(self, stages: Mapping[str, Envelope]) -> None:
        if NAME in stages:
            self._apply(stages[NAME].read(_Entry))
        while saved := stages.get(f"{NAME}/{self._entries}"):
            self._logged += len(self._apply(saved.read(_Entry)).statuses)
            self._entries += 1

    def changes(self) -> dict[str, Saved | None]:
        """What the changelog must keep, or with None forget, since the last call."""
        changes, self._changes = self._changes, {}
        return changes

    def take(
        self, bars: list[Event], letters: list[DeadLetter], history: DailyAggregator, watermark: Heartbeat | None
    ) -> list[Event]:
        """The engine's bars. A symbol that is new here carries on with the day that it has in `history`."""
        if not self._daily:
            self._measure(bars, history, NAT)
            return bars
        if not (self._bar_options or self._needs_measure):
            return self._spaced(bars, letters)
        intraday = [bar for bar in bars if bar.value("realized") is None]
        closed, statuses = self._measure(intraday, history, watermark.time if watermark else NAT)
        letters += [rejected_letter(intraday[i], statuses[i]) for i in np.flatnonzero(statuses >= REJECTED)]
        if (statuses >= REJECTED).any():
            bars_of_events(intraday).warn_of_lost_splits(statuses)
        days = self._bars(closed, [*bars, watermark] if watermark else bars)
        return self._spaced(days + [bar for bar in bars if bar.value("realized") is not None], letters)

    def _measure(self, events: list[Event], history: DailyAggregator, clock: int) -> Taken:
        bars = SavedBars.of(bars_of_events(events), MEASURED_FIELDS) if events else None
        warm = [
            name for name in (bars.symbols if bars else ()) if name not in self.days.slots and name in history.slots
        ]
        taken = self._apply(entry := _Entry(history.save(warm) if warm else SavedDays(), bars, clock))
        if events or len(taken.closed):
            self._note(entry, len(events))
        return taken

    def _apply(self, entry: _Entry) -> Taken:
        days = self.days
        if entry.sums.symbols:
            days.load(entry.sums)
        closed, statuses = days.take(entry.bars.bars()) if entry.bars else (days.sums[:0], np.zeros(0, np.int64))
        if entry.clock != NAT and self._bar_options:
            is_over, names = days.sums["end"] <= entry.clock, list(days.slots)
            for market, slot in zip(*np.unique(days.sums["market"], return_index=True), strict=True):
                if self._bar_options.is_after_hours(entry.clock, days.instruments.of(names[slot])):
                    is_over |= (days.sums["market"] == market) & (days.sums["start"] <= entry.clock)
            if len(over := days.close(is_over)):
                closed = np.concatenate([closed, over])
        return Taken(closed, statuses)

    def _note(self, entry: _Entry, bars: int) -> None:
        self._logged += bars
        if self._entries < MAX_ENTRIES and self._logged < LOGGED_BARS * len(self.days.slots):
            self._changes[f"{NAME}/{self._entries}"] = entry
            self._entries += 1
            return
        self._changes = dict.fromkeys(f"{NAME}/{number}" for number in range(self._entries))
        self._changes[NAME] = _Entry(self.days.save(list(self.days.slots)))
        self._entries = self._logged = 0

    def _bars(self, closed: Records[DaySums], cause: Sequence[Event | Heartbeat]) -> list[Event]:
        """Closed days as bars, each from the first message after its end."""
        if not len(closed):
            return []
        table = self.days.table(closed)
        if self._needs_measure and len(lone := table["symbol"][table["intraday_returns"] == 0]):
            cure = "If the topic's bars are days, give each a realized field"
            log.warning("%s days closed with one price, first of %r. %s.", f"{len(lone):,}", lone.iloc[0], cure)
        ends = np.sort(closed["end"])  # as the table is sorted by time
        closers = np.searchsorted(np.maximum.accumulate([each.time for each in cause]), ends).clip(max=len(cause) - 1)
        return events_of(table, (cause[closer].origin for closer in closers))

    def _spaced(self, bars: list[Event], letters: list[DeadLetter]) -> list[Event]:
        """Refuse a second bar within a day, at which the engine would stop."""
        latest, passed = dict[str, int](), []
        for bar in bars:
            symbol = self.core.symbols.get(bar.symbol)
            last = latest.get(bar.symbol, symbol.head.time if symbol and symbol.head.bars else NAT)
            if last < bar.time < last + DAILY:
                cure = "send intraday bars with no realized field" if self._needs_measure else "serve with --bar 1d"
                detail = f"the model takes one bar a day; {cure}"
                letters.append(DeadLetter("not_a_day", detail, bar.origin, bar.symbol))
            else:
                passed.append(bar)
                latest[bar.symbol] = max(last, bar.time)
        return passed
