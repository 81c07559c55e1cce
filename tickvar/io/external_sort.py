"""Rows put in order of time, in memory that does not grow with them."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np

from tickvar.arrays import Floats, Ints

WINDOW_ROWS = 65_536
STRIDE = 256  # of each run on disk, one timestamp in so many stays in memory


class Rows(NamedTuple):
    times: Ints
    codes: Ints  # of their symbols
    values: dict[str, Floats]

    def take(self, which: Any) -> "Rows":
        return Rows(self.times[which], self.codes[which], {name: each[which] for name, each in self.values.items()})

    def in_order(self) -> "Rows":
        return self if is_sorted(self.times) else self.take(np.argsort(self.times, kind="stable"))


def is_sorted(times: Ints) -> bool:
    return bool((times[1:] >= times[:-1]).all())


def joined(parts: Sequence[Rows]) -> Rows:
    """One after another. A column that some lack is NaN in those."""
    if len(parts) == 1:
        return parts[0]
    values = {
        name: np.concatenate([each.values.get(name, np.broadcast_to(np.nan, len(each.times))) for each in parts])
        for name in dict.fromkeys(name for each in parts for name in each.values)
    }
    return Rows(np.concatenate([each.times for each in parts]), np.concatenate([each.codes for each in parts]), values)


def by_symbol(codes: Ints) -> Any:
    """An index that brings each symbol's rows together, in their order."""
    if not len(codes) or codes.min() == (most := codes.max()):
        return slice(None)
    return np.argsort(codes.astype(np.min_scalar_type(most)), kind="stable")  # narrow integers get a radix sort


def steps_of(rows: Rows) -> Ints:
    """The time from each row to the next of its symbol."""
    order = by_symbol(rows.codes)
    steps: Ints = np.diff(rows.times[order])[np.diff(rows.codes[order]) == 0]
    return steps


@dataclass
class _Run:
    count: int
    names: list[str]
    marks: Ints  # every STRIDE-th timestamp
    at: int  # in the spool
    rows: Rows | None  # if there is no spool
    backwards: bool = False
    done: int = 0


class ExternalSorter:
    """Keeps each piece as a sorted run, in `spool` if there is one, and merges the runs a window of time at a time.

    Rows with one timestamp keep the order in which they came, or its reverse in a file that has the newest first.
    """

    def __init__(self, spool: IO[bytes] | None) -> None:
        self._spool, self._runs, self.count = spool, list[_Run](), 0

    def __len__(self) -> int:
        return len(self._runs)

    def add(self, rows: Rows) -> None:
        if not len(rows.times):
            return
        rows = rows.in_order()
        at = self._spool.tell() if self._spool else 0
        marks = rows.times[::STRIDE].copy()
        self._runs.append(_Run(len(rows.times), list(rows.values), marks, at, None if self._spool else rows))
        self.count += len(rows.times)
        if self._spool:
            for column in (rows.times, rows.codes.astype(np.int64, copy=False), *rows.values.values()):
                self._spool.write(np.ascontiguousarray(column).data)
            self._spool.flush()

    def drop_from(self, first: int) -> None:
        self.count -= sum(run.count for run in self._runs[first:])
        del self._runs[first:]

    def reverse_from(self, first: int) -> None:
        self._runs[first:] = self._runs[first:][::-1]
        for run in self._runs[first:]:
            run.backwards = True

    def windows(self) -> Iterator[Rows]:
        marks = np.sort(np.concatenate([run.marks for run in self._runs]))
        step = max(WINDOW_ROWS // STRIDE, 1)
        for end in [*(np.unique(marks[step::step]) if self._spool else []), np.iinfo(np.int64).max]:
            parts = [self._next(run, end) for run in self._runs if run.done < run.count and run.marks[0] < end]
            if parts := [part for part in parts if len(part.times)]:
                yield joined(parts).in_order()

    def _next(self, run: _Run, end: int) -> Rows:
        """The run's next rows that come before `end`."""
        rows = run.rows
        if rows is None:
            count = min(int(np.searchsorted(run.marks, end)) * STRIDE, run.count) - run.done
            times = self._read(run, 0, count, np.int64)
            count = int(np.searchsorted(times, end))
            values = {name: self._read(run, k, count, np.float64) for k, name in enumerate(run.names, 2)}
            rows = Rows(times[:count], self._read(run, 1, count, np.int64), values)
        run.done += len(rows.times)
        return rows.take(slice(None, None, -1)) if run.backwards else rows

    def _read(self, run: _Run, column: int, count: int, kind: Any) -> Any:
        assert self._spool
        return np.frombuffer(
            os.pread(self._spool.fileno(), 8 * count, run.at + 8 * (column * run.count + run.done)), kind
        )
