"""The stage that turns a partition's trades, quotes and shorter bars into bars of `--bar`."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.bars.aggregation import COLUMNS
from tickvar.bars.builder import BarBuilder
from tickvar.bars.daily import TICK_BAR
from tickvar.calendars.durations import DAY, HOUR, SECOND, Hours, bar_length, duration, spelled
from tickvar.errors import InputError
from tickvar.filters.records import BAR_FIELDS
from tickvar.stream.kafka.messages import HEARTBEAT, Bar, Refusal, bar_table

LATENESS = 2 * SECOND
RANGE = ("open", "high", "low")
SETTINGS = ("bar", "regular_hours", "stamped_end", "lateness")


@dataclass(frozen=True)
class Building:
    """How bars are built, in the words of the input options."""

    bar: str
    regular_hours: str | None = None
    stamped: str | None = None
    source_bar: str | None = None

    def __post_init__(self) -> None:
        length = bar_length(self.bar)
        if self.stamped == "end" and not self.source_bar:
            raise InputError("--stamped end needs the length of the topic's bars. Pass --source-bar, such as 1min.")
        if self.source_bar and (not (source := duration("--source-bar", self.source_bar)) or length % source):
            raise InputError(f"Bars of {self.source_bar} do not make bars of {self.bar}. Give --bar a multiple.")

    @property
    def shift(self) -> int:
        """From the start of a shorter bar to its stamp."""
        return duration("--source-bar", self.source_bar) if self.source_bar and self.stamped == "end" else 0

    @classmethod
    def for_days(cls, bar: str, regular_hours: str | None, stamped: str | None, source_bar: str | None) -> "Building":
        """The bars from which days are measured. For `--bar 1d` they are as short as the topic allows."""
        return cls(source_bar or TICK_BAR if bar_length(bar) == DAY else bar, regular_hours, stamped, source_bar)

    def is_after_hours(self, time: int, zone: str) -> bool:
        """Whether the last bar of the regular hours has ended, on the market's day that holds `time`."""
        if not self.regular_hours:
            return False
        wall, length = pd.Timestamp(time, tz=zone).tz_localize(None).value % DAY, bar_length(self.bar)
        return wall // length * length >= Hours(self.regular_hours, zone).end

    def described(self) -> dict[str, str | None]:
        shift = spelled(self.shift) if self.shift else None
        values = spelled(bar_length(self.bar)), self.regular_hours, shift, spelled(LATENESS)
        return dict(zip(SETTINGS, values, strict=True))


class _Saved(msgspec.Struct):
    builder: dict[str, Any]
    given: list[bool]


class OpenBars:
    name = "open"

    def __init__(self, building: Building, zone: str, beats: bool = False) -> None:
        """With `beats`, each batch of bars ends in a heartbeat that says up to when they are complete."""
        self._beats = beats
        self._length, self._shift, self._zone = bar_length(building.bar), building.shift, zone
        self._builder = BarBuilder(building.bar, zone, lateness=spelled(LATENESS), regular_hours=building.regular_hours)
        self._given = [False] * len(RANGE)  # as in a file, closes alone give no open, high or low
        self._reported: Counter[str] = Counter()

    def save(self) -> bytes:
        return msgspec.msgpack.encode(_Saved(self._builder.state(), self._given))

    def load(self, saved: bytes) -> None:
        state = msgspec.msgpack.decode(saved, type=_Saved)
        self._builder, self._given = BarBuilder.restored(state.builder), state.given
        self.newly_dropped()

    def newly_dropped(self) -> Counter[str]:
        """How many ticks have been left out since the last call, by reason."""
        before, self._reported = self._reported, Counter()
        for (symbol, reason), count in self._builder.dropped().items():
            if symbol != HEARTBEAT:
                self._reported[reason] += count
        return self._reported - before

    def take(self, bars: list[Bar], refusals: list[Refusal]) -> list[Bar]:
        if not bars:
            return []
        # A heartbeat goes in as a tick with no price, which only moves the clock, so that one call takes the batch.
        blank = (None,) * len(COLUMNS)
        values = np.array([bar.values + blank[len(bar.values) :] for bar in bars], dtype=np.float64)
        columns, times = dict(zip(COLUMNS, values.T, strict=True)), np.array([bar.time for bar in bars], np.int64)
        shorter = ~np.isnan(columns["close"])
        if self._shift:
            ends = -(-times // SECOND) * SECOND if self._shift >= SECOND else times  # as in 09:30:59.999
            times = np.where(shorter, ends - self._shift, times)
        closed = self._builder.feed(bar_table([bar.symbol for bar in bars], times, columns))

        starts = closed["timestamp"].to_numpy("M8[ns]").view(np.int64)
        closers = np.searchsorted(np.maximum.accumulate(times), self._ends(starts) + LATENESS).clip(max=len(bars) - 1)
        built = {name: closed[name].to_numpy() for name in BAR_FIELDS}
        ticks = ~shorter & ~np.isnan(values).all(axis=1)
        for place, name in enumerate(RANGE):
            given = np.logical_or.accumulate(ticks | ~np.isnan(columns[name])) | self._given[place]
            built[name], self._given[place] = np.where(given[closers], built[name], np.nan), bool(given[-1])
        rows = zip(*(each.tolist() for each in built.values()), strict=True)
        parts = zip(closed["symbol"].tolist(), starts.tolist(), rows, closers.tolist(), strict=True)
        beat = [Bar(HEARTBEAT, self._builder.settled, (), bars[-1].origin)] if self._beats else []
        return [Bar(symbol, start, row, bars[closer].origin) for symbol, start, row, closer in parts] + beat

    def _ends(self, starts: Ints) -> Ints:
        if HOUR % self._length == 0:
            return starts + self._length
        # Longer bars lie on the market's clock, and a change of clocks stretches or shortens them.
        wall = pd.DatetimeIndex(starts.view("M8[ns]"), tz="UTC").tz_convert(self._zone).tz_localize(None)
        ends = (wall.to_numpy().view(np.int64) // self._length + 1) * self._length
        placed = pd.DatetimeIndex(ends.view("M8[ns]")).tz_localize(
            self._zone, ambiguous=np.ones(len(ends), bool), nonexistent="shift_forward"
        )
        return placed.to_numpy("M8[ns]").view(np.int64)
