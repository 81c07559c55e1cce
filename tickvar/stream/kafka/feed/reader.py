"""A batch of messages, from bytes to arrays."""

from types import SimpleNamespace

import numpy as np

from tickvar.stream.kafka.events import Events
from tickvar.stream.kafka.interface import Fetched
from tickvar.stream.kafka.messages import DeadLetter, Event, read_events


class FeedReader:
    def __init__(self, zone: str, ticks: bool, days: bool, fields: str | None) -> None:
        self._rules = zone, ticks, days
        self.skipped = 0

    def compile(self) -> None:
        """So that the first batch does not wait for it."""

    def read(self, batch: Fetched, letters: list[DeadLetter]) -> Events:
        zone, ticks, days = self._rules
        found = []
        for offset, sent, key, value in zip(*batch[1:5], strict=True):
            message = SimpleNamespace(
                partition=batch.partition.number, offset=offset, timestamp=sent, key=key, value=value
            )
            found += [(each, key) for each in read_events(message, zone, letters, ticks, days)]
        events = Events.blank([each.origin for each, _ in found])
        for place, (each, key) in enumerate(found):
            events.times[place], events.seconds[place] = each.time, each.second
            if isinstance(each, Event):
                events.symbols[place], events.values[:, place] = each.symbol, np.array(each.values, float)
                events.is_day[place] = each.value("realized") is not None
                events.is_keyed[place] = key == each.symbol.encode()
        return events
