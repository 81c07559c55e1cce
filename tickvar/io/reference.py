"""The tables of `--instruments` and `--announcements`, from a file or a DataFrame."""

import difflib
import logging
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from tickvar.arrays import Bools, Ints
from tickvar.bars.instruments import Instrument, Instruments
from tickvar.calendars.announcements import Announcement, Announcements
from tickvar.calendars.timezones import wall_clock
from tickvar.calendars.units import DAY, NAT
from tickvar.errors import InputError, listed_names
from tickvar.io.formats.columnar import frame_table
from tickvar.io.formats.header import Header
from tickvar.io.formats.small_table import WHOLE, read_small_table, whole
from tickvar.io.formats.table import Batch, Table, batch_of
from tickvar.io.frames import Frame, as_pandas, is_frame
from tickvar.io.parsing.cells import times_in, without_options
from tickvar.io.parsing.localize import first_reached
from tickvar.io.parsing.numbers import decimal_mark, numbers

log = logging.getLogger(__name__)

Source: TypeAlias = str | os.PathLike[str] | Frame

SYMBOL = ("symbol", "ticker", "instrument")
OF_INSTRUMENTS = {
    "symbol": SYMBOL,
    "timezone": ("timezone", "tz", "zone"),
    "calendar": ("calendar",),
    "shift": ("shift",),
    "multiplier": ("multiplier",),
}
OF_ANNOUNCEMENTS = {
    "timestamp": ("timestamp", "datetime"),
    "date": ("date",),
    "time": ("time",),
    "kind": ("kind", "event"),
    "symbol": SYMBOL,
}
LONGEST_TEXT, CONTROL = 200, re.compile(r"[\x00-\x1f\x7f-\x9f]")
OFFSET = re.compile(
    r"(?i):\d\d(\.\d+)? ?([ap]m ?)?(z|[+-]\d[\d:]*|(?![ap]m$)[a-z/_]{3,}[+\-\d:]*)$|^\d{9,}(\.\d+)?$"
)  # or an epoch


class _Listing:
    """A small table, with the column of each role."""

    def __init__(self, source: Source, what: str, roles: Mapping[str, Sequence[str]], needed: str) -> None:
        def fit(cells: Sequence[str]) -> int:
            names = {_plain(cell) for cell in cells}
            found = [role for role, spellings in roles.items() if names.intersection(spellings)]
            return WHOLE if needed in found and len(found) > 1 else int(bool(found))

        if is_frame(source):
            frame = as_pandas(source)
            self.table: Table = whole(frame_table(frame)) if len(frame) else _no_rows(list(map(str, frame.columns)))
        elif isinstance(source, str | os.PathLike):
            self.table = read_small_table(Path(source).expanduser(), fit)
        else:
            raise InputError(f"{what} is a {type(source).__name__}. Give a path or a DataFrame.")
        self.rows, self.columns, unread = self.table.sample, dict[str, int](), []
        role_of = {spelling: role for role, spellings in roles.items() for spelling in spellings}
        for index, name in enumerate(self.table.header.names):
            if role := role_of.get(_plain(name)):
                if self.columns.setdefault(role, index) != index:
                    raise InputError(f"{self.table.name} has two columns for the {role}. Keep one.")
            elif near := difflib.get_close_matches(_plain(name), role_of, 1, 0.8):
                raise InputError(f"{self.table.name} has a column {name!r}. Call it {role_of[near[0]]}, or drop it.")
            elif name:
                unread.append(name)
        if needed not in self.columns:
            raise InputError(f"{self.table.name} has no {needed} column. Give it a header, of: {', '.join(roles)}.")
        if unread:
            log.warning("%s: not read: %s.", self.table.name, listed_names(unread))

    def texts(self, role: str) -> list[str]:
        """Empty where a row has none."""
        if role not in self.columns:
            return [""] * len(self.rows.places)
        cells = self.rows.columns[self.columns[role]]
        texts = [_text(cell) for cell in cells.to_pylist()]
        is_odd = np.array([len(each) > LONGEST_TEXT or bool(CONTROL.search(each)) for each in texts], bool)
        self.rows.refuse(cells, is_odd, f"is no {role}. Give one line of at most {LONGEST_TEXT} characters")
        return texts

    def numbers(self, role: str) -> list[float]:
        """NaN where a row has none."""
        if role not in self.columns:
            return [math.nan] * len(self.rows.places)
        column = self.columns[role]
        values = numbers(self.rows, column, decimal_mark(self.table, [column]))
        is_lost = np.isnan(values) & np.array([bool(each) for each in self.texts(role)], bool)
        self.rows.refuse(self.rows.columns[column], is_lost, f"is no {role}. Give a number, or leave the cell empty")
        return list(values.tolist())

    def error(self, row: int, complaint: object) -> InputError:
        return InputError(f"{self.rows.where} {self.rows.places[row]}: {str(complaint)[0].lower()}{str(complaint)[1:]}")


