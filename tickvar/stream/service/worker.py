"""One worker: join the group, take partitions over, commit their forecasts, and start again after any trouble."""

import gc
import logging
import math
import os
import time
from collections import Counter, deque
from contextlib import closing, suppress
from typing import Any

from tickvar.stream.core import Core
from tickvar.stream.kafka.clients import Clients, Trouble
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.connection import Link, Rules, Standing
from tickvar.stream.service.metrics import Tally
from tickvar.stream.service.processor import Processor, Transaction

log = logging.getLogger(__name__)

SILENCE = 10.0  # seconds without an answer from the brokers, after which they count as away
LONGEST_JOIN = 60.0  # seconds, beyond the session timeout
STUCK = 600.0  # seconds without a turn of the loop
REPEAT = 30.0  # seconds between log lines that say the same
REFIT_NICENESS = 10  # where cores are short, bars come first
FAREWELL = 3.0  # seconds of snapshots before leaving


class Service:
    def __init__(self, core: Core, clients: Clients, topics: Topics, rules: Rules) -> None:
        self.clients, self.topics, self.rules = clients, topics, rules
        self.processor, self.tally = Processor(core, topics, rules.max_ahead, rules.building), Tally()
        self._link: Link | None = None
        self._positions: dict[int, int] = {}
        self._unready: str | None = "Starting."
        self._turned = math.inf
        self._said: dict[str, float] = {}

    def unready(self) -> str | None:
        """Why this worker is not forecasting, if it is not."""
        link = self._link
        if link and time.monotonic() - link.heard > SILENCE:
            return f"Kafka at {self.clients.cluster.brokers} has stopped answering."
        return self._unready

    def alive(self) -> bool:
        """False if only a restart can help, as it cannot while Kafka is away."""
        return time.monotonic() - self._turned < STUCK

    def lags(self) -> dict[int, int]:
        ends = self._link.ends if self._link else {}
        return {number: max(ends[number] - at, 0) for number, at in self._positions.items() if number in ends}

    def run(self) -> None:
        """Serve until the clients' `stop` is set."""
        self.processor.compile()
        # A transaction keeps thousands of objects alive, which would have the collector walk every library's each time.
        gc.freeze()
        gc.set_threshold(50_000)
        while not self.clients.stop.is_set():
            self._turned = time.monotonic()
            with closing(Link(self.clients, self.topics, self.rules)) as link:
                try:
                    link.open()
                    self._link, self._unready = link, "Joining the group."
                    self._serve(link)
                except Trouble as trouble:
                    self._link, self._unready, self._positions = None, str(trouble), {}
                    self.tally.interruptions += 1
                    self._say(
                        str(trouble), f"{trouble} Nothing is lost" + ("." if self._stopping else "; trying again.")
                    )
            self.clients.stop.wait(0.5)
        log.info("Stopped, after %s forecasts.", f"{self.tally.forecasts:,}")

    @property
    def _stopping(self) -> bool:
        return self.clients.stop.is_set()

    def _serve(self, link: Link) -> None:
        serving = fenced = None  # the memberships under which partitions were taken over, and their owners fenced
        served = time.monotonic()
        while not self._stopping:
            self._turned = time.monotonic()
            if self._turned - link.heard > SILENCE:
                raise Trouble(self.unready())
            messages, member, positions = link.poll()
            if serving and member == serving:
                waiting = deque(messages)
                while waiting and not self._stopping:
                    self._commit(link, self.processor.process(waiting, link.registry.homes), serving)
                self._positions = self._positions | {n: at for n, at in positions.items() if at is not None}
                served = time.monotonic()
                continue
            # These messages are dropped, and read again from the offsets that go with the state.
            serving, self._unready = None, "Taking over partitions." if member else "Joining the group."
            if member:
                for number in self.processor.partitions.keys() - positions.keys():
                    self.processor.release(number)
                if member != fenced:
                    link.fence(list(positions))
                    fenced, served = member, time.monotonic()
                if self._take_over(link, sorted(positions), member):
                    serving, self._unready, served = member, None, time.monotonic()
            if time.monotonic() - served > LONGEST_JOIN + self.rules.session_timeout:
                raise Trouble(f"The group {self.topics.group} has not settled. {self._unready}")
        self._unready = "Stopping."
        # With no journal to run again, the next owner starts sooner, and exactly here even if it is a newer release.
        deadline = time.monotonic() + FAREWELL
        while serving and time.monotonic() < deadline and (transaction := self.processor.snapshots()).offsets:
            self._commit(link, transaction, serving)

    def _take_over(self, link: Link, numbers: list[int], member: Any) -> bool:
        """False if it must wait for another worker's transaction, which it does in the loop, where it can rebalance."""
        partitions, self._positions = self.processor.partitions, {}
        for number in numbers:
            self._turned = time.monotonic()
            if self._stopping or not (standing := link.standing(number)):
                return False
            offset = self._start(number, standing)
            if number in partitions and standing.token and partitions[number].token == standing.token:
                partitions[number].offset = offset
                continue
            if number in partitions:
                self.processor.release(number)
            records = link.state(number, standing.state_end)
            if standing.token and not records:
                log.warning("Partition %d has an offset but no state. Its symbols start afresh.", number)
            self.processor.load(number, records, offset, standing.token)
        self._positions = {number: partitions[number].offset for number in numbers}
        link.seek(self._positions, member)
        self._said.clear()
        symbols = f"{len(self.processor.core.symbols):,}"
        log.info("Ready, with partitions %s of %s and %s symbols.", numbers, self.topics.bars, symbols)
        return True

    def _start(self, number: int, standing: Standing) -> int:
        if standing.offset is None:
            return standing.first
        if standing.offset < standing.first:
            lost = f"{standing.first - standing.offset:,}"
            log.warning("%s messages of partition %d expired unread. Keep bars for longer.", lost, number)
        elif standing.offset > standing.end:
            log.warning("Partition %d ends before the committed offset, so it is read from its start.", number)
        else:
            return standing.offset
        return standing.first

    def _commit(self, link: Link, transaction: Transaction, member: Any) -> None:
        try:
            link.commit(transaction, member)
        except Trouble:
            for number in transaction.offsets:  # only Kafka knows whether it went through
                self.processor.release(number)
            raise
        self._turned = time.monotonic()
        self.tally.add(transaction)
        if refitter := self.processor.core.refits.process.pid:
            with suppress(OSError):  # it has just ended, or is lower already
                os.setpriority(os.PRIO_PROCESS, refitter, REFIT_NICENESS)
        for reason, count in Counter(each.reason for each in transaction.refusals).items():
            first = next(each for each in transaction.refusals if each.reason == reason)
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
