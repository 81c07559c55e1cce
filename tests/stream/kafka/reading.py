"""Messages for `FeedReader`, and its two routes held against each other."""

import json
from functools import cache

import numpy as np
import pyarrow as pa

from tickvar.stream.kafka.feed import FeedReader
from tickvar.stream.kafka.interface import Fetched, Partition

ZONE = "America/New_York"
PREFIX = b"\0\0\0\1\xf7"
PADDING = b'{"ev": "status", "message": "%s"}' % (b"." * 1000)  # makes a batch large enough for the compiled route


def encoded(value):
    return value if value is None or isinstance(value, bytes) else json.dumps(value).encode()


def batch_of(values, keys=None):
    numbers = range(len(values))
    offsets, sent = [10 + 2 * each for each in numbers], [1000 + each for each in numbers]
    return Fetched(Partition("bars", 3), offsets, sent, keys or [None] * len(values), list(map(encoded, values)))


@cache
def reader_of(zone=ZONE, ticks=False, days=False, fields=None):
    return FeedReader(zone, ticks, days, fields)


def read_both_ways(values, keys=None, **options):
    """The events, the dead letters and the count of what was skipped, which must not depend on the route."""
    reader, batch = reader_of(**options), batch_of([*values, PADDING], keys and [*keys, None])
    reader.skipped, letters, plain_letters = -1, [], []
    events, skipped = reader.read(batch, letters), reader.skipped
    reader.skipped = -1
    plain, _ = reader._read_plainly(batch, range(len(batch.values)), plain_letters)
    assert (letters, skipped) == (plain_letters, reader.skipped)
    for name, fast, slow in zip(events._fields[:-1], events, plain, strict=False):
        np.testing.assert_array_equal(fast, slow, name, strict=True)
        assert fast.flags.writeable
        assert fast.flags.c_contiguous
    events.texts.validate(full=True)
    assert (events.texts.type, events.texts.to_pylist()) == (pa.large_binary(), plain.texts.to_pylist())
    return events, letters, skipped


def left_to_plain(values, keys=None, **options):
    """The places of the messages that the compiled route does not take."""
    return np.flatnonzero(reader_of(**options)._read_usual(batch_of(values, keys))[2]).tolist()
