"""Workers, a feed and a reader around a real broker, for the tests and the benchmarks."""

import json
import re
import subprocess
import urllib.error
import urllib.request
import uuid
from contextlib import closing

import numpy as np
import pandas as pd
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

import tickvar
from tests.forked import Forked
from tests.support import bars_of, clustered_returns, eventually, session_times, tickvar_command
from tickvar.models.model import Model
from tickvar.models.saved_fit import SavedFit
from tickvar.stream.kafka.clients import Clients, Cluster
from tickvar.stream.kafka.publisher import publish
from tickvar.stream.kafka.topics import TopicOptions, Topics, ensure_all


def market(symbols, count):
    """`count` bars of each symbol, in order of time."""
    tables = [bars_of(clustered_returns(count - 1, seed), f"S{seed}") for seed in range(symbols)]
    return pd.concat(tables).sort_values("timestamp", kind="stable", ignore_index=True)


def trades(count):
    """Generated trades of two symbols from 14:20 UTC, with repeated stamps and a bad print in every 97."""
    noise = np.random.default_rng(0)
    stamps = pd.Timestamp("2024-03-01T14:20Z") + pd.to_timedelta(noise.integers(0, 5, count).cumsum() * 500, "ms")
    prices = 100 * np.exp(noise.normal(0, 1e-4, count).cumsum()) * np.where(np.arange(count) % 97 == 96, 1.2, 1)
    columns = {"symbol": noise.choice(["A", "B"], count), "price": prices, "size": noise.integers(1, 9, count) * 100}
    return pd.DataFrame({"timestamp": stamps.as_unit("ns")} | columns)


def sessions(days, freq="min"):
    """Bars of two symbols for an hour of each weekday from 7 March 2024, across New York's change of clocks."""
    times = session_times("2024-03-07", pd.bdate_range("2024-03-07", periods=days)[-1], [("09:30", "10:29")], freq)
    tables = [bars_of(clustered_returns(len(times) - 1, n, 1e-3), f"S{n}", times.tz_convert("UTC")) for n in (0, 1)]
    return pd.concat(tables).sort_values("timestamp", kind="stable", ignore_index=True)


def saved_fit(path, name="garch", dist="t", scale=3e-4):
    model = Model.named(name, dist, "zero")
    SavedFit.of(model, model.rescale(model.defaults(), scale), scale).save(path)
    return path


def replayed(fit, bars, **settings):
    with tickvar.Engine(params=fit, refit_every=0, **settings) as engine:
        return engine.run(bars)


def table_of(messages):
    rows = pd.DataFrame(messages)
    for name in ("timestamp", "next_timestamp"):
        rows[name] = pd.to_datetime(rows[name], format="ISO8601", utc=True).dt.as_unit("ns")
    return rows.sort_values("symbol", kind="stable", ignore_index=True)


