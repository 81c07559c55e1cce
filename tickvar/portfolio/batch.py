"""Portfolios in a replay: forecast rows to the desk, a whole stamp at a time, and its tables to files."""

import json
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tickvar.io.writing import table_writer
from tickvar.portfolio.engine import Desk, Terms
from tickvar.portfolio.positions import Change
from tickvar.portfolio.status import standings
from tickvar.portfolio.tables import Tables

PORTFOLIOS_VERSION = 1
FORMATS = {"rows": "portfolios", "contributions": "contributions", "events": "limit-events"}
BATCH_ROWS = 50_000


class Portfolios:
    def __init__(self, desk: Desk, is_watched: bool = False) -> None:
        self.desk, self.is_watched = desk, is_watched
        self.listeners: list[Callable[[Tables], None]] = []
        self._lock = threading.Lock()  # against a scrape
        self._waiting: list[pd.DataFrame] = []
        self._stale: dict[str, int] = {}

    def add(self, rows: pd.DataFrame) -> None:
        """Take rows in order of time. The last stamp's wait, as more of them may come."""
        self._waiting += [rows] if len(rows) else []
        if self._waiting and (self.is_watched or sum(map(len, self._waiting)) >= BATCH_ROWS):
            rows = pd.concat(self._waiting) if len(self._waiting) > 1 else self._waiting[0]
            whole = int(rows["timestamp"].searchsorted(rows["timestamp"].iloc[-1]))
            self._waiting = [rows.iloc[whole:]]
            self._take(rows.iloc[:whole])

    def after(self, other: Callable[[pd.DataFrame], None] | None) -> Callable[[pd.DataFrame], None]:
        """`add`, for rows that go to another as well."""

        def both(rows: pd.DataFrame) -> None:
            if other:
                other(rows)
            self.add(rows)

        return both

    def finish(self) -> None:
        if self._waiting:
            rows, self._waiting = pd.concat(self._waiting), []
            self._take(rows)
            with self._lock:
                self._tell(self.desk.review(rows["timestamp"].iloc[-1].value))

    def standings(self) -> list[dict[str, Any]]:
        with self._lock:
            return standings(self.desk)

    def summary(self) -> tuple[list[dict[str, Any]], list[str]]:
        """Each portfolio at the end, and warnings."""
        books, warnings = self.standings(), []
        for book in books:
            name = book["portfolio"]
            unknown, stale = (
                _listed([each["symbol"] for each in book["positions"] if each["status"] == status])
                for status in ("unknown", "stale")
            )
            if unknown:
                cause = f"{unknown} had no bars, or none that moved"
                warnings.append(f"The VaR of {name!r} is unknown: {cause}. Check the spelling, or add the bars.")
            if book["has_mixed_bars"]:
                cause = "its symbols' bars differ in length, so their correlations are unknown"
                warnings.append(f"{name!r} is not ready: {cause}. Give --bar the longest.")
            if stale:
                warnings.append(f"{name!r} ends with {stale} stale, at a forecast that has grown since the last bar.")
            if count := self._stale.get(name):
                warnings.append(f"{name!r} had a stale symbol in {count:,} rows; see their `stale` column.")
        if pending := self.desk.pending:
            first = f"{pending[0].symbol!r} in {pending[0].portfolio!r}"
            warnings.append(f"{len(pending):,} of the positions begin after the last bar; the first is {first}.")
        return books, warnings

    def added_to(self, summary: dict[str, Any]) -> dict[str, Any]:
        books, warnings = self.summary()
        return summary | {"portfolios": books, "warnings": summary["warnings"] + warnings}

    def _take(self, rows: pd.DataFrame) -> None:
        with self._lock:
            for tables in self.desk.take(rows):
                self._tell(tables)

    def _tell(self, tables: Tables) -> None:
        for name in tables.with_stale:
            self._stale[name] = self._stale.get(name, 0) + 1
        for listener in self.listeners:
            listener(tables)


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:5])) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


@contextmanager
def following(
    terms: Terms, changes: list[Change], paths: Mapping[str, Path | None], is_watched: bool
) -> Iterator[Portfolios]:
    """`paths` are by table. The files appear only if the block ends well, which it does with `finish`."""
    desk = Desk(replace(terms, contributions=paths.get("contributions") is not None))
    desk.schedule(changes)
    portfolios, settings = Portfolios(desk, is_watched), {"levels": terms.levels, "horizons": terms.horizons}
    with ExitStack() as stack:
        writers = {}
        for table, path in paths.items():
            if path:
                about = {"format": FORMATS[table], "version": PORTFOLIOS_VERSION, "settings": settings}
                writers[table] = stack.enter_context(table_writer(path, {"tickvar": json.dumps(about)}))

        def write(tables: Tables) -> None:
            for table in [each for each in writers if each != "events" or tables.has_events]:
                writers[table](getattr(tables, table))

        for table, append in writers.items():
            append(getattr(desk.no_tables(), table))  # so that a file with no rows still has its columns
        portfolios.listeners.append(write)
        yield portfolios
