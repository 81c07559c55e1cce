"""Messages that change positions."""

import msgspec

from tickvar.bars.instruments import Instruments
from tickvar.errors import InputError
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
