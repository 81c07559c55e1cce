"""Reads a service's output while it is struck, as a user's reader would."""

import time
from collections import defaultdict
from contextlib import closing

import msgspec
import pandas as pd
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition


def _consumer(brokers, partitions, **more):
    settings = {"group.id": "chaos", "enable.auto.commit": False, "auto.offset.reset": "error", "log_level": 0}
    quick = {"reconnect.backoff.max.ms": 500, "topic.metadata.refresh.interval.ms": 2000, "fetch.wait.max.ms": 200}
    consumer = Consumer({"bootstrap.servers": brokers} | settings | quick | more)
    consumer.assign([TopicPartition(*each, OFFSET_BEGINNING) for each in partitions])
    return consumer


def _rows(message):
    value = msgspec.json.decode(message.value())
    return value if isinstance(value, list) else [value]


def read_all(brokers, topic, partitions, isolation="read_committed"):
    """The rows that the topic holds now, each partition's in order."""
    rows, left, deadline = [], set(range(partitions)), time.monotonic() + 600
    settings = {"isolation.level": isolation, "enable.partition.eof": True}
    with closing(_consumer(brokers, [(topic, number) for number in left], **settings)) as consumer:
        while left:
            assert time.monotonic() < deadline, f"{topic} cannot be read to its end"
            for message in consumer.consume(10_000, 0.1):
                if not message.error():
                    rows += _rows(message)
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    left.discard(message.partition())
    return rows


def as_table(rows):
    table = pd.DataFrame(rows)
    for name in table.filter(like="timestamp"):
        table[name] = pd.to_datetime(table[name], format="ISO8601", utc=True).dt.as_unit("ns")
    return table


class Watch:
    """The latest committed timestamp of each symbol and portfolio, and the longest wait for a symbol's forecast."""

    def __init__(self, brokers, partitions):
        self._brokers, self._partitions, self._arrived = brokers, partitions, {}
        self.latest, self.pause = defaultdict(str), 0.0

    def behind(self, names, timestamp):
        return [name for name in names if self.latest[name] < f"{timestamp:%FT%T}"]

    def run(self, finished):
        with closing(_consumer(self._brokers, self._partitions)) as consumer:
            while not finished.is_set():
                messages, now = consumer.consume(10_000, 0.05), time.monotonic()
                for row in (row for each in messages if not each.error() for row in _rows(each)):
                    self.latest[row.get("symbol") or row["portfolio"]] = row["timestamp"]
                    if "symbol" in row:
                        self.pause = max(self.pause, now - self._arrived.get(row["symbol"], now))
                        self._arrived[row["symbol"]] = now
