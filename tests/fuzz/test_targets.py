"""The fuzzer's targets, on seeded changes to their first inputs."""

import contextlib
import io
import zipfile
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz.targets import TARGETS
from tickvar import InputError

EDITS = st.lists(
    st.tuples(
        st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3) | st.text('0-9,.e"\n', max_size=3).map(str.encode)
    ),
    min_size=1,
    max_size=3,
)


@cache
def seeds(name):
    return list(TARGETS[name][1]())


@pytest.mark.parametrize("name", TARGETS)
def test_the_first_input_is_taken(name):
    with contextlib.suppress(InputError) if name == "messages" else contextlib.nullcontext():  # a bar is no position
        assert TARGETS[name][0](seeds(name)[0]) is None


def zip_with_a_nameless_member():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("x", "timestamp,close\n2024-03-01,1\n")
    return data.getvalue().replace(b"xPK\x05\x06", b"\0PK\x05\x06")


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("timestamps", b"199303202400"),
        ("timestamps", b"202010101012,1" + b"8" * 80),
        ("tables", zip_with_a_nameless_member()),
    ],
    ids=["24:00", "long fraction", "nameless member"],
)
def test_what_the_fuzzer_has_found_is_taken_or_refused(name, data):
    with contextlib.suppress(InputError):
        TARGETS[name][0](data)


@pytest.mark.parametrize("name", TARGETS)
@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(number=st.integers(0, 99), edits=EDITS)
def test_a_changed_input_is_taken_or_refused(name, number, edits):
    data = bytearray(seeds(name)[number % len(seeds(name))])
    for share, length, new in edits:
        data[(at := int(share * len(data))) : at + length] = new
    with contextlib.suppress(InputError):
        TARGETS[name][0](bytes(data))
