"""Bars from Parquet and CSV files, a batch at a time."""

import csv
import os
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.stream.settings import check_timezone
from tickvar.stream.timestamps import column_nanoseconds

BATCH_ROWS = 30_000


class Chunk(NamedTuple):
    bars: pd.DataFrame
    progress: float  # the share of the input that has been read, from 0 to 1


def read_bars(path: str | os.PathLike[str], timezone: str | None = None) -> pd.DataFrame:
    """Read a whole file of bars. `timezone` is the zone of timestamps that carry none; UTC if not given.

    >>> import pathlib, tempfile, tickvar
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "SPY.csv")
    ...     _ = path.write_text("timestamp,close\\n2024-03-01 09:30,500.0\\n")
    ...     tickvar.read_bars(path, timezone="America/New_York")
                      timestamp symbol  close
    0 2024-03-01 14:30:00+00:00    SPY  500.0
    """
    return pd.concat([chunk.bars for chunk in read_chunks([Path(path)], timezone)], ignore_index=True)


def read_chunks(paths: Sequence[Path], timezone: str | None) -> Iterator[Chunk]:
    """The files' bars, in order, in memory that does not grow with them."""
    zone = check_timezone(timezone) or "UTC"
    for index, path in enumerate(paths):
        empty = True
        try:
            with path.open("rb") as file:
                reader = _parquet if file.read(4) == b"PAR1" else _csv
            for table, share in reader(path):
                empty = False
                yield Chunk(_tidy(table, path, zone), (index + share) / len(paths))
        except (OSError, pa.ArrowException, csv.Error, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{path} cannot be read: {cause}. Give a Parquet file or a UTF-8 CSV file.") from None
        if empty:
            raise InputError(f"{path} holds no bars. Give a file with at least one row.")


def _parquet(path: Path) -> Iterator[tuple[pd.DataFrame, float]]:
    with pq.ParquetFile(path) as file:
        done = 0
        for batch in file.iter_batches(BATCH_ROWS):
            table = batch.to_pandas(ignore_metadata=True)
            table.index = pd.RangeIndex(done + 1, done + 1 + len(table), name="row")
            done += len(table)
            yield table, done / file.metadata.num_rows


def _csv(path: Path) -> Iterator[tuple[pd.DataFrame, float]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        reader = csv.reader(file)
        header = next(reader, [])
        numbered = ((reader.line_num, row) for row in reader if row)
        while batch := dict(islice(numbered, BATCH_ROWS)):
            for line, row in batch.items():
                if len(row) != len(header):
                    raise InputError(f"{path}, line {line}: {len(row)} fields, not {len(header)}. Mend or remove it.")
            table = pd.DataFrame(list(batch.values()), pd.Index(list(batch), name="line"), header)
            yield table.mask(table == ""), os.lseek(file.fileno(), 0, os.SEEK_CUR) / path.stat().st_size


def _tidy(table: pd.DataFrame, path: Path, zone: str) -> pd.DataFrame:
    table = table.rename(columns=lambda name: str(name).strip().lower())
    if missing := [name for name in ("timestamp", "close") if name not in table]:
        raise InputError(f"{path} has no {missing[0]} column. Rename one of: {list(table.columns)}.")
    bars = pd.DataFrame({"timestamp": _times(table["timestamp"], path, zone)}, index=table.index)
    bars["symbol"] = table["symbol"].astype("str") if "symbol" in table else path.stem
    _refuse(bars["symbol"], bars["symbol"].isna(), path, "is no symbol. Name the bar's symbol")
    for name in ("open", "high", "low", "close", "volume", "adjustment"):
        if name in table:
            bars[name] = _numbers(table[name], path)
    return bars.reset_index(drop=True)


def _numbers(column: "pd.Series[Any]", path: Path) -> "pd.Series[float]":
    try:
        return column.astype("float64")
    except (TypeError, ValueError):
        unread = pd.to_numeric(column, errors="coerce").isna() & column.notna()
        _refuse(column, unread, path, f"is not a number. Mend the {column.name}, or leave it empty")
        raise


def _times(column: "pd.Series[Any]", path: Path, zone: str) -> pd.DatetimeIndex:
    if pd.api.types.is_string_dtype(column):
        given = column.dropna()
        if given.str.fullmatch(r"\d{9,19}").all():
            column = column.astype("Int64")
        else:
            zoned = given.str.contains(r"\d:\d\d.*(?:Z|[+-]\d\d(?::?\d\d)?)$")
            _refuse(given, zoned != zoned.iloc[0], path, "differs from the first in having an offset. Give all or none")
            parsed = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=bool(zoned.iloc[0]))
            _refuse(column, parsed.isna() & column.notna(), path, "is no timestamp. Write it as 2024-03-01T09:30:00")
            column = parsed
    return pd.DatetimeIndex(column_nanoseconds(column, zone), dtype="datetime64[ns, UTC]")


def _refuse(column: "pd.Series[Any]", bad: "pd.Series[bool]", path: Path, complaint: str) -> None:
    if bad.any():
        place = int(bad.argmax())
        raise InputError(f"{path}, {column.index.name} {column.index[place]}: {column.iloc[place]!r} {complaint}.")


def read_returns(path: Path, column: str | None, timezone: str | None) -> Floats:
    """One series of returns: a column as it is, or the log returns of a file's closes."""
    if column is None:
        bars = read_bars(path, timezone)
        if bars["symbol"].nunique() > 1 or not bars["timestamp"].is_monotonic_increasing:
            raise InputError(f"{path} is not one symbol in order of time. Give a file that is.")
        return np.diff(np.log(bars["close"].to_numpy(float)))
    table = pd.concat(table for table, _ in (_parquet if path.suffix == ".parquet" else _csv)(path))
    if column not in table:
        raise InputError(f"{path} has no column {column!r}. Give --returns one of: {list(table.columns)}.")
    return _numbers(table[column], path).to_numpy(float)


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Any table, with its own column names. A column of text becomes numbers if all of it is numbers."""
    file = Path(path)
    try:
        with file.open("rb") as start:
            if start.read(4) == b"PAR1":
                return pd.read_parquet(file)
        return pd.read_csv(file, keep_default_na=False, na_values=[""], float_precision="round_trip")
    except (OSError, ValueError, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. Give a Parquet file or a UTF-8 CSV file.") from None
