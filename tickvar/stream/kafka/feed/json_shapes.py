"""A compiled pass over messages that parts each record into its shape and its values.

The shape of `{"s":"SPY","c":"684.2","v":12,"x":true}` is `{"s":TEXT,"c":QUOTED,"v":NUMBER,"x":true}`. Strings and
numbers are checked here. All else is copied, so a record is valid JSON if its shape is, which is checked once a shape.
"""

from typing import Any, NamedTuple

import numpy as np

from tickvar.arrays import Bools, Ints
from tickvar.jit import entry, inner_kernel
from tickvar.stream.kafka.feed.envelopes import PREFIX
from tickvar.stream.kafka.feed.json_tokens import (
    BACKSLASH,
    COLON,
    COMMA,
    FAILED,
    MINUS,
    NINE,
    QUOTE,
    SPACE,
    ZERO,
    A,
    Z,
    at,
    is_space,
    past_number,
    past_space,
    string_end,
)
from tickvar.stream.kafka.messages import MAX_BARS, MAX_BYTES

NUMBER, QUOTED, TEXT = 1, 2, 3  # the bytes that stand for values in a shape. QUOTED is a number written as text.
OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT = b"[]{}"
MAX_DEPTH, LONGEST_DECISIVE = 32, 12


class Scanned(NamedTuple):
    """The records of a batch. Spans are pairs of places in its bytes, one after another, without a string's quotes."""

    is_odd: Bools  # for each message: it is left to the plain reader, and has no records here
    messages: Ints  # for each record, the number of its message
    spans: Ints  # of the records
    firsts: Ints  # for each record, the number of its first value; and last, how many values there are
    shape_starts: Ints  # likewise in `shapes`
    shapes: Any
    value_spans: Ints


def key_hash(key: bytes) -> int:
    return sum(byte << 5 * (place % 8) for place, byte in enumerate(key))


def scan(data: Any, sizes: Ints, decisive: Ints, records_are_arrays: bool) -> Scanned:
    """Messages of these sizes, end to end. Under a key whose hash is in `decisive`, a word stays in the shape."""
    records, values = len(data) // 16 + len(sizes), len(data) // 3 + 1  # a message that finds no room is odd
    numbers = (np.empty(size, np.int64) for size in (records, 2 * records, records + 1, records + 1))
    out = Scanned._make([np.empty(len(sizes), bool), *numbers, np.empty_like(data), np.empty(2 * values, np.int64)])
    count = _scan(data, sizes, decisive, records_are_arrays, *out)
    lengths = len(sizes), count, 2 * count, count + 1, count + 1, out.shape_starts[count], 2 * out.firsts[count]
    return Scanned._make([each[:length] for each, length in zip(out, lengths, strict=True)])


@inner_kernel
def _is_decisive(data: Any, key: int, key_end: int, start: int, stop: int, is_escaped: bool, decisive: Ints) -> bool:
    """As in `"ev":"status"` and `"final":0`, but not where each value would make a new shape.

    Those are long numbers, and under a key of one letter all but words in lower case: there, T may be a ticker.
    """
    first = at(data, start, stop)
    is_plain = not A <= first <= Z if key_end - key == 1 else ZERO < first <= NINE and stop - start > 1
    if is_plain and not is_escaped:
        return False
    hashed = 0
    for place in range(key, key_end):
        hashed += at(data, place, key_end) << 5 * ((place - key) & 7)
    is_listed = False
    for each in range(len(decisive)):
        is_listed |= decisive[each] == hashed
    return is_listed


@inner_kernel
def _record(
    data: Any, place: int, end: int, decisive: Ints, shapes: Any, written: int, spans: Ints, count: int
) -> tuple[int, int, int]:
    """Read the object or array at `place`. Gives its end or FAILED, and the new counts of shapes' bytes and of values.

    No more is written to `shapes` than is read, and it is as long as the data.
    """
    depth = key = key_end = 0
    while place < end:
        byte, stand_in, start, stop, is_escaped = at(data, place, end), 0, place, place, False
        if byte == QUOTE:
            start = place + 1
            stop, is_escaped = string_end(data, start, end)
            after = stop + 1
            if stop != FAILED and at(data, past_space(data, after, end), end) == COLON:
                key, key_end, stop = start, stop, FAILED if is_escaped else stop
            elif stop != FAILED:
                stand_in = QUOTED if past_number(data, start, stop) == stop else TEXT
        elif ZERO <= byte <= NINE or byte == MINUS:
            stop = after = past_number(data, place, end)
            stand_in, following = NUMBER, at(data, max(after, place), end)
            if following > SPACE and following not in (COMMA, CLOSE_OBJECT, CLOSE_ARRAY):
                break  # as in 10-9, whose shape would pass for one number
        else:
            after = place + 1
            depth += (byte in (OPEN_OBJECT, OPEN_ARRAY)) - (byte in (CLOSE_OBJECT, CLOSE_ARRAY))
            if depth > MAX_DEPTH or byte == BACKSLASH or (byte < SPACE and not is_space(byte)):
                break
        if stop == FAILED or 2 * count == len(spans):
            break
        if stand_in and _is_decisive(data, key, key_end, start, stop, is_escaped, decisive):
            if is_escaped or stop - start > LONGEST_DECISIVE:
                break
            stand_in = 0
        if stand_in:
            shapes[written], spans[2 * count], spans[2 * count + 1] = stand_in, start, stop
            written, count, place = written + 1, count + 1, after
        while place < after:
            shapes[written & (2**62 - 1)] = at(data, place, end)
            written, place = written + 1, place + 1
        if depth <= 0:
            return place, written, count
    return FAILED, written, count


@entry
def _scan(
    data: Any,
    sizes: Ints,
    decisive: Ints,
    records_are_arrays: bool,
    is_odd: Bools,
    messages: Ints,
    spans: Ints,
    firsts: Ints,
    shape_starts: Ints,
    shapes: Any,
    value_spans: Ints,
) -> int:
    count = end = firsts[0] = shape_starts[0] = 0
    for message in range(len(sizes)):
        start, end, before = end, end + sizes[message], count
        if sizes[message] > PREFIX and at(data, start, end) == 0:
            start += PREFIX
        place = past_space(data, start, end)
        inner = past_space(data, place + 1, end)
        is_many = at(data, place, end) == OPEN_ARRAY and (not records_are_arrays or at(data, inner, end) == OPEN_ARRAY)
        place, is_odd[message] = inner if is_many else place, True
        while sizes[message] <= MAX_BYTES and count - before < MAX_BARS and count < len(messages):
            stop, shape_starts[count + 1], firsts[count + 1] = _record(
                data, place, end, decisive, shapes, shape_starts[count], value_spans, firsts[count]
            )
            if stop == FAILED:
                break
            messages[count] = message
            spans[2 * count], spans[2 * count + 1] = (place, stop) if is_many else (start, end)
            count, place = count + 1, past_space(data, stop, end)
            if not is_many or at(data, place, end) != COMMA:
                is_closed = is_many and at(data, place, end) == CLOSE_ARRAY
                is_odd[message] = is_closed != is_many or past_space(data, place + is_closed, end) != end
                break
            place = past_space(data, place + 1, end)
        if is_odd[message]:
            count = before
    return count
