"""Generated feeds for the service's benchmark, as Kafka messages."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from confluent_kafka import Producer

from tests.support import clustered_returns
from tickvar.io.writing import json_rows
from tickvar.stream.kafka.topics import partitioner

PARTITIONS = 6
ARRAY = 100  # bars in an array, and in an unkeyed feed's run on one partition
TICKS_A_BAR = 20
START = pd.Timestamp("2024-01-01", tz="UTC")

Message = tuple[bytes, bytes | None, int]  # value, key, partition
_home = partitioner(PARTITIONS)


class Market:
    """Each symbol has a stretch of one long series."""

    def __init__(self, symbols: int, minutes: int) -> None:
        self._names, self._starts = np.array([f"S{n}" for n in range(symbols)], object), 7 * np.arange(symbols)
        self._path = 100 * np.exp(clustered_returns(minutes + 7 * symbols).cumsum())

    def _prices(self, minutes: np.ndarray) -> pd.DataFrame:
        prices = np.interp(np.add.outer(minutes, self._starts).ravel(), np.arange(len(self._path)), self._path)
        times = (START + pd.to_timedelta(np.round(minutes * 60), "s")).repeat(len(self._names))
        return pd.DataFrame(
            {"timestamp": times, "symbol": np.tile(self._names, len(minutes)), "price": prices.round(4)}
        )

    def bars(self, minutes: range) -> pd.DataFrame:
        close = (table := self._prices(np.array(minutes))).pop("price")
        high, low = (close + 0.02).round(4), (close - 0.02).round(4)
        return table.assign(open=close, high=high, low=low, close=close, volume=1000.0)

    def ticks(self, minutes: range) -> pd.DataFrame:
        steps = np.arange(minutes.start * TICKS_A_BAR, minutes.stop * TICKS_A_BAR)
        return self._prices(steps / TICKS_A_BAR).assign(size=100.0)


def keyed(table: pd.DataFrame) -> Iterable[Message]:
    keys = list(map(str.encode, table["symbol"].tolist()))
    return list(zip(json_rows(table), keys, map(_home, keys), strict=True))


def in_arrays(table: pd.DataFrame) -> Iterator[Message]:
    """Each array holds one partition's symbols."""
    messages = keyed(table)
    for partition in range(PARTITIONS):
        own = [value for value, _, home in messages if home == partition]
        for first in range(0, len(own), ARRAY):
            yield b"[%b]" % b",".join(own[first : first + ARRAY]), None, partition


def unkeyed(table: pd.DataFrame) -> Iterator[Message]:
    """In runs on partitions chosen at random, as a producer spreads messages that have no key."""
    draw = np.random.default_rng(table["timestamp"].iloc[0].value)
    partitions = draw.integers(PARTITIONS, size=len(table) // ARRAY + 1).repeat(ARRAY).tolist()
    return ((value, None, partition) for value, partition in zip(json_rows(table), partitions, strict=False))


class Feed:
    def __init__(self, brokers: str, topic: str) -> None:
        settings = {"bootstrap.servers": brokers, "enable.idempotence": True, "queue.buffering.max.messages": 0}
        self._producer, self._topic = Producer(settings | {"socket.nagle.disable": True, "log_level": 3}), topic
        self._producer.list_topics(topic, 30)

    def send(self, messages: Iterable[Message]) -> None:
        for value, key, partition in messages:
            self._producer.produce(self._topic, value, key, partition)
        if self._producer.flush(120):
            raise TimeoutError("The broker did not take the feed.")
