"""Tables written to Parquet or CSV as they come, and put in place only when complete."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from tickvar.arrays import Ints
from tickvar.calendars.timestamps import iso, times_of
from tickvar.errors import InputError
from tickvar.files import atomic

GROUP_ROWS = 30_000
GROUP_PIECES = 1000  # a paced replay brings a few rows at a time
FORMULA_START = r"^([=+\-@\t\r])"


@contextmanager
def table_writer(path: Path, metadata: Mapping[str, str] | None = None) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Give a function that appends rows to `path`. Parquet keeps the `metadata`; CSV has no place for it."""
    if path.suffix.lower() not in (".parquet", ".pq", ".csv"):
        raise InputError(f"{path} names no format that can be written. End it in .parquet or .csv.")
    with atomic(path) as file:
        writer = _Writer(file, path.suffix.lower() == ".csv", metadata or {})
        try:
            yield writer.append
            writer.flush()
        finally:
            writer.close()


def write_csv(tables: Iterable[pd.DataFrame], stream: BinaryIO) -> None:
    writer = _Writer(stream, True, {})
    for table in tables:
        writer.append(table)
    writer.flush()
    writer.close()


def write_json(tables: Iterable[pd.DataFrame], stream: BinaryIO) -> None:
    """One array, with a row on each line. A missing number is null."""
    rows = (row for table in tables for row in json_rows(table))
    first = next(rows, b"")  # input that cannot be read must leave no bracket behind
    stream.write(b"[\n" + first)
    stream.writelines(b",\n" + row for row in rows)
    stream.write(b"\n]\n")


class _Writer:
    def __init__(self, file: BinaryIO, is_csv: bool, metadata: Mapping[str, str]) -> None:
        self._file, self._is_csv, self._metadata = file, is_csv, dict(metadata)
        self._waiting: list[pd.DataFrame] = []
        self._arrow: Any = None

    def append(self, rows: pd.DataFrame) -> None:
        self._waiting.append(rows)
        if len(self._waiting) >= GROUP_PIECES or sum(map(len, self._waiting)) >= GROUP_ROWS:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        table = pa.Table.from_pandas(pd.concat(self._waiting), preserve_index=False, nthreads=1)
        table = _for_csv(table) if self._is_csv else table.replace_schema_metadata(self._metadata)
        self._waiting = []
        if self._arrow is None and self._is_csv:
            self._arrow = pyarrow.csv.CSVWriter(self._file, table.schema)
        elif self._arrow is None:
            self._arrow = pq.ParquetWriter(self._file, table.schema, use_dictionary=["symbol"])
        self._arrow.write_table(table)

    def close(self) -> None:
        if self._arrow is not None:
            self._arrow.close()


def _for_csv(table: pa.Table) -> pa.Table:
    """Timestamps as ISO 8601, and an apostrophe before any text that a spreadsheet would run as a formula."""
    columns = []
    for column in table.columns:
        if pa.types.is_timestamp(column.type):
            text = pc.replace_substring(column.cast(pa.timestamp("ns")).cast(pa.string()), " ", "T")
            columns.append(pc.replace_substring_regex(text, r"(\.0{9})?$", "Z", max_replacements=1))
        elif pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            columns.append(pc.replace_substring_regex(column, FORMULA_START, r"'\1"))
        else:
            columns.append(column)
    return pa.table(columns, names=table.column_names)


@cache
def _row_type(names: tuple[str, ...]) -> Any:
    return msgspec.defstruct("Row", names, gc=False)


def json_rows(table: pd.DataFrame) -> Iterator[bytes]:
    """Each row of a table as a JSON object. A missing number is null."""
    columns: Iterable[list[Any]] = (
        iso(times_of(column)) if column.dtype.kind == "M" else column.tolist() for _, column in table.items()
    )
    return map(msgspec.json.Encoder().encode, map(_row_type(tuple(table.columns)), *columns))


def json_messages(table: pd.DataFrame, ends: Ints | None = None) -> list[bytes]:
    """A JSON object for each row or, given the row counts at which runs of rows end, an array for each run."""
    rows = list(json_rows(table))
    return rows if ends is None else [b"[%b]" % b",".join(rows[a:b]) for a, b in pairwise([0, *ends.tolist()])]
