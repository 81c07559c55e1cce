"""What the small tables share: positions, instruments and announcements."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.io.formats.table import Table
from tickvar.io.options import ReadOptions
from tickvar.io.parsing import localize
from tickvar.io.parsing.timestamps import TimestampParser

OF_BARS = ("time-format", "source-timezone", "columns", "encoding", "separator")
OF_BARS_AND_POSITIONS = (*OF_BARS, "day-first", "month-first", "decimal")


@contextmanager
def without_options(options: tuple[str, ...] = OF_BARS_AND_POSITIONS) -> Iterator[None]:
    """Replace a cure that names one of these options, which do nothing for the table in hand."""
    try:
        yield
    except InputError as error:
        cure = " Use UTF-8, plain numbers, and timestamps such as 2024-03-01T09:30:00-05:00."
        raise InputError(re.sub(rf"[^.]*--({'|'.join(options)}).*$", cure, str(error))) from None


def times_in(table: Table, columns: list[int], zone: str, day_first: bool | None = None) -> Ints:
    """NAT where a row has no timestamp."""
    rows = table.sample
    timestamps = TimestampParser(table, columns, ReadOptions(zone, day_first=day_first))
    times, zone = timestamps.read(rows), timestamps.named_zone or zone
    if timestamps.zoned is not False:
        return times
    times, given = times.copy(), np.flatnonzero(times != NAT)
    times[given] = localize.placed(times[given], zone, rows, given)
    twice = np.isin(np.arange(len(times)), given) & (times == NAT)
    cure = "Give the timestamps their offsets from UTC"
    rows.refuse(rows.columns[columns[0]], twice, f"happened twice in {zone}. {cure}")
    return times
