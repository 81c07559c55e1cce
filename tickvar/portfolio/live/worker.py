"""The portfolios' thread. A timestamp waits until every bar that was published in time for it is forecast."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from tickvar.bars.instruments import Instruments
from tickvar.calendars.units import NAT
from tickvar.io.writing import json_rows
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.live.processor import PortfolioProcessor, check_room
from tickvar.portfolio.live.session import Offsets, PortfolioSession, PortfolioTopics
from tickvar.portfolio.status import portfolio_statuses
from tickvar.portfolio.tables import Tables
from tickvar.state import loading
from tickvar.stream.kafka.clients import Clients, RetriableKafkaError
from tickvar.stream.kafka.compacted import from_chunks, to_chunks
from tickvar.stream.kafka.messages import dead_letter_value
from tickvar.stream.kafka.session import Message
from tickvar.stream.service.session import ServiceConfig
from tickvar.stream.service.worker import REPEAT

log = logging.getLogger(__name__)

MAX_WAITING = 200_000  # rows, beyond which a backlog is processed as far as its slowest partition has come
KEY = b"desk"


@dataclass
class _Round:
    """The workers deal with the bars that were there when it began, and then all that they wrote is read."""

    began: float
    bars: Offsets  # what the workers have yet to reach
    inputs: Offsets | None = None  # what the portfolios have then to reach


class PortfolioWorker:
    def __init__(
        self,
        clients: Clients,
        topics: PortfolioTopics,
        service_config: ServiceConfig,
        config: PortfolioConfig,
        wait: float,
        instruments: Callable[[], Instruments],
    ) -> None:
        self.clients, self.topics, self.service_config = clients, topics, service_config
        self.config, self.wait, self._instruments = config, wait, instruments
        self.file: list[Change] | None = None
        self.warm: bytes | None = None  # the state to start from, if Kafka has none
        self.statuses: list[dict[str, Any]] = []  # as last committed
        self.is_active, self.waiting_since, self.late, self.refused = False, math.inf, 0, 0
        self.writing_since = math.inf  # outlasts a failed commit, so that retries do not hide the delay
        self._failure: BaseException | None = None

    def use_file(self, changes: list[Change]) -> None:
        check_room(self.config, (), set(), changes)
        self.file = changes

    @contextmanager
    def running(self) -> Iterator[None]:
        """For the length of the block. An error that no retry mends stops the whole worker, and is raised here."""
        thread = threading.Thread(target=self._run, name="tickvar-desk", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.clients.stop.set()
            thread.join()
        if self._failure:
            raise self._failure

    def _run(self) -> None:
        said, reads_dead_letters = -math.inf, True
        try:
            PortfolioEngine.configured(self.config).review(0)  # compiles, so that a takeover need not
            while not self.clients.stop.is_set():
                with closing(
                    PortfolioSession(self.clients, self.topics, self.service_config, reads_dead_letters)
                ) as session:
                    try:
                        session.connect()
                        while not self.clients.stop.is_set():
                            if is_leader := session.is_leader(500):
                                self._serve(session)
                            elif is_leader is not None:
                                self.writing_since = math.inf
                    except RetriableKafkaError as error:
                        is_news = time.monotonic() - said > REPEAT or reads_dead_letters != session.reads_dead_letters
                        reads_dead_letters = session.reads_dead_letters
                        if is_news and not self.clients.stop.is_set():
                            said = time.monotonic()
                            log.warning("Portfolios: %s Nothing is lost; trying again.", error)
                self.clients.stop.wait(0.5)
        except Exception as error:
            self._failure = error
            self.clients.stop.set()

    def _serve(self, session: PortfolioSession) -> None:
        records = session.take_over()
        with loading(f"The state in {self.topics.state}", "Restore it.", ""):
            saved = dict(from_chunks(KEY, records)).get("", self.warm)
        processor = PortfolioProcessor(self.config, saved, self.topics.state)
        if self.file is not None:
            processor.read_file(self.file)
        places = ((session.forecasts, processor.offsets.forecasts), (session.positions, processor.offsets.positions))
        offsets = {each: at[each.partition] for inputs, at in places for each in inputs if each.partition in at}
        at = processor.offsets.forecasts
        offsets |= {each: at[-1 - each.partition] for each in session.dead_letters if -1 - each.partition in at}
        for each, count in session.seek(offsets).items():
            log.warning("%s messages of %s expired before portfolios read them.", f"{count:,}", each.topic)
        log.info("This worker keeps the portfolios.")
        self.is_active = True
        try:
            self._follow(session, processor)
        finally:
            self.is_active, self.statuses, self.waiting_since = False, [], math.inf

    def _follow(self, session: PortfolioSession, processor: PortfolioProcessor) -> None:
        current, slowest = None, None
        while not self.clients.stop.is_set() and (is_leader := session.is_leader(0)) is not False:
            if is_leader is None:
                session.is_leader(500)
                continue
            batches, read = session.read(slowest)
            processor.use(self._instruments())
            for partition, messages in batches.items():
                if partition in session.positions:
                    processor.take_positions(messages)
                elif partition in session.forecasts:
                    processor.take_forecasts(messages)
                else:
                    processor.take_dead_letters(messages)
            self.waiting_since, now, slowest = processor.first_seen(), time.monotonic(), None
            has_work = processor.has_news or processor.offsets.undated or self.waiting_since <= now - self.wait
            if has_work and not current:
                current = _Round(now, session.bars_published())
            if not current:
                continue
            if current.inputs is None:
                current.bars = session.undone(current.bars)
                current.inputs = None if current.bars else session.ends(session.inputs)
            if current.inputs and all(read[each] >= current.inputs[each] for each in session.inputs):
                sent_before = {each.partition: current.inputs[each] for each in session.positions}
                last = processor.last_timestamp_seen_by(current.began - self.wait)
                self._process(session, processor, last, sent_before)
                current = None
            elif len(processor.rows) > MAX_WAITING:
                slowest = self._drain(session, processor, current, read)

    def _drain(
        self, session: PortfolioSession, processor: PortfolioProcessor, current: _Round, read: Offsets
    ) -> list[Any] | None:
        """Process what every partition that has more to come is past, and give the one to read next."""
        ends = current.inputs or session.ends(session.inputs)
        behind = [each for each in session.forecasts if current.bars or read[each] < ends[each]]
        if not behind or any(read[each] < ends[each] for each in session.positions):
            return None
        slowest = min(behind, key=lambda each: processor.newest.get(each.partition, NAT))
        if slowest.partition in processor.newest:
            self._process(session, processor, processor.newest[slowest.partition] - 1, {})
        return [slowest]

    def _process(
        self, session: PortfolioSession, processor: PortfolioProcessor, last: int, sent_before: dict[int, int]
    ) -> None:
        while not self.clients.stop.is_set() and (tables := processor.process(last, sent_before)) is not None:
            topics, refused = self.topics, processor.dead_letters
            self.writing_since = min(self.writing_since, time.monotonic())
            messages = [message for each in tables for message in self._messages(each)]
            letters = (dead_letter_value(each, topics.positions) for each in refused)
            messages += [Message(topics.service.dead_letters, value, None) for value in letters]
            chunks = to_chunks(KEY, "", processor.saved())
            session.commit(messages + [Message(topics.state, value, key, 0) for key, value in chunks])
            self.statuses, self.writing_since = portfolio_statuses(processor.engine), math.inf
            self.waiting_since = processor.first_seen()
            self.late, self.refused = self.late + processor.late, self.refused + len(refused)
            if refused:
                first = f"offset {refused[0].origin.offset}: {refused[0].detail[:200]}"
                log.warning("%d changes of position to %s, first %s", len(refused), topics.service.dead_letters, first)
            processor.late, processor.dead_letters = 0, []

    def _messages(self, tables: Tables) -> Iterator[Message]:
        for name in ("rows", "contributions", "events"):
            if topic := getattr(self.topics, name):
                table = getattr(tables, name)
                keyed = zip(json_rows(table), table["portfolio"].tolist(), strict=True)
                yield from (Message(topic, value, key.encode()) for value, key in keyed)
