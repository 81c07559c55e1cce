"""The fields that a desk reads and writes, and its results as tables."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tickvar.portfolio.kernels.records import AHEAD, BOOKED, STALE, STATUSES, Copies
from tickvar.stream.rows import SIDES, suffix

EVENTS = {1: "breached", -1: "cleared"}


class Spelling:
    def __init__(self, levels: tuple[float, ...], horizons: tuple[str, ...]) -> None:
        self.rising, self.spans = sorted(levels), ["", *(f"_{each}" for each in horizons)]
        self.levels = {suffix(level): self.rising.index(level) for level in levels}
        self.limit_level = levels[0]
        # Of a symbol's row, in the order of the kernel's arrays.
        self.ends = [f"next_timestamp{span}" for span in self.spans]
        self.figures = [
            f"{start}{figure}_{side}_{suffix(level)}{span}"
            for start, span in [("", ""), *(("next_", span) for span in self.spans)]
            for level in self.rising
            for figure in ("var", "es")
            for side in SIDES
        ]


class Tables:
    """What some stamps gave. A table is made when it is first asked for."""

    def __init__(self, copies: Copies, count: int, spelling: Spelling, books: list[str], symbols: list[str]) -> None:
        self._copies, self._spelling, self._symbols = copies, spelling, symbols
        self._books, self._marks, self._origins = copies.books[:count], copies.marks[:count], copies.origins[:count]
        self._names = np.array(books, object)[self._origins[:, 0]]
        is_stale = (self._books["has_row"] > 0) & (self._books["counts"][:, STALE] > 0)
        self.with_stale: list[str] = self._names[is_stale].tolist()  # the portfolio of each row that has a stale symbol
        self.has_events = bool(self._books["event"].any())

    def _heading(self, chosen: Any) -> dict[str, Any]:
        stamps = pd.DatetimeIndex(self._books["time"][chosen], dtype="datetime64[ns, UTC]")
        return {"timestamp": stamps, "portfolio": pd.array(self._names[chosen], "str")}

    @cached_property
    def rows(self) -> pd.DataFrame:
        chosen = self._books["has_row"] > 0
        books, spelling = self._books[chosen], self._spelling
        columns = self._heading(chosen) | {"ready": books["ready"] > 0}
        for index, span in enumerate(spelling.spans):
            marks = self._marks[chosen, index]
            columns |= {f"pnl{span}": marks["pnl"][:, 0], f"scored{span}": marks["scored"][:, 0]}
            for name, level in spelling.levels.items():
                own = marks[:, level]
                figures = {"var": own["var"], "es": own["es"], "violation": own["violation"] > 0}
                figures |= {
                    "violation_count": own["violations"],
                    "next_var": own["next_var"],
                    "next_es": own["next_es"],
                }
                columns |= {f"{figure}_{name}{span}": values for figure, values in figures.items()}
        columns |= {"gross": books["gross"], "net": books["net"], "positions": books["counts"].sum(axis=1)}
        columns |= {status: books["counts"][:, index] for index, status in enumerate(STATUSES) if index}
        limits, var = self._limited(chosen)
        return pd.DataFrame(columns | {"limit": limits, "utilisation": var / limits, "breached": books["breached"] > 0})

    @cached_property
    def contributions(self) -> pd.DataFrame:
        chosen = np.repeat(np.arange(len(self._books)), self._origins[:, 1])
        held, shares = self._copies.holdings[: len(chosen)], self._copies.shares[: len(chosen)]
        columns = self._heading(chosen) | {
            "symbol": pd.array(np.array(self._symbols, object)[held["slot"]], "str"),
            "status": pd.array(np.array(STATUSES, object)[held["status"]], "str"),
            "value": held["value"],
            "pnl": held["pnl"],
        }
        views = [(BOOKED, "", ""), *((AHEAD + index, "next_", span) for index, span in enumerate(self._spelling.spans))]
        for view, start, span in views:
            for name, level in self._spelling.levels.items():
                columns |= {f"{start}{figure}_{name}{span}": shares[figure][:, view, level] for figure in ("var", "es")}
        return pd.DataFrame(columns)

    @cached_property
    def events(self) -> pd.DataFrame:
        chosen = self._books["event"] != 0
        limits, var = self._limited(chosen)
        kinds = pd.array([EVENTS[each] for each in self._books["event"][chosen].tolist()], "str")
        figures = {"level": self._spelling.limit_level, "var": var, "limit": limits, "utilisation": var / limits}
        return pd.DataFrame(
            self._heading(chosen) | {"event": kinds, "ready": self._books["ready"][chosen] > 0} | figures
        )

    def _limited(self, chosen: Any) -> tuple[Any, Any]:
        limits, level = self._books["limit"][chosen], self._spelling.rising.index(self._spelling.limit_level)
        return np.where(np.isinf(limits), np.nan, limits), self._marks["next_var"][chosen, 0, level]
