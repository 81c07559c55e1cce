"""Forecasts that have been read and not yet booked.

Only a symbol's own forecasts are in order of time: routed bars come behind their partition's others. So a backlog that
is too large to hold is read twice, first to learn which times each span of offsets has, and then in order of time.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickvar.arrays import Bools, Floats
from tickvar.calendars.timestamps import LATEST
from tickvar.calendars.units import NAT
from tickvar.portfolio.live.forecasts import CLOSE, Clocks, Rows

MAX_WAITING = 200_000  # rows in memory
SPAN_ROWS = 5000
UNHELD_DELAY = 300.0  # seconds


@dataclass(eq=False)
class Span:
    """Messages of one partition that are to be read again."""

    partition: int
    start: int
    end: int
    count: int  # of their rows
    oldest: int
    newest: Rows  # one row, of a held symbol if any is
    clocks: Clocks


class Backlog:
    """`is_held` is by slot, wherever it is asked for."""

    def __init__(self, dtype: Any) -> None:
        self.spans: list[Span] = []
        self._store, self._count = np.zeros(0, dtype), 0
        self._growing: dict[int, Span] = {}  # by partition

    @property
    def rows(self) -> Rows:
        return self._store[: self._count]

    def add(self, rows: Rows) -> None:
        if (count := self._count + len(rows)) > len(self._store):
            held, self._store = self.rows, np.zeros(count + count // 2, rows.dtype)
            self._store[: len(held)] = held
        self._store[self._count : count], self._count = rows, count

    def add_or_defer(self, rows: Rows, is_held: Bools, clocks: Clocks) -> None:
        """Consecutive rows of one partition."""
        if not len(rows):
            return
        partition, times = int(rows["partition"][0]), rows["time"]
        if self._count < MAX_WAITING:
            self._growing.pop(partition, None)
            self.add(rows)
            return
        span = self._growing.get(partition)
        if not span or span.count >= SPAN_ROWS:
            span = self._growing[partition] = Span(partition, int(rows["offset"][0]), 0, 0, LATEST, rows[:0], clocks)
            self.spans.append(span)
        span.end, span.count, span.clocks = int(rows["offset"][-1]) + 1, span.count + len(rows), clocks
        span.oldest, both = min(span.oldest, int(times.min())), np.concatenate([span.newest, rows])
        span.newest = both[np.lexsort((both["time"], is_held[both["slot"]]))[-1:]]

    def next_span(self, last: int) -> Span | None:
        """Remove and give the oldest span, if the rows up to `last` need it or there is room for it."""
        span = min(self.spans, key=lambda each: each.oldest, default=None)
        if not span or (span.oldest > last and self._count >= MAX_WAITING):
            return None
        self.spans.remove(span)
        self._growing.clear()
        return span

    def complete_until(self) -> int:
        """No span has a row up to this time."""
        return min((each.oldest for each in self.spans), default=LATEST) - 1

    def first_seen(self, is_held: Bools) -> float:
        return min(float(_seen(each, is_held).min(initial=math.inf)) for each in self._known())

    def last_timestamp_seen_by(self, moment: float, is_held: Bools) -> int:
        return max(int(each["time"][_seen(each, is_held) <= moment].max(initial=NAT)) for each in self._known())

    def pop_until(self, last: int) -> Rows:
        """In order of time, and with no row twice."""
        is_due = self.rows["time"] <= last
        due, rest = self.rows[is_due], self.rows[~is_due]
        self._store, self._count = rest, len(rest)
        keys = np.array([np.isnan(due["numbers"][:, CLOSE]), due["slot"], due["time"]])
        order = np.lexsort(keys)
        is_first = np.ones(len(order), bool)
        is_first[1:] = (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)
        return due[order[is_first]]

    def first_offsets(self) -> dict[int, int]:
        """By partition, where a new leader must start to read."""
        partitions, offsets = self.rows["partition"], self.rows["offset"]
        firsts = {each: int(offsets[partitions == each].min()) for each in np.unique(partitions).tolist()}
        for span in self.spans:
            firsts[span.partition] = min(firsts.get(span.partition, span.start), span.start)
        return firsts

    def _known(self) -> list[Rows]:
        return [self.rows, np.concatenate([each.newest for each in self.spans])] if self.spans else [self.rows]


def _seen(rows: Rows, is_held: Bools) -> Floats:
    """A symbol that nobody holds may come from a faster feed, and must not make the others late."""
    seen: Floats = rows["seen"] + UNHELD_DELAY * ~is_held[rows["slot"]]
    return seen
