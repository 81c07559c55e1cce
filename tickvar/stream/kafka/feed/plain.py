"""The rules by which a message is read, one message at a time."""

import json
import math
import re
from collections.abc import Iterator
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import msgspec
from msgspec.structs import replace

from tickvar.bars.schema import BAR_FIELDS, TICK_FIELDS
from tickvar.errors import InputError
from tickvar.io.frames import in_our_keys
from tickvar.io.parsing.splits import split_of
from tickvar.stream.kafka.events import VALUES, Origin
from tickvar.stream.kafka.feed import vendors
from tickvar.stream.kafka.feed.envelopes import content_key, key_text, without_prefix
from tickvar.stream.kafka.feed.fields import by_role, is_finished, parse_fields
from tickvar.stream.kafka.messages import MAX_BARS, MAX_BYTES, UNREADABLE, DeadLetter, second_pass, timestamp_of

LONGEST_SYMBOL = 128  # bytes
MAX_ENVELOPES = 3  # one inside another
OUR_KEYS = {"timestamp", "symbol", *VALUES}
NOT_A_BAR = "this is a trade, a quote or a heartbeat; to build bars, serve with --bar, such as 1min"
HEARTBEAT = re.compile(rb'"heartbeat"\s*:')


class Event(NamedTuple):
    """A bar, a tick, or with no symbol a heartbeat."""

    symbol: str | None
    time: int
    second: int
    values: tuple[float | None, ...]  # VALUES, None where absent. With any `realized`, even NaN, it is a day.
    origin: Origin


Outcome: TypeAlias = Event | DeadLetter | None  # None for what is skipped

_KINDS = dict.fromkeys(BAR_FIELDS[:-1], float | None) | {"split": float | str | bool | None}  # all but `realized`
_NUMBERS: list[Any] = [(name, kind, None) for name, kind in _KINDS.items()]
_Written = msgspec.defstruct(
    "Bar", [("timestamp", str | int | float | None, None), ("symbol", str | None, None), *_NUMBERS]
)
_Tick = msgspec.defstruct("Tick", [*((name, float | None, None) for name in TICK_FIELDS), ("heartbeat", bool, False)])
_Day = msgspec.defstruct("Day", [("realized", float | msgspec.UnsetType | None, msgspec.UNSET)])
_bar_values, _tick_values = attrgetter(*(name for name, *_ in _NUMBERS)), attrgetter(*TICK_FIELDS)
# A message's tick fields and its `realized` are read only where they matter. Many feeds write prices as text.
_one, _tick, _day = (msgspec.json.Decoder(each, strict=False) for each in list[Any]([_Written, _Tick, _Day]))
_many = msgspec.json.Decoder(list[msgspec.Raw])


