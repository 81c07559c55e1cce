"""One worker: join the group, take partitions over, commit their forecasts, and start again after any error."""

import gc
import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from tickvar.stream.core import Core
from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.interface import Membership, Partition, RetriableKafkaError
from tickvar.stream.kafka.ownership import OutputWatch, row_headers
from tickvar.stream.kafka.safety import unsafe_topics
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.committer import Committer
from tickvar.stream.service.config import ServiceConfig
from tickvar.stream.service.counts import CommitCounts
from tickvar.stream.service.health import MAX_SILENCE, MAX_STALL, Health
from tickvar.stream.service.processor import Processor
from tickvar.stream.service.serving import Serving
from tickvar.stream.service.session import WorkerSession
from tickvar.stream.service.table_watch import TableWatch
from tickvar.stream.service.takeover import take_over
from tickvar.stream.service.topic_warnings import TopicWarnings

log = logging.getLogger(__name__)

LONGEST_JOIN = 60.0  # seconds, beyond the session timeout
STUCK = 600.0  # seconds without a turn of the loop
REPEAT = 30.0  # seconds between log lines that say the same
LOOK_EVERY = 3.0  # seconds, for other services' rows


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
            watches.callback(self._outputs.close)
            watches.callback((stop := threading.Event()).set)
            for watch in (self.health.watch, self._watch_outputs):  # neither is waited for, as Kafka may be away
                threading.Thread(target=watch, args=(stop,), name="tickvar-watch", daemon=True).start()
            self._is_watched = True
        session.join()
        for partition in self.processor.partitions.values():
            partition.merge.doubt()
        self.health.heard = time.monotonic()

    def _watch_outputs(self, stop: threading.Event) -> None:
        while not stop.wait(LOOK_EVERY):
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
                        self._serve(session, member, committer)
                    served = time.monotonic()
                else:
                    self.clients.stop.wait(0.05)
            if time.monotonic() - served > LONGEST_JOIN + self.config.session_timeout:
                raise RetriableKafkaError(f"The group {self.topics.group} has not settled. {self._unready}")

    def _carries_on(self, doing: str | None = None) -> bool:
        self._unready, self._turned = doing, time.monotonic()
        return not self._stopping

    def _turn(self) -> None:
        self._turned = time.monotonic()
        if self._turned - self.health.heard > MAX_SILENCE:
            raise RetriableKafkaError(self.health.fault())

    def _serve(self, session: WorkerSession, member: Membership, committer: Committer) -> None:
        processor, serving = self.processor, Serving(session, self.processor, committer, self.health)
        self._said.clear()
        self._unready, symbols = None, f"{len(processor.core.symbols):,}"
        log.info(
            "Ready, with partitions %s of %s and %s symbols.", sorted(processor.partitions), self.topics.bars, symbols
        )
        while not self._stopping:
            if session.member.poll(0) != member:
                return
            self._turn()
            if fault := self.unready():
                self._say("stalled", fault)
            waiting = serving.read()
            if self.tables and (settings := self.tables.settings) is not processor.core.settings:
                processor.use(settings)
            serving.process(waiting, self._carries_on)
        self._unready = "Stopping."
        serving.save()

    def _say(self, subject: str, warning: str) -> None:
        now = time.monotonic()
        self._said = {each: then for each, then in list(self._said.items()) if now - then < REPEAT}
        if subject not in self._said:
            self._said[subject] = now
            log.warning("%s", warning)
