"""The stage that turns a partition's trades, quotes and shorter bars into bars of `--bar`."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.bars.builder import BarBuilder, SavedBuilder
from tickvar.bars.daily import TICK_BAR
from tickvar.bars.instruments import Instrument, Instruments
from tickvar.calendars.durations import bar_length, duration, spelled
from tickvar.calendars.hours import Hours
from tickvar.calendars.timestamps import times_of, utc_index
from tickvar.calendars.timezones import wall_clock
from tickvar.calendars.units import DAY, HOUR, SECOND
from tickvar.errors import InputError
from tickvar.io.parsing.localize import first_reached
from tickvar.state import Envelope, Saved, require
from tickvar.stream.kafka.events import VALUES, Events
from tickvar.stream.kafka.messages import DeadLetter

LATENESS = 2 * SECOND
RANGE = ("open", "high", "low")


@dataclass(frozen=True)
class BarOptions:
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
        """From the start of a shorter bar to its timestamp."""
        return duration("--source-bar", self.source_bar) if self.source_bar and self.stamped == "end" else 0

    @classmethod
    def for_days(cls, bar: str, regular_hours: str | None, stamped: str | None, source_bar: str | None) -> "BarOptions":
        """The bars from which days are measured. For `--bar 1d` they are as short as the topic allows."""
        return cls(source_bar or TICK_BAR if bar_length(bar) == DAY else bar, regular_hours, stamped, source_bar)

    def is_after_hours(self, time: int, market: Instrument) -> bool:
        """Whether the last bar of the regular hours has ended, on the market's day that holds `time`."""
        if not self.regular_hours:
            return False
        start = time - int(wall_clock(np.array([time]), market.zone)[0]) % bar_length(self.bar)
        return Hours(self.regular_hours).are_over(start, market.zone, market.calendar)

    def described(self) -> dict[str, str | None]:
        own = {"bar": spelled(bar_length(self.bar)), "regular_hours": self.regular_hours}
        return own | {"stamped_end": spelled(self.shift) if self.shift else None, "lateness": spelled(LATENESS)}


class _SavedStage(Saved):
    builder: SavedBuilder
    given: list[bool]


class BarStage:
    name = "open"

    def __init__(self, bar_options: BarOptions, instruments: Instruments) -> None:
        self._length, self._shift, zone = bar_length(bar_options.bar), bar_options.shift, instruments.usual.zone
        self._builder = BarBuilder(
            bar_options.bar, zone, lateness=spelled(LATENESS), regular_hours=bar_options.regular_hours
        )
        self._given = [False] * len(RANGE)  # as in a file, closes alone give no open, high or low
        self._reported: Counter[str] = Counter()
        self.use(instruments)

    def use(self, instruments: Instruments) -> None:
        self._instruments = instruments
        self._builder.use(instruments)

    def save(self) -> Saved:
        return _SavedStage(self._builder.save(), self._given)

    def load(self, saved: Envelope) -> None:
        own = saved.read(_SavedStage)
        require(len(own.given) == len(RANGE), "given")
        self._builder.load(own.builder)
        self._given = own.given
        self.newly_dropped()

    def newly_dropped(self) -> Counter[str]:
        """How many ticks have been left out since the last call, by reason."""
        before, self._reported = self._reported, Counter()
        for (_, reason), count in self._builder.dropped().items():
            self._reported[reason] += count
        return self._reported - before

    @property
    def watermark(self) -> int:
        """Every bar that ends by this time has been given."""
        return self._builder.watermark

    def take(self, events: Events, letters: list[DeadLetter]) -> Events:
        """The bars that close, each with the origin of the message that closed it."""
        if not events.size:
            return events
        (codes, names), times = pd.factorize(events.symbols), events.times
        symbols, is_priced = pd.Categorical.from_codes(codes, pd.Index(names, dtype=object), validate=False), codes >= 0
        columns = dict(zip(VALUES, events.values, strict=True))
        shorter = ~np.isnan(columns["close"])
        if self._shift:
            ends = -(-times // SECOND) * SECOND if self._shift >= SECOND else times  # as in 09:30:59.999
            times = np.where(shorter, ends - self._shift, times)
        heading = {"timestamp": utc_index(times), "symbol": symbols, "heartbeat": ~is_priced}
        closed = self._builder.feed(pd.DataFrame(heading | columns, copy=False))

        ends = self._ends(closed) + LATENESS
        closers = np.searchsorted(np.maximum.accumulate(times), ends).clip(max=events.size - 1)
        for place, name in enumerate(RANGE):
            given = np.logical_or.accumulate((is_priced & ~shorter) | ~np.isnan(columns[name])) | self._given[place]
            closed[name], self._given[place] = np.where(given[closers], closed[name], np.nan), bool(given[-1])
        return events.closing(closed, closers)

    def _ends(self, closed: pd.DataFrame) -> Ints:
        starts = times_of(closed["timestamp"])
        if HOUR % self._length == 0:
            return starts + self._length
        # Longer bars lie on their market's clock, and a change of clocks stretches or shortens them.
        ends, zones = starts.copy(), np.array([self._instruments.of(name).zone for name in closed["symbol"]])
        for zone in set(zones.tolist()):
            walls = (wall_clock(starts[zones == zone], zone) // self._length + 1) * self._length
            ends[zones == zone] = first_reached(walls, zone)
        return ends
