"""What messages hold: bars, ticks and heartbeats coming in, and forecasts and dead letters going out."""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from tickvar.arrays import Floats, Ints
from tickvar.calendars.sessions import NEVER
from tickvar.calendars.timestamps import LATEST, nanoseconds
from tickvar.errors import InputError
from tickvar.filters import records as layout

MOST_BYTES, MOST_BARS = 2**19, 10_000  # in one message
LONGEST_SYMBOL = 128  # bytes
MOST_QUOTED = 10_000  # bytes of a refused message that its dead letter repeats
REASONS = (
    *("malformed", "oversized", "future", "wrong_partition", "too_many_symbols", "not_a_bar", "not_a_day"),
    *layout.REASONS,
)
HEARTBEAT = ""  # in place of a symbol

EPOCH, MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
ZONED = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[+-]\d\d:\d\d)")


class Origin(msgspec.Struct, array_like=True, gc=False):
    """Where a bar came from."""

    partition: int
    offset: int
    sent: int  # the message's Kafka timestamp, in milliseconds
    text: bytes


class Bar(msgspec.Struct, array_like=True, gc=False):
    symbol: str
    time: int
    values: tuple[float | None, ...]  # BAR_FIELDS; then, for a tick, price, size, bid and ask
    origin: Origin
    realized: float | None = None  # if the bar says that it is a whole day: its realized variance, or NaN


class Refusal(msgspec.Struct, gc=False):
    reason: str
    detail: str
    origin: Origin
    symbol: str | None = None


class _Written(msgspec.Struct, gc=False):
    timestamp: str | int | float | None = None
    symbol: str | None = None
    close: float | None = None
    open: float | None = None
    high: float | None = None
    low: float | None = None
    volume: float | None = None
    adjustment: float | None = None


class _Tick(msgspec.Struct, gc=False):
    price: float | None = None
    size: float | None = None
    bid: float | None = None
    ask: float | None = None
    heartbeat: bool = False


class _Day(msgspec.Struct, gc=False):
    realized: float | msgspec.UnsetType | None = msgspec.UNSET


_one = msgspec.json.Decoder(_Written, strict=False)  # many feeds write prices as text
_tick = msgspec.json.Decoder(_Tick, strict=False)
_day = msgspec.json.Decoder(_Day, strict=False)
_many = msgspec.json.Decoder(list[msgspec.Raw])
UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError, InputError)


def read_bars(message: Any, zone: str, refusals: list[Refusal], ticks: bool, days: bool = False) -> list[Bar]:
    """The bars in a Kafka message, and with `ticks` its trades, quotes and heartbeats. `days` reads `realized`.

    What cannot be read is added to `refusals`; one bad bar does not spoil an array.
    """
    value = message.value or b""
    texts, whole = [value], Origin(message.partition, message.offset, message.timestamp, value)
    if len(value) > MOST_BYTES:
        refusals.append(Refusal("oversized", f"{len(value):,} bytes; the limit is {MOST_BYTES:,}", whole))
        return []
    if value.lstrip().startswith(b"["):
        try:
            texts = [bytes(each) for each in _many.decode(value)]
        except UNREADABLE as error:
            refusals.append(Refusal("malformed", str(error), whole))
            return []
        if len(texts) > MOST_BARS:
            refusals.append(Refusal("oversized", f"{len(texts):,} bars; the limit is {MOST_BARS:,}", whole))
            return []
    bars = []
    for text in texts:
        origin = whole if text is value else Origin(whole.partition, whole.offset, whole.sent, text)
        try:
            bar = _one.decode(text)
            more: tuple[float | None, ...] = ()
            if bar.close is None and (tick := _tick.decode(text)) != _Tick(size=tick.size):
                if not ticks:
                    detail = "this is a trade, a quote or a heartbeat; to build bars, serve with --bar, such as 1min"
                    refusals.append(Refusal("not_a_bar", detail, origin))
                    continue
                if tick.price is tick.bid is tick.ask is None:
                    bars.append(Bar(HEARTBEAT, stamp_of(bar.timestamp, zone), (), origin))
                    continue
                more = tick.price, tick.size, tick.bid, tick.ask
            symbol = (bar.symbol or (message.key or b"").decode()).strip()
            if not 0 < len(symbol.encode()) <= LONGEST_SYMBOL or "\0" in symbol:  # pandas would cut it short there
                raise InputError(f"a bar needs a symbol or a key: 1 to {LONGEST_SYMBOL} bytes of text, with no NUL")
            realized = _realized(text, ticks) if days else None
            values = bar.close, bar.open, bar.high, bar.low, bar.volume, bar.adjustment
            bars.append(Bar(symbol, stamp_of(bar.timestamp, zone), values + more, origin, realized))
        except UNREADABLE as error:
            refusals.append(Refusal("malformed", str(error), origin))
    return bars


