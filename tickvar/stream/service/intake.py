"""Taking a transaction's worth of messages, and reading them."""

from collections import deque
from collections.abc import Set

import msgspec
import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.errors import InputError
from tickvar.state import NewerVersionError
from tickvar.stream.kafka.events import Events, Origin
from tickvar.stream.kafka.feed import FeedReader
from tickvar.stream.kafka.interface import Fetched
from tickvar.stream.kafka.messages import DeadLetter
from tickvar.stream.kafka.saved_events import routed_events
from tickvar.stream.service.routing import Arrival

# A transaction is cut off after this much, so that it ends long before it would time out.
MAX_READ_BYTES, MAX_READ_BARS = 2**22, 10_000
PART_BYTES = 2**18  # are read between looks at those limits


class Intake:
    def __init__(self, feed: FeedReader, routed_topic: str) -> None:
        self.feed, self._routed_topic = feed, routed_topic

    def take(
        self, waiting: deque[Fetched], letters: list[DeadLetter], costly: Set[str], room: int
    ) -> list[tuple[Fetched, Arrival]]:
        """It also stops at the message that brings the number of `costly` symbols to `room`."""
        taken, size, count, costly = [], 0, 0, set(costly)
        while waiting and size < MAX_READ_BYTES and count + len(letters) < MAX_READ_BARS and room > 0:
            whole, before, skipped = waiting.popleft(), len(letters), self.feed.skipped
            is_routed = whole.partition.topic == self._routed_topic
            sizes = np.cumsum([len(each or b"") for each in whole.values[: 1 if is_routed else PART_BYTES // 64]])
            batch = whole.part(0, int(np.searchsorted(sizes[:-1], PART_BYTES)) + 1)
            events = self._routed(batch, letters) if is_routed else self.feed.read(batch, letters)
            # The offsets of the messages that reach a limit.
            lasts = [each.origin.offset for each in letters[MAX_READ_BARS - 1 :][:1]]
            lasts += events.offsets[_firsts(events, costly)[room - 1 : room]].tolist()
            if not is_routed and (last := min(lasts, default=batch.offsets[-1])) < batch.offsets[-1]:
                batch, letters[before:], self.feed.skipped = batch.part(0, batch.offsets.index(last) + 1), [], skipped
                events = self.feed.read(batch, letters)
            seen = set(events.symbols[_firsts(events, costly)])
            costly, room = costly - seen if seen else costly, room - len(seen)
            if len(batch.offsets) < len(whole.offsets):
                waiting.appendleft(whole.part(len(batch.offsets)))
            taken.append((batch, Arrival(batch.partition.number, is_routed, batch.offsets[0], events)))
            size, count = size + sizes[len(batch.offsets) - 1], count + events.size
        return taken

    def _routed(self, batch: Fetched, letters: list[DeadLetter]) -> Events:
        (value,) = batch.values
        try:
            return routed_events(value or b"")
        except NewerVersionError as error:
            raise InputError(f"A message in {self._routed_topic} {error}") from None
        except (ValueError, LookupError, OSError, msgspec.DecodeError):
            origin = Origin(batch.partition.number, batch.offsets[0], batch.sent[0], value or b"")
            detail = f"this came on {self._routed_topic}, which only workers may write; send bars to their own topic"
            letters.append(DeadLetter("malformed", detail, origin))
            return Events.blank()


def _firsts(events: Events, names: Set[str]) -> Ints:
    """The place of the first event of each of these symbols."""
    if not names:
        return np.zeros(0, np.int64)
    symbols = pd.Series(events.symbols, dtype=object)
    return np.flatnonzero(symbols.isin(names) & ~symbols.duplicated())
