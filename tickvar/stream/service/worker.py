"""One worker: join the group, take partitions over, commit their forecasts, and start again after any error."""

import gc
import logging
import math
import os
import time
from collections import Counter, deque
from contextlib import closing, suppress
from typing import Any

import numpy as np

from tickvar.stream.core import Core
from tickvar.stream.kafka.clients import Clients, RetriableKafkaError
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.processor import Processor, Transaction
from tickvar.stream.service.session import CommittedPosition, ServiceConfig, WorkerSession
from tickvar.stream.service.table_watch import TableWatch

log = logging.getLogger(__name__)

MAX_SILENCE = 10.0  # seconds without an answer from the brokers, after which they count as away
LONGEST_JOIN = 60.0  # seconds, beyond the session timeout
STUCK = 600.0  # seconds without a turn of the loop
REPEAT = 30.0  # seconds between log lines that say the same
REFIT_NICENESS = 10  # where cores are short, bars come first
SHUTDOWN_SECONDS = 3.0  # seconds of snapshots before leaving
LATENCY_BOUNDS = (0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, np.inf)


class CommitCounts:
    """Of what a worker has committed."""

    def __init__(self) -> None:
        self.interruptions = 0
        self.dead_letters: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        # How many forecasts came within each bound, and their seconds in all; replaced together, for a scrape's sake.
        self.latency = np.zeros(len(LATENCY_BOUNDS), dtype=np.int64), 0.0

    @property
    def forecasts(self) -> int:
        return int(self.latency[0][-1])

    def add(self, transaction: Transaction) -> None:
        seconds = np.sort(np.maximum(time.time() - np.array(transaction.sent) / 1000, 0.0))
        within, total = self.latency
        self.latency = within + np.searchsorted(seconds, LATENCY_BOUNDS, side="right"), total + float(seconds.sum())
        self.dead_letters.update(each.reason for each in transaction.dead_letters)
        self.dropped.update(transaction.dropped)


