"""The values of a scanned batch, converted a column at a time."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from tickvar.arrays import Floats, Ints
from tickvar.calendars.units import MINUTE, NAT
from tickvar.stream.kafka.feed.json_numbers import read_numbers
from tickvar.stream.kafka.feed.json_times import read_times
from tickvar.stream.kafka.feed.plain import symbol_of
from tickvar.stream.kafka.messages import UNREADABLE, second_pass, timestamp_of

MAX_NAMES, LONGEST_NAME = 100_000, 256  # of those remembered


def between(data: Any, bounds: Ints) -> Any:
    """An Arrow array of what lies between each bound and the next, without a copy."""
    buffers = [None, pa.py_buffer(bounds if len(bounds) else np.zeros(1, np.int64)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), max(len(bounds) - 1, 0), buffers)


def spanned(data: Any, spans: Ints, chosen: Ints) -> Any:
    return between(data, spans).take(pa.Array.from_buffers(pa.int64(), len(chosen), [None, pa.py_buffer(2 * chosen)]))


def distinct(texts: Any) -> tuple[list[bytes], Ints]:
    """And the place of each text among them."""
    encoded = texts.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def numbers_of(data: Any, spans: Ints, firsts: Ints, numbers: Ints) -> Floats:
    if read_numbers(data, spans, firsts, numbers, values := np.empty(numbers.shape)):
        is_left = values == np.inf
        values[is_left] = spanned(data, spans, (firsts + numbers)[is_left]).cast(pa.float64()).to_numpy()
    return values


def times_of(data: Any, spans: Ints, chosen: Ints, zone: str) -> tuple[Ints, Ints]:
    """As `timestamp_of` and `second_pass`, with NAT for a timestamp that is refused."""
    times, seconds = np.empty(len(chosen), np.int64), np.full(len(chosen), NAT)
    is_local, is_text = np.empty(len(chosen), bool), np.empty(len(chosen), bool)
    read_times(data, spans, chosen, times, is_local, is_text)
    if zone != "UTC" and is_local.any():
        times[is_local], seconds[is_local] = _from_local(times[is_local], zone)
    if NAT not in times:
        return times, seconds
    if (rows := (times == NAT) & ~is_text).any():  # seconds with a fraction, which is rounded to microseconds
        epochs = spanned(data, spans, chosen[rows]).cast(pa.float64()).to_numpy()
        is_seconds = (epochs > 1e8) & (epochs < 9e9)
        times[rows] = np.where(is_seconds, np.rint(epochs * is_seconds * 1e6).astype(np.int64) * 1000, NAT)
    for kind, form in ((is_text, b'"%s"'), (~is_text, b"%s")):
        if (rows := (times == NAT) & kind).any():
            texts, places = distinct(spanned(data, spans, chosen[rows]))
            times[rows], seconds[rows] = np.array([_passes(form % each, zone) for each in texts])[places].T
    return times, seconds


def _from_local(times: Ints, zone: str) -> Ints:
    """One time stands for its minute. It is not the first, as a midnight that clocks skip is moved."""
    middles = times - times % MINUTE + MINUTE // 2
    minutes, places = np.unique(middles, return_inverse=True)
    passes = np.array([_passes(b'"%s"' % each, zone) for each in minutes.view("M8[ns]").astype(bytes)])[places].T
    return np.where(passes == NAT, NAT, passes + (times - middles))


def _passes(text: bytes, zone: str) -> tuple[int, int]:
    with suppress(*UNREADABLE):
        timestamp = msgspec.json.decode(text)
        return timestamp_of(timestamp, zone), second_pass(timestamp, zone)
    return NAT, NAT


class Names(dict[bytes | None, str]):
    """The symbol that some bytes spell, or an empty one. While it is remembered it is one object, with a known hash."""

    def __init__(self, decode: Callable[[bytes], str]) -> None:
        self._decode = decode

    def __missing__(self, text: bytes | None) -> str:
        name = ""
        with suppress(*UNREADABLE):
            name = symbol_of(self._decode(text or b""))
        if len(self) >= MAX_NAMES:
            self.clear()
        if len(text or b"") <= LONGEST_NAME:
            self[text] = name
        return name

    def of(self, texts: Any) -> Any:
        return np.fromiter(map(self.__getitem__, texts), object, len(texts))
