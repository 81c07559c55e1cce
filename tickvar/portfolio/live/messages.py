"""What the portfolios read: changes of position, and the workers' forecast rows and rejected prices."""

import math
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pandas as pd

from tickvar.bars.instruments import Instruments
from tickvar.bars.schema import NONPOSITIVE_PRICE
from tickvar.errors import InputError
from tickvar.portfolio.fields import FieldNames
from tickvar.portfolio.input.positions import Change, change_of
from tickvar.stream.kafka.messages import MAX_BYTES, UNREADABLE, timestamp_of

FIRST_TIME = 10**17  # so that a date written as the number 20260105 is not taken for seconds


class _Position(msgspec.Struct, forbid_unknown_fields=True):  # a misspelt multiplier must not pass unseen
    portfolio: str
    symbol: str
    quantity: float | None = None
    multiplier: float | None = None
    value: float | None = None
    currency: str | None = None
    timestamp: str | int | float | None = None


class _Letter(msgspec.Struct):
    reason: str
    symbol: str
    timestamp: str


_letter = msgspec.json.Decoder(_Letter)
_one, _many = msgspec.json.Decoder(_Position, strict=False), msgspec.json.Decoder(list[_Position], strict=False)


def read_changes(value: bytes, instruments: Instruments) -> list[Change]:
    """A message's changes, all or none, since half of a hedge is worse than neither. NAT stands for no timestamp."""
    if len(value) > MAX_BYTES:
        raise InputError(f"{len(value):,} bytes; the limit is {MAX_BYTES:,}")
    try:
        positions = _many.decode(value) if value.lstrip().startswith(b"[") else [_one.decode(value)]
        times = [timestamp_of(each.timestamp, instruments.usual.zone) for each in positions]
    except UNREADABLE as error:
        raise InputError(str(error)) from None
    changes = []
    for time, each in zip(times, positions, strict=True):
        if time < FIRST_TIME and each.timestamp is not None:
            raise InputError(f"{each.timestamp!r} is no time since 1973. Give ISO 8601 text, or leave it out.")
        size = each.quantity, each.multiplier, each.value
        changes.append(change_of(time, each.portfolio, each.symbol, *size, instruments.of(each.symbol), each.currency))
    return changes


class Row(NamedTuple):
    time: int
    symbol: str
    ends: list[int]
    numbers: tuple[Any, ...]
    partition: int
    offset: int
    written: int  # the message's Kafka timestamp, in milliseconds
    seen: float  # on the monotonic clock


class Forecasts:
    """Reads the fields that portfolios need."""

    def __init__(self, names: FieldNames) -> None:
        self._ends, self._numbers = names.ends, names.numbers
        fields: list[Any] = [("timestamp", str), ("symbol", str), ("ready", bool), ("close", float)]
        fields += [(name, float | None, None) for name in self._numbers[2:]]
        fields += [(name, str | None, None) for name in self._ends]
        self._decoder = msgspec.json.Decoder(msgspec.defstruct("Forecast", fields, gc=False))

    def read(self, message: Any, monotonic: float, wall: int) -> Row | None:
        """None for what is not a forecast. One stamped ahead of the `wall` clock counts as seen when its time comes."""
        try:
            timestamp, symbol, *rest = msgspec.structs.astuple(self._decoder.decode(message.value or b""))
            time = timestamp_of(timestamp, "UTC")
            ends = [timestamp_of(each, "UTC") for each in rest[len(self._numbers) :]]
        except UNREADABLE:
            return None
        offsets, seen = (message.partition, message.offset, message.timestamp), monotonic + max(time - wall, 0) / 1e9
        return (
            Row(time, symbol, ends, tuple(rest[: len(self._numbers)]), *offsets, seen)
            if 0 < rest[1] + (rest[2] or 0) < math.inf
            else None
        )

    def read_rejected(self, message: Any, partition: int, monotonic: float) -> Row | None:
        """A row with no numbers, if a dead letter is of a price that was not positive."""
        try:
            letter = _letter.decode(message.value or b"")
            time = timestamp_of(letter.timestamp, "UTC")
        except UNREADABLE:
            return None
        blank = [time] * len(self._ends), (False, *[None] * (len(self._numbers) - 1))
        row = Row(time, letter.symbol, *blank, partition, message.offset, message.timestamp, monotonic)
        return row if letter.reason == NONPOSITIVE_PRICE else None

    def table(self, rows: list[Row]) -> pd.DataFrame:
        numbers = np.array([row.numbers for row in rows], np.float64).T
        timestamps = np.array([(row.time, *row.ends) for row in rows], np.int64).T.view("datetime64[ns]")
        columns = dict(zip([*self._numbers, "timestamp", *self._ends], [*numbers, *timestamps], strict=True))
        return pd.DataFrame(columns | {"symbol": [row.symbol for row in rows]})
