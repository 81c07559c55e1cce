"""Forecast rows: their fields, as one object and as a table."""

import struct
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tickvar.arrays import Floats, Ints
from tickvar.filters import records as at
from tickvar.stream.settings import Settings

_read_float = struct.Struct("d").unpack_from

SIDES = ("long", "short")
PER_LEVEL: dict[str, tuple[int, type]] = {
    "var": (at.VAR, float),
    "es": (at.ES, float),
    "violation": (at.VIOLATION, bool),
    "violation_count": (at.VIOLATION_COUNT, int),
    "next_var": (at.NEXT_VAR, float),
    "next_es": (at.NEXT_ES, float),
}
CALIBRATED = PER_LEVEL | {"multiplier": (at.MULTIPLIER, float), "uncalibrated_rate": (at.UNCALIBRATED_RATE, float)}


def level_fields(settings: Settings) -> dict[str, tuple[int, type]]:
    return PER_LEVEL if settings.plain else CALIBRATED


def suffix(level: float) -> str:
    """A level as it ends a field's name.

    >>> suffix(0.99), suffix(0.975)
    ('99', '97_5')
    """
    return f"{100 * level:.10g}".replace(".", "_")


class Fields:
    """Where the pipeline puts each field of an engine's rows, and its type."""

    def __init__(self, settings: Settings) -> None:
        self.places: dict[str, tuple[int, Callable[[Any], Any]]] = {
            "log_return": (at.LOG_RETURN, float),
            "fit": (at.FIT, int),
            "ready": (at.READY, bool),
            "volatility": (at.VOLATILITY, float),
            "pit": (at.PIT, float),
            "scored": (at.SCORED, int),
        }
        self._add_levels(settings, level_fields(settings), at.LEVELS, "")
        for name in settings.model.variance.reported:
            self.places[name] = len(self.places), float
        self.first_of_horizons = len(self.places)
        for horizon in settings.horizons:
            start = len(self.places)
            self.places[f"next_timestamp_{horizon}"] = start + at.SPAN_END, _stamp
            self.places[f"log_return_{horizon}"] = start + at.SPAN_RETURN, float
            self.places[f"scored_{horizon}"] = start + at.SPAN_SCORED, int
            self._add_levels(settings, PER_LEVEL, start + at.SPAN_LEVELS, f"_{horizon}")

    def _add_levels(self, settings: Settings, figures: dict[str, tuple[int, type]], first: int, ending: str) -> None:
        for index, level in enumerate(settings.levels):
            for figure, (offset, kind) in figures.items():
                for side, word in enumerate(SIDES):
                    place = first + 2 * len(figures) * index + offset + side
                    self.places[f"{figure}_{word}_{suffix(level)}{ending}"] = place, kind

    def table(self, times: Ints, symbols: Any, closes: Floats, next_times: Ints, rows: Floats) -> pd.DataFrame:
        """Rows as a DataFrame. `rows` has one field a line, so the floats need no copying."""
        columns = {"timestamp": _utc(times), "symbol": symbols, "close": closes, "next_timestamp": _utc(next_times)}
        for name, (place, kind) in self.places.items():
            if kind is _stamp:
                columns[name] = _utc(rows[place].view(np.int64))
            else:
                columns[name] = rows[place] if kind is float else rows[place].astype(bool if kind is bool else np.int64)
        return pd.DataFrame({name: columns[name] for name in self.names}, copy=False)

    @property
    def names(self) -> list[str]:
        first, rest = list(self.places)[: at.LEVELS], list(self.places)[at.LEVELS :]
        return ["timestamp", "symbol", "close", *first, "next_timestamp", *rest]


def _utc(times: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times, dtype="datetime64[ns, UTC]", copy=False)


def _stamp(bits: float) -> pd.Timestamp:
    return pd.Timestamp(int(np.float64(bits).view(np.int64)), tz="UTC")


class Forecast:
    """One forecast row. Every field of docs/output.md is an attribute, such as `next_var_long_99`."""

    __slots__ = ("_fields", "_row", "_time", "close", "symbol")

    def __init__(self, fields: Fields, symbol: str, time: int, close: float, row: bytes) -> None:
        # Bytes are the cheapest copy of a row, and a field costs nothing until it is read.
        self.symbol = symbol
        self.close = close
        self._fields = fields
        self._time = time
        self._row = row

    @property
    def timestamp(self) -> pd.Timestamp:
        return pd.Timestamp(self._time, tz="UTC")

    @property
    def next_timestamp(self) -> pd.Timestamp:
        """When the coming bar is expected; NaT after a symbol's first."""
        return pd.Timestamp(int.from_bytes(self._row[-8:], sys.byteorder, signed=True), tz="UTC")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._fields.places:
            raise AttributeError(f"A forecast has no field {name!r}; as_dict() shows those that it has.")
        place, kind = self._fields.places[name]
        return kind(_read_float(self._row, 8 * place)[0])

    def __dir__(self) -> list[str]:
        return [*self._fields.names, "as_dict"]

    def as_dict(self) -> dict[str, Any]:
        """The fields by name, in the order of a table's columns."""
        return {name: getattr(self, name) for name in self._fields.names}

    def __repr__(self) -> str:
        return f"Forecast({', '.join(f'{name}={value!r}' for name, value in self.as_dict().items())})"
