"""The tables of `--instruments` and `--announcements`, from a file or a DataFrame."""

import logging
import math
import re
from dataclasses import replace

import numpy as np

from tickvar.arrays import Bools, Ints
from tickvar.bars.instruments import Instrument, Instruments
from tickvar.calendars.announcements import Announcement, Announcements
from tickvar.calendars.timezones import wall_clock
from tickvar.calendars.units import DAY, NAT
from tickvar.errors import InputError
from tickvar.io.formats.table import Batch
from tickvar.io.listing import SYMBOL, Listing, text_of
from tickvar.io.listing import Source as Source
from tickvar.io.parsing.cells import times_in, without_options
from tickvar.io.parsing.localize import first_reached

log = logging.getLogger(__name__)

OF_INSTRUMENTS = {
    "symbol": SYMBOL,
    "timezone": ("timezone", "tz", "zone"),
    "calendar": ("calendar",),
    "shift": ("shift",),
    "multiplier": ("multiplier",),
    "currency": ("currency", "ccy"),
    "margined": ("margined",),
}
OF_ANNOUNCEMENTS = {
    "timestamp": ("timestamp", "datetime"),
    "date": ("date",),
    "time": ("time",),
    "kind": ("kind", "event"),
    "symbol": SYMBOL,
}
OFFSET = re.compile(
    r"(?i):\d\d(\.\d+)? ?([ap]m ?)?(z|[+-]\d[\d:]*|(?![ap]m$)[a-z/_]{3,}[+\-\d:]*)$|^\d{9,}(\.\d+)?$"
)  # or an epoch


def instruments_of(timezone: str | None, calendar: str | None, source: Source | None) -> Instruments:
    """From the three options."""
    usual = Instrument(timezone, calendar or None).checked()
    return Instruments(usual, {} if source is None else read_instruments(source))


def read_instruments(source: Source) -> dict[str, Instrument]:
    with without_options():
        listing = Listing(source, "instruments", OF_INSTRUMENTS, "symbol")
        cells = [
            *map(listing.texts, ("symbol", "timezone", "calendar", "currency")),
            *map(listing.numbers, ("shift", "multiplier")),
            listing.flags("margined"),
        ]
    listing.refuse_repeats(listing.texts("symbol"), lambda name: f"The symbol {name!r}")
    found = {}
    for row, (name, zone, calendar, currency, shift, multiplier, margined) in enumerate(zip(*cells, strict=True)):
        sizes = 0.0 if math.isnan(shift) else shift, None if math.isnan(multiplier) else multiplier
        try:
            found[name] = Instrument(zone or None, calendar or None, *sizes, currency or None, margined).checked()
        except InputError as error:
            raise listing.error(row, error) from None
    return found


def read_announcements(source: Source, instruments: Instruments) -> Announcements:
    """A timestamp with no offset is in the usual zone. A date alone starts at midnight on its symbol's own clock."""
    with without_options():
        listing, zone = Listing(source, "announcements", OF_ANNOUNCEMENTS, "kind"), instruments.usual.zone
        roles = ["timestamp" if "timestamp" in listing.columns else "date", "time"]
        if not (columns := [listing.columns[role] for role in roles if role in listing.columns]):
            raise InputError(f"{listing.table.name} has no timestamp column. Give it one, beside the kind.")
        kinds, symbols = listing.texts("kind"), listing.texts("symbol")
        times, has_offset = _times(listing, columns, zone)
    if NAT in times:
        raise listing.error(times.tolist().index(NAT), "There is no timestamp. Give one, or remove the row.")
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
            first = listing.place(int(doubted.argmax()))
            log.warning("%s: there is no %s. Rows like it: %s.", first, said, f"{doubted.sum():,}")
    return Announcements(map(Announcement, times.tolist(), kinds, symbols))


def _times(listing: Listing, columns: list[int], zone: str) -> tuple[Ints, Bools]:
    """And which of them have an offset. A list that is kept by hand mixes the forms, so each is read apart."""
    rows, last = listing.rows, listing.rows.columns[columns[-1]]
    texts = [text_of(cell) for cell in last.to_pylist()]
    has_offset = np.array([bool(OFFSET.search(each)) for each in texts], bool)
    forms, times = 2 * has_offset + np.array([":" in each for each in texts], int), np.full(len(texts), NAT)
    for form in np.unique(forms):
        chosen = np.flatnonzero(forms == form)
        cells = {k: rows.columns[k].take(chosen) for k in rows.columns}
        part = replace(listing.table, sample=Batch(cells, rows.where, [rows.places[k] for k in chosen.tolist()]))
        used = [k for k in columns if any(text_of(cell) for cell in cells[k].to_pylist())]
        times[chosen] = times_in(part, used, zone) if columns[0] in used else NAT
    return times, has_offset
