"""The workers' forecast rows and rejected prices, read into arrays of records."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.bars.schema import NONPOSITIVE_PRICE
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.portfolio.fields import FieldNames
from tickvar.stream.kafka.interface import Fetched
from tickvar.stream.kafka.messages import UNREADABLE, timestamp_of

Rows = Any  # an array of `ForecastReader.dtype`
CLOSE, SHIFT, SPLIT = 1, 2, 3  # places among `FieldNames.numbers`
NO_TIME = NAT + 1  # for text that is no timestamp
_REJECTED = NONPOSITIVE_PRICE.encode()
_ROW_START = re.compile(rb'\{"timestamp":"[^"]*","symbol":"([^"\\]*)"')  # as the workers write it


class Clocks(NamedTuple):
    """When messages were read."""

    monotonic: float
    wall: int


class _Letter(msgspec.Struct):
    reason: str
    symbol: str
    timestamp: str


_letter = msgspec.json.Decoder(_Letter)


class ForecastReader:
    """Reads the fields that portfolios need. `follow` gives symbols' slots, or -1 for those to pass over."""

    def __init__(self, names: FieldNames, follow: Callable[[Iterable[str]], Ints]) -> None:
        self._names, self._follow = names, follow
        fields: list[Any] = [("timestamp", str), ("symbol", str), ("ready", bool)]
        fields += [(name, float | None, math.nan) for name in names.numbers[1:]]
        fields += [(name, str | None, None) for name in names.ends]
        row: Any = msgspec.defstruct("Forecast", fields, gc=False)
        self._decode = msgspec.json.Decoder(row | list[row]).decode
        self._numbers = attrgetter(*names.numbers)
        self.passed_over: set[bytes | None] = set()  # symbols as keys, so that their messages need no decoding
        # `written` is the message's Kafka timestamp, and `seen` is on the monotonic clock.
        whole = [(name, "i8") for name in ("time", "slot", "partition", "offset", "written")]
        self.dtype = np.dtype(
            [*whole, ("seen", "f8"), ("ends", "i8", (len(names.ends),)), ("numbers", "f8", (len(names.numbers),))]
        )

    def read(self, batch: Fetched, clocks: Clocks) -> Rows:
        """The followed symbols' forecasts. One stamped ahead of the wall clock counts as seen when its time comes."""
        found, places = self._decoded(batch)
        codes, symbols = pd.factorize(np.array([each.symbol for each in found], object))
        slots = self._follow(symbols)
        self.passed_over.update(name.encode() for name in symbols[slots < 0])
        followed = np.flatnonzero(slots[codes] >= 0)
        if not len(followed):
            return np.zeros(0, self.dtype)
        found = [found[each] for each in followed.tolist()]
        rows = self._blank(batch, batch.partition.number, np.array(places)[followed])
        rows["slot"], rows["numbers"] = slots[codes[followed]], np.array([*map(self._numbers, found)], np.float64)
        rows["time"] = _times([each.timestamp for each in found])
        for column, name in enumerate(self._names.ends):
            rows["ends"][:, column] = _times([*map(attrgetter(name), found)])
        rows["seen"] = clocks.monotonic + (np.maximum(rows["time"], clocks.wall) - clocks.wall) / 1e9
        prices = rows["numbers"][:, CLOSE] + np.nan_to_num(rows["numbers"][:, SHIFT])
        is_dated = (rows["time"] > NO_TIME) & (rows["ends"] != NO_TIME).all(axis=1)
        return rows[is_dated & (prices > 0) & (prices < np.inf)]

    def read_rejected(self, batch: Fetched, partition: int, slots: Mapping[str, int], seen: float) -> Rows:
        """Rows with no numbers, for the dead letters of prices that were not positive."""
        letters = {}
        for place, value in enumerate(batch.values):
            try:
                letter = _letter.decode(value) if value and _REJECTED in value else None
            except UNREADABLE:
                continue
            if letter and letter.reason == NONPOSITIVE_PRICE and letter.symbol in slots:
                letters[place] = letter
        rows = self._blank(batch, partition, np.array([*letters], np.int64))
        rows["time"] = _times([each.timestamp for each in letters.values()])
        rows["slot"] = [slots[each.symbol] for each in letters.values()]
        rows["seen"], rows["ends"], rows["numbers"][:, 1:] = seen, rows["time"][:, None], np.nan
        return rows[rows["time"] > NO_TIME]

    def table(self, rows: Rows, symbols: Sequence[str]) -> pd.DataFrame:
        times = np.column_stack([rows["time"], rows["ends"]]).T.view("datetime64[ns]")
        names = [*self._names.numbers, "timestamp", *self._names.ends]
        columns = dict(zip(names, [*rows["numbers"].T, *times], strict=True))
        return pd.DataFrame(columns | {"symbol": np.array(symbols, object)[rows["slot"]]})

    def _decoded(self, batch: Fetched) -> tuple[list[Any], list[int]]:
        """Rows, and the place of each one's message."""
        found: list[Any] = []
        places: list[int] = []
        passed_over, decode = self.passed_over, self._decode
        for place, (key, value) in enumerate(zip(batch.keys, batch.values, strict=True)):
            if not value or (key in passed_over and value.startswith(b"{")):
                continue
            try:
                decoded = decode(_without(passed_over, value) if passed_over and value.endswith(b"}]") else value)
            except UNREADABLE:
                continue
            if type(decoded) is list:
                found += decoded
                places += [place] * len(decoded)
            else:
                found.append(decoded)
                places.append(place)
        return found, places

    def _blank(self, batch: Fetched, partition: int, places: Ints) -> Rows:
        rows = np.zeros(len(places), self.dtype)
        rows["partition"], rows["offset"] = partition, np.asarray(batch.offsets)[places]
        rows["written"] = np.asarray(batch.sent)[places]
        return rows


def _without(symbols: set[bytes | None], array: bytes) -> bytes:
    """Less these symbols' rows, which are cut out unparsed. An array that is written otherwise stays whole.

    >>> _without({b"A"}, b'[{"timestamp":"1","symbol":"A","close":1},{"timestamp":"1","symbol":"B","close":2}]')
    b'[{"timestamp":"1","symbol":"B","close":2}]'
    """
    kept, start = [], 1
    while start < len(array):
        head, end = _ROW_START.match(array, start), array.find(b"{", start + 1)
        end = len(array) if end < 0 else end
        if not (head and array.endswith((b"},", b"}]"), start, end)):
            return array
        if head[1] not in symbols:
            kept.append(array[start : end - 1])
        start = end
    return b"[%b]" % b",".join(kept)


def _times(texts: list[str | None]) -> list[int]:
    parsed = {}
    for text in set(texts):
        try:
            parsed[text] = timestamp_of(text, "UTC")
        except InputError:
            parsed[text] = NO_TIME
    return [*map(parsed.__getitem__, texts)]
