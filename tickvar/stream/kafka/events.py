"""Bars, ticks and heartbeats as columns, with where each came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa

from tickvar.arrays import Bools, Floats, Ints
from tickvar.bars.schema import BAR_FIELDS, TICK_FIELDS
from tickvar.bars.tables import Bars
from tickvar.calendars.timestamps import times_of
from tickvar.calendars.units import NAT

VALUES = (*BAR_FIELDS, *TICK_FIELDS)


class Origin(msgspec.Struct, array_like=True, gc=False):
    """Where a bar came from."""

    partition: int
    offset: int
    sent: int  # the message's Kafka timestamp, in milliseconds
    text: bytes


class Events(NamedTuple):
    symbols: Any  # an array of objects, with None for a heartbeat. Equal names are mostly one object.
    times: Ints
    seconds: Ints  # for a timestamp without an offset, its time in the second pass if clocks repeat it; else NAT
    values: Floats  # a row for each of VALUES, NaN where absent
    is_day: Bools  # it has a `realized` field, even a null one, and the model reads that
    is_keyed: Bools  # its message's key is its symbol, or it is a heartbeat
    partitions: Ints
    offsets: Ints
    sent: Ints
    texts: Any  # an Arrow array of large_binary: each one's own JSON

    @property
    def size(self) -> int:
        return len(self.times)

    @classmethod
    def blank(cls, origins: Sequence[Origin] = ()) -> "Events":
        """Heartbeats with no time, to be filled in."""
        count, texts = len(origins), pa.array([each.text for each in origins], pa.large_binary())
        places = np.array([(each.partition, each.offset, each.sent) for each in origins], np.int64).reshape(-1, 3)
        own = np.full(count, None), np.full(count, NAT), np.full(count, NAT), np.full((len(VALUES), count), np.nan)
        return cls._make([*own, np.zeros(count, bool), np.ones(count, bool), *places.T.copy(), texts])

    @classmethod
    def joined(cls, parts: Sequence["Events"]) -> "Events":
        if len(parts := [each for each in parts if each.size]) < 2:
            return parts[0] if parts else cls.blank()
        *arrays, texts = zip(*parts, strict=True)
        return cls._make([*(np.concatenate(each, axis=-1) for each in arrays), pa.concat_arrays(texts)])

    def take(self, chosen: Any) -> "Events":
        """By a mask, or by places. A mask that chooses all gives these same events."""
        if (chosen := np.asarray(chosen)).dtype == bool and chosen.all():
            return self
        places = np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(np.int64)
        return Events._make([*(each.take(places, axis=-1) for each in self[:-1]), self.texts.take(places)])

    def value(self, name: str) -> Floats:
        return np.asarray(self.values[VALUES.index(name)])

    def origin(self, place: int) -> Origin:
        numbers = int(self.partitions[place]), int(self.offsets[place]), int(self.sent[place])
        return Origin(*numbers, self.texts[place].as_py())

    def bars(self) -> Bars:
        return Bars(self.symbols, self.times, self.values[: len(BAR_FIELDS)])

    def closing(self, table: pd.DataFrame, closers: Ints) -> "Events":
        """The bars that a stage has made, each with the origin of the event that closed it."""
        values = np.full((len(VALUES), len(table)), np.nan)
        for row, name in zip(values, VALUES, strict=True):
            row[:] = table.get(name, np.nan)
        symbols, times = table["symbol"].to_numpy(object), times_of(table["timestamp"])
        return self.take(closers)._replace(
            symbols=symbols, times=times, seconds=np.full(len(table), NAT), values=values
        )
