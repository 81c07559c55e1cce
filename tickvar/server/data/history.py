"""Recent rows by name, within a fixed number of bytes."""

from collections import deque
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
import numpy as np

from tickvar.calendars.units import MINUTE, NAT
from tickvar.server.data.fields import Fields, Row, Track, fields_of, number_in
from tickvar.stream.kafka.messages import timestamp_of

MIN_DEPTH, MAX_DEPTH = 10, 2000  # rows of one name
MAX_NAMES = 20_000
ROW_OVERHEAD = 110  # bytes, beside its packed values
RECENT_BARS = 30  # for which a violation is news

_pack, _unpack = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder().decode


class Violation(NamedTuple):
    name: str
    time: int
    track: Track
    loss: float
    var: float

    @property
    def depth(self) -> float:
        return self.loss / self.var if self.var > 0 else np.inf


class History:
    """One thread adds to it while others read. Values are kept without their names, in a quarter of the room."""

    def __init__(self, name: str) -> None:
        self.name, self.time, self.count = name, NAT, 0  # of the latest row, and of all that were ever added
        self.bar = MINUTE
        self.packed: deque[tuple[Fields, bytes]] = deque()
        self._gaps = (0, 0, 0)
        self._violations: tuple[Violation, ...] = ()  # each later and shallower than the one before

    def note(self, row: Row, fields: Fields, time: int) -> None:
        """Take what the page needs at once from a new row."""
        # The least of the last three gaps, since a night or a missing bar is no bar's length.
        if (gaps := (*self._gaps[1:], self.gap(row, time))) != self._gaps:
            self._gaps, self.bar = gaps, min((each for each in gaps if each > 0), default=MINUTE)
        if any(map(row.get, fields.flags)):
            for track in (each for flag, each in fields.flags.items() if row.get(flag)):
                new = Violation(self.name, time, track, track.loss(row), number_in(row, track.field("var")))
                self._violations = (*(each for each in self._violations[-RECENT_BARS:] if each.depth > new.depth), new)

    def gap(self, row: Row, time: int) -> int:
        """0 if it is unknown."""
        return time - self.time if self.count else 0

    def recent_violation(self, now: int) -> Violation | None:
        """The deepest."""
        for each in self._violations:
            if now - each.time < RECENT_BARS * self.bar:
                return each
        return None

    @property
    def fields(self) -> Fields:
        return self.packed[-1][0]

    def latest(self) -> Row:
        return unpacked([self.packed[-1]])[0]

    def last(self, count: int) -> tuple[int, list[Row]]:
        """So many rows in order of time, after the number of those that came before them."""
        total, chosen = self.count, list(self.packed)[-count:]
        return total - len(chosen), unpacked(chosen)


Kind = TypeVar("Kind", bound=History)


class Histories(Generic[Kind]):
    """The more names there are, the fewer rows each keeps."""

    def __init__(self, key: str, max_bytes: int, new: Callable[[str], Kind]) -> None:
        self.by_name: dict[str, Kind] = {}
        self.depth, self.count = MAX_DEPTH, 0
        self._key, self._max_bytes, self._new, self._row_bytes = key, max_bytes, new, 0

    def add(self, row: Row) -> None:
        """A row that is older than its name's latest is passed over. One that is no row of ours raises."""
        name, fields, time = row[self._key], fields_of(tuple(row)), time_of(row["timestamp"])
        if time == NAT or not isinstance(name, str):
            raise ValueError(f"it has no {self._key} or no timestamp")
        known = self.by_name.get(name)
        if time <= (history := known or self._new(name)).time:
            return
        history.note(row, fields, time)
        history.packed.append((fields, packed := _pack(tuple(row.values()))))
        history.time, history.count = time, history.count + 1
        if not known or len(packed) > self._row_bytes:
            self.by_name[name], self._row_bytes = history, max(len(packed), self._row_bytes)
            self._make_room()
        if len(history.packed) > self.depth:
            history.packed.popleft()
        self.count += 1

    def all(self) -> list[Kind]:
        return list(self.by_name.values())

    def _make_room(self) -> None:
        if len(self.by_name) > MAX_NAMES:
            for history in sorted(self.all(), key=lambda each: each.time)[: MAX_NAMES // 20]:
                del self.by_name[history.name]
        depth = max(self._max_bytes // (len(self.by_name) * (self._row_bytes + ROW_OVERHEAD)), MIN_DEPTH)
        if depth < self.depth:
            self.depth = max(depth * 19 // 20, MIN_DEPTH)  # so that not every new name means a pass over all
            for history in self.all():
                while len(history.packed) > self.depth:
                    history.packed.popleft()


def unpacked(packed: Iterable[tuple[Fields, bytes]]) -> list[Row]:
    return [dict(zip(fields.names, _unpack(values), strict=True)) for fields, values in packed]


@lru_cache(4096)
def time_of(timestamp: Any) -> int:
    return timestamp_of(timestamp, "UTC")
