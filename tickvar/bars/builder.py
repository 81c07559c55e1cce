"""Bars built online from trades, quotes or shorter bars, for one file or one partition."""

from collections import Counter
from typing import Any, Self

import numpy as np
import pandas as pd

from tickvar.arrays import Ints, Record
from tickvar.bars.aggregation import COLUMNS, ROW, admit, release
from tickvar.bars.tick_filter import BOOK, DROPS
from tickvar.calendars.durations import Hours, bar_length, duration
from tickvar.calendars.sessions import NEVER
from tickvar.calendars.timestamps import Stamp, column_nanoseconds, nanoseconds
from tickvar.calendars.timezones import zone_table
from tickvar.errors import InputError
from tickvar.stream.settings import check_timezone

STATE_VERSION = 1
SLICE_ROWS = 16_384  # so that the queue stays in the processor's cache
BAR_COLUMNS = ("open", "high", "low", "close", "volume", "adjustment")


class BarBuilder:
    """Gives each bar once the latest stamp has passed its end by `lateness`, however the rows are batched.

    >>> builder = BarBuilder("1min")
    >>> stamps = pd.to_datetime(["2024-03-01 14:30:05Z", "2024-03-01 14:30:40Z"])
    >>> len(builder.feed(pd.DataFrame({"timestamp": stamps, "symbol": "SPY", "price": [500.0, 500.1], "size": 10})))
    0
    >>> builder.heartbeat("2024-03-01T14:31:02Z")[["open", "close", "volume"]]
        open  close  volume
    0  500.0  500.1    20.0
    """

    def __init__(
        self, bar: str, timezone: str | None = None, *, lateness: str = "2s", regular_hours: str | None = None
    ) -> None:
        self.settings = {"bar": bar, "timezone": timezone, "lateness": lateness, "regular_hours": regular_hours}
        self._length, self._lateness = bar_length(bar), duration("--lateness", lateness)
        self._zone = check_timezone(timezone) or "UTC"
        self._hours = Hours(regular_hours, self._zone) if regular_hours else None
        self._clock = NEVER + self._lateness
        self._slots: dict[str, int] = {}
        self._closing = np.empty(0, ROW)  # scratch
        self._books, self._queue, self._queued = np.zeros(0, BOOK), np.zeros(0, ROW), 0

    def feed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Take rows in their order of arrival, and return the bars that closed, by time and then symbol.

        A row has a `timestamp` and a `symbol`. It is a bar if it has a `close`, else a trade if it has a `price`
        (and `size`), else a quote (`bid`, `ask`). What it lacks is NaN, or a column that is absent.
        """
        times, (slots, codes) = _frozen(self._times(table["timestamp"])), self._slots_of(table["symbol"])
        given = [_frozen(table[name].to_numpy(np.float64) if name in table else np.zeros(0)) for name in COLUMNS]
        closed = []
        for first in range(0, len(table), SLICE_ROWS):
            part = slice(first, first + SLICE_ROWS)
            if (needed := self._queued + len(times[part])) > len(self._queue):
                waiting, self._queue = self._queue[: self._queued], np.zeros(needed + needed // 2, ROW)
                self._queue[: self._queued] = waiting
            inside = self._hours.hold(times[part]) if self._hours else np.zeros(0, bool)
            grid = self._books, zone_table(self._zone), self._length, self._lateness, self._clock
            rows = times[part], codes[part].astype(np.int32), slots, inside, tuple(column[part] for column in given)
            self._clock, self._queued, in_order = admit(*grid, *rows, self._queue, self._queued)
            if not in_order:
                waiting = self._queue[: self._queued]
                waiting[:] = waiting[np.argsort(waiting["turn"], kind="stable")]
            closed.append(self._release(self._clock - self._lateness))
        return self._table(b"".join(closed))

    def heartbeat(self, stamp: Stamp) -> pd.DataFrame:
        """Move the clock on without a tick, and return the bars that closed."""
        self._clock = max(self._clock, nanoseconds(stamp, self._zone))
        return self._table(self._release(self._clock - self._lateness))

    @property
    def settled(self) -> int:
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
        names, counts = list(self._slots), self._books["dropped"]
        return Counter({(names[slot], DROPS[k]): int(counts[slot, k]) for slot, k in np.argwhere(counts)})

    def state(self) -> dict[str, Any]:
        """All that the builder knows, as data that JSON can hold."""
        tables = {"books": _plain(self._books), "queue": _plain(self._queue[: self._queued])}
        about = {"version": STATE_VERSION, "settings": dict(self.settings), "clock": self._clock}
        return about | {"symbols": list(self._slots)} | tables

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        try:
            if state["version"] != STATE_VERSION:
                raise ValueError(f"its version is {state['version']!r}, not {STATE_VERSION}")
            builder = cls(**state["settings"])
            builder._clock = int(state["clock"])
            builder._slots = {name: slot for slot, name in enumerate(state["symbols"])}
            books, queue = _records(state["books"], BOOK), _records(state["queue"], ROW)
            # Compiled code checks no index.
            held_fits = (books["held"] >= 0) & (books["held"] <= books["evidence"])
            sound = held_fits.all() and (books["evidence"] < books["held_time"].shape[1]).all()
            if not sound or len(books) != len(builder._slots) or not np.isin(queue["slot"], range(len(books))).all():
                raise ValueError("its parts disagree")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"The saved open bars cannot be used: {error}. Start without them.") from None
        builder._books, builder._queue, builder._queued = books, queue, len(queue)
        return builder

    def _times(self, stamps: "pd.Series[Any]") -> Ints:
        if stamps.dtype == "datetime64[ns, UTC]":
            return stamps.to_numpy("M8[ns]").view(np.int64)
        return column_nanoseconds(stamps, self._zone)

    def _slots_of(self, symbols: "pd.Series[Any]") -> tuple[Ints, Record]:
        """The slot of each distinct symbol, and which of them each row has."""
        coded = pd.Categorical(symbols)
        if len(coded) and coded.codes.min() < 0:
            raise InputError(f"The tick at position {coded.codes.argmin()} has no symbol. Name it, or drop it.")
        slots = [self._slots.setdefault(str(name), len(self._slots)) for name in coded.categories]
        if more := len(self._slots) - len(self._books):
            fresh = np.zeros(more, BOOK)
            fresh["end"], fresh["price"], fresh["adjustment"] = NEVER, np.nan, np.nan
            self._books = np.concatenate([self._books, fresh])
        return np.array(slots, np.int64), coded.codes

    def _release(self, until: int) -> bytes:
        """The bars that close, as bytes: numpy joins records a field at a time."""
        waiting = self._queue[: self._queued]
        if len(self._closing) <= (most := len(waiting) + len(self._books)):
            self._closing = np.empty(2 * most + 1, ROW)
        bars = self._closing
        done, closed = release(self._books, zone_table(self._zone), self._length, until, waiting, bars)
        self._queued -= done
        return bars[:closed].tobytes()

    def _table(self, closed: bytes) -> pd.DataFrame:
        bars = np.frombuffer(closed, ROW)
        names = pd.Index(list(self._slots), dtype="str")
        order = np.lexsort((names.argsort().argsort()[bars["slot"]], bars["time"]))
        stamps = pd.DatetimeIndex(bars["time"][order].view("M8[ns]"), tz="UTC")
        columns = {"timestamp": stamps, "symbol": names.take(bars["slot"][order])}
        return pd.DataFrame(columns | {name: bars[name][order] for name in BAR_COLUMNS}, copy=False)


def _frozen(values: Record) -> Record:
    """numba compiles anew for each mixture of writable, read-only and strided arrays."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


def _plain(records: Record) -> dict[str, list[Any]]:
    nothing = np.array(None)  # JSON has no NaN
    return {name: np.where(np.isfinite(records[name]), records[name], nothing).tolist() for name in records.dtype.names}


def _records(plain: dict[str, list[Any]], kind: Any) -> Record:
    records = np.zeros(len(plain[kind.names[0]]), kind)
    for name in kind.names:
        records[name] = np.array(plain[name], kind[name].base).reshape(records[name].shape)
    return records
