"""One worker: join the group, take partitions over, commit their forecasts, and start again after any error."""

import gc
import logging
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from tickvar.stream.core import Core
from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.interface import Fetched, Membership, Partition, RetriableKafkaError
from tickvar.stream.kafka.ownership import OutputWatch, row_headers
from tickvar.stream.kafka.safety import unsafe_topics
from tickvar.stream.kafka.topics import Topics, check_partitions
from tickvar.stream.service.committer import Committer
from tickvar.stream.service.config import ServiceConfig
from tickvar.stream.service.counts import CommitCounts
from tickvar.stream.service.health import MAX_STALL, Health, in_background
from tickvar.stream.service.processor import Processor
from tickvar.stream.service.rounds import EVERY, Rounds
from tickvar.stream.service.session import WorkerSession
from tickvar.stream.service.table_watch import TableWatch
from tickvar.stream.service.takeover import take_over
from tickvar.stream.service.topic_warnings import TopicWarnings

log = logging.getLogger(__name__)

MAX_SILENCE = 20.0  # seconds without an answer, or without the messages that are there, before connecting anew
LONGEST_JOIN = 60.0  # seconds, beyond the session timeout
STUCK = 600.0  # seconds without a turn of the loop
REPEAT = 30.0  # seconds between log lines that say the same
UPKEEP = 3.0  # seconds between looks at retirements and at other writers
REFIT_NICENESS = 10  # where cores are short, bars come first
SHUTDOWN_SECONDS = 3.0  # seconds of snapshots before leaving