class PlainReader:
    """Reads bars, and with `ticks` trades, quotes and heartbeats. `days` reads `realized`.

    `Plans` learns from one example how all records of its shape are read. So a rule may look at a record's keys, at
    the types of its values and at the values of `vendors.DECISIVE`; one about any other value needs a check in
    `FeedReader` too.
    """

    def __init__(self, zone: str, ticks: bool, days: bool, fields: str | None) -> None:
        self._zone, self._ticks, self._days = zone, ticks, days
        self.paths = {} if fields is None else parse_fields(fields)
        self._roots = {path[0] for path in self.paths.values() if path}
        self.records_are_arrays = bool(self._roots) and all(each.isdecimal() for each in self._roots)

    def message(self, whole: Origin, key: bytes | None) -> Iterator[Outcome]:
        if len(whole.text) > MAX_BYTES:
            yield DeadLetter("oversized", f"{len(whole.text):,} bytes; the limit is {MAX_BYTES:,}", whole)
            return
        try:
            text = without_prefix(whole.text)
        except InputError as error:
            yield DeadLetter("malformed", str(error), whole)
            return
        yield from self._records(replace(whole, text=text), key, 0)

    def _records(self, whole: Origin, key: bytes | None, depth: int) -> Iterator[Outcome]:
        """One record or an array of them, in which one bad record does not spoil the rest."""
        start = whole.text.lstrip()
        if not start.startswith(b"[") or (self.records_are_arrays and not start[1:].lstrip().startswith((b"[", b"]"))):
            yield from self.record(whole, key, depth)
            return
        try:
            texts = _many.decode(whole.text)
        except UNREADABLE as error:
            yield DeadLetter("malformed", str(error), whole)
            return
        if len(texts) > MAX_BARS:
            yield DeadLetter("oversized", f"{len(texts):,} bars; the limit is {MAX_BARS:,}", whole)
            return
        for text in texts:
            yield from self.record(replace(whole, text=bytes(text)), key, depth)

    def record(self, origin: Origin, key: bytes | None, depth: int = 0) -> Iterator[Outcome]:
        try:
            text, (record, is_exact) = origin.text, self._decoded(origin.text)
            while is_exact and depth < MAX_ENVELOPES and (inner := content_key(record, self._roots)):
                record, depth = record[inner], depth + 1
                text = record.encode() if isinstance(record, str) else msgspec.json.encode(record)
                if not isinstance(record, dict):
                    yield from self._records(replace(origin, text=text), key, depth)
                    return
            yield self._outcome(record, text, key, origin)
        except UNREADABLE as error:
            yield DeadLetter("malformed", str(error), origin)

    def _decoded(self, text: bytes) -> tuple[Any, bool]:
        """Under our own keys, a bar is not refused for a bad string or number in a field that is ignored."""
        try:
            return msgspec.json.decode(text), True
        except UNREADABLE:
            if self.paths:
                raise
        _one.decode(text)
        return json.loads(text.decode(errors="replace"), parse_int=float, strict=False), False

    def _is_published(self, record: Any) -> bool:
        """Whether it is in the form of `tickvar publish`, and has nothing of the form that the paths describe."""
        is_ours = isinstance(record, dict) and {"timestamp", "symbol"} <= record.keys() <= OUR_KEYS
        return is_ours and bool(self.paths.get("timestamp")) and self._roots.isdisjoint(record)

    def _outcome(self, record: Any, text: bytes, key: bytes | None, origin: Origin) -> Outcome:
        if vendors.is_passed_over(record):
            return None
        if is_vendors_tick := vendors.is_tick(record):
            if not self._ticks:
                return DeadLetter("not_a_bar", NOT_A_BAR, origin)
            record = {name: each for name, each in msgspec.json.decode(text).items() if name != "c"}
            text = msgspec.json.encode(record)
        elif not is_finished(record, self.paths):
            return None
        if self._ticks and "timestamp" not in self.paths and vendors.is_binance_trade(record):
            raise InputError("this is a Binance trade; serve with --fields symbol=s,timestamp=T,price=p,size=q")
        has_paths = self.paths and not self._is_published(record)
        text = msgspec.json.encode(by_role(record, self.paths)) if has_paths else _in_our_keys(text, bool(key))
        bar, more = _one.decode(text), (None,) * len(TICK_FIELDS)
        second = second_pass(bar.timestamp, self._zone)
        if bar.close is None and (tick := _tick.decode(text)) != _Tick(size=tick.size):
            if not self._ticks:
                return DeadLetter("not_a_bar", NOT_A_BAR, origin)
            if tick.price is tick.bid is tick.ask is None:
                return Event(None, timestamp_of(bar.timestamp, self._zone), second, (None,) * len(VALUES), origin)
            more = _tick_values(tick)
        elif is_vendors_tick:
            raise InputError("no price is found in this trade or quote; add to --fields price=p, or bid=bp,ask=ap")
        symbol = symbol_of(bar.symbol or key_text(key or b""))
        if bar.split is not None:
            bar.split = split_of(bar.split)
        values = (*_bar_values(bar), _realized(text, self._ticks) if self._days else None, *more)
        return Event(symbol, timestamp_of(bar.timestamp, self._zone), second, values, origin)


def symbol_of(text: str) -> str:
    symbol = text.strip()
    if not 0 < len(symbol.encode()) <= LONGEST_SYMBOL or "\0" in symbol:  # pandas would cut it short there
        raise InputError(f"a bar needs a symbol or a key: 1 to {LONGEST_SYMBOL} bytes of text, with no NUL")
    return symbol


def _in_our_keys(text: bytes, has_key: bool) -> bytes:
    """Other names are looked at only if ours leave something wanting."""
    bar = _one.decode(text)
    is_nameless = bar.timestamp is None or not (bar.symbol or has_key or HEARTBEAT.search(text))
    if is_nameless or (bar.close is None and _tick.decode(text) == _Tick()):
        return msgspec.json.encode(in_our_keys(msgspec.json.decode(text)))
    return text


def _realized(text: bytes, builds_bars: bool) -> float | None:
    given = _day.decode(text).realized
    if given is msgspec.UNSET:
        return None
    if builds_bars:
        raise InputError("a bar with a realized field is a whole day; to send days, serve without --bar")
    if given is not None and (given < 0 or given == math.inf):
        raise InputError(f"realized is {given}, which is no variance; send null if it is unknown")
    return given or math.nan
