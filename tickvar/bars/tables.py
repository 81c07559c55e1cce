"""Many bars: as the arrays that compiled code takes, as a DataFrame, and as saved content."""

from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Floats, Ints
from tickvar.bars.schema import BAR_FIELDS, REJECTED, SPLIT
from tickvar.bars.splits import warn_of_lost_splits
from tickvar.calendars.timestamps import times_of
from tickvar.errors import InputError
from tickvar.state import Array, Arrays, Saved, load_arrays


class Bars(NamedTuple):
    symbols: Any
    times: Ints
    values: Floats  # a row for each of BAR_FIELDS

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Bars":
        """From a table in our own columns."""
        return cls(table["symbol"].array, times_of(table["timestamp"]), bar_values(table))

    def take(self, chosen: Any) -> "Bars":
        return Bars(self.symbols[chosen], self.times[chosen], np.ascontiguousarray(self.values[:, chosen]))

    def warn_of_lost_splits(self, statuses: Ints) -> None:
        if (rejected := statuses >= REJECTED).any():
            warn_of_lost_splits(self.symbols, self.times, np.where(rejected, self.values[SPLIT], np.nan))


def bar_values(table: pd.DataFrame, unused: Container[str] = ()) -> Floats:
    """A row for each of BAR_FIELDS. Those that the table lacks, or that are `unused`, are NaN."""
    values = np.empty((len(BAR_FIELDS), len(table)))
    for row, name in zip(values, BAR_FIELDS, strict=True):
        try:
            is_read = name in table and name not in unused
            row[:] = table[name].to_numpy(np.float64, na_value=np.nan) if is_read else np.nan
        except (TypeError, ValueError) as error:
            raise InputError(f"The {name} column is not all numbers ({error}). Convert it first.") from None
    return values


class SavedBars(Saved):
    symbols: list[str]
    codes: Array  # each bar's place among the symbols
    times: Array
    values: Arrays  # without the fields that no bar has

    @classmethod
    def of(cls, bars: Bars, fields: Container[str] = BAR_FIELDS) -> "SavedBars":
        codes, names = pd.factorize(bars.symbols)
        rows = zip(BAR_FIELDS, bars.values, strict=True)
        values = {name: Array.of(row) for name, row in rows if name in fields and not np.isnan(row).all()}
        return cls(names.tolist(), Array.of(codes.astype(np.uint32)), Array.of(bars.times), values)

    def places(self) -> Any:
        return self.codes.values("codes", np.uint32, (len(self.times.data) // 8,))

    def bars(self) -> Bars:
        shape = self.places().shape
        values = np.full((len(BAR_FIELDS), *shape), np.nan)
        load_arrays(dict(zip(BAR_FIELDS, values, strict=True)), self.values)
        symbols = np.array(self.symbols, object)[self.places()]
        return Bars(symbols, self.times.values("times", np.int64, shape).copy(), values)