class Worker:
    def __init__(
        self, core: Core, clients: Clients, topics: Topics, config: ServiceConfig, tables: TableWatch | None = None
    ) -> None:
        self.clients, self.topics, self.config, self.tables = clients, topics, config, tables
        self.processor, self.counts = Processor(core, topics, config.max_ahead, config.bar_options), CommitCounts()
        self._session: WorkerSession | None = None
        self._positions: dict[int, int] = {}
        self._unready: str | None = "Starting."
        self._turned = math.inf
        self._said: dict[str, float] = {}

    def unready(self) -> str | None:
        """Why this worker is not forecasting, if it is not."""
        session = self._session
        if session and time.monotonic() - session.heard > MAX_SILENCE:
            return f"Kafka at {self.clients.cluster.brokers} has stopped answering."
        return self._unready

    def alive(self) -> bool:
        """False if only a restart can help, as it cannot while Kafka is away."""
        return time.monotonic() - self._turned < STUCK

    def lags(self) -> dict[int, int]:
        ends = self._session.ends if self._session else {}
        return {number: max(ends[number] - at, 0) for number, at in self._positions.items() if number in ends}

    def run(self) -> None:
        """Serve until the clients' `stop` is set."""
        self.processor.compile()
        # A transaction keeps thousands of objects alive, which would have the collector walk every library's each time.
        gc.freeze()
        gc.set_threshold(50_000)
        while not self.clients.stop.is_set():
            self._turned = time.monotonic()
            with closing(WorkerSession(self.clients, self.topics, self.config)) as session:
                try:
                    session.connect()
                    self._session, self._unready = session, "Joining the group."
                    self._serve(session)
                except RetriableKafkaError as error:
                    self._session, self._unready, self._positions = None, str(error), {}
                    self.counts.interruptions += 1
                    self._say(str(error), f"{error} Nothing is lost" + ("." if self._stopping else "; trying again."))
            self.clients.stop.wait(0.5)
        log.info("Stopped, after %s forecasts.", f"{self.counts.forecasts:,}")

    @property
    def _stopping(self) -> bool:
        return self.clients.stop.is_set()

    def _serve(self, session: WorkerSession) -> None:
        serving = fenced = None  # the memberships under which partitions were taken over, and their owners fenced
        served = time.monotonic()
        while not self._stopping:
            self._turned = time.monotonic()
            if self._turned - session.heard > MAX_SILENCE:
                raise RetriableKafkaError(self.unready())
            messages, member, positions = session.read()
            if self.tables and (settings := self.tables.settings) is not self.processor.core.settings:
                self.processor.use(settings)
            if serving and member == serving:
                waiting = deque(messages)
                while waiting and not self._stopping:
                    self._commit(session, self.processor.process(waiting, session.registry.partitions_of), serving)
                self._positions = self._positions | {n: at for n, at in positions.items() if at is not None}
                served = time.monotonic()
                continue
            # These messages are dropped, and read again from the offsets that go with the state.
            serving, self._unready = None, "Taking over partitions." if member else "Joining the group."
            if member:
                for number in self.processor.partitions.keys() - positions.keys():
                    self.processor.release(number)
                if member != fenced:
                    session.take_over(list(positions))
                    fenced, served = member, time.monotonic()
                if self._take_over(session, sorted(positions), member):
                    serving, self._unready, served = member, None, time.monotonic()
            if time.monotonic() - served > LONGEST_JOIN + self.config.session_timeout:
                raise RetriableKafkaError(f"The group {self.topics.group} has not settled. {self._unready}")
        self._unready = "Stopping."
        # With no journal to run again, the next owner starts sooner, and exactly here even if it is a newer release.
        deadline = time.monotonic() + SHUTDOWN_SECONDS
        while serving and time.monotonic() < deadline and (transaction := self.processor.snapshots()).offsets:
            self._commit(session, transaction, serving)

    def _take_over(self, session: WorkerSession, numbers: list[int], member: Any) -> bool:
        """False if it must wait for another worker's transaction, which it does in the loop, where it can rebalance."""
        partitions, self._positions = self.processor.partitions, {}
        for number in numbers:
            self._turned = time.monotonic()
            if self._stopping or not (position := session.position(number)):
                return False
            offset = self._start(number, position)
            if number in partitions and position.token and partitions[number].token == position.token:
                partitions[number].offset = offset
                continue
            if number in partitions:
                self.processor.release(number)
            records = session.state(number, position.state_end)
            if position.token and not records:
                log.warning("Partition %d has an offset but no state. Its symbols start afresh.", number)
            self.processor.load(number, records, offset, position.token)
        self._positions = {number: partitions[number].offset for number in numbers}
        session.seek(self._positions, member)
        self._said.clear()
        symbols = f"{len(self.processor.core.symbols):,}"
        log.info("Ready, with partitions %s of %s and %s symbols.", numbers, self.topics.bars, symbols)
        return True

    def _start(self, number: int, position: CommittedPosition) -> int:
        if position.offset is None:
            return position.first
        if position.offset < position.first:
            lost = f"{position.first - position.offset:,}"
            log.warning("%s messages of partition %d expired unread. Keep bars for longer.", lost, number)
        elif position.offset > position.end:
            log.warning("Partition %d ends before the committed offset, so it is read from its start.", number)
        else:
            return position.offset
        return position.first

    def _commit(self, session: WorkerSession, transaction: Transaction, member: Any) -> None:
        try:
            session.write(transaction, member)
        except RetriableKafkaError:
            for number in transaction.offsets:  # only Kafka knows whether it went through
                self.processor.release(number)
            raise
        self._turned = time.monotonic()
        self.counts.add(transaction)
        if refitter := self.processor.core.refits.process.pid:
            with suppress(OSError):  # it has just ended, or is lower already
                os.setpriority(os.PRIO_PROCESS, refitter, REFIT_NICENESS)
        for reason, count in Counter(each.reason for each in transaction.dead_letters).items():
            first = next(each for each in transaction.dead_letters if each.reason == reason)
            place = f"partition {first.origin.partition}, offset {first.origin.offset}"
            place += f", symbol {first.symbol!r}" if first.symbol else ""
            self._say(
                reason, f"{count:,} to {self.topics.dead_letters} as {reason}, first {place}: {first.detail[:200]}"
            )

    def _say(self, subject: str, warning: str) -> None:
        now = time.monotonic()
        self._said = {each: then for each, then in self._said.items() if now - then < REPEAT}
        if subject not in self._said:
            self._said[subject] = now
            log.warning("%s", warning)
