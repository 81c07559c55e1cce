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
from tickvar.stream.service.bar_stage import LATENESS

NAME = "waiting"
MERGE_BARS = 50_000  # of a partition's backlog, within which bars are put in order however they were sent
FIRST_BARS, FIRST_SECONDS = 10_000, 5.0  # after a takeover, within which a sign of routing is awaited
GRACE = 0.5  # seconds. A producer that spreads a symbol over partitions may deliver its bars out of order by so much.


class Clearance(NamedTuple):
    """What the other partitions are known to have routed. It holds for a partition that has read to `routed_ends`."""

    began: float  # on the monotonic clock. All that had been published by then has been routed.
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
    is_keyed: bool


class Merge:
    """A feed that is keyed by symbol, and has not moved, passes straight through.

    Any other waits, as long as there is a sign of routing among the last MERGE_BARS. So do the first bars after a
    takeover, while nothing is known of the feed.
    """

    def __init__(self, shares_clock: bool) -> None:
        self._shares_clock = shares_clock  # as ticks do: one symbol's make another's late
        self._entries: dict[int, _Entry] = {}
        self._changed: set[int] = set()
        self._saved: set[int] = set()
        self._next = self.size = 0
        self.to_merge = 0  # how many more of its own bars must wait, after the last sign of routing
        self.has_more = False  # than the last release had room for
        self.stalled_since = math.inf  # when bars last began to wait, or were last released
        self.doubt()

    def doubt(self) -> None:
        """There may be a backlog, and the feed may have moved in it."""
        self._first_bars, self._has_other_keys, self.is_catching_up = FIRST_BARS, False, True

    def note_routing(self) -> None:
        self.to_merge = MERGE_BARS

    @property
    def has_routed(self) -> bool:
        return any(each.is_routed for each in self._entries.values())

    @property
    def needs_clearance(self) -> bool:
        now = time.monotonic()
        return self.is_catching_up or self.size > MERGE_BARS or any(self._ripe(e) < now for e in self._entries.values())

    def settled(self, is_routed: bool, read: int) -> int:
        """The offset below which no bar waits, in an input that has been `read` so far."""
        return next((each.offset for each in self._entries.values() if each.is_routed == is_routed), read)

    def add(self, events: Events, is_routed: bool, offset: int) -> None:
        if events.size:
            self.to_merge = MERGE_BARS if is_routed else max(self.to_merge - events.size, 0)
            self._first_bars -= events.size
            self._changed.add(self._next)
            self._enter(self._next, events, is_routed, offset)

    def release(self, clearance: Clearance | None, room: int, is_alone: bool = False) -> Events:
        """The earliest of those that no earlier bar can still follow: any, if the partition `is_alone`."""
        is_caught_up = clearance is not None and clearance.began > -math.inf
        if is_alone or is_caught_up or time.monotonic() - self.stalled_since > FIRST_SECONDS:
            self.is_catching_up = False
        is_unknown = self._first_bars > 0 and (self.is_catching_up or self._has_other_keys)
        has_routed, self.has_more = self.has_routed, False
        must_wait = not is_alone and (is_unknown or has_routed or self.to_merge > 0)
        if not self.size or (must_wait and not clearance):
            return Events.blank()
        events = Events.joined([each.events for each in self._entries.values()])
        chosen, order = np.ones(events.size, bool), self._order(events) if must_wait or has_routed else events.times
        if must_wait and clearance:
            chosen = self._due(events, order, clearance)
        places = np.flatnonzero(chosen)
        if has_routed:
            places = places[np.lexsort((events.sent[places], order[places]))]
        chosen[places[room:]], self.has_more = False, len(places) > room
        self._remove(chosen)
        return events.take(places[:room] if has_routed else chosen)

    def forget(self, name: str) -> None:
        if self.size:
            self._remove(np.concatenate([each.events.symbols == name for each in self._entries.values()]))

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
            self._enter(number, own.events.events(), own.is_routed, own.offset)

    def _enter(self, number: int, events: Events, is_routed: bool, offset: int) -> None:
        entry = _Entry(events, is_routed, offset, time.monotonic(), bool(events.is_keyed.all()))
        self._has_other_keys = self._has_other_keys or not entry.is_keyed
        self._entries[number], self._next, self.size = entry, number + 1, self.size + entry.events.size
        self.stalled_since = min(self.stalled_since, entry.arrived)

    def _remove(self, chosen: Bools) -> None:
        entries = list(self._entries.items())
        bounds = np.cumsum([each.events.size for _, each in entries])[:-1]
        for (number, entry), gone in zip(entries, np.split(chosen, bounds), strict=True):
            if gone.all():
                del self._entries[number]
            elif gone.any():
                self._entries[number] = entry._replace(events=entry.events.take(~gone))
            else:
                continue
            self._changed.add(number)
            self.size -= int(gone.sum())
            self.stalled_since = time.monotonic() if self.size else math.inf

    def _ripe(self, entry: _Entry) -> float:
        """When every bar that was sent before these can be taken to have been published."""
        return entry.arrived + (GRACE if self.to_merge and not entry.is_keyed else 0.0)

    def _due(self, events: Events, order: Ints, clearance: Clearance) -> Bools:
        entries = self._entries.values()
        due = np.repeat([self._ripe(e) < clearance.began for e in entries], [e.events.size for e in entries])
        if (excess := events.size - MERGE_BARS) > 0:
            due |= (events.sent < clearance.sent) & (events.sent <= np.partition(events.sent, excess)[excess])
        # Each takes with it those that it would make late.
        codes = np.zeros(events.size, np.int64) if self._shares_clock else pd.factorize(events.symbols)[0]
        latest = np.full(codes.max() + 2, NAT)
        np.maximum.at(latest, codes[due], order[due])
        return np.asarray(due | (order < latest[codes]))

    def _order(self, events: Events) -> Ints:
        """Their times. But in the hour that clocks repeat, only the order of sending can tell which pass is meant."""
        order = np.where(events.seconds > events.times, events.times - events.times % HOUR, events.times)
        for number in np.unique(events.partitions).tolist() if self._shares_clock else ():
            own = events.partitions == number
            order[own] = _without_leaps(order[own])
        return order


def _without_leaps(times: Ints) -> Ints:
    """A tick that leaps ahead of its neighbours stays among them, so that the guard can see the next fall back."""
    if not (times[:-1] > times[1:] + LATENESS).any():
        return times
    usual = np.sort(np.lib.stride_tricks.sliding_window_view(np.pad(times, 2, "edge"), 5))[:, 2]
    return np.where(times > usual + LATENESS, usual, times)
