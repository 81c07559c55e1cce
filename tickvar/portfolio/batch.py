"""Portfolios in a replay: forecast rows to the engine, a whole timestamp at a time, and its tables to files."""

import json
import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from tickvar.bars.instruments import Instruments
from tickvar.calendars.timestamps import times_of
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.io.read_bars import Chunk
from tickvar.io.writing import table_writer
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.kernels.records import MISSING, UNKNOWN
from tickvar.portfolio.snapshot import LastRows, SavedPortfolios, encode_portfolios, restore, saved_portfolios
from tickvar.portfolio.status import portfolio_statuses
from tickvar.portfolio.tables import Tables
from tickvar.portfolio.warnings import warnings_of

log = logging.getLogger(__name__)

PORTFOLIOS_VERSION = 1
FORMATS = {"rows": "portfolios", "contributions": "contributions", "events": "limit-events"}
BATCH_ROWS = 50_000


class PortfolioBatch:
    def __init__(self, engine: PortfolioEngine, is_watched: bool = False) -> None:
        self.engine, self.is_watched = engine, is_watched
        self.listeners: list[Callable[[Tables], None]] = []
        self.lock = threading.Lock()  # against other threads that read the engine
        self._waiting: list[pd.DataFrame] = []
        self._rejected: list[pd.DataFrame] = []  # bars that have been read, and whose prices the engine will reject
        self._stale: dict[str, int] = {}
        self._published = 0  # how many of the waiting rows an earlier replay has already published the portfolios for

    def noting_rejected(self, chunks: Iterable[Chunk], instruments: Instruments) -> Iterator[Chunk]:
        """The same bars. One whose price is not positive gets no forecast row, but leaves its positions unpriced."""
        reached = self._waiting[-1]["timestamp"].iloc[-1].value if self._waiting else self.engine.time
        for chunk in chunks:
            low = chunk.bars[chunk.bars["close"] <= 0]
            low = low[self._matters(low["symbol"]) & (times_of(low["timestamp"]) > reached)]
            if len(low := low[low["close"] + [instruments.of(name).shift for name in low["symbol"]] <= 0]):
                blanks = dict.fromkeys(self.engine.names.numbers, np.nan) | {"ready": False}
                ends = dict.fromkeys(self.engine.names.ends, low["timestamp"])
                self._rejected.append(low[["timestamp", "symbol"]].assign(**blanks, **ends))
            yield chunk

    def _with_rejected(self, rows: pd.DataFrame) -> pd.DataFrame:
        if not self._rejected or not (len(rows) or self.is_watched):
            return rows
        rejected = pd.concat(self._rejected)
        due = rejected["timestamp"].searchsorted(rows["timestamp"].iloc[-1], "right") if len(rows) else len(rejected)
        self._rejected = [rejected[due:]] if due < len(rejected) else []
        return pd.concat([rows, rejected[:due]]).sort_values("timestamp", kind="stable") if due else rows

    def _add_last_rejected(self) -> None:
        self._waiting, self._rejected = self._waiting + self._rejected, []

    def add(self, rows: pd.DataFrame) -> None:
        """Take rows in order of time. The last timestamp's wait, as more of them may come."""
        rows = self._with_rejected(rows)
        if (
            len(rows)
            and self._waiting
            and rows["timestamp"].iloc[0] < (last := self._waiting[-1]["timestamp"].iloc[-1])
        ):
            if len(early := rows[(rows["timestamp"] < last) & self._matters(rows["symbol"])]):
                bar = f"{early['symbol'].iloc[0]!r} has a bar at {early['timestamp'].iloc[0].isoformat()}"
                cure = "Leave out the earlier bars, or replay all of the history without --resume"
                raise InputError(f"{bar}, but the saved portfolios have reached {last.isoformat()}. {cure}.")
            rows = rows[rows["timestamp"] >= last]
        self._waiting += [rows] if len(rows) else []
        if self._waiting and (self.is_watched or sum(map(len, self._waiting)) >= BATCH_ROWS):
            self._take_whole_timestamps()

    def _take_whole_timestamps(self) -> None:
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
        self._add_last_rejected()
        if self._waiting:
            rows, self._waiting = pd.concat(self._waiting), []
            self._take(rows)
            with self.lock:
                self._tell(self.engine.review(rows["timestamp"].iloc[-1].value))

    def end(self) -> None:
        """Finish a history that is whole, so that a rate which has not come is missing."""
        self.finish()
        self._check_rates()

    def _check_rates(self) -> None:
        engine = self.engine
        held = engine.holdings.own_symbols() & engine.symbols_with(1)
        for fault in engine.currencies.faults(held, engine.currencies.rates).values():
            raise InputError(fault)

    def _matters(self, symbols: "pd.Series[str]") -> Any:
        """Which are held, will be, or may be needed as rates."""
        wanted, is_rate = self.engine.holders(), self.engine.currencies.is_rate
        return symbols.isin([name for name in symbols.unique() if name in wanted or is_rate(name)])

    def pause(self) -> bytes:
        """Finish, and give the state from which a later replay carries on as if this one had not stopped.

        That is the state before the last timestamp, with its rows. While a held symbol's bar is still to come for it,
        the portfolios' rows are left to the later replay.
        """
        self._add_last_rejected()
        if self._waiting:
            self._take_whole_timestamps()
        saved = msgspec.structs.replace(saved_portfolios(self.engine), stale_rows=dict(self._stale))
        if self._waiting:
            (rows,), names, listeners = self._waiting, self.engine.names, self.listeners
            last: list[Tables] = []
            was_published, self._waiting, self.listeners = self._published == len(rows), [], [last.append]
            self._take(rows)
            is_whole = not self.engine.holdings.state.portfolios["counts"][:, [MISSING, UNKNOWN]].any()
            for listener, tables in product(listeners if is_whole else (), last):
                listener(tables)
            if not is_whole and last:
                log.info(
                    "A held symbol has no bar yet at the last timestamp, so --resume will give its portfolio rows."
                )
            saved.last_rows = LastRows.of(rows, names, is_whole or was_published)
        self._check_rates()
        return encode_portfolios(saved, self.engine.config)

    def resume(self, saved: SavedPortfolios) -> None:
        restore(self.engine, saved)
        self._stale, last = saved.stale_rows, saved.last_rows
        if last.symbols:
            self._waiting = [last.table(self.engine.names, saved.time)]
            self._published = len(last.symbols) * last.is_published

    def follow_file(self, changes: list[Change]) -> None:
        self.engine.follow_file(changes, self._waiting[-1]["timestamp"].iloc[-1].value + 1 if self._waiting else NAT)

    def statuses(self) -> list[dict[str, Any]]:
        with self.lock:
            return portfolio_statuses(self.engine)

    def summary(self) -> tuple[list[dict[str, Any]], list[str]]:
        """Each portfolio at the end, and warnings."""
        portfolios = self.statuses()
        return portfolios, warnings_of(self.engine, portfolios, self._stale)

    def added_to(self, summary: dict[str, Any]) -> dict[str, Any]:
        portfolios, warnings = self.summary()
        return summary | {"portfolios": portfolios, "warnings": summary["warnings"] + warnings}

    def _take(self, rows: pd.DataFrame) -> None:
        with self.lock:
            if self._published and len(rows):
                rows = self._skip_published(rows)
            for tables in self.engine.take(rows):
                self._tell(tables)

    def _skip_published(self, rows: pd.DataFrame) -> pd.DataFrame:
        count, holdings = int(rows["timestamp"].searchsorted(rows["timestamp"].iloc[0], "right")), self.engine.holdings
        added, self._published = rows["symbol"].iloc[self._published : count], 0
        if holdings.held_symbols().intersection(added):
            log.warning(
                "A held symbol's bar completes the saved replay's last timestamp, whose portfolio rows come anew."
            )
            return rows
        for tables in self.engine.take(rows.iloc[:count]):
            self._tell(tables, False)
        return rows.iloc[count:]

    def _tell(self, tables: Tables, is_new: bool = True) -> None:
        for name in tables.with_stale:
            self._stale[name] = self._stale.get(name, 0) + 1
        for listener in self.listeners if is_new else ():
            listener(tables)


@contextmanager
def writing(portfolios: PortfolioBatch, paths: Mapping[str, Path | None]) -> Iterator[None]:
    """`paths` are by table. The files appear only if the block ends well."""
    engine = portfolios.engine
    settings = {"levels": engine.config.levels, "horizons": engine.config.horizons, "timezone": engine.config.zone}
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
            append(getattr(engine.no_tables(), table))  # so that a file with no rows still has its columns
        portfolios.listeners.append(write)
        yield
