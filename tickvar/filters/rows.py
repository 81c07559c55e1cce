"""The fields of a forecast row. Each is declared here alone: tables, messages and `Forecast` follow these records.

An array has a place for each side. A field whose name ends in `timestamp` is shown as a time. docs/output.md gives the
meanings.
"""

from tickvar.arrays import Bools, Floats, Ints
from tickvar.jit import Record, field


class Row(Record):
    timestamp: int
    close: float
    log_return: float
    split: float
    fit: int
    ready: bool
    volatility: float
    pit: float
    scored: int
    next_timestamp: int


class OptionalFields(Record):
    """Users see the first if an instrument has a shift, and the second if there are announcements."""

    shift: float
    next_announcement: int  # packed rows of their table, shown as their kinds


class LevelFields(Record):
    var: Floats = field(2)
    es: Floats = field(2)
    violation: Bools = field(2)
    violation_count: Ints = field(2)
    next_var: Floats = field(2)
    next_es: Floats = field(2)


class CalibratedFields(LevelFields):
    """A level's fields for one bar, unless the engine is plain."""

    multiplier: Floats = field(2)
    uncalibrated_rate: Floats = field(2)


class HorizonFields(Record):
    next_timestamp: int
    log_return: float
    scored: int