class Worker:
    def __init__(
        self, core: Core, clients: Clients, topics: Topics, config: ServiceConfig, tables: TableWatch | None = None
    ) -> None:
        self.clients, self.topics, self.config, self.tables = clients, topics, config, tables
        self.processor, self.counts = Processor(core, topics, config), CommitCounts()
        self.health, self.warnings = Health(clients, topics), TopicWarnings()
        self.headers = row_headers(topics.group, core.settings.model.name)
        self._outputs = OutputWatch(clients, topics.group, [topics.forecasts], config.share_topics)
        self.warnings.watch(self._outputs)
        self.companions: list[Callable[[], str | None]] = []  # each says why its own work has stopped, if it has
        self._unready: str | None = "Starting."
        self._turned, self._is_watched = math.inf, False
        self._said: dict[str, float] = {}

    def stalls(self) -> dict[int, float]:
        """By partition, the seconds for which messages, or bars that are being merged, have waited in vain."""
        now, partitions = time.monotonic(), list(self.processor.partitions.items())
        stalls = {number: max(now - each.merge.stalled_since, 0.0) for number, each in partitions}
        for (_, number), seconds in self.health.stalls().items():
            stalls[number] = max(seconds, stalls.get(number, 0.0))
        return stalls

    def unready(self) -> str | None:
        """Why this worker is not forecasting, if it is not."""
        if fault := self._unready or self.health.fault():
            return fault
        for number, seconds in self.stalls().items():
            if seconds > MAX_STALL:
                return f"Bars of partition {number} have waited for {seconds:.0f} s, for other partitions to catch up."
        return next(filter(None, (each() for each in self.companions)), None)

    def alive(self) -> bool:
        """False if only a restart can help, as it cannot while Kafka is away."""
        return time.monotonic() - self._turned < STUCK

    def run(self) -> None:
        """Serve until the clients' `stop` is set."""
        self.processor.compile()
        # A transaction keeps thousands of objects alive, which would have the collector walk every library's each time.
        gc.freeze()
        gc.set_threshold(50_000)
        with ExitStack() as watches:
            while not self._stopping:
                self._turned = time.monotonic()
                with closing(WorkerSession(self.clients, self.topics, self.config)) as session:
                    try:
                        self._connect(session, watches)
                        self._follow_group(session)
                    except RetriableKafkaError as error:
                        self._unready = str(error)
                        self.counts.interruptions += 1
                        self._say(str(error), f"{error} Nothing is lost{'' if self._stopping else '; trying again'}.")
                self.clients.stop.wait(0.5)
        log.info("Stopped, after %s forecasts.", f"{self.counts.forecasts:,}")

    @property
    def _stopping(self) -> bool:
        return self.clients.stop.is_set()

    def _connect(self, session: WorkerSession, watches: ExitStack) -> None:
        session.connect(self.headers)
        self.warnings.note_unsafe(unsafe_topics(session.admin, self.topics), "service")
        if not self._is_watched:
            if not session.has_state():
                self._outputs.refuse_if_taken()
            watches.enter_context(in_background(self.health.watch, "tickvar-health"))
            watches.callback(self._outputs.close)
            watches.enter_context(in_background(self._watch, "tickvar-outputs"))
            self._is_watched = True
        session.join()
        for partition in self.processor.partitions.values():
            partition.merge.doubt()
        self.health.heard = time.monotonic()

    def _watch(self, stop: threading.Event) -> None:
        while not stop.wait(UPKEEP):
            self._outputs.look()

    def _follow_group(self, session: WorkerSession) -> None:
        fenced, served = None, time.monotonic()  # the membership under which the last owners were fenced
        while not self._stopping:
            self._turn()
            member = session.member.poll(0.2)
            self._unready = "Taking over partitions." if member else "Joining the group."
            if member:
                numbers = sorted(each.number for each in member.partitions if each.topic == self.topics.bars)
                self.health.partitions = [Partition(name, number) for name in session.inputs for number in numbers]
                for number in self.processor.partitions.keys() - set(numbers):
                    self.processor.release(number)
                if member != fenced:
                    session.take_over(numbers)
                    fenced, served = member, time.monotonic()
                if (moved := take_over(session, self.processor, numbers, member, self._carries_on)) is not None:
                    with Committer(session, member, self.counts, self._say) as committer:
                        committer.begin(self.processor.sealed(moved))
                        self._serve(session, numbers, member, committer)
                    served = time.monotonic()
                else:
                    self.clients.stop.wait(0.05)
            if time.monotonic() - served > LONGEST_JOIN + self.config.session_timeout:
                raise RetriableKafkaError(f"The group {self.topics.group} has not settled. {self._unready}")

    def _carries_on(self, doing: str) -> bool:
        self._unready, self._turned = doing, time.monotonic()
        return not self._stopping

    def _turn(self) -> None:
        self._turned = time.monotonic()
        if self._turned - self.health.heard > MAX_SILENCE:
            raise RetriableKafkaError(self.health.fault())

    def _serve(self, session: WorkerSession, numbers: list[int], member: Membership, committer: Committer) -> None:
        """For as long as this membership lasts."""
        processor, rounds = self.processor, Rounds(session.admin, self.topics, session.bars, numbers)
        self._said.clear()
        self._unready, symbols, kept = None, f"{len(processor.core.symbols):,}", -math.inf
        log.info("Ready, with partitions %s of %s and %s symbols.", numbers, self.topics.bars, symbols)
        reading_since = time.monotonic()  # with nothing paused
        while not self._stopping:
            if session.member.poll(0) != member:
                return
            self._turn()
            if self._turned - kept > UPKEEP:
                kept = self._turned
                self._keep_up(session, committer)
            committer.check()
            reading_since = self._turned if rounds.ahead() else reading_since
            waiting = self._poll(session, rounds)
            if not waiting and self._turned - reading_since > MAX_SILENCE and self.health.is_unread(MAX_SILENCE):
                raise RetriableKafkaError(self.health.fault())
            if self.tables and (settings := self.tables.settings) is not processor.core.settings:
                processor.use(settings)
            positions = session.reader.positions()
            while not self._stopping:
                transaction = processor.process(waiting, session.router, positions)
                committer.begin(transaction)
                self._turned = time.monotonic()
                rounds.note(transaction)
                if not (waiting or processor.has_more):
                    break
        self._unready = "Stopping."
        # With no journal to run again, the next owner starts sooner, and exactly here even if it is a newer release.
        deadline = time.monotonic() + SHUTDOWN_SECONDS
        while time.monotonic() < deadline and (transaction := processor.snapshots()).progress:
            committer.begin(transaction)

    def _poll(self, session: WorkerSession, rounds: Rounds) -> deque[Fetched]:
        processor, ahead = self.processor, rounds.ahead()
        merges = (each.merge for each in processor.partitions.values())
        is_merging = bool(ahead) or any(each.size or each.is_catching_up for each in merges)
        if is_merging and session.router.partitions > 1 and (clearance := rounds.look()):
            processor.clearances = dict.fromkeys(processor.partitions, clearance) | processor.clearances
        session.reader.pause(ahead)
        batches = session.reader.poll(0.0 if processor.cleared() else EVERY if is_merging else 0.2)
        return deque(sorted(batches, key=lambda each: each.partition.topic == self.topics.bars))  # the routed first

    def _keep_up(self, session: WorkerSession, committer: Committer) -> None:
        if fault := self.unready():
            self._say("stalled", fault)
        if refitter := self.processor.core.refits.process.pid:
            with suppress(OSError):  # it has just ended, or is lower already
                os.setpriority(os.PRIO_PROCESS, refitter, REFIT_NICENESS)
        check_partitions(session.admin, session.bars)
        session.registry.catch_up()
        names, transaction = self.processor.retire(session.registry.retirements, session.registry.offset)
        committer.begin(transaction)
        for name in names:
            log.info("Retired %r.", name)
        # The registry may have been deleted, or a retired symbol's last bar may have closed since.
        session.registry.partitions_of(self.processor.held())

    def _say(self, subject: str, warning: str) -> None:
        now = time.monotonic()
        self._said = {each: then for each, then in list(self._said.items()) if now - then < REPEAT}
        if subject not in self._said:
            self._said[subject] = now
            log.warning("%s", warning)
