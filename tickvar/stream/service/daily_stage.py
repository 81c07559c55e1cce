"""A partition's days so far: the running measures of any model, and the bars of a model that takes one a day.

Among the changelog's stages, `days` holds every symbol's sums, and `days/NUMBER` what each transaction since has added.
The sums are far larger than a bar, so they are written rarely.
"""

import logging
from collections.abc import Mapping

import numpy as np

from tickvar.bars.daily import MEASURED_FIELDS, DailyAggregator, SavedDays, Taken
from tickvar.bars.realized_sums import DaySums
from tickvar.bars.schema import REJECTED
from tickvar.bars.tables import SavedBars
from tickvar.calendars.units import DAILY, NAT
from tickvar.jit import Records
from tickvar.state import Envelope, Saved
from tickvar.stream.core import Core
from tickvar.stream.kafka.events import Events
from tickvar.stream.kafka.messages import DeadLetter, rejected_letter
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

    def take(self, bars: Events, letters: list[DeadLetter], history: DailyAggregator, watermark: Events) -> Events:
        """The engine's bars. A symbol that is new here carries on with the day that it has in `history`.

        `watermark` is a heartbeat at the time up to which bars have been built, or nothing.
        """
        if not self._daily:
            self._measure(bars, history, NAT)
            return bars
        if not (self._bar_options or self._needs_measure):
            return self._spaced(bars, letters)
        intraday = bars.take(~bars.is_day)
        closed, statuses = self._measure(intraday, history, int(watermark.times.max(initial=NAT)))
        letters += [rejected_letter(intraday, i, statuses[i]) for i in np.flatnonzero(statuses >= REJECTED).tolist()]
        intraday.bars().warn_of_lost_splits(statuses)
        days = self._bars(closed, Events.joined([bars, watermark]))
        return self._spaced(Events.joined([days, bars.take(bars.is_day)]), letters)

    def forget(self, name: str) -> None:
        if name in self.days.slots:
            rest = self.days.save([each for each in self.days.slots if each != name])
            self.days = DailyAggregator(self.days.instruments)
            self._apply(_Entry(rest))
            self._save_sums()

    def _measure(self, events: Events, history: DailyAggregator, clock: int) -> Taken:
        bars = SavedBars.of(events.bars(), MEASURED_FIELDS) if events.size else None
        names = bars.symbols if bars and history.slots else ()
        warm = [name for name in names if name not in self.days.slots and name in history.slots]
        taken = self._apply(entry := _Entry(history.save(warm) if warm else SavedDays(), bars, clock))
        if events.size or len(taken.closed):
            self._note(entry, events.size)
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
        else:
            self._save_sums()

    def _save_sums(self) -> None:
        self._changes |= dict.fromkeys(f"{NAME}/{number}" for number in range(self._entries))
        self._changes[NAME] = _Entry(self.days.save(list(self.days.slots)))
        self._entries = self._logged = 0

    def _bars(self, closed: Records[DaySums], cause: Events) -> Events:
        """Closed days as bars, each from the first message after its end."""
        if not len(closed):
            return Events.blank()
        table = self.days.table(closed)
        if self._needs_measure and len(lone := table["symbol"][table["intraday_returns"] == 0]):
            cure = "If the topic's bars are days, give each a realized field"
            log.warning("%s days closed with one price, first of %r. %s.", f"{len(lone):,}", lone.iloc[0], cure)
        ends = np.sort(closed["end"])  # as the table is sorted by time
        closers = np.searchsorted(np.maximum.accumulate(cause.times), ends).clip(max=cause.size - 1)
        return cause.closing(table, closers)

    def _spaced(self, bars: Events, letters: list[DeadLetter]) -> Events:
        """Refuse a second bar within a day, at which the engine would stop."""
        latest, is_passed = dict[str, int](), np.ones(bars.size, bool)
        for place, (name, time) in enumerate(zip(bars.symbols, bars.times.tolist(), strict=True)):
            last = latest[name] if name in latest else self.core.latest(name)[0]
            if last < time < last + DAILY:
                cure = "send intraday bars with no realized field" if self._needs_measure else "serve with --bar 1d"
                detail = f"the model takes one bar a day; {cure}"
                letters.append(DeadLetter("not_a_day", detail, bars.origin(place), name))
                is_passed[place] = False
            else:
                latest[name] = max(last, time)
        return bars.take(is_passed)