def _no_rows(names: list[str]) -> Table:
    return Table("The DataFrame", Header(names, []), batch_of([], range(len(names)), ""), lambda *_: iter(()), [])


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else str(cell)
    return "" if cell is None else str(cell).strip()


def instruments_of(timezone: str | None, calendar: str | None, source: Source | None) -> Instruments:
    """From the three options."""
    usual = Instrument(timezone, calendar or None).checked()
    return Instruments(usual, {} if source is None else read_instruments(source))


def read_instruments(source: Source) -> dict[str, Instrument]:
    with without_options():
        listing = _Listing(source, "instruments", OF_INSTRUMENTS, "symbol")
        cells = [
            *map(listing.texts, ("symbol", "timezone", "calendar")),
            *map(listing.numbers, ("shift", "multiplier")),
        ]
    found, first = {}, dict[str, int]()
    for row, (name, zone, calendar, shift, multiplier) in enumerate(zip(*cells, strict=True)):
        if not name:
            raise listing.error(row, "There is no symbol. Name it, or remove the row.")
        if (earlier := first.setdefault(name, row)) != row:
            place = listing.rows.places[earlier]
            raise listing.error(row, f"The symbol {name!r} is listed twice; the first is at {place}. Keep one row.")
        sizes = 0.0 if math.isnan(shift) else shift, None if math.isnan(multiplier) else multiplier
        try:
            found[name] = Instrument(zone or None, calendar or None, *sizes).checked()
        except InputError as error:
            raise listing.error(row, error) from None
    return found


def read_announcements(source: Source, instruments: Instruments) -> Announcements:
    """A timestamp with no offset is in the usual zone. A date alone starts at midnight on its symbol's own clock."""
    with without_options():
        listing, zone = _Listing(source, "announcements", OF_ANNOUNCEMENTS, "kind"), instruments.usual.zone
        roles = ["timestamp" if "timestamp" in listing.columns else "date", "time"]
        if not (columns := [listing.columns[role] for role in roles if role in listing.columns]):
            raise InputError(f"{listing.table.name} has no timestamp column. Give it one, beside the kind.")
        kinds, symbols = listing.texts("kind"), listing.texts("symbol")
        times, has_offset = _times(listing, columns, zone)
    for row, (time, kind) in enumerate(zip(times.tolist(), kinds, strict=True)):
        if time == NAT or not kind:
            raise listing.error(row, f"There is no {'timestamp' if kind else 'kind'}. Give one, or remove the row.")
    walls, zones = wall_clock(times, zone), np.array([instruments.of(name).zone for name in symbols], str)
    is_date = ~has_offset & (walls % DAY == 0)
    for own in set(zones[is_date].tolist()):
        chosen = is_date & (zones == own)
        times[chosen] = first_reached(walls[chosen], own)
    doubts = (
        (is_date, "time of day, so it comes before that day's open. Give one after the close its time"),
        (~is_date & ~has_offset & (zones != zone), f"offset, so it is read in {zone}, not in its symbol's zone"),
    )
    for doubted, said in doubts:
        if doubted.any():
            first = f"{listing.rows.where} {listing.rows.places[int(doubted.argmax())]}"
            log.warning("%s: there is no %s. Rows like it: %s.", first, said, f"{doubted.sum():,}")
    return Announcements(map(Announcement, times.tolist(), kinds, symbols))


def _times(listing: _Listing, columns: list[int], zone: str) -> tuple[Ints, Bools]:
    """And which of them have an offset. A list that is kept by hand mixes the forms, so each is read apart."""
    rows, last = listing.rows, listing.rows.columns[columns[-1]]
    texts = [_text(cell) for cell in last.to_pylist()]
    has_offset = np.array([bool(OFFSET.search(each)) for each in texts], bool)
    forms, times = 2 * has_offset + np.array([":" in each for each in texts], int), np.full(len(texts), NAT)
    for form in np.unique(forms):
        chosen = np.flatnonzero(forms == form)
        cells = {k: rows.columns[k].take(chosen) for k in rows.columns}
        part = replace(listing.table, sample=Batch(cells, rows.where, [rows.places[k] for k in chosen.tolist()]))
        used = [k for k in columns if any(_text(cell) for cell in cells[k].to_pylist())]
        times[chosen] = times_in(part, used, zone) if columns[0] in used else NAT
    return times, has_offset
