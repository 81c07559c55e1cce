"""The fields that portfolios read and write, and their results as tables."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tickvar.calendars.timestamps import utc_index
from tickvar.portfolio.kernels.records import AHEAD, BOOKED, STALE, STATUSES, Contribution, OutputBuffers
from tickvar.stream.rows import SIDES, suffix

EVENTS = {1: "breached", -1: "cleared"}


class ColumnNames:
    def __init__(self, levels: tuple[float, ...], horizons: tuple[str, ...]) -> None:
        self.rising, self.endings = sorted(levels), ["", *(f"_{each}" for each in horizons)]
        self.levels = {suffix(level): self.rising.index(level) for level in levels}
        self.limit_level = levels[0]
        # Of a symbol's row, in the order of the kernel's arrays.
        self.ends = [f"next_timestamp{horizon}" for horizon in self.endings]
        self.forecasts = [
            f"{start}{figure}_{side}_{suffix(level)}{horizon}"
            for start, horizon in [("", ""), *(("next_", horizon) for horizon in self.endings)]
            for level in self.rising
            for figure in ("var", "es")
            for side in SIDES
        ]
        self.numbers = ["ready", "close", "shift", "log_return", *self.forecasts]


class Tables:
    """What some timestamps gave. A table is made when it is first asked for."""

    def __init__(
        self, output: OutputBuffers, count: int, names: ColumnNames, portfolios: list[str], symbols: list[str]
    ) -> None:
        self._output, self._names, self._symbols = output, names, symbols
        self._risks: Any = output.risks[:count]
        self._records, self._origins = output.portfolios[:count], output.origins[:count]
        self._labels = np.array(portfolios, object)[self._origins[:, 0]]
        is_stale = (self._records["has_row"] > 0) & (self._records["counts"][:, STALE] > 0)
        self.with_stale: list[str] = self._labels[is_stale].tolist()  # the portfolio of each row with a stale symbol
        self.has_events = bool(self._records["event"].any())

    def _heading(self, chosen: Any) -> dict[str, Any]:
        timestamps = utc_index(self._records["time"][chosen])
        return {"timestamp": timestamps, "portfolio": pd.array(self._labels[chosen], "str")}

    @cached_property
    def rows(self) -> pd.DataFrame:
        chosen = self._records["has_row"] > 0
        kept, names = self._records[chosen], self._names
        columns = self._heading(chosen) | {"ready": kept["ready"] > 0}
        for index, horizon in enumerate(names.endings):
            risks = self._risks[chosen, index]
            columns |= {f"pnl{horizon}": risks["pnl"][:, 0], f"scored{horizon}": risks["scored"][:, 0]}
            for name, level in names.levels.items():
                own = risks[:, level]
                figures = {"var": own["var"], "es": own["es"], "violation": own["violation"] > 0}
                figures |= {"violation_count": own["violations"]} | {key: own[key] for key in ("next_var", "next_es")}
                columns |= {f"{figure}_{name}{horizon}": values for figure, values in figures.items()}
        columns |= {"gross": kept["gross"], "net": kept["net"], "positions": kept["counts"].sum(axis=1)}
        columns |= {status: kept["counts"][:, index] for index, status in enumerate(STATUSES) if index}
        limits, var = self._limit_and_var(chosen)
        return pd.DataFrame(columns | {"limit": limits, "utilisation": var / limits, "breached": kept["breached"] > 0})

    @cached_property
    def contributions(self) -> pd.DataFrame:
        chosen = np.repeat(np.arange(len(self._records)), self._origins[:, 1])
        held, contributions = (
            self._output.holdings[: len(chosen)],
            np.asarray(self._output.contributions[: len(chosen)]),
        )
        columns = self._heading(chosen) | {
            "symbol": pd.array(np.array(self._symbols, object)[held["slot"]], "str"),
            "status": pd.array(np.array(STATUSES, object)[held["status"]], "str"),
            "value": held["value"],
            "pnl": held["pnl"],
        }
        views = [(BOOKED, "", ""), *((AHEAD + k, "next_", ending) for k, ending in enumerate(self._names.endings))]
        for view, start, horizon in views:
            for name, level in self._names.levels.items():
                own = contributions[:, view, level]
                columns |= {f"{start}{figure}_{name}{horizon}": own[figure] for figure in Contribution.fields}
        return pd.DataFrame(columns)

    @cached_property
    def events(self) -> pd.DataFrame:
        chosen = self._records["event"] != 0
        limits, var = self._limit_and_var(chosen)
        kinds = pd.array([EVENTS[each] for each in self._records["event"][chosen].tolist()], "str")
        figures = {"level": self._names.limit_level, "var": var, "limit": limits, "utilisation": var / limits}
        return pd.DataFrame(
            self._heading(chosen) | {"event": kinds, "ready": self._records["ready"][chosen] > 0} | figures
        )

    def _limit_and_var(self, chosen: Any) -> tuple[Any, Any]:
        limits, level = self._records["limit"][chosen], self._names.rising.index(self._names.limit_level)
        return np.where(np.isinf(limits), np.nan, limits), self._risks["next_var"][chosen, 0, level]
