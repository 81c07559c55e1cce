"""Rows as JSON objects, with no Python object for each number.

orjson writes all the numbers of one type as a list, row after row. A kernel then puts the keys between them.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import msgspec
import numpy as np
import orjson
import pandas as pd
from numpy.typing import NDArray

from tickvar.arrays import Ints
from tickvar.calendars.timestamps import iso
from tickvar.jit import VECTOR, bytes_before, copy_vector, entry

Bytes: TypeAlias = NDArray[np.uint8]

NUMBERS = {"f": np.float64, "i": np.int64, "u": np.uint64, "b": np.bool_}
TIMES, OTHERS = "M", "O"
COMMA, LINE_BREAK, CLOSING_BRACE = b",\n}"


class JsonObjects:
    """A table as lists of values: one for each type of number, and one for each other column."""

    def __init__(self, table: pd.DataFrame) -> None:
        if len(table) and not table.shape[1]:
            raise ValueError("Rows with no columns cannot be written.")
        by_kind: dict[str, dict[int, Any]] = {kind: {} for kind in (*NUMBERS, TIMES, OTHERS)}
        for place, column in enumerate(_arrays(table)):
            kind = column.dtype.kind
            is_plain = kind == TIMES or (kind in NUMBERS and isinstance(column, np.ndarray))
            by_kind[kind if is_plain else OTHERS][place] = column
        times, others, rows = by_kind.pop(TIMES), by_kind.pop(OTHERS), len(table)
        numbers = {kind: columns for kind, columns in by_kind.items() if columns}
        self._matrices: list[Any] = [np.array([*each.values()], NUMBERS[kind]).T for kind, each in numbers.items()]
        written = iso(np.array([each.to_numpy("M8[ns]") for each in times.values()], "M8[ns]").view(np.int64).ravel())
        self._others = [written[index * rows : (index + 1) * rows] for index in range(len(times))]
        self._others += [np.asarray(each, object).tolist() for each in others.values()]

        self._keys, self._key_bounds = _keys(tuple(table.columns.tolist()))
        self._list_of = np.empty(table.shape[1], np.int64)
        for index, places in enumerate([*numbers.values(), *([place] for place in times | others)]):
            self._list_of[list(places)] = index
        # Text may hold a comma, but its own line breaks are escaped.
        self._separators = np.array([COMMA] * len(numbers) + [LINE_BREAK] * len(self._others), np.uint8)

    def write(self, first: int, last: int) -> tuple[memoryview, Ints]:
        """The objects of these rows, each with a comma before it; and the places of those commas and of the end."""
        dumps = (orjson.dumps(each[first:last].ravel(), option=orjson.OPT_SERIALIZE_NUMPY) for each in self._matrices)
        lists = [memoryview(each)[1:-1] for each in dumps]
        lists += [memoryview(msgspec.json.Encoder().encode_lines(each[first:last]))[:-1] for each in self._others]
        cursors = np.cumsum([0] + [len(each) + 1 for each in lists], dtype=np.int64)
        values = np.frombuffer(bytearray(b",").join([*lists, bytes(VECTOR)]), np.uint8)
        values[cursors[1:] - 1] = self._separators
        text = np.empty(len(values) + (last - first) * self._key_bounds[-1], np.uint8)
        starts = np.zeros(last - first + 1, np.int64)
        _interleave(self._keys, self._key_bounds, self._list_of, values, cursors, self._separators, text, starts)
        return text[: starts[-1]].data, starts


def _arrays(table: pd.DataFrame) -> Iterable[Any]:
    """pandas' public way makes a Series of each column, which would treble the time that a small table takes."""
    if arrays := getattr(table, "_iter_column_arrays", None):
        return list(arrays())
    return [each.to_numpy() if each.dtype in NUMBERS.values() else each.array for _, each in table.items()]


@lru_cache(64)
def _keys(names: tuple[str, ...]) -> tuple[Bytes, Ints]:
    keys = [b",{" * (place == 0) + orjson.dumps(str(name)) + b":" for place, name in enumerate(names)]
    return np.frombuffer(b"".join([*keys, bytes(VECTOR)]), np.uint8), np.cumsum([0, *map(len, keys)], dtype=np.int64)


@entry
def _interleave(
    keys: Bytes,
    key_bounds: Ints,
    list_of: Ints,
    values: Bytes,
    cursors: Ints,
    separators: Bytes,
    text: Bytes,
    starts: Ints,
) -> None:
    """Copy each column's key, then the next value of that column's list. What is copied past an end is written over."""
    at = 0
    for row in range(1, len(starts)):
        for column in range(len(list_of)):
            key, end = key_bounds[column], key_bounds[column + 1]
            for start in range(key, end, VECTOR):
                copy_vector(keys, start, text, at + start - key)
            own = list_of[column]
            at, cursor, size = at + end - key, cursors[own], VECTOR
            while size == VECTOR:
                copy_vector(values, cursor, text, at)
                size = bytes_before(values, cursor, separators[own])
                at, cursor = at + size, cursor + size
            text[at] = COMMA
            at, cursors[own] = at + 1, cursor + 1
        text[at - 1] = CLOSING_BRACE
        starts[row] = at
