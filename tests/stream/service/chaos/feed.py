"""The chaos run's input: bars or ticks, spread over the partitions as several kinds of producer would."""

import json
import random
import threading
import zlib
from collections import Counter

import numpy as np
import pandas as pd
from confluent_kafka import KafkaException, Producer

import tickvar
from tests.support import clustered_returns
from tickvar.io.writing import json_rows
from tickvar.stream.kafka.topics import partitioner

SYMBOLS = [f"S{n}" for n in range(16)]
PARTITIONS = 4
START, BAR = pd.Timestamp("2024-01-01", tz="UTC").as_unit("ns"), pd.Timedelta(seconds=10)
BARS_A_STEP, TICKS_A_BAR = 6, 3
PACE = 1.0  # seconds between steps
MOST_STEPS = 20_000
WAYS = "keyed as ours", "keyed by CRC32", "unkeyed", "in arrays"
STEPS_A_WAY = 10  # for the symbols whose feed moves
BOOKS = {"wide": SYMBOLS[:12], "pair": SYMBOLS[2:4]}
HELD = [
    {"portfolio": book, "symbol": symbol, "quantity": (100 + 10 * place) * (-1) ** place}
    for book, symbols in BOOKS.items()
    for place, symbol in enumerate(symbols)
]


class Feed:
    """Sends a step at a time, with changes of position, and remembers what it sent.

    Each step is a transaction. Otherwise a broker's fault could reorder a symbol's bars before any worker saw them, and
    the service would rightly refuse some.
    """

    def __init__(self, brokers, topic, positions_topic, ticks, seed):
        self.topic, self._positions_topic, self.ticks, self._draw = topic, positions_topic, ticks, random.Random(seed)
        self._each_step = BARS_A_STEP * (TICKS_A_BAR if ticks else 1)
        returns = [clustered_returns(MOST_STEPS * self._each_step, 100 * seed + n) for n in range(len(SYMBOLS))]
        self._prices = 100 * np.exp(np.cumsum(returns, axis=1)).T
        self.steps, self.changes, self.counts = 0, [], Counter()
        self.stepped, self._home = threading.Condition(), partitioner(PARTITIONS)
        patient = {"transaction.timeout.ms": 600_000, "reconnect.backoff.max.ms": 500, "log_level": 0}
        self._producer = Producer({"bootstrap.servers": brokers, "transactional.id": f"feed-{topic}"} | patient)

    @property
    def clock(self):
        """The start of the first bar that has yet to be sent."""
        return START + self.steps * BARS_A_STEP * BAR

    def table(self, first, stop):
        rows = np.arange(first * self._each_step, stop * self._each_step)
        places = np.tile(np.arange(len(SYMBOLS)), len(rows))
        bars, within = np.divmod(rows.repeat(len(SYMBOLS)), self._each_step // BARS_A_STEP)
        times = START + pd.to_timedelta(bars * BAR.seconds * 1000 + (within * 3000 + places * 100) * self.ticks, "ms")
        table, prices = (
            pd.DataFrame({"timestamp": times, "symbol": np.take(SYMBOLS, places)}),
            self._prices[rows].ravel(),
        )
        if not self.ticks:
            return table.assign(close=prices)
        bad_prints = (within == 1) & ((bars + 7 * places) % 97 == 96)
        return table.assign(price=prices * np.where(bad_prints, 1.2, 1), size=100.0)

    def bars(self):
        """Those that must each have one forecast. From ticks they are built with no Kafka."""
        table = self.table(0, self.steps)
        return tickvar.read_bars(table, bar="10s") if self.ticks else table

    def run(self, finished):
        self._producer.init_transactions()
        while not finished.wait(PACE):
            self._commit([*self._step(), *self._change(), *self._heartbeats(BARS_A_STEP * BAR.seconds - 1)])
            with self.stepped:
                self.steps += 1
                self.stepped.notify_all()
        self._commit([*self._heartbeats(5), *self._heartbeats(6)])

    def _step(self):
        table, array, spread = self.table(self.steps, self.steps + 1), [], self._draw.randrange
        for symbol, text in zip(table.symbol, json_rows(table), strict=True):
            key, number = symbol.encode(), SYMBOLS.index(symbol)
            moves = self.steps // STEPS_A_WAY if number >= len(SYMBOLS) // 2 else 0
            self.counts[way := WAYS[(number + moves) % len(WAYS)]] += 1
            if way == "keyed as ours":
                yield self.topic, text, key, self._home(key)
            elif way == "keyed by CRC32":
                yield self.topic, text, key, zlib.crc32(key) % PARTITIONS
            elif way == "unkeyed":
                yield self.topic, text, None, spread(PARTITIONS)
            else:
                array.append(text)
            if symbol == SYMBOLS[-1]:  # not later, since each partition's ticks must be in order to within 2 s
                yield self.topic, b"[%b]" % b",".join(array), None, spread(PARTITIONS)
                array = []

    def _heartbeats(self, seconds):
        beat = {"timestamp": (self.clock + pd.Timedelta(seconds=seconds)).isoformat(), "heartbeat": True}
        return [(self.topic, json.dumps(beat), None, number) for number in range(PARTITIONS)] * self.ticks

    def _change(self):
        """Now and then, one that holds from a bar of the next step."""
        if self._draw.random() < 0.4:
            time, quantity = self.clock + (BARS_A_STEP + self._draw.randrange(2)) * BAR, self._draw.randrange(1, 500)
            position = self._draw.choice(HELD) | {"quantity": self._draw.choice([quantity, -quantity])}
            self.changes.append(position | {"timestamp": time.isoformat()})
            yield self._positions_topic, json.dumps(self.changes[-1]), None, 0

    def _commit(self, messages):
        while True:
            self._producer.begin_transaction()
            try:
                for message in messages:
                    self._producer.produce(*message)
                return _retried(self._producer.commit_transaction)
            except KafkaException as error:
                if error.args[0].fatal():
                    raise
                _retried(self._producer.abort_transaction)


def _retried(call):
    while True:
        try:
            return call(60)
        except KafkaException as error:
            if not error.args[0].retriable():
                raise
