"""Tables whose columns have types: a DataFrame, Parquet and Arrow."""

import re
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tickvar.errors import InputError
from tickvar.io.formats.declared import arrow_sizes, parquet_chunks, parquet_pages
from tickvar.io.formats.header import Header, header_of
from tickvar.io.formats.limits import CELL_BYTES, FREE_CELL_BYTES, Room, check_width
from tickvar.io.formats.sheet_dump import cell_text
from tickvar.io.formats.sources import Source
from tickvar.io.formats.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Table, batch_of
from tickvar.io.parsing.aliases import meaning
from tickvar.io.parsing.numbers import LONGEST_SYMBOL

Pieces = Callable[[list[int]], Iterator[list[pa.Array]]]

SHORT_PAGE = 64  # bytes; text from a page so short need not be measured
DICTIONARY_ENCODINGS, DELTA_LENGTH_BYTE_ARRAY, DELTA_BYTE_ARRAY = (2, 8), 6, 7  # as Parquet numbers them


def frame_table(frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise InputError("The DataFrame holds no bars. Give one with at least one row.")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        with _encodable():
            frame = frame.reset_index(allow_duplicates=True, names=[name or "" for name in frame.index.names])
    levels = [[str(cell) for cell in frame.columns.get_level_values(k)] for k in range(frame.columns.nlevels)]
    if isinstance(frame.columns, pd.RangeIndex):
        levels = [[""] * frame.shape[1]]

    def pieces(wanted: list[int]) -> Iterator[list[pa.Array]]:
        for first in range(0, len(frame), BATCH_ROWS):
            part = frame.iloc[first : first + BATCH_ROWS]
            with _encodable():
                arrays = [array_of(part.iloc[:, k]) for k in wanted]
            yield arrays

    with _encodable():
        "".join(map("".join, levels)).encode()
    return _typed("The DataFrame", "a DataFrame", _levelled(levels), pieces)


@contextmanager
def _encodable() -> Iterator[None]:
    try:
        yield
    except UnicodeEncodeError as error:
        text = error.object[max(error.start - 30, 0) : error.start + 30]
        raise InputError(f"The DataFrame holds {text!r}, which is not Unicode text. Mend or remove it.") from None


def _levelled(levels: list[list[str]]) -> Header:
    """Names in several levels, one of which may be the symbol even where there is but one."""
    header = header_of(levels)
    if len(levels) == 2 and not header.symbols:
        other = min(levels, key=lambda level: sum(bool(meaning(name)[0]) for name in level))
        return Header(header.names, other)
    return header


def array_of(values: Any) -> pa.Array:
    if isinstance(getattr(values, "dtype", None), pd.PeriodDtype):
        values = values.dt.start_time
    try:
        if not (getattr(values, "dtype", None) == "O" and any(isinstance(each, date) for each in values)):
            return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array([_cell(each) for each in values], pa.string())


def _cell(value: Any) -> str:
    return "" if value is None or value is pd.NaT or value is pd.NA else cell_text(value)


def plain(column: pa.Array) -> pa.Array:
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_dictionary(column.type):
        column = plain(column.dictionary).take(column.indices)
    elif pa.types.is_run_end_encoded(column.type):
        column = pc.run_end_decode(column)
    texts = (pa.string_view(), pa.binary(), pa.large_binary(), pa.null())
    try:
        return column.cast(pa.string()) if column.type in texts else column
    except pa.ArrowInvalid:  # bytes that are no text
        return pa.array([each and each.decode(errors="backslashreplace") for each in column.to_pylist()], pa.string())


def _typed(name: str, kind: str, header: Header, pieces: Pieces) -> Table:
    def batches(wanted: Iterable[int], decimal: str = ".") -> Iterator[Batch]:
        row = 1
        for arrays in pieces(list(wanted)):
            if count := len(arrays[0]) if arrays else 0:
                columns = dict(zip(wanted, map(plain, arrays), strict=True))
                yield Batch(columns, f"{name}, row", range(row, row + count))
            row += count

    everything = range(len(header.names))
    first = next(batches(everything), batch_of([], everything, name))
    columns = {k: column[:SAMPLE_ROWS] for k, column in first.columns.items()}
    return Table(name, header, first._replace(columns=columns, places=first.places[:SAMPLE_ROWS]), batches, [kind])


def _stored_header(names: list[str]) -> Header:
    """pandas stores a name of two levels as the text of a tuple, and an index with no name under one of its own."""
    names = ["" if name.startswith("__index_level_") else name for name in names]
    pairs = [re.fullmatch(r"\('(.*)', '(.*)'\)", name) for name in names]
    if not any(pairs):
        return Header(names, [])
    cells = [pair.groups() if pair else (name, "") for name, pair in zip(names, pairs, strict=True)]
    return _levelled([list(level) for level in zip(*cells, strict=True)])


def parquet_table(source: Source) -> Table:
    file = pq.ParquetFile(source.file, buffer_size=1 << 20, pre_buffer=False)
    check_width(source.name, len(file.schema))
    with _layout(source.name):
        _check_parquet(source, file)
    names = file.schema_arrow.names

    def pieces(wanted: list[int]) -> Iterator[list[pa.Array]]:
        chosen = [names[k] for k in wanted] if len(set(names)) == len(names) else None
        for batch in file.iter_batches(BATCH_ROWS, columns=chosen):
            yield [_valid(source.name, batch.column(key)) for key in chosen or wanted]

    return _typed(source.name, "Parquet", _stored_header(names), pieces)


def _check_parquet(source: Source, file: pq.ParquetFile) -> None:
    """Measure the pages, and then any text that a dictionary or shared prefixes may multiply."""
    room, groups = Room(source), parquet_chunks(source.file)
    for k, column in enumerate(file.schema):
        for number, group in enumerate(groups):
            largest, count, encodings = 1, 0, set()
            for size, values, encoding in parquet_pages(source.file, group[k]):
                room.take(max(size, values * max(CELL_BYTES, column.length or 0)))
                largest, count = max(largest, size), count + values
                encodings.add(encoding)
            if column.physical_type != "BYTE_ARRAY" or not encodings & {*DICTIONARY_ENCODINGS, DELTA_BYTE_ARRAY}:
                continue
            if largest <= SHORT_PAGE:
                continue
            delta = bool(encodings & {DELTA_LENGTH_BYTE_ARRAY, DELTA_BYTE_ARRAY})  # never read as a dictionary
            if delta and column.max_repetition_level:
                room.take(count * largest)
            coded = pq.ParquetFile(source.file, metadata=file.metadata, read_dictionary=None if delta else [k])
            rows = min(1 + FREE_CELL_BYTES // largest, BATCH_ROWS) if delta else BATCH_ROWS
            for batch in coded.reader.iter_batches(rows, [number], [k], use_threads=False):
                _take_text(room, column.path, batch.column(0))


def arrow_table(source: Source, indexed: bool) -> Table:
    def opened() -> Any:
        source.file.seek(0)
        return (pa.ipc.open_file if indexed else pa.ipc.open_stream)(source.file)

    def pieces(wanted: list[int]) -> Iterator[list[pa.Array]]:
        reader, room = opened(), Room(source)
        for batch in map(reader.get_batch, range(reader.num_record_batches)) if indexed else reader:
            place = source.file.tell()  # another pass may move it meanwhile
            batch.validate()
            columns = [batch.column(k) for k in wanted]
            for k, column in zip(wanted, columns, strict=True):
                if column.type == pa.string_view():  # many views may share one long text, which is slow to validate
                    _take_text(Room(source), names[k], column)
                _take_text(room, names[k], _valid(source.name, column))
            for first in range(0, len(batch), BATCH_ROWS):
                yield [column[first : first + BATCH_ROWS] for column in columns]
            source.file.seek(place)

    room = Room(source)
    with _layout(source.name):
        for size in arrow_sizes(source.file, indexed):
            room.take(size)
    names = opened().schema.names
    check_width(source.name, len(names))
    return _typed(source.name, "Arrow", _stored_header(names), pieces)


@contextmanager
def _layout(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (struct.error, LookupError, ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{name} is damaged or cut short. Download or export it again.") from None


def _valid(name: str, column: pa.Array) -> pa.Array:
    """pyarrow trusts offsets, indices and UTF-8 until asked. Numbers and dates cannot lead it astray."""
    try:
        column.validate(full=not pa.types.is_primitive(column.type))
    except pa.ArrowException as error:
        raise InputError(f"{name} is damaged: {str(error)[:200]}. Export it again, with its text in UTF-8.") from None
    return column


def _take_text(room: Room, name: str, column: pa.Array) -> None:
    """Count what a column will take once decoded, without decoding it."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        _take_text(room, name, column.storage)
    elif pa.types.is_struct(kind) or pa.types.is_union(kind):
        for k in range(kind.num_fields):
            _take_text(room, name, column.field(k))
    elif pa.types.is_run_end_encoded(kind):
        room.take(len(column) * int(_lengths(column.values).max(initial=0)))
    elif pa.types.is_nested(kind):
        _take_text(room, name, column.values)
    elif not pa.types.is_primitive(kind):
        coded = pa.types.is_dictionary(kind)
        lengths = _lengths(column.dictionary if coded else column)
        if coded and len(lengths):
            lengths = lengths.take(column.indices.drop_null().to_numpy().astype(np.int64), mode="clip")
        longest = int(lengths.max(initial=0))
        cause = f": {name[:40]!r} has cells of {longest:,} bytes"
        if longest > LONGEST_SYMBOL and meaning(name)[0] == "symbol":
            cause += f", and a symbol may not be over {LONGEST_SYMBOL} characters"
        room.take(int(lengths.sum(dtype=float)), cause)


def _lengths(values: pa.Array) -> Any:
    """The bytes in each value, or for a nested one, a bound on them."""
    if not len(values):
        return np.zeros(0, int)
    if values.type in (pa.string_view(), pa.binary_view()):
        views = np.frombuffer(values.buffers()[1], np.uint32, 4 * len(values), 16 * values.offset)
        return views[::4] * values.is_valid().to_numpy(zero_copy_only=False)
    if values.type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        return np.abs(pc.binary_length(values).fill_null(0).to_numpy())
    if pa.types.is_fixed_size_binary(values.type) or pa.types.is_decimal(values.type):
        return np.full(len(values), values.type.byte_width)
    flat = pa.types.is_primitive(values.type)
    return np.full(len(values), CELL_BYTES if flat else values.get_total_buffer_size())
