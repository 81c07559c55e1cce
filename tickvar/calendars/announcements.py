"""Scheduled announcements: as users list them, and as compiled code searches them."""

import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec
import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.timestamps import EARLIEST, LATEST
from tickvar.jit import Part, Record, block_of, count_below, handle_of, kernel, view

EVERY_SYMBOL = 0  # in place of a symbol's key
SEPARATOR = "; "  # between the kinds of one bar


class Announcement(NamedTuple):
    time: int
    kind: str
    symbol: str = ""  # empty if it concerns every symbol


class AnnouncementTable(Record):
    """In order of time. Kinds and symbols are there by their keys."""

    times: Part[Ints]
    kinds: Part[Ints]
    symbols: Part[Ints]


def key_of(value: object) -> int:
    """A positive, even number that stands for a value in compiled code and in saved state."""
    digest = hashlib.blake2b(msgspec.msgpack.encode(value), digest_size=7).digest()
    return 2 * int.from_bytes(digest, "little") + 2


def symbol_key(name: str) -> int:
    return key_of(name.encode(errors="replace"))


class Announcements:
    def __init__(self, rows: Iterable[Announcement]) -> None:
        self.rows = sorted(set(rows))
        if self.rows and not EARLIEST < self.rows[0].time <= self.rows[-1].time < LATEST:
            raise ValueError("an announcement's time is out of range")
        self.key = key_of(self.rows)
        times = [each.time for each in self.rows]
        kinds = [key_of(each.kind) for each in self.rows]
        symbols = [symbol_key(each.symbol) if each.symbol else EVERY_SYMBOL for each in self.rows]
        columns = np.array([times, kinds, symbols], np.int64)
        self._block = block_of(AnnouncementTable, **dict(zip(AnnouncementTable.fields, columns, strict=True)))
        self.handle = handle_of(self._block)

    def __reduce__(self) -> Any:
        return Announcements, (self.rows,)

    def kinds(self, packed: int, symbol: str) -> str:
        """Those that concern a symbol, among the rows that `pack` was given."""
        rows = self.rows[slice(*divmod(packed, 2**32))]
        return SEPARATOR.join(dict.fromkeys(each.kind for each in rows if each.symbol in ("", symbol)))


@kernel
def rows_between(table: AnnouncementTable, start: int, end: int) -> tuple[int, int]:
    """The bounds of the rows from the time `start` up to, but not at, `end`."""
    times = view(table, table.times)
    first = count_below(times, start, False)
    return first, first if first == len(times) or times[first] >= end else count_below(times, end, False)


@kernel
def concerns(table: AnnouncementTable, row: int, key: int) -> bool:
    return view(table, table.symbols)[row] in (EVERY_SYMBOL, key)


@kernel
def pack(first: int, last: int) -> int:
    """The bounds of some rows as one word of a forecast row; 0 if there are none."""
    return first * 2**32 + last if last > first else 0
