"""What a symbol has learned of each kind of announcement: how much larger its bar is, and the hour that follows."""

import numpy as np

from tickvar.arrays import Floats, Ints
from tickvar.calendars.units import NAT
from tickvar.filters.events.aftermath import Aftermath
from tickvar.jit import Record, field, kernel

KINDS, MAX_LEADERS = 256, 8
TOTAL, COUNT = range(2)
MEMORY = 12.0  # announcements
USUAL_FACTOR = 1.1  # a bar that they raise by more says nothing about ordinary ones


class Effects(Record):
    factor: float = field(start=1.0)  # on the bar last forecast: for its own announcements, and those just before it
    table_key: int  # of the announcements that it was forecast with
    raised_at: int = field(start=NAT)  # the time of the latest bar that its own announcements raised
    aftermath: Aftermath
    level: float  # the usual size of a bar before the aftermath began
    leader_count: int = field(low=0, high=MAX_LEADERS)  # the kinds that learn from the aftermath
    leaders: Ints = field(MAX_LEADERS, low=0, high=KINDS - 1)
    # By kind: its key, when it last came, and a sum and a count, which start with the prior's, for each estimate.
    keys: Ints = field(KINDS)
    times: Ints = field(KINDS)
    sizes: Floats = field((KINDS, 2), dtype="f4")
    excesses: Floats = field((KINDS, 2), dtype="f4")


@kernel
def slot_of(effects: Effects, key: int) -> int:
    """-1 for a kind that is new."""
    for slot in range(KINDS):
        if effects.keys[slot] == key:
            return slot
        if not effects.keys[slot]:
            break
    return -1


@kernel
def new_slot(effects: Effects, key: int) -> int:
    """An empty one, or else that of the kind that came longest ago."""
    found = 0
    for slot in range(KINDS):
        if not effects.keys[slot]:
            found = slot
            break
        found = slot if effects.times[slot] < effects.times[found] else found
    effects.keys[found] = key
    return found


@kernel
def mean_of(table: Floats, slot: int) -> float:
    return np.float64(table[slot, TOTAL]) / np.float64(table[slot, COUNT])


@kernel
def note(table: Floats, slot: int, value: float, weight: float) -> None:
    kept = 1.0 - min(weight, 1.0) / MEMORY
    table[slot, TOTAL] = kept * table[slot, TOTAL] + weight * value
    table[slot, COUNT] = kept * table[slot, COUNT] + weight
