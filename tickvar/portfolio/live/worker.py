"""The portfolios' threads: standing by, taking over, and telling whether the leader is well."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from tickvar.bars.instruments import Instruments
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.live.leader import Leader, Report
from tickvar.portfolio.live.processor import PortfolioProcessor, check_room, loading_state
from tickvar.portfolio.live.recovery import book_in, seek, state_in
from tickvar.portfolio.live.session import PortfolioSession, PortfolioTopics
from tickvar.portfolio.migration import migrated_portfolios
from tickvar.state.version1 import is_version_1
from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.interface import Headers, RetriableKafkaError
from tickvar.stream.kafka.ownership import OutputWatch
from tickvar.stream.kafka.safety import unsafe_topics
from tickvar.stream.service.config import ServiceConfig
from tickvar.stream.service.topic_warnings import TopicWarnings

log = logging.getLogger(__name__)

# In seconds
MAX_STALL = 10.0
LOOK_EVERY = 5.0  # for other services' rows
REPEAT = 30.0  # between warnings of retries


class PortfolioWorker:
    def __init__(
        self,
        clients: Clients,
        topics: PortfolioTopics,
        service_config: ServiceConfig,
        config: PortfolioConfig,
        wait: float,
        instruments: Callable[[], Instruments],
        headers: Headers,
        warnings: TopicWarnings,
    ) -> None:
        self.clients, self.topics, self.service_config = clients, topics, service_config
        self.config, self.wait, self._instruments = config, wait, instruments
        self.file: list[Change] | None = None
        self.warm: bytes | None = None  # the state to start from, if Kafka has none
        self.report, self._headers, self._warnings = Report(), headers, warnings
        self._outputs = OutputWatch(clients, topics.service.group, topics.outputs, service_config.share_topics)
        self._failure: BaseException | None = None
        warnings.watch(self._outputs)

    def use_file(self, changes: list[Change]) -> None:
        check_room(self.config, (), set(), changes)
        self.file = changes

    def unready(self) -> str | None:
        """Why the leader's rows have stopped, unless it only waits for the workers. A standby is ready."""
        report, since = self.report, time.monotonic() - MAX_STALL
        if report.writing_since < since:
            return "The portfolios' rows have stopped, because Kafka does not commit them."
        if report.heard < since:
            return "The portfolios' rows have stopped, because Kafka or their group does not answer."
        if (unread := report.unread)[0] < since:
            return f"The portfolios' rows have stopped at an open transaction or an offline partition of {unread[1]}."
        return None

    @contextmanager
    def running(self) -> Iterator[None]:
        """For the length of the block. An error that no retry mends stops the whole worker, and is raised here."""
        thread = threading.Thread(target=self._run, name="tickvar-desk", daemon=True)
        thread.start()
        threading.Thread(target=self._watch_outputs, name="tickvar-desk-outputs", daemon=True).start()
        try:
            yield
        finally:
            self.clients.stop.set()
            thread.join()
        if self._failure:
            raise self._failure

    def _watch_outputs(self) -> None:
        with closing(self._outputs):
            while not self.clients.stop.wait(LOOK_EVERY):
                self._outputs.look()

    def _run(self) -> None:
        said, stop = -math.inf, self.clients.stop
        try:
            PortfolioEngine.configured(self.config).review(0)  # compiles, so that a takeover need not
            while not stop.is_set():
                with closing(PortfolioSession(self.clients, self.topics, self.service_config)) as session:
                    try:
                        self._stand_by(session)
                    except RetriableKafkaError as error:
                        if time.monotonic() - said > REPEAT and not stop.is_set():
                            said = time.monotonic()
                            log.warning("Portfolios: %s Nothing is lost; trying again.", error)
                stop.wait(0.5)
        except Exception as error:
            self._failure = error
            stop.set()

    def _stand_by(self, session: PortfolioSession) -> None:
        report, stop = self.report, self.clients.stop
        session.connect()
        findings = unsafe_topics(session.admin, self.topics.service, self.topics.roles)
        self._warnings.note_unsafe(each for each in findings if each.topic in self.topics.roles)
        while not stop.is_set():
            if is_leader := session.is_leader(0.5):
                self._lead(session)
            elif is_leader is not None:
                report.writing_since = report.heard = math.inf
                stop.wait(0.2)

    def _lead(self, session: PortfolioSession) -> None:
        report = self.report
        report.heard = min(report.heard, time.monotonic())
        session.check_topics()
        processor = self._take_over(session)
        log.info("This worker keeps the portfolios.")
        report.is_active = True
        try:
            Leader(session, processor, self.wait, self._headers, report).run(self._instruments)
        finally:
            report.is_active, report.statuses = False, []
            report.waiting_since, report.unread = math.inf, (math.inf, "")

    def _take_over(self, session: PortfolioSession) -> PortfolioProcessor:
        topics, book = self.topics, None
        session.fence([topics.group])
        saved = state_in(session.records(topics.state), topics)
        is_exact = not (saved and is_version_1(saved))
        if saved is None:
            self._outputs.refuse_if_taken()
            saved = self.warm
            if book := book_in(session.records(topics.copy), topics):
                count = sum(each.size != 0 for each in book.held)
                log.info("The portfolios start afresh, with the %s positions in %s.", f"{count:,}", topics.copy)
        elif self.service_config.migrate:
            with loading_state(topics.state):
                saved = migrated_portfolios(saved, self.config)
        processor = PortfolioProcessor(self.config, saved, topics.state, book)
        if self.file is not None:
            processor.read_file(self.file)
        self.report.expired = seek(session, processor, self.file is not None, is_exact) or self.report.expired
        return processor
