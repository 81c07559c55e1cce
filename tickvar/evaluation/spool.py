"""A replay's rows, kept on disk by symbol or by portfolio, so that each can be judged alone at the end."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from tickvar.arrays import Floats, Ints
from tickvar.calendars.timestamps import times_of
from tickvar.evaluation.forecast_columns import PIT, READY, RETURNS, our_claims, our_returns, our_spans
from tickvar.evaluation.series import ForecastTable, ScoredSeries, series_of
from tickvar.io.external_sort import Rows, by_symbol

log = logging.getLogger(__name__)

MAX_ROWS = 550_000  # of one symbol: a year of minutes round the clock
BUFFER_ROWS = 30_000


class Spool:
    """Each file is a ring of the latest `max_rows` rows, which bounds both it and the memory that judging it takes."""

    def __init__(self, folder: Path, key: str, max_rows: int = MAX_ROWS) -> None:
        """`key` is the column of names."""
        self._folder, self._key, self._max_rows = folder, key, max_rows
        self._columns: list[str] = []
        self._numbers: dict[str, int] = {}
        self._written: dict[int, int] = {}
        self._codes: list[Ints] = []
        self._pieces: list[Floats] = []
        self._waiting, self._has_failed = 0, False

    def add(self, rows: pd.DataFrame) -> None:
        if rows.empty or self._has_failed:
            return
        self._columns = self._columns or _judged_columns(list(rows.columns))
        codes, names = pd.factorize(rows[self._key])
        self._codes.append(np.array([self._numbers.setdefault(name, len(self._numbers)) for name in names])[codes])
        numbers = (rows[name].to_numpy(np.float64) for name in self._columns)
        self._pieces.append(np.column_stack([times_of(rows["timestamp"]).view(np.float64), *numbers]))
        self._waiting += len(rows)
        if self._waiting >= BUFFER_ROWS:
            self._flush()

    def series(self, zone: str) -> Iterator[ScoredSeries]:
        """As `read_series` would give them, one at a time."""
        self._flush()
        for name, number in () if self._has_failed else self._numbers.items():
            yield self._read(name, number, zone)

    def _flush(self) -> None:
        if not self._pieces:
            return
        codes, rows = np.concatenate(self._codes), np.concatenate(self._pieces)
        self._codes, self._pieces, self._waiting = [], [], 0
        numbers, counts = np.unique(codes, return_counts=True)
        try:
            for number, own in zip(numbers.tolist(), np.split(rows[by_symbol(codes)], counts.cumsum()), strict=False):
                self._write(number, own)
        except OSError as error:  # the forecasts matter more than their verdict
            self._has_failed = True
            log.warning("The rows cannot be kept for a backtest (%s). Set TMPDIR to a folder with room.", error)

    def _write(self, number: int, rows: Floats) -> None:
        written = self._written.setdefault(number, 0)
        with self._path(number).open("r+b" if written else "wb") as file:
            while len(rows):
                place = self._written[number] % self._max_rows
                part, rows = rows[: self._max_rows - place], rows[self._max_rows - place :]
                file.seek(place * part[0].nbytes)
                file.write(part.tobytes())
                self._written[number] += len(part)

    def _path(self, number: int) -> Path:
        return self._folder / f"{self._key}-{number}"

    def _read(self, name: str, number: int, zone: str) -> ScoredSeries:
        count, width = min(self._written[number], self._max_rows), 1 + len(self._columns)
        columns, oldest = np.empty((width, count)), self._written[number] % count
        with self._path(number).open("rb") as file:
            for first in range(0, count, BUFFER_ROWS):
                rows = np.frombuffer(file.read(8 * width * BUFFER_ROWS)).reshape(-1, width)
                columns[:, first : first + len(rows)] = rows.T
        for column in columns if oldest else ():
            column[:] = np.roll(column, -oldest)
        values = dict(zip(self._columns, columns[1:], strict=True))
        return _series(name, columns[0].view(np.int64), values, self._key, zone)


def series_in(rows: pd.DataFrame, name: str, zone: str) -> ScoredSeries:
    """The same, for one portfolio's rows in memory."""
    values = {each: rows[each].to_numpy(np.float64) for each in _judged_columns(list(rows.columns))}
    return _series(name, times_of(rows["timestamp"]), values, "portfolio", zone)


def _series(name: str, times: Ints, values: dict[str, Floats], key: str, zone: str) -> ScoredSeries:
    returns = our_returns(names := [key, *values])
    roles = {returns: RETURNS, "pit": PIT, "ready": READY}
    rows = Rows(times, np.zeros(len(times), np.int64), {roles.get(each, each): values[each] for each in values})
    table = ForecastTable(rows, [name], returns, our_claims(names)[returns], our_spans(names))
    return series_of(table, table.scored(), name, np.argsort(times, kind="stable"), zone)


def _judged_columns(names: list[str]) -> list[str]:
    """Those that a verdict reads."""
    wanted = {"ready", "scored", "pit"}
    for returns, claims in our_claims(names).items():
        wanted |= {returns, *(name for each in claims for name in (each.var, each.es, each.published) if name)}
    return [name for name in names if name in wanted or name.startswith("uncalibrated_rate_")]
