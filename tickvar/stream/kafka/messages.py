"""What messages hold: bars, ticks and heartbeats coming in, and forecasts and dead letters going out."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from operator import attrgetter
from typing import Any, ClassVar

import msgspec
import numpy as np
import pandas as pd

from tickvar.arrays import Floats
from tickvar.bars import schema
from tickvar.bars.instruments import SHIFT_CURE
from tickvar.bars.schema import BAR_FIELDS, TICK_FIELDS, reason_of
from tickvar.bars.tables import Bars
from tickvar.calendars.timestamps import LATEST, iso, nanoseconds, times_of
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.io.frames import in_our_keys, instant
from tickvar.io.parsing.splits import split_of
from tickvar.stream.kafka.events import VALUES, Events, Origin

MAX_BYTES, MAX_BARS = 2**19, 10_000  # in one message
LONGEST_SYMBOL = 128  # bytes
MAX_QUOTED = 10_000  # bytes of a refused message that its dead letter repeats
REASONS = (
    *("malformed", "oversized", "future", "wrong_partition", "too_many_symbols", "not_a_bar", "not_a_day"),
    *schema.REASONS,
)

EPOCH, MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
ZONED = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)")


class Event(msgspec.Struct, gc=False):
    """A bar or a tick."""

    symbol: str
    time: int
    values: tuple[float | None, ...]  # VALUES, None where absent. With any `realized`, even NaN, it is a day.
    origin: Origin
    second: int = NAT  # for a timestamp without an offset, its time in the second pass if clocks repeat it

    def value(self, name: str) -> float | None:
        return self.values[VALUES.index(name)]


class Heartbeat(msgspec.Struct, gc=False):
    """Word that the feed has reached this time."""

    time: int
    origin: Origin
    second: int = NAT
    symbol: ClassVar[None] = None


class DeadLetter(msgspec.Struct, gc=False):
    reason: str
    detail: str
    origin: Origin
    symbol: str | None = None
    timestamp: str | None = None  # of a bar that the engine rejected


_KINDS = dict.fromkeys(BAR_FIELDS[:-1], float | None) | {"split": float | str | bool | None}  # all but `realized`
_NUMBERS: list[Any] = [(name, kind, None) for name, kind in _KINDS.items()]
_Written = msgspec.defstruct(
    "Bar", [("timestamp", str | int | float | None, None), ("symbol", str | None, None), *_NUMBERS]
)
_Tick = msgspec.defstruct("Tick", [*((name, float | None, None) for name in TICK_FIELDS), ("heartbeat", bool, False)])
_Day = msgspec.defstruct("Day", [("realized", float | msgspec.UnsetType | None, msgspec.UNSET)])
_bar_values, _tick_values = attrgetter(*(name for name, *_ in _NUMBERS)), attrgetter(*TICK_FIELDS)
_NO_TICK = (None,) * len(TICK_FIELDS)
# A message's tick fields and its `realized` are read only where they matter. Many feeds write prices as text.
_one, _tick, _day = (msgspec.json.Decoder(each, strict=False) for each in list[Any]([_Written, _Tick, _Day]))
_many = msgspec.json.Decoder(list[msgspec.Raw])
UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError, InputError)


def read_events(
    message: Any, zone: str, letters: list[DeadLetter], ticks: bool, days: bool = False
) -> list[Event | Heartbeat]:
    """The bars in a Kafka message, and with `ticks` its trades, quotes and heartbeats. `days` reads `realized`.

    What cannot be read is added to `letters`; one bad bar does not spoil an array.
    """
    value = message.value or b""
    texts, whole = [value], Origin(message.partition, message.offset, message.timestamp, value)
    if len(value) > MAX_BYTES:
        letters.append(DeadLetter("oversized", f"{len(value):,} bytes; the limit is {MAX_BYTES:,}", whole))
        return []
    if value.lstrip().startswith(b"["):
        try:
            texts = [bytes(each) for each in _many.decode(value)]
        except UNREADABLE as error:
            letters.append(DeadLetter("malformed", str(error), whole))
            return []
        if len(texts) > MAX_BARS:
            letters.append(DeadLetter("oversized", f"{len(texts):,} bars; the limit is {MAX_BARS:,}", whole))
            return []
    bars: list[Event | Heartbeat] = []
    for text in texts:
        origin = whole if text is value else Origin(whole.partition, whole.offset, whole.sent, text)
        try:
            bar, more = _one.decode(text), _NO_TICK
            is_nameless = bar.timestamp is None or not (bar.symbol or message.key or b"heartbeat" in text)
            if is_nameless or (bar.close is None and _tick.decode(text) == _Tick()):
                bar = _one.decode(text := msgspec.json.encode(in_our_keys(msgspec.json.decode(text))))
            second = NAT if zone == "UTC" or bar.timestamp is None else _second_pass(bar.timestamp, zone)
            if bar.close is None and (tick := _tick.decode(text)) != _Tick(size=tick.size):
                if not ticks:
                    detail = "this is a trade, a quote or a heartbeat; to build bars, serve with --bar, such as 1min"
                    letters.append(DeadLetter("not_a_bar", detail, origin))
                    continue
                if tick.price is tick.bid is tick.ask is None:
                    bars.append(Heartbeat(timestamp_of(bar.timestamp, zone), origin, second))
                    continue
                more = _tick_values(tick)
            symbol = (bar.symbol or (message.key or b"").decode()).strip()
            if not 0 < len(symbol.encode()) <= LONGEST_SYMBOL or "\0" in symbol:  # pandas would cut it short there
                raise InputError(f"a bar needs a symbol or a key: 1 to {LONGEST_SYMBOL} bytes of text, with no NUL")
            if bar.split is not None:
                bar.split = split_of(bar.split)
            values = (*_bar_values(bar), _realized(text, ticks) if days else None, *more)
            bars.append(Event(symbol, timestamp_of(bar.timestamp, zone), values, origin, second))
        except UNREADABLE as error:
            letters.append(DeadLetter("malformed", str(error), origin))
    return bars


def _realized(text: bytes, builds_bars: bool) -> float | None:
    given = _day.decode(text).realized
    if given is msgspec.UNSET:
        return None
    if builds_bars:
        raise InputError("a bar with a realized field is a whole day; to send days, serve without --bar")
    if given is not None and (given < 0 or given == math.inf):
        raise InputError(f"realized is {given}, which is no variance; send null if it is unknown")
    return given or math.nan


def values_of(events: Iterable[Event]) -> Floats:
    """A row for each of VALUES."""
    return np.array([each.values for each in events], np.float64).reshape(-1, len(VALUES)).T.copy()


def bars_of_events(events: list[Event]) -> Bars:
    symbols = np.array([each.symbol for each in events], object)
    times = np.array([each.time for each in events], np.int64)
    return Bars(symbols, times, values_of(events)[: len(BAR_FIELDS)])


def events_of(table: pd.DataFrame, origins: Iterable[Origin]) -> list[Event]:
    """The bars that a stage has made."""
    columns = (table[name].tolist() if name in table else [None] * len(table) for name in VALUES)
    symbols, times = table["symbol"].tolist(), times_of(table["timestamp"]).tolist()
    return list(map(Event, symbols, times, zip(*columns, strict=True), origins))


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


def both_passes(timestamp: str | float | None, zone: str) -> tuple[int, int]:
    """Its time, and its time in the second pass if it has no offset and clocks repeat it, else NAT."""
    time = timestamp_of(timestamp, zone)
    second = NAT if zone == "UTC" or timestamp is None else _second_pass(timestamp, zone)
    return time, NAT if second == time else second


@lru_cache(4096)
def _second_pass(timestamp: str | float, zone: str) -> int:
    is_settled = isinstance(timestamp, str) and (len(timestamp) > 100 or ZONED.fullmatch(timestamp))
    return NAT if is_settled else instant(timestamp, zone, fold=True)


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
