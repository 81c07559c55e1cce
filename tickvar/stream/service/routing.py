"""Which partition each bar belongs to."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from tickvar.arrays import Bools, Ints
from tickvar.bars.instruments import Instruments
from tickvar.bars.schema import TICK_FIELDS
from tickvar.calendars.units import NAT
from tickvar.stream.kafka.events import Events
from tickvar.stream.kafka.topics import partitioner

NO_ROOM = -1
CROWDED = 500  # symbols on a partition, beyond which a feed with no keys has its new ones spread


class Registry(Protocol):
    partitions: dict[str, int]
    sizes: Counter[int]

    def partitions_of(self, wanted: Mapping[str, int]) -> dict[str, int]: ...


class Arrival(NamedTuple):
    """Events of consecutive messages, from a partition of the bars or of the routed ones."""

    number: int
    is_routed: bool
    offset: int  # of the first message
    events: Events


class Router:
    """A symbol lives where its first sound bar was seen, so that a feed which keeps it there is never routed."""

    def __init__(self, registry: Registry, partitions: int = 0) -> None:
        """With no `partitions`, routing is off."""
        self.registry, self.partitions = registry, partitions
        self._hashed: Callable[[bytes], int] = partitioner(max(partitions, 1))

    def homes(self, arrivals: list[Arrival], held: Mapping[int, set[str]], instruments: Instruments) -> list[Ints]:
        """The partition of each event, or NO_ROOM. `held` has the symbols of this worker's partitions."""
        coded = [pd.factorize(each.events.symbols) for each in arrivals]
        wanted, sizes, unknown = dict[str, int](), self.registry.sizes.copy(), set[str]()
        for (number, _, _, events), (codes, names) in zip(arrivals, coded, strict=True):
            if held[number].issuperset(listed := names.tolist()):
                continue
            unknown.update(name for name in listed if name not in held[number])
            is_sound = _is_sound(events, codes, listed, instruments)
            for code, place in zip(*np.unique(np.where(is_sound, codes, -1), return_index=True), strict=True):
                if code < 0 or (name := listed[code]) in held[number] or name in wanted:
                    continue
                wanted[name] = number
                if self.partitions and name not in self.registry.partitions:
                    usual = self._hashed(name.encode())
                    wanted[name] = usual if sizes[number] >= CROWDED and not events.is_keyed[place] else number
                    sizes[wanted[name]] += 1
                    # Its earlier bars may be on the partition that our own key gives.
                    events.is_keyed[place] &= usual == number
        own = {name: number for number, names in held.items() for name in unknown & names}
        # A bar that will be rejected claims no partition for its symbol.
        found = {name: self.registry.partitions[name] for name in unknown & self.registry.partitions.keys()}
        found |= dict.fromkeys(wanted, NO_ROOM) | self.registry.partitions_of(wanted | own) | own
        return [
            np.array([*(found.get(name, each.number) for name in names.tolist()), each.number])[codes]
            if found
            else np.full(len(codes), each.number)
            for each, (codes, names) in zip(arrivals, coded, strict=True)
        ]


def _is_sound(events: Events, codes: Ints, names: list[str], instruments: Instruments) -> Bools:
    close, adjustment, split = map(events.value, ("close", "adjustment", "split"))
    if instruments.shifted:
        close = close + np.array([*(instruments.of(name).shift for name in names), 0.0])[codes]
    is_tick = np.any([abs(events.value(name)) > 0 for name in TICK_FIELDS], axis=0)
    has_price = np.where(np.isnan(close), is_tick, (close > 0) & (close < np.inf))
    return np.asarray((events.times != NAT) & has_price & ~((adjustment <= 0) | (split < 0) | (split == np.inf)))
