"""Tables written to Parquet or CSV as they come, and put in place only when complete."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from tickvar.arrays import Ints
from tickvar.errors import InputError
from tickvar.files import atomic
from tickvar.io.json_objects import JsonObjects

GROUP_ROWS = 30_000
GROUP_PIECES = 1000  # a paced replay brings a few rows at a time
JSON_ROWS = 256  # written at a time, which keeps their text in the processor's cache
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


def json_rows(table: pd.DataFrame) -> Iterator[bytes]:
    """Each row of a table as a JSON object. A number that is missing or infinite is null."""
    objects = JsonObjects(table)
    for first in range(0, len(table), JSON_ROWS):
        text, starts = objects.write(first, min(first + JSON_ROWS, len(table)))
        whole = bytes(text)
        yield from [whole[start + 1 : end] for start, end in pairwise(starts.tolist())]


def json_messages(table: pd.DataFrame, ends: Ints | None = None) -> list[bytes]:
    """Those objects or, given the row counts at which runs of rows end, an array of them for each run.

    >>> json_messages(pd.DataFrame({"symbol": ["A", "B", "C"], "var": [1.0, 0.25, np.nan]}), np.array([1, 3]))
    [b'[{"symbol":"A","var":1.0}]', b'[{"symbol":"B","var":0.25},{"symbol":"C","var":null}]']
    """
    if ends is None:
        return list(json_rows(table))
    bounds = [0, *ends.tolist()]
    if bounds != sorted(bounds) or bounds[-1] != len(table):  # the kernel checks no index
        raise ValueError(f"The ends of the runs must rise to {len(table)}, the number of rows.")
    objects, messages = JsonObjects(table), []
    for _, together in groupby(pairwise(bounds), lambda run: run[0] // JSON_ROWS):
        runs = np.array(list(together))
        text, starts = objects.write(runs[0, 0], runs[-1, 1])
        messages += [b"".join((b"[", text[start + 1 : end], b"]")) for start, end in starts[runs - runs[0, 0]].tolist()]
    return messages