def _realized(text: bytes, building: bool) -> float | None:
    given = _day.decode(text).realized
    if given is msgspec.UNSET:
        return None
    if building:
        raise InputError("a bar with a realized field is a whole day; to send days, serve without --bar")
    if given is not None and (given < 0 or given == math.inf):
        raise InputError(f"realized is {given}, which is no variance; send null if it is unknown")
    return given or math.nan


def rejection(bar: Bar, reason: str) -> Refusal:
    """For one of the engine's reasons."""
    (stamp,) = iso(np.array([bar.time]))
    detail = f"the bar of {stamp} was rejected" if stamp else "the stamp is missing, or no possible time"
    return Refusal(reason, detail, bar.origin, bar.symbol)


def stamp_of(stamp: str | float | None, zone: str) -> int:
    if not isinstance(stamp, str):
        return NEVER if stamp is None else nanoseconds(stamp, zone)
    if len(stamp) > 64 or not stamp[:1].isdigit():  # pandas would read "now" as a time
        raise InputError(f"{stamp[:64]!r} is not a timestamp. Give ISO 8601 or an epoch number.")
    return _parsed(stamp, zone)


@lru_cache(4096)
def _parsed(stamp: str, zone: str) -> int:
    if not ZONED.fullmatch(stamp):
        return nanoseconds(int(stamp) if re.fullmatch("[0-9]{9,19}", stamp) else stamp, zone)
    try:  # the usual form, a hundred times faster than through pandas
        time = (datetime.fromisoformat(stamp) - EPOCH) // MICROSECOND * 1000
    except ValueError as error:
        raise InputError(f"{stamp!r} is not a timestamp: {error}.") from None
    return time if abs(time) < LATEST else NEVER


def bar_table(symbols: Any, times: Ints, values: dict[str, Floats]) -> pd.DataFrame:
    """Bars as the engine takes them."""
    stamps = pd.DatetimeIndex(times, dtype="datetime64[ns, UTC]")
    return pd.DataFrame({"timestamp": stamps, "symbol": symbols} | values, copy=False)


def iso(times: Ints) -> list[str | None]:
    """Stamps as ISO 8601, with a fraction of a second only where there is one.

    >>> iso(np.array([0, 1_500_000_000, NEVER]))
    ['1970-01-01T00:00:00Z', '1970-01-01T00:00:01.5Z', None]
    """
    distinct, places = np.unique(times, return_inverse=True)
    written = np.datetime_as_string(distinct.view("datetime64[ns]")).tolist()
    texts = [None if text == "NaT" else text.rstrip("0").rstrip(".") + "Z" for text in written]
    return [texts[place] for place in places.tolist()]


@cache
def _row_type(names: tuple[str, ...]) -> Any:
    return msgspec.defstruct("Row", names, gc=False)


def json_rows(table: pd.DataFrame) -> Iterator[bytes]:
    """Each row of a table as a JSON object. A missing number is null."""
    columns: Iterable[list[Any]] = (
        iso(column.to_numpy("datetime64[ns]").view(np.int64)) if column.dtype.kind == "M" else column.tolist()
        for _, column in table.items()
    )
    return map(msgspec.json.Encoder().encode, map(_row_type(tuple(table.columns)), *columns))


def dead_letter(refusal: Refusal, topic: str) -> bytes:
    origin = refusal.origin
    why = {"reason": refusal.reason, "detail": refusal.detail[:500], "symbol": refusal.symbol}
    where = {"topic": topic, "partition": origin.partition, "offset": origin.offset}
    return msgspec.json.encode(why | where | {"message": origin.text[:MOST_QUOTED].decode(errors="backslashreplace")})
