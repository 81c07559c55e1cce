"""Forecast rows as users see them: as one object, and as a table. `tickvar.filters.rows` declares the fields."""

import struct
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Bools, Floats, Ints
from tickvar.calendars.timestamps import utc_index
from tickvar.filters.rows import CalibratedFields, HorizonFields, LevelFields, OptionalFields, Row
from tickvar.jit import Record
from tickvar.stream.settings import Settings

SIDES = ("long", "short")
ANNOUNCEMENT = "next_announcement"
_read_float, _read_int = struct.Struct("d").unpack_from, struct.Struct("q").unpack_from
_KINDS = {Floats: float, Ints: int, Bools: bool}


def suffix(level: float) -> str:
    """A level as it ends a field's name.

    >>> suffix(0.99), suffix(0.975)
    ('99', '97_5')
    """
    return f"{100 * level:.10g}".replace(".", "_")


class Column(NamedTuple):
    place: int  # in words of eight bytes
    kind: Any


class Fields:
    """The memory of an engine's latest row, and the column that each of its fields gives."""

    def __init__(self, settings: Settings) -> None:
        levels, horizons, reported = settings.levels, settings.horizons, settings.model.variance.reported
        self.dtype = np.dtype(
            [
                ("bar", Row.dtype),
                ("levels", CalibratedFields.dtype, len(levels)),
                ("reported", "f8", len(reported)),
                ("optional", OptionalFields.dtype),
                ("horizons", HorizonFields.dtype, len(horizons)),
                ("horizon_levels", LevelFields.dtype, (len(horizons), len(levels))),
            ]
        )
        places = np.arange(self.dtype.itemsize // 8).view(self.dtype)[0]  # each field holds its own place
        self.columns = _columns(Row, places["bar"], "")
        for level, own in zip(levels, places["levels"], strict=True):
            self.columns |= _columns(LevelFields if settings.plain else CalibratedFields, own, f"_{suffix(level)}")
        for name, place in zip(reported, places["reported"].view(np.int64).tolist(), strict=True):
            self.columns[name] = Column(place, float)
        self.columns |= _columns(OptionalFields, places["optional"], "")
        for index, horizon in enumerate(horizons):
            self.columns |= _columns(HorizonFields, places["horizons"][index], f"_{horizon}")
            for level, own in zip(levels, places["horizon_levels"][index], strict=True):
                self.columns |= _columns(LevelFields, own, f"_{suffix(level)}_{horizon}")
        self.use(settings)

    def use(self, settings: Settings) -> None:
        """Show the optional fields that these settings' tables call for."""
        self.announcements = settings.announcements
        is_shown = {"shift": bool(settings.instruments.shifted), ANNOUNCEMENT: self.announcements is not None}
        self.shown = {name: column for name, column in self.columns.items() if is_shown.get(name, True)}
        first, *rest = self.shown
        self.names = [first, "symbol", *rest]

    def table(self, symbols: Any, rows: Ints) -> pd.DataFrame:
        """`rows` has one column a line, so the numbers need no copying."""
        columns = {"symbol": symbols}
        for (name, (_, kind)), words in zip(self.columns.items(), rows, strict=True):
            columns[name] = utc_index(words) if kind is _timestamp else words != 0 if kind is bool else words.view(kind)
        if self.announcements:
            packed, kinds = columns[ANNOUNCEMENT], np.full(len(symbols), "", object)
            for row in np.flatnonzero(packed).tolist():
                kinds[row] = self.announcements.kinds(int(packed[row]), symbols[row])
            columns[ANNOUNCEMENT] = pd.array(kinds, "str")
        return pd.DataFrame({name: columns[name] for name in self.names}, copy=False)


def _columns(record: type[Record], places: Any, ending: str) -> dict[str, Column]:
    columns = {}
    for name, declared in record.fields.items():
        kind = _timestamp if name.endswith("timestamp") else _KINDS.get(declared.kind, declared.kind)
        sides = [f"_{side}" for side in SIDES] if declared.shape else [""]
        for side, place in zip(sides, np.atleast_1d(places[name]).view(np.int64).tolist(), strict=True):
            columns[name + side + ending] = Column(place, kind)
    return columns


def _timestamp(time: int) -> pd.Timestamp:
    return pd.Timestamp(time, tz="UTC")


class Forecast:
    """One forecast row. Every field of docs/output.md is an attribute, such as `next_var_long_99`."""

    __slots__ = ("_fields", "_row", "close", "symbol")

    def __init__(self, fields: Fields, symbol: str, close: float, row: bytes) -> None:
        # Bytes are the cheapest copy of a row, and a field costs nothing until it is read.
        self.symbol = symbol
        self.close = close
        self._fields = fields
        self._row = row

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._fields.shown:
            raise AttributeError(f"A forecast has no field {name!r}; as_dict() shows those that it has.")
        place, kind = self._fields.shown[name]
        value = kind((_read_float if kind is float else _read_int)(self._row, 8 * place)[0])
        if name == ANNOUNCEMENT and self._fields.announcements:
            return self._fields.announcements.kinds(value, self.symbol)
        return value

    def __dir__(self) -> list[str]:
        return [*self._fields.names, "as_dict"]

    def as_dict(self) -> dict[str, Any]:
        """The fields by name, in the order of a table's columns."""
        return {name: getattr(self, name) for name in self._fields.names}

    def __repr__(self) -> str:
        return f"Forecast({', '.join(f'{name}={value!r}' for name, value in self.as_dict().items())})"
