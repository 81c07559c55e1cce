"""Events as saved content: in a partition's state while they wait, and in messages while they are routed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tickvar.calendars.timestamps import LATEST
from tickvar.calendars.units import NAT
from tickvar.state import Array, Arrays, Saved, decode, encode, load_arrays, require
from tickvar.stream.kafka.compacted import CHUNK_BYTES
from tickvar.stream.kafka.events import VALUES, Events
from tickvar.stream.kafka.messages import MAX_QUOTED

NUMBERS = ("times", "seconds", "partitions", "offsets", "sent")
FIXED_BYTES = 300  # the most that an event takes, with its symbol but without its text


class SavedEvents(Saved):
    symbols: list[str]
    arrays: Arrays  # without the values that no event has
    texts: bytes  # end to end, and as much of each as a dead letter repeats

    @classmethod
    def of(cls, events: Events) -> "SavedEvents":
        codes, names = pd.factorize(events.symbols)
        texts = pc.binary_slice(events.texts, 0, MAX_QUOTED)
        bounds = np.frombuffer(texts.buffers()[1], np.int64, events.size + 1)
        arrays = {name: getattr(events, name) for name in NUMBERS}
        arrays |= {"codes": codes, "lengths": np.diff(bounds), "is_day": events.is_day, "is_keyed": events.is_keyed}
        arrays |= {name: row for name, row in zip(VALUES, events.values, strict=True) if not np.isnan(row).all()}
        data = texts.buffers()[2][: bounds[-1]].to_pybytes()
        return cls(names.tolist(), {name: Array.of(each) for name, each in arrays.items()}, data)

    def events(self) -> Events:
        count = len(self.arrays["times"].data) // 8
        own: dict[str, Any] = {name: np.zeros(count, np.int64) for name in (*NUMBERS, "codes", "lengths")}
        own |= {name: np.zeros(count, bool) for name in ("is_day", "is_keyed")}
        values = np.full((len(VALUES), count), np.nan)
        load_arrays(own | dict(zip(VALUES, values, strict=True)), self.arrays)
        codes, bounds = own.pop("codes"), np.append(0, own.pop("lengths").cumsum())
        require((codes >= -1) & (codes < len(self.symbols)), "codes")
        require((np.diff(bounds) >= 0).all() and bounds.min() == 0 and bounds[-1] == len(self.texts), "lengths")
        require([(own[name] == NAT) | (abs(own[name]) < LATEST) for name in NUMBERS], "times")
        texts = pa.Array.from_buffers(pa.large_binary(), count, [None, pa.py_buffer(bounds), pa.py_buffer(self.texts)])
        return Events(symbols=np.array([*self.symbols, None], object)[codes], values=values, texts=texts, **own)


def routed_messages(events: Events) -> Iterator[bytes]:
    """As few as will hold them, in order."""
    sizes = np.minimum(pc.binary_length(events.texts).to_numpy(), MAX_QUOTED) + FIXED_BYTES
    numbers = sizes.cumsum() // CHUNK_BYTES
    for number in np.unique(numbers).tolist():
        yield encode("routed", {}, SavedEvents.of(events.take(numbers == number)))


def routed_events(message: bytes) -> Events:
    return decode(message, "routed").read(SavedEvents).events()
