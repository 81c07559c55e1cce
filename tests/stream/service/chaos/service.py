"""One service under the chaos run: its topics, feed, workers and audit."""

import signal
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pandas as pd
from confluent_kafka.admin import NewTopic

import tickvar
from tests.stream.service.chaos.audit import booked, forecast_faults, portfolio_faults
from tests.stream.service.chaos.feed import BAR, BOOKS, HELD, PARTITIONS, SYMBOLS, Feed
from tests.stream.service.chaos.output import Watch, as_table, read_all
from tests.stream.service.chaos.workers import FEWEST, SESSION_TIMEOUT, Workers
from tickvar.stream.kafka.topics import Topics

HORIZON = "1min"
PATIENCE = 240  # seconds for the output to resume
COMPACTED_SOON = {
    "cleanup.policy": "compact",
    "segment.ms": "10000",
    "segment.index.bytes": "65536",
    # A broker that is away for longer than this misses deletions, and serves the deleted records once it leads again.
    "delete.retention.ms": "180000",
    "min.cleanable.dirty.ratio": "0.01",
}
# With bars refits are on, so a fault may fall between new parameters and their snapshot. With ticks they are off, so
# the rows must equal a replay's.
OPTIONS = {
    "bars": ("--window", 300, "--refit-every", 1000),
    "ticks": ("--bar", "10s", "--refit-every", 0, "--forecasts-per-message", 5),
}


class Service:
    def __init__(self, kind, cluster, folder, fit, seed):
        self.kind, self._cluster, self._fit, name = kind, cluster, fit, f"{kind}-{uuid.uuid4().hex[:8]}"
        self.topics, self._portfolios = Topics.named(name, f"{name}-forecasts"), f"{name}-portfolios"
        self.compacted = {self.topics.state: PARTITIONS, f"{self.topics.group}-desk-state": 1}
        pd.DataFrame(HELD).to_csv(book := folder / f"{kind}-book.csv", index=False)
        arguments = (
            *("serve", "--brokers", cluster.address, "--metrics-port", 0, "--session-timeout", SESSION_TIMEOUT),
            *("--bars-topic", name, "--forecasts-topic", self.topics.forecasts, "--params", fit, *OPTIONS[kind]),
            *("--horizons", HORIZON, "--positions", book, "--portfolio-wait", 0.3),
            *("--portfolios-topic", self._portfolios, "--positions-topic", f"{name}-positions"),
            *("--events-topic", f"{name}-events"),
        )
        self.workers = Workers(kind, list(map(str, arguments)), folder, cluster.relay)
        self.feed = Feed(cluster.direct, name, f"{name}-positions", kind == "ticks", seed)
        outputs = [*((self.topics.forecasts, number) for number in range(PARTITIONS)), (self._portfolios, 0)]
        self.watch, self._threads, self._tasks = Watch(cluster.direct, outputs), ThreadPoolExecutor(2), []
        self._fed, self._watched = Event(), Event()

    def start(self, admin):
        """The service makes its other topics itself, and must give them the three replicas of the bars."""
        safe = {"min.insync.replicas": "2"}
        topics = [NewTopic(name, count, 3, config=safe | COMPACTED_SOON) for name, count in self.compacted.items()]
        for made in admin.create_topics([*topics, NewTopic(self.topics.bars, PARTITIONS, 3, config=safe)]).values():
            made.result()
        for _ in range(FEWEST):
            self.workers.start()

    def start_feed(self):
        self._wait(lambda: [] if self.workers.all_at_work() else ["a worker to start"], 900)  # kernels may be compiled
        self._tasks = [
            self._threads.submit(self.feed.run, self._fed),
            self._threads.submit(self.watch.run, self._watched),
        ]

    def resumed(self, goal=None):
        """Wait for every symbol and portfolio to have a row for a bar that has yet to be sent."""
        goal, names = goal or self.feed.clock, [*SYMBOLS, *BOOKS]
        self._wait(lambda: self.watch.behind(names, goal) if self.workers.all_at_work() else ["a worker to start"])

    def _wait(self, missing, seconds=PATIENCE):
        deadline = time.monotonic() + seconds
        while left := missing():
            for task in self._tasks:
                if task.done():
                    task.result()
            assert time.monotonic() < deadline, f"The {self.kind} service waits for {left}, at {self.feed.clock}."
            time.sleep(0.05)

    def finish(self):
        self._fed.set()
        self._tasks[0].result(PATIENCE)
        self.resumed(self.feed.clock - BAR)
        for worker in self.workers.running[:]:
            self.workers.end(worker, signal.SIGTERM)

    def close(self):
        self._fed.set()
        self._watched.set()
        self.workers.close()
        self._threads.shutdown(wait=False)

    def audit(self):
        """Give counts of what was done, and of the faults found."""
        brokers, bars, positions = self._cluster.direct, self.feed.bars(), HELD + self.feed.changes
        rows, replayed = as_table(read_all(brokers, self.topics.forecasts, PARTITIONS)), None
        books, letters = (
            as_table(read_all(brokers, self._portfolios, 1)),
            read_all(brokers, self.topics.dead_letters, 1),
        )
        if self.kind == "ticks":
            with tickvar.Engine(params=self._fit, refit_every=0, horizons=[HORIZON]) as engine:
                replayed = engine.run(bars)
        written = len(read_all(brokers, self.topics.forecasts, PARTITIONS, "read_uncommitted"))
        logs = "".join(log.read_text() for log in self.workers.logs.values())
        done = Counter({f"{self.kind} {way}": count for way, count in self.feed.counts.items()}) | Counter(
            {f"workers with {client}": count for client, count in self.workers.started.items()}
        )
        done.update(
            {
                "forecasts": len(rows),
                "forecasts aborted": written - len(rows),
                "refits": int((rows.groupby("symbol").fit.max() - 1).sum()),
                "portfolio rows": len(books),
                "changes of position": len(self.feed.changes),
                "fenced off": logs.count("fenced off"),
            }
        )
        found = forecast_faults(rows, bars, replayed) | portfolio_faults(
            books, bars, positions, booked(rows, positions)
        )
        reasons = Counter(f"dead letters as {each['reason']}" for each in letters)
        return done, found | {"dead letters": len(letters), "tracebacks": logs.count("Traceback")} | reasons
