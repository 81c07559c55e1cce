"""Bars that reach a partition by more than one way, held until they can be put in order of time.

Among the changelog's stages, `waiting/NUMBER` holds those of one arrival that have yet to be released.
"""

import math
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Bools, Ints
from tickvar.calendars.units import HOUR, NAT
from tickvar.state import Envelope, Saved
from tickvar.stream.kafka.events import Events
from tickvar.stream.kafka.saved_events import SavedEvents

NAME = "waiting"
MERGE_BARS = 50_000  # of a partition's backlog, within which bars are put in order however they were sent


class Clearance(NamedTuple):
    """What the other partitions are known to have routed. It holds for a partition that has read to `routed_ends`."""

    began: float  # on the monotonic clock. All that had been published by then has been routed.
    ends: Ints  # the same, as an offset for each partition of bars
    sent: float  # and so has all that was sent before this Kafka timestamp
    routed_ends: dict[int, int]


class _SavedEntry(Saved):
    events: SavedEvents
    is_routed: bool
    offset: int


class _Entry(NamedTuple):
    events: Events
    is_routed: bool
    offset: int  # of its first message, among the partition's bars or its routed ones
    arrived: float


class Merge:
    """A feed that is keyed by symbol, and has not moved, passes straight through.

    Any other waits, as long as there is a sign of routing among the last MERGE_BARS. So does a backlog that is found
    on taking the partition over, since nothing is yet known of its feed.
    """

    def __init__(self, shares_clock: bool) -> None:
        self._shares_clock = shares_clock  # as ticks do: one symbol's make another's late
        self._entries: dict[int, _Entry] = {}
        self._changed: set[int] = set()
        self._saved: set[int] = set()
        self._next = self._since_routed = self.size = 0
        self._is_mixed = False
        self.is_catching_up = True
        self.stalled_since = math.inf  # when bars last began to wait, or were last released

    @property
    def has_routed(self) -> bool:
        return any(each.is_routed for each in self._entries.values())

    def settled(self, is_routed: bool, read: int) -> int:
        """The offset below which no bar waits, in an input that has been `read` so far."""
        return next((each.offset for each in self._entries.values() if each.is_routed == is_routed), read)

    def add(self, events: Events, is_routed: bool, offset: int) -> None:
        if events.size:
            self._since_routed = 0 if is_routed else self._since_routed + events.size
            self._is_mixed = self._is_mixed or is_routed or not events.is_keyed.all()
            self._changed.add(self._next)
            self._enter(self._next, _Entry(events, is_routed, offset, time.monotonic()))

    def release(self, clearance: Clearance | None, is_alone: bool = False) -> Events:
        """Those that no earlier bar can still follow: all, if the partition `is_alone` and gets no routed bars."""
        self.is_catching_up &= not (is_alone or (clearance and clearance.began > -math.inf))
        is_wary = self._since_routed < MERGE_BARS and (self.is_catching_up or self._is_mixed)
        must_wait = not is_alone and (is_wary or self.has_routed)
        if not self.size or (must_wait and not clearance):
            return Events.blank()
        entries = list(self._entries.items())
        events, sizes = Events.joined([each.events for _, each in entries]), [each.events.size for _, each in entries]
        chosen = np.ones(events.size, bool)
        if must_wait and clearance:
            chosen = self._due(events, np.repeat([each.arrived for _, each in entries], sizes), clearance)
        has_routed = False
        for (number, entry), gone in zip(entries, np.split(chosen, np.cumsum(sizes)[:-1]), strict=True):
            if gone.any():
                has_routed |= entry.is_routed
                self._changed.add(number)
                self._entries[number] = entry._replace(events=entry.events.take(~gone))
        self._entries = {number: each for number, each in self._entries.items() if each.events.size}
        events = events.take(chosen)
        self.size -= events.size
        if events.size:
            self.stalled_since = time.monotonic() if self.size else math.inf
        return events.take(np.lexsort((events.sent, _order(events)))) if has_routed else events

    def changes(self) -> dict[str, Saved | None]:
        """What the changelog must keep, or with None forget, since the last call."""
        changes: dict[str, Saved | None] = {}
        for number in self._changed:
            if entry := self._entries.get(number):
                changes[f"{NAME}/{number}"] = _SavedEntry(SavedEvents.of(entry.events), entry.is_routed, entry.offset)
            elif number in self._saved:
                changes[f"{NAME}/{number}"] = None
        self._changed, self._saved = set(), set(self._entries)
        return changes

    def load(self, stages: Mapping[str, Envelope]) -> None:
        self._saved = {int(name.partition("/")[2]) for name in stages if name.startswith(f"{NAME}/")}
        for number in sorted(self._saved):
            own = stages[f"{NAME}/{number}"].read(_SavedEntry)
            self._enter(number, _Entry(own.events.events(), own.is_routed, own.offset, time.monotonic()))

    def _enter(self, number: int, entry: _Entry) -> None:
        self._entries[number], self._next, self.size = entry, number + 1, self.size + entry.events.size
        self.stalled_since = min(self.stalled_since, entry.arrived)

    def _due(self, events: Events, arrived: Ints, clearance: Clearance) -> Bools:
        ends = np.append(clearance.ends, 0)[np.minimum(events.partitions, len(clearance.ends))]
        due = (arrived < clearance.began) | (events.offsets < ends)
        if (excess := events.size - MERGE_BARS) > 0:
            due |= (events.sent < clearance.sent) & (events.sent <= np.partition(events.sent, excess)[excess])
        # Each takes with it those that it would make late.
        codes = np.zeros(events.size, np.int64) if self._shares_clock else pd.factorize(events.symbols)[0]
        order, latest = _order(events), np.full(codes.max() + 2, NAT)
        np.maximum.at(latest, codes[due], order[due])
        return np.asarray(due | (order < latest[codes]))


def _order(events: Events) -> Ints:
    """Their times. But in the hour that clocks repeat, only the order of sending can tell which pass is meant."""
    return np.where(events.seconds > events.times, events.times - events.times % HOUR, events.times)