def assert_same_rows(rows, expected):
    expected = expected.sort_values("symbol", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(rows, expected, check_exact=True, check_dtype=False)


def faults(rows, bars):
    """How forecasts fall short of exactly once, judged from the rows alone. Every number should be 0."""
    published = list(zip(rows.symbol, rows.timestamp, strict=True))
    by_symbol, before = rows.groupby("symbol"), rows.groupby("symbol").shift()
    counts = {name: name.replace("_count", "") for name in rows if name.startswith("violation_count")}
    on_time = (rows.timestamp == before.next_timestamp) & before.next_var_long_99.notna()
    return {
        "lost": len(set(zip(bars.symbol, bars.timestamp, strict=True)) - set(published)),
        "repeated": len(published) - len(set(published)),
        "wrong counts": int(
            sum((rows[k] != by_symbol[v].cumsum()).sum() for k, v in (counts | {"scored": "ready"}).items())
        ),
        "warmed up again": int((rows.fit < before.fit).sum()),
        "broken continuity": int((rows.var_long_99 != before.next_var_long_99)[on_time].sum())
        + int((np.abs(rows.log_return - np.log(rows.close / before.close)) > 1e-12).sum()),
    }


class Reader:
    """Reads what has been committed to a topic, from its start."""

    def __init__(self, brokers, topic, partitions):
        self.consumer = KafkaConsumer(
            bootstrap_servers=brokers,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            enable_auto_commit=False,
            fetch_max_wait_ms=50,
            max_poll_records=5000,
            check_crcs=False,
        )
        self.partitions = [TopicPartition(topic, number) for number in range(partitions)]
        self.consumer.assign(self.partitions)
        self.messages, self._values, self._counted = [], [], 0

    def poll(self):
        new = [message for batch in self.consumer.poll(50).values() for message in batch]
        self.messages += new
        return new

    def read(self, least=0):
        """All values so far, once there are so many. An array counts as its items."""
        eventually(lambda: len(self._decoded()) >= least or (self.poll() and False), 180)
        for partition, end in self.consumer.end_offsets(self.partitions).items():
            while self.consumer.position(partition) < end:
                self.poll()
        return list(self._decoded())

    def _decoded(self):
        for message in self.messages[self._counted :]:
            value = json.loads(message.value)
            self._values += value if isinstance(value, list) else [value]
        self._counted = len(self.messages)
        return self._values


class Worker:
    def __init__(self, arguments, log, **options):
        self.log = log
        with log.open("wb") as output:
            if options:
                self.process = subprocess.Popen(tickvar_command(*arguments), stdout=output, stderr=output, **options)
            else:
                self.process = Forked(arguments, log, log)

    def said(self, pattern):
        """Wait for a line of the log."""

        def found():
            ended, text = self.process.poll() is not None, self.log.read_text()
            assert "Traceback" not in text, text
            assert re.search(pattern, text) or not ended, text
            return re.search(pattern, text)

        return eventually(found)

    def get(self, path):
        url = self.said(r"(http://\S+)/metrics")[1] + path
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name):
        """Values by their labels' values."""
        samples = (
            each for family in text_string_to_metric_families(self.get("/metrics")[1]) for each in family.samples
        )
        return {",".join(each.labels.values()): each.value for each in samples if each.name == f"tickvar_{name}"}

    def ready(self):
        eventually(lambda: self.get("/readyz")[0] == 200)
        return self

    def ended(self):
        status = self.process.wait(120)
        assert "Traceback" not in self.log.read_text(), self.log.read_text()
        return status

    def stop(self):
        self.process.terminate()
        return self.ended()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Rig:
    """One service, with topics of its own."""

    def __init__(self, brokers, folder, partitions=2, client="kafka-python"):
        name = uuid.uuid4().hex[:8]
        self.brokers, self.folder, self.partitions = brokers, folder, partitions
        self.topics, self.client = Topics.named(f"bars-{name}", f"forecasts-{name}"), client
        self.clients = Clients(Cluster(brokers, client=client))
        self.workers, self._readers = [], {}

    def arguments(self, *more):
        topics = "--bars-topic", self.topics.bars, "--forecasts-topic", self.topics.forecasts
        rest = "--partitions", self.partitions, "--metrics-port", 0, "--session-timeout", 3
        rest += ("--client", self.client) * (self.client != "kafka-python")
        return [str(each) for each in ("serve", "--brokers", self.brokers, *topics, *rest, *more)]

    def serve(self, *more, **options):
        log = self.folder / f"{self.topics.group}-{len(self.workers)}.log"
        self.workers.append(Worker(self.arguments(*more), log, **options))
        return self.workers[-1]

    def create_topics(self):
        with closing(self.clients.admin()) as admin:
            ensure_all(admin, self.topics, TopicOptions(self.partitions))

    def publish(self, bars):
        self.feed([bars])

    def feed(self, tables):
        publish(self.clients, self.topics.bars, tables, TopicOptions(self.partitions))

    def send(self, *values, partition=0, key=None, topic=None):
        with KafkaProducer(bootstrap_servers=self.brokers) as producer:
            texts = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in values]
            for receipt in [producer.send(topic or self.topics.bars, text, key, partition=partition) for text in texts]:
                receipt.get(60)

    def reader(self, topic, partitions):
        if topic not in self._readers:
            self.create_topics()
            self._readers[topic] = Reader(self.brokers, topic, partitions)
        return self._readers[topic]

    def forecasts(self, least):
        return table_of(self.reader(self.topics.forecasts, self.partitions).read(least))

    def dead_letters(self, least=0):
        return self.reader(self.topics.dead_letters, 1).read(least)

    def close(self):
        for worker in self.workers:
            worker.kill()
        for reader in self._readers.values():
            reader.consumer.close()
