"""A processor whose transactions go to a dict, and the generated samples of state.

`python -m tests.stream.service.sample` writes the samples of the present version.
"""

import json
from collections import Counter, deque
from unittest.mock import patch

import msgspec

from tests.rig import market, sessions, table_of, trades
from tests.support import eventually, write_new
from tickvar.io.writing import json_rows
from tickvar.state import VERSION
from tickvar.stream.core import Core
from tickvar.stream.kafka.interface import Fetched, Partition
from tickvar.stream.kafka.saved_events import routed_messages
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service import daily_stage
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.service.config import ServiceConfig
from tickvar.stream.service.processor import Processor
from tickvar.stream.service.routing import Router
from tickvar.stream.settings import Settings

SAMPLE_SETTINGS = {"model": "garch", "window": 300, "refit_every": 0}
HORIZON_SETTINGS = SAMPLE_SETTINGS | {"horizons": ("10min", "1h"), "levels": (0.99,)}


class LocalRegistry:
    def __init__(self):
        self.partitions, self.sizes = {}, Counter()

    def partitions_of(self, wanted):
        self.sizes.update(number for name, number in wanted.items() if name not in self.partitions)
        return {name: self.partitions.setdefault(name, number) for name, number in wanted.items()}


def fetched(values, key=None, partition=0, topic="bars", first=0):
    """Messages whose Kafka timestamps are their offsets."""
    texts = [json.dumps(each).encode() if isinstance(each, dict | list) else each for each in values]
    offsets = list(range(first, first + len(texts)))
    return deque([Fetched(Partition(topic, partition), offsets, offsets, [key] * len(texts), texts)] if texts else [])


class LocalWorker:
    """One partition, with `records` for its compacted topic."""

    def __init__(self, records=(), process=None, bar_options=None, fields=None, **settings):
        self.core, self.records = Core(Settings.chosen(**settings, live=True)), dict(records)
        self.core.refits.process = process or self.core.refits.process
        config, self.router = ServiceConfig(bar_options=bar_options, fields=fields), Router(LocalRegistry())
        self.processor = Processor(self.core, Topics.named("bars", "forecasts"), config)
        self.processor.load(0, self.records)
        self.rows, self.sent, self.dead_letters, self.written, self.dropped = [], [], [], [], Counter()

    def take(self, bars, key=None):
        waiting = fetched(bars if isinstance(bars, list) else json_rows(bars), key)
        while waiting or self.processor.has_more:
            self.commit(self.processor.process(waiting, self.router))

    def commit(self, transaction):
        self.rows += [] if transaction.rows is None else map(json.loads, json_rows(transaction.rows))
        self.dead_letters += transaction.dead_letters
        self.sent += transaction.sent.tolist()
        self.dropped += transaction.dropped
        for key, value in transaction.changes.get(0, ()):
            self.written.append((key, len(value or b"")))
            self.records.pop(key, None) if value is None else self.records.update({key: value})

    def await_refits(self):
        eventually(lambda: all(each.answer.done() for each in self.core.refits.pending.values()), 300)

    def table(self):
        return table_of(self.rows)


def write_sample():
    """A fitted symbol with a snapshot and a journal, one with only a journal, a held bar, and the rows that follow."""
    bars, worker = market(2, 420), LocalWorker(**SAMPLE_SETTINGS)
    fitted, rest = bars[(bars.symbol == "S0") & (bars.index < 720)], bars[720:]
    worker.take(fitted[:350])
    worker.await_refits()
    worker.take(fitted[350:])
    worker.take(rest[:100])
    worker.take([{"timestamp": "2024-06-01T00:00:00Z", "symbol": "S1", "close": 1.0}])
    records, following = dict(worker.records), list(json_rows(rest[100:110]))
    worker.take(following)
    sample = {"records": records, "bars": following, "rows": worker.rows[-10:]}
    write_new(f"state-{VERSION}.msgpack", msgspec.msgpack.encode(sample))
    worker.core.close()


def write_open_bars_sample():
    """Open bars, queued trades and a held heartbeat, and the rows that follow."""
    ticks, worker = list(json_rows(trades(400))), LocalWorker(bar_options=BarOptions("1min"), **SAMPLE_SETTINGS)
    worker.take([*ticks[:300], {"timestamp": "2024-06-01T00:00:00Z", "heartbeat": True}])
    records, worker.rows = dict(worker.records), []
    worker.take(ticks[300:])
    sample = {"records": records, "ticks": ticks[300:], "rows": worker.rows}
    write_new(f"open-bars-{VERSION}.msgpack", msgspec.msgpack.encode(sample))
    worker.core.close()


def write_days_sample():
    """A day's sums with the bars added since, and the bars that follow."""
    bars, worker = list(json_rows(sessions(2)[:200])), LocalWorker(timezone="America/New_York", **SAMPLE_SETTINGS)
    with patch.object(daily_stage, "MAX_ENTRIES", 1):
        for part in (bars[:100], bars[100:150], bars[150:170]):
            worker.take(part)
    sample = {"records": worker.records, "bars": bars[170:], "all": bars}
    write_new(f"days-{VERSION}.msgpack", msgspec.msgpack.encode(sample))
    worker.core.close()


def write_horizons_sample():
    """A fitted symbol in the middle of its windows, and the rows that follow."""
    bars, worker = market(1, 420), LocalWorker(**HORIZON_SETTINGS)
    worker.take(bars[:350])
    worker.await_refits()
    worker.take(bars[350:403])
    records, following = dict(worker.records), list(json_rows(bars[403:]))
    worker.take(following)
    sample = {"records": records, "bars": following, "rows": worker.rows[-len(following) :]}
    write_new(f"horizons-{VERSION}.msgpack", msgspec.msgpack.encode(sample))
    worker.core.close()


def write_routing_sample():
    """Three bars that wait, the mark of a retired symbol, and a routed message with the three bars between them."""
    bars, worker = market(1, 6), LocalWorker(**SAMPLE_SETTINGS)
    worker.take(bars[:1].assign(symbol="RETIRED"))
    worker.commit(worker.processor.retire({"RETIRED": 0}, 1)[1])
    worker.router.partitions = 2
    worker.take(bars[1::2])
    routed = routed_messages(worker.processor.intake.feed.read(fetched(json_rows(bars[::2]), partition=1)[0], []))
    write_new(f"routing-{VERSION}.msgpack", msgspec.msgpack.encode({"records": worker.records, "routed": [*routed]}))


if __name__ == "__main__":
    write_sample()
    write_open_bars_sample()
    write_days_sample()
    write_horizons_sample()
    write_routing_sample()
