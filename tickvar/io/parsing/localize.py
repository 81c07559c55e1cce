"""From a wall clock to UTC, through the missing and the repeated hour of a clock change."""

import numpy as np
import pandas as pd

from tickvar.arrays import Bools, Ints
from tickvar.calendars.timestamps import JITTER
from tickvar.calendars.units import DAY, NAT
from tickvar.errors import InputError
from tickvar.io.formats.table import Batch


def to_utc(walls: Ints, zone: str, ambiguous: object = "NaT", nonexistent: str = "NaT") -> Ints:
    index = pd.DatetimeIndex(walls.view("M8[ns]")).tz_localize(zone, ambiguous, nonexistent)  # type: ignore[arg-type]
    return index.tz_convert(None).to_numpy().view(np.int64)


def first_reached(walls: Ints, zone: str) -> Ints:
    """When the clock first shows each time, or has passed over it."""
    return to_utc(walls, zone, np.ones(len(walls), bool), "shift_forward")


def placed(walls: Ints, zone: str, batch: Batch, places: Ints) -> Ints:
    """Instants, with NAT for the timestamps in a repeated hour. One that the clock never showed is refused."""
    times = to_utc(walls, zone)
    if (open_ := np.flatnonzero(times == NAT)).size:
        times, first = times.copy(), np.ones(len(open_), bool)
        missing = to_utc(walls[open_], zone, first) == NAT
        if not (walls % DAY).any():  # dates, in a zone whose clock changes at midnight
            times[open_] = first_reached(walls[open_], zone)
        elif missing.any():
            row = open_[missing.argmax()]
            cause = f"{pd.Timestamp(walls[row])} never happened in {zone}, whose clocks went forward"
            cure = "Name the file's own clock with --source-timezone, such as UTC, or Etc/GMT+5 for EST all year"
            raise InputError(f"{batch.where} {batch.places[places[row]]}: {cause}. {cure}.")
    return times


def second_pass(walls: Ints, codes: Ints, ticks: bool) -> tuple[Bools, Bools]:
    """For rows in repeated hours, oldest first: which came after the clock went back, and for which that is unclear."""
    second, unclear = np.zeros(len(walls), bool), np.zeros(len(walls), bool)
    days = walls // DAY
    for day in np.unique(days):
        night = np.flatnonzero(days == day)
        # Where symbols are interleaved, the others tell the time for one that trades seldom.
        shared = np.cumsum(np.diff(walls[night], prepend=walls[night[0]]) < -JITTER)
        interleaved = np.count_nonzero(np.diff(codes[night])) >= len(np.unique(codes[night]))
        for code in np.unique(codes[night]):
            own = codes[night] == code
            passes = np.append(0, np.cumsum(np.diff(walls[night[own]]) <= (-JITTER if ticks else 0)))
            if passes[-1] != 1 and shared[-1] == 1 and (interleaved or own.all()):
                passes = shared[own]
            else:
                unclear[night[own]] = passes[-1] != 1
            second[night[own]] = passes > 0
    return second, unclear
