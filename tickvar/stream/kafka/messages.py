"""The limits of a message, its timestamps, and the dead letter that refuses it. `feed` reads messages."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import msgspec

from tickvar.bars import schema
from tickvar.bars.instruments import SHIFT_CURE
from tickvar.bars.schema import reason_of
from tickvar.calendars.timestamps import LATEST, iso, nanoseconds
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.io.frames import instant
from tickvar.stream.kafka.events import Events, Origin

MAX_BYTES, MAX_BARS = 2**19, 10_000  # in one message
MAX_QUOTED = 10_000  # bytes of a refused message that its dead letter repeats
REASONS = (
    *("malformed", "oversized", "future", "wrong_partition", "too_many_symbols", "not_a_bar", "not_a_day"),
    *schema.REASONS,
)
UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError, InputError)

EPOCH, MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
ZONED = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)")


class DeadLetter(msgspec.Struct, gc=False):
    reason: str
    detail: str
    origin: Origin
    symbol: str | None = None
    timestamp: str | None = None  # of a bar that the engine rejected


def rejected_letter(events: Events, place: int, status: int) -> DeadLetter:
    """For a bar that the engine rejected."""
    (timestamp,) = iso(events.times[[place]])
    detail = f"the bar of {timestamp} was rejected" if timestamp else "the stamp is missing, or no possible time"
    detail += f". {SHIFT_CURE}" if status == schema.NONPOSITIVE else ""
    return DeadLetter(reason_of(status), detail, events.origin(place), events.symbols[place], timestamp)


def timestamp_of(timestamp: str | float | None, zone: str) -> int:
    if not isinstance(timestamp, str):
        return NAT if timestamp is None else nanoseconds(timestamp, zone)
    if len(timestamp) > 100 or not timestamp.strip():
        raise InputError(f"{timestamp[:64]!r} is not a timestamp. Give ISO 8601 or an epoch number.")
    return _parsed(timestamp, zone)


@lru_cache(4096)
def second_pass(timestamp: str | float | None, zone: str) -> int:
    """Its time in the second pass, if it has no offset and clocks repeat it; else NAT."""
    is_settled = isinstance(timestamp, str) and (len(timestamp) > 100 or ZONED.fullmatch(timestamp))
    if is_settled or timestamp is None or zone == "UTC":
        return NAT
    second = instant(timestamp, zone, fold=True)
    return NAT if second == NAT or second == timestamp_of(timestamp, zone) else second


@lru_cache(4096)
def _parsed(timestamp: str, zone: str) -> int:
    if not (match := ZONED.fullmatch(timestamp)):
        return instant(timestamp, zone)
    try:  # the usual form, a hundred times faster than through pandas
        time = (datetime.fromisoformat(timestamp) - EPOCH) // MICROSECOND * 1000
    except ValueError as error:
        raise InputError(f"{timestamp!r} is not a timestamp: {error}.") from None
    time += int((match[1] or "")[7:].ljust(3, "0"))  # datetime drops nanoseconds
    return time if abs(time) < LATEST else NAT


def dead_letter_value(letter: DeadLetter, topic: str) -> bytes:
    origin = letter.origin
    why = {"reason": letter.reason, "detail": letter.detail[:500], "symbol": letter.symbol}
    why |= {"timestamp": letter.timestamp} if letter.timestamp else {}
    where = {"topic": topic, "partition": origin.partition, "offset": origin.offset}
    return msgspec.json.encode(why | where | {"message": origin.text[:MAX_QUOTED].decode(errors="backslashreplace")})
