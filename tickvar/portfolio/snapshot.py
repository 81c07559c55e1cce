"""A desk's whole state as bytes. Arrays go by name, so a later release may add some and still read these."""

from collections.abc import Iterator
from typing import Any

import msgspec
import pyarrow as pa

from tickvar.errors import InputError
from tickvar.portfolio.engine import Desk
from tickvar.portfolio.positions import Change
from tickvar.stream.snapshot import Array, pack, unpack

VERSION = 1


class Undated(msgspec.Struct, array_like=True):
    """A change from the topic that is yet to be given its stamp."""

    change: Change
    sent: int  # in milliseconds
    partition: int
    offset: int


class Place(msgspec.Struct):
    """How far the inputs have been taken in."""

    forecasts: dict[int, int] = {}  # by partition, the offset to read on from
    positions: dict[int, int] = {}
    undated: list[Undated] = []
    file: list[Change] = []  # the file of positions, as it was last read


class _Version(msgspec.Struct):
    version: int


class _Saved(_Version):
    levels: list[float]
    horizons: list[str]
    place: Place
    time: int
    pending: list[Change]
    symbols: list[str]
    books: list[str]
    holdings: int
    arrays: dict[str, Array]


def _arrays(desk: Desk) -> Iterator[tuple[str, Any]]:
    for name, array in desk.holdings.state._asdict().items():
        yield from ((f"{name}.{field}", array[field]) for field in array.dtype.names or ())
        yield from [] if array.dtype.names else [(name, array)]


def save(desk: Desk, place: Place) -> bytes:
    holdings, arrays = desk.holdings, {name: Array.of(values) for name, values in _arrays(desk)}
    terms, names = (desk.spelling.rising, list(desk.terms.horizons)), (list(holdings.slots), list(holdings.numbers))
    return pack(_Saved(VERSION, *terms, place, desk.time, desk.pending, *names, len(holdings.state.holdings), arrays))


def load(desk: Desk, packed: bytes, source: str) -> Place:
    """Fill a new desk."""
    afresh = f"or stop all workers and delete {source}, after which every portfolio row is published again"
    try:
        if (version := unpack(packed, _Version).version) > VERSION:
            raise InputError(f"{source} is of format {version}, which a later release wrote. Upgrade, {afresh}.")
        saved = unpack(packed, _Saved)
        if (saved.levels, saved.horizons) != (desk.spelling.rising, list(desk.terms.horizons)):
            terms = f"the levels {saved.levels} and the horizons {saved.horizons}"
            raise InputError(f"{source} was written with {terms}. Give the same, {afresh}.")
        desk.holdings.make_room(saved.symbols, saved.books, saved.holdings)
        arrays = dict(_arrays(desk))
        for name, array in saved.arrays.items():
            arrays[name][...] = array.values()
    except InputError:
        raise
    except (msgspec.DecodeError, pa.ArrowException, OSError, KeyError, ValueError, MemoryError) as error:
        raise InputError(f"{source} holds a state that cannot be read ({error}). Restore it, {afresh}.") from None
    desk.holdings.adopt(desk.holdings.state)
    desk.time, desk.pending = saved.time, saved.pending
    return saved.place
