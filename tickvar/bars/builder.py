"""Bars built online from trades, quotes or shorter bars, for one file or one partition."""

from collections import Counter
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.bars.aggregation import COLUMNS, BuiltBar, Queued, admit, release
from tickvar.bars.instruments import Instrument, Instruments
from tickvar.bars.schema import BAR_COLUMNS, BAR_FIELDS
from tickvar.bars.splits import warn_of_lost_splits
from tickvar.bars.tick_filter import DROPS, OpenBar
from tickvar.calendars.durations import bar_length, duration
from tickvar.calendars.hours import Hours
from tickvar.calendars.timestamps import Timestamp, column_nanoseconds, nanoseconds, times_of, utc_index
from tickvar.calendars.timezones import check_timezone
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.state import Arrays, Saved, load_arrays, require, saved_arrays

SLICE_ROWS = 16_384  # so that the queue stays in the processor's cache


class SavedBuilder(Saved):
    clock: int
    symbols: list[str]
    queued: int
    arrays: Arrays


class BarBuilder:
    """Gives each bar once the latest timestamp has passed its end by `lateness`, however the rows are batched.

    >>> builder = BarBuilder("1min")
    >>> timestamps = pd.to_datetime(["2024-03-01 14:30:05Z", "2024-03-01 14:30:40Z"])
    >>> len(builder.feed(pd.DataFrame({"timestamp": timestamps, "symbol": "SPY", "price": [500.0, 500.1], "size": 10})))
    0
    >>> builder.heartbeat("2024-03-01T14:31:02Z")[["open", "close", "volume"]]
        open  close  volume
    0  500.0  500.1    20.0
    """

    def __init__(
        self, bar: str, timezone: str | None = None, *, lateness: str = "2s", regular_hours: str | None = None
    ) -> None:
        self._length, self._lateness = bar_length(bar), duration("--lateness", lateness)
        self._zone = check_timezone(timezone) or "UTC"
        self._hours = Hours(regular_hours) if regular_hours else None
        self._instruments = Instruments(Instrument(self._zone))
        self._clock = NAT + self._lateness
        self._slots: dict[str, int] = {}
        self._closing = BuiltBar.blank(0)  # scratch
        self._open_bars, self._queue, self._queued = OpenBar.blank(0), Queued.blank(0), 0

    def use(self, instruments: Instruments) -> None:
        """From now on, each symbol's bars and hours lie on its own market's clock."""
        self._instruments = instruments
        instruments.describe(list(self._slots), self._open_bars)

    def feed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Take rows in their order of arrival, and return the bars that closed, by time and then symbol.

        A row has a `timestamp` and a `symbol`. It is a bar if it has a `close`, else a trade if it has a `price`
        (and `size`), else a quote (`bid`, `ask`). What it lacks is NaN, or a column that is absent. A row
        that is true in a `heartbeat` column has no symbol, and only moves the clock.
        """
        times, (slots, codes) = _frozen(self._times(table["timestamp"])), self._slots_of(table)
        given = [_frozen(table[name].to_numpy(np.float64) if name in table else np.zeros(0)) for name in COLUMNS]
        closed, inside = list[bytes](), np.zeros(0, bool)
        if self._hours:
            names = list(self._slots)
            inside = self._instruments.in_hours(self._hours, [names[slot] for slot in slots.tolist()], codes, times)
        for first in range(0, len(table), SLICE_ROWS):
            part = slice(first, first + SLICE_ROWS)
            if (needed := self._queued + len(times[part])) > len(self._queue):
                waiting, self._queue = self._queue[: self._queued], np.zeros(needed + needed // 2, Queued.dtype)
                self._queue[: self._queued] = waiting
            grid = self._open_bars, self._length, self._lateness, self._clock
            rows = times[part], codes[part].astype(np.int32), slots, inside[part]
            columns = tuple(column[part] for column in given)
            self._clock, self._queued, in_order = admit(*grid, *rows, columns, self._queue, self._queued)
            if not in_order:
                waiting = self._queue[: self._queued]
                waiting[:] = waiting[np.argsort(waiting["turn"], kind="stable")]
            closed.append(self._release(self._clock - self._lateness))
        return self._table(b"".join(closed))

    def heartbeat(self, timestamp: Timestamp) -> pd.DataFrame:
        """Move the clock on without a tick, and return the bars that closed."""
        self._clock = max(self._clock, nanoseconds(timestamp, self._zone))
        return self._table(self._release(self._clock - self._lateness))

    @property
    def watermark(self) -> int:
        """Every bar that ends by this time has been given."""
        return self._clock - self._lateness

    def finish(self) -> pd.DataFrame:
        """The input has ended: return every bar that is still open. More rows for those bars would be late."""
        bars = self._table(self._release(np.iinfo(np.int64).max))
        if len(bars):
            self._clock = max(self._clock, bars["timestamp"].iloc[-1].value + self._length + self._lateness)
        return bars

    def dropped(self) -> Counter[tuple[str, str]]:
        """How many rows were left out, by symbol and reason."""
        names, counts = list(self._slots), self._open_bars["dropped"]
        return Counter({(names[slot], DROPS[k]): int(counts[slot, k]) for slot, k in np.argwhere(counts)})

    def save(self) -> SavedBuilder:
        arrays = {"open_bars": self._open_bars, **_by_field(self._queue[: self._queued])}
        return SavedBuilder(self._clock, list(self._slots), self._queued, saved_arrays(arrays))

    def load(self, saved: SavedBuilder) -> None:
        slots = {name: slot for slot, name in enumerate(saved.symbols)}
        bars, queue = OpenBar.blank(len(saved.symbols)), Queued.blank(saved.queued)
        queue["bar"] = np.nan
        load_arrays({"open_bars": bars, **_by_field(queue)}, saved.arrays)
        require(bars["held"] <= bars["evidence"], "open_bars.held")
        require((queue["slot"] >= 0) & (queue["slot"] < len(slots)), "queue.slot")
        require(len(slots) == len(bars) and NAT + self._lateness <= saved.clock < 2**63, "clock")
        self._clock, self._slots, self._open_bars = saved.clock, slots, bars
        self._queue, self._queued = queue, len(queue)
        self.use(self._instruments)

    def _times(self, timestamps: "pd.Series[Any]") -> Ints:
        if timestamps.dtype == "datetime64[ns, UTC]":
            return times_of(timestamps)
        return column_nanoseconds(timestamps, self._zone)

    def _slots_of(self, table: pd.DataFrame) -> tuple[Ints, Any]:
        """The slot of each distinct symbol, and which of them each row has."""
        coded = pd.Categorical(table["symbol"])
        if (unnamed := (coded.codes < 0) > np.asarray(table.get("heartbeat", False))).any():
            raise InputError(f"The tick at position {unnamed.argmax()} has no symbol. Name it, or drop it.")
        slots = [self._slots.setdefault(str(name), len(self._slots)) for name in coded.categories]
        if more := len(self._slots) - len(self._open_bars):
            self._open_bars = np.concatenate([self._open_bars, OpenBar.blank(more)])
            self._instruments.describe(list(self._slots)[-more:], self._open_bars[-more:])
        return np.array(slots, np.int64), coded.codes

    def _release(self, until: int) -> bytes:
        """The bars that close, as bytes: numpy joins records a field at a time."""
        waiting = self._queue[: self._queued]
        if len(self._closing) <= (most := len(waiting) + len(self._open_bars)):
            self._closing = np.empty(2 * most + 1, BuiltBar.dtype)
        bars = self._closing
        done, closed = release(self._open_bars, self._length, until, waiting, bars)
        self._queued -= done
        if (lost := self._open_bars["lost_split"]).any():
            warn_of_lost_splits(list(self._slots), self._open_bars["lost_time"], lost)
            lost[:] = 0.0
        return np.asarray(bars[:closed]).tobytes()

    def _table(self, closed: bytes) -> pd.DataFrame:
        bars = np.frombuffer(closed, BuiltBar.dtype)
        names = pd.Index(list(self._slots), dtype="str")
        order = np.lexsort((names.argsort().argsort()[bars["slot"]], bars["time"]))
        timestamps = utc_index(bars["time"][order])
        columns = {"timestamp": timestamps, "symbol": names.take(bars["slot"][order])}
        values = dict(zip(BAR_FIELDS, bars["bar"][order].T, strict=True))
        return pd.DataFrame(columns | {name: values[name] for name in BAR_COLUMNS[:-1]}, copy=False)


def _by_field(queue: Any) -> dict[str, Any]:
    """A bar's values go by name, so that the queue still loads once a bar has more."""
    own = {name: queue[name] for name in Queued.fields if name != "bar"}
    own |= dict(zip(BAR_FIELDS, queue["bar"].T, strict=True))
    return {f"queue.{name}": values for name, values in own.items()}


def _frozen(values: Any) -> Any:
    """numba compiles anew for each mixture of writable, read-only and strided arrays."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


class BarMemory:
    """The tick filter's memory of each symbol, from the end of one input to the start of the next."""

    def __init__(self, saved: SavedBuilder | None = None) -> None:
        self.saved = saved
        self.give(BarBuilder("1s"))  # checks it

    def give(self, builder: BarBuilder) -> None:
        """The new input has a clock and counts of its own."""
        if self.saved:
            arrays = {name: each for name, each in self.saved.arrays.items() if name != "open_bars.dropped"}
            builder.load(msgspec.structs.replace(self.saved, clock=builder.save().clock, arrays=arrays))
