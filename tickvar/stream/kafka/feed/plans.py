"""For each shape of record, which of its values has which role.

The plain reader is given an example of the shape in which every value is another timestamp, which serves as a symbol
and as a price too. Where each turns up in the result tells its role, so no rule about names is written twice.
"""

import math
import re
from functools import lru_cache
from itertools import count

import msgspec
import numpy as np

from tickvar.arrays import Ints
from tickvar.stream.kafka.events import VALUES, Origin
from tickvar.stream.kafka.feed.json_shapes import NUMBER, QUOTED, TEXT
from tickvar.stream.kafka.feed.plain import Event, PlainReader
from tickvar.stream.kafka.messages import UNREADABLE

# A plan has a KIND, and then the numbers of the values that are its SYMBOL, its TIME and each of VALUES, or NONE.
KIND, SYMBOL, TIME, FIRST_VALUE = range(4)
ODD, SKIPPED, HEARTBEAT, BAR_OR_TICK, DAY = range(5)
NONE = -1
REALIZED = VALUES.index("realized")

LONGEST_SHAPE = 4096  # bytes
# In milliseconds. With 13 digits that matter, no mark can be a value that is short enough to stay in a shape.
FIRST_MARK, STEP = 1_512_345_678_901, 10
STAND_INS = re.compile(b"[%c%c%c]" % (NUMBER, QUOTED, TEXT))
KEY = "the message's key"


class Plans:
    def __init__(self, plain: PlainReader) -> None:
        self._plain = plain
        self._cached = lru_cache(4096)(self._learn)

    def of(self, shape: bytes) -> Ints:
        """Two plans: for a message without a key, and for one with."""
        return self._cached(shape if len(shape) <= LONGEST_SHAPE else b"")

    def _learn(self, shape: bytes) -> Ints:
        numbers: dict[object, int] = {}  # of each value, under all that it may be read as
        counter = count()

        def mark(stand_in: re.Match[bytes]) -> bytes:
            epoch = FIRST_MARK + STEP * (number := next(counter))
            text = f"{np.datetime64(epoch, 'ms')}Z" if stand_in[0][0] == TEXT else str(epoch)
            numbers.update(dict.fromkeys((epoch, epoch * 10**6, text), number))
            return (text if stand_in[0][0] == NUMBER else f'"{text}"').encode()

        example = STAND_INS.sub(mark, shape)
        plans = np.full((2, FIRST_VALUE + len(VALUES)), NONE)
        for plan, key in zip(plans, (None, KEY.encode()), strict=True):
            found = self._plan(example, key, numbers)
            plan[: len(found)] = found
        return plans

    def _plan(self, example: bytes, key: bytes | None, numbers: dict[object, int]) -> list[int]:
        try:
            msgspec.json.decode(example)
        except UNREADABLE:
            return [ODD]
        outcomes = list(self._plain.record(origin := Origin(0, 0, 0, example), key))
        if outcomes == [None]:
            return [SKIPPED]
        if len(outcomes) != 1 or not isinstance(event := outcomes[0], Event) or event.origin != origin:
            return [ODD]
        kind = HEARTBEAT if event.symbol is None else BAR_OR_TICK if event.values[REALIZED] is None else DAY
        try:
            symbol = NONE if event.symbol in (None, KEY) else numbers[event.symbol]
            values = [NONE if each is None or math.isnan(each) else numbers[each] for each in event.values]
            return [kind, symbol, numbers[event.time], *values]
        except KeyError:  # it has no timestamp, or one of its roles is filled by part of the shape
            return [ODD]
