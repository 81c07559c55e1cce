"""Rows as JSON, beside the standard library's."""

import json
import math
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tickvar.io import writing
from tickvar.io.writing import json_messages, json_rows

TEXT = st.text(st.characters(codec="utf-8") | st.sampled_from(',\n"\\{}[]:\0'), max_size=6)
TIMES = st.none() | st.builds(
    lambda count, unit: count * unit, st.integers(-(10**9), 10**9), st.sampled_from([1, 10**9])
)
VALUES = {
    "float64": st.floats(),
    "float32": st.floats(width=32),
    "int64": st.integers(-(2**63), 2**63 - 1),
    "int8": st.integers(-128, 127),
    "uint64": st.integers(0, 2**64 - 1),
    "bool": st.booleans(),
    "Int64": st.integers(-9, 9),
    "str": st.none() | TEXT,
    "category": TEXT,
    "object": st.none() | TEXT | st.floats() | st.lists(st.integers(0, 9), max_size=2),
    "datetime64[ns]": TIMES,
    "datetime64[ns, Asia/Tokyo]": TIMES,
}


def plain(value):
    if value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, pd.Timestamp):
        seconds, fraction = divmod(value.value, 10**9)
        return f"{pd.Timestamp(seconds, unit='s').isoformat()}.{fraction:09}".rstrip("0").rstrip(".") + "Z"
    return value


@st.composite
def tables(draw):
    rows, columns = draw(st.integers(0, 8)), {}
    for name, kind in draw(st.dictionaries(TEXT, st.sampled_from(list(VALUES)), min_size=1, max_size=8)).items():
        columns[name] = pd.Series(draw(st.lists(VALUES[kind], min_size=rows, max_size=rows)), dtype=kind)
    return pd.DataFrame(columns)[:: draw(st.sampled_from([1, -2]))]


def rewritten(message):
    """This tells 1.0 from 1 and from true, and -0.0 from 0.0."""
    return json.dumps(json.loads(message))


@pytest.mark.parametrize("is_public", [False, True])
@settings(max_examples=100, deadline=None)
@given(tables(), st.data())
def test_objects_and_arrays_hold_what_the_standard_library_writes(is_public, table, data):
    rows = [
        dict(zip(table, map(plain, row), strict=True)) for row in zip(*(table[n].tolist() for n in table), strict=True)
    ]
    ends = [*sorted(data.draw(st.lists(st.integers(0, len(rows)), max_size=4))), len(rows)]
    if is_public:
        table._iter_column_arrays = None
    with patch.object(writing, "JSON_ROWS", 3):
        objects, arrays = json_messages(table), json_messages(table, np.array(ends))
    assert list(map(rewritten, objects)) == list(map(json.dumps, rows))
    assert list(map(rewritten, arrays)) == [json.dumps(rows[start:end]) for start, end in pairwise([0, *ends])]


def test_floats_of_every_size_come_back_to_the_last_bit():
    numbers = np.random.default_rng(0).integers(0, 2**64, (3000, 10), np.uint64).view(float)
    numbers[~np.isfinite(numbers)] = 0.0
    found = [list(json.loads(row).values()) for row in json_rows(pd.DataFrame(numbers, columns=list("abcdefghij")))]
    assert np.array(found).tobytes() == numbers.tobytes()


@pytest.mark.parametrize("ends", [[], [1], [3], [2, 1, 2], [-1, 2]])
def test_runs_must_cover_the_rows(ends):
    with pytest.raises(ValueError, match="must rise to 2"):
        json_messages(pd.DataFrame({"close": [1.0, 2.0]}), np.array(ends, np.int64))
