"""The fields of forecast rows that portfolios read, and those rows as the kernel takes them."""

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from tickvar.arrays import Floats, Ints
from tickvar.calendars.timestamps import times_of
from tickvar.errors import InputError
from tickvar.portfolio.kernels.records import Rows
from tickvar.stream.rows import SIDES, suffix

LARGEST_RISE = 30.0  # as a log return; any more would overflow the sums of squares
OPTIONAL = ("shift", "split")


class FieldNames:
    def __init__(self, levels: tuple[float, ...], horizons: tuple[str, ...]) -> None:
        self.rising, self.endings = sorted(levels), ["", *(f"_{each}" for each in horizons)]
        self.levels = {suffix(level): self.rising.index(level) for level in levels}
        self.first_var = f"next_var_{suffix(levels[0])}"
        # How the names of a portfolio's figures end, each with its horizon and level.
        self.figures = [
            (name + ending, horizon, level)
            for horizon, ending in enumerate(self.endings)
            for name, level in self.levels.items()
        ]
        # Of a symbol's row, in the order of the kernel's arrays.
        self.ends = [f"next_timestamp{horizon}" for horizon in self.endings]
        self.forecasts = [
            f"{start}{figure}_{side}_{suffix(level)}{horizon}"
            for start, horizon in [("", ""), *(("next_", horizon) for horizon in self.endings)]
            for level in self.rising
            for figure in ("var", "es")
            for side in SIDES
        ]
        self.numbers = ["ready", "close", *OPTIONAL, "log_return", *self.forecasts]
        self.read = ["timestamp", "symbol", *self.ends, *self.numbers]

    def require(self, fields: Collection[object]) -> None:
        for name in (name for name in self.read if name not in fields and name not in OPTIONAL):
            raise InputError(f"The forecasts lack {name}. Give all fields, with the first ones' levels and horizons.")

    def checked(self, rows: pd.DataFrame) -> pd.DataFrame:
        """What is read of a user's table of forecasts."""
        self.require(rows.columns)
        try:
            times = {name: pd.to_datetime(rows[name], utc=True, format="ISO8601") for name in ("timestamp", *self.ends)}
            numbers = {name: rows[name].astype(float) for name in self.numbers if name in rows}
        except (TypeError, ValueError) as error:
            raise InputError(f"The forecasts cannot be read: {error}. Give them as Engine.run does.") from None
        rows = pd.DataFrame({"symbol": rows["symbol"].astype(str)} | times | numbers, copy=False)
        if rows[["timestamp", "close", "ready"]].isna().any(axis=None):
            raise InputError("A forecast has no timestamp, close or ready. Give them as Engine.run does.")
        return rows

    def kernel_rows(self, rows: pd.DataFrame, timestamps: Ints, slots: Ints) -> Rows:
        losses = np.array([rows[name].to_numpy(np.float64) for name in self.forecasts])
        # From a log return to the loss on one unit of value, which is 1 − e^−VaR long and e^VaR − 1 short.
        signs = np.resize([-1.0, 1.0], (len(losses), 1))
        losses = (signs * np.expm1(np.minimum(signs * losses, LARGEST_RISE))).T
        losses = losses.reshape(len(rows), 1 + len(self.endings), len(self.rising), 4)
        # A row from before a migration may lack a level, and a total without that symbol would be too small.
        losses[np.isnan(losses[..., 0]).any(axis=2)] = np.nan
        given = Rows(
            timestamps,
            slots,
            times_of(rows["timestamp"]),
            rows["ready"].to_numpy(np.int64),
            rows["close"].to_numpy(np.float64),
            np.nan_to_num(optional(rows, "shift")),
            np.expm1(rows["log_return"].to_numpy(np.float64).clip(-LARGEST_RISE, LARGEST_RISE)),
            np.column_stack([times_of(rows[name]) for name in self.ends]),
            losses,
        )
        return Rows._make(np.require(each, requirements=["C", "W"]) for each in given)  # or it would compile again


def optional(rows: pd.DataFrame, name: str) -> Floats:
    return rows[name].to_numpy(np.float64) if name in rows else np.full(len(rows), np.nan)


def levels_and_horizons(names: Iterable[object]) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """
    >>> levels_and_horizons(["next_var_long_97_5", "next_timestamp_5min", "next_var_long_97_5_5min"])
    ((0.975,), ('5min',))
    """
    lines = "\n".join(map(str, names))
    percents = re.findall(r"(?m)^next_var_long_(\d+(?:_\d+)?)$", lines)
    if not percents:
        raise InputError("These are no forecast rows: they lack a field such as next_var_long_99. Give Engine.run's.")
    levels = tuple(round(float(each.replace("_", ".")) / 100, 10) for each in percents)
    return levels, tuple(re.findall(r"(?m)^next_timestamp_(\w+)$", lines))
