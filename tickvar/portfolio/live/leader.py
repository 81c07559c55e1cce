"""The leader's work. A timestamp waits until every bar that was published in time for it is forecast."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from tickvar.bars.instruments import Instruments
from tickvar.calendars.units import NAT
from tickvar.io.writing import json_messages
from tickvar.portfolio.live.book import book_of, fingerprint
from tickvar.portfolio.live.processor import PortfolioProcessor
from tickvar.portfolio.live.recovery import KEY
from tickvar.portfolio.live.session import PortfolioSession
from tickvar.portfolio.status import portfolio_statuses
from tickvar.portfolio.tables import Tables
from tickvar.stream.kafka.compacted import outgoing, to_chunks
from tickvar.stream.kafka.interface import Headers, Offsets, Outgoing, Partition
from tickvar.stream.kafka.messages import dead_letter_value
from tickvar.stream.kafka.progress import Barrier
from tickvar.stream.kafka.topics import partitioner

log = logging.getLogger(__name__)

CHECK_SECONDS = 2.0  # between looks at the topics, which also show that Kafka answers


@dataclass
class Report:
    """What other threads read of the leader. Times are monotonic, and infinite where they do not apply."""

    statuses: list[dict[str, Any]] = field(default_factory=list)  # as last committed
    is_active: bool = False
    late: int = 0
    refused: int = 0
    expired: int = 0
    waiting_since: float = math.inf
    # These two outlast a session, so that retries do not hide a delay.
    writing_since: float = math.inf
    heard: float = math.inf  # when Kafka last answered it as the leader
    unread: tuple[float, str] = (math.inf, "")  # since when a round has got nothing of a topic that it must read


@dataclass
class _Round:
    """The workers deal with the bars that were there when it began, and then all that they wrote is read."""

    began: float
    bars: Barrier
    inputs: Offsets | None = None  # what the portfolios have then to reach
    behind: Offsets | None = None  # where they stand in those partitions that they have yet to


class Leader:
    def __init__(
        self, session: PortfolioSession, processor: PortfolioProcessor, wait: float, headers: Headers, report: Report
    ) -> None:
        self.session, self.processor, self.wait, self.headers, self.report = session, processor, wait, headers, report
        self._partitioners = {name: partitioner(session.counts[name]) for name in session.topics.outputs}
        self._copied: Any = None  # the fingerprint of the book in the copy
        self._checked = time.monotonic()  # so sessions that keep failing at once never count as heard

    def run(self, instruments: Callable[[], Instruments]) -> None:
        """Until the worker stops, or another is the leader."""
        processor, report, current = self.processor, self.report, None
        while self._leads():
            processor.use(instruments())
            read = self._read()
            report.waiting_since, now = processor.first_seen(), time.monotonic()
            has_work = processor.has_news or processor.offsets.undated or report.waiting_since <= now - self.wait
            if has_work and not current:
                current = _Round(now, self.session.barrier())
            if current and (ends := self._ends_reached(current, read)):
                sent_before = {each.number: ends[each] for each in self.session.positions}
                self._process(processor.last_timestamp_seen_by(current.began - self.wait), sent_before)
                current = None

    def _leads(self) -> bool:
        """It waits for the end of a rebalance."""
        session, is_leader = self.session, self.session.is_leader(0)
        while is_leader is None and not session.clients.stop.is_set():
            is_leader = session.is_leader(0.5)
        if not is_leader or session.clients.stop.is_set():
            return False
        if time.monotonic() - self._checked > CHECK_SECONDS:
            session.check_topics()
            self.report.heard = self._checked = time.monotonic()
        return True

    def _read(self) -> Offsets:
        session, processor, topics = self.session, self.processor, self.session.topics
        # Positions first, since they may name a symbol whose forecasts would be passed over.
        for batch in sorted(session.reader.poll(0.1), key=lambda each: each.partition.topic != topics.positions):
            if batch.partition.topic == topics.positions:
                processor.take_positions(batch)
            elif batch.partition.topic == topics.service.forecasts:
                processor.take_forecasts(batch)
            else:
                processor.take_dead_letters(batch)
        read = session.reader.positions()
        for each in session.positions:
            processor.pass_positions(each.number, read[each])
        return read

    def _ends_reached(self, current: _Round, read: Offsets) -> Offsets | None:
        if current.inputs is None:
            if not current.bars.is_passed():
                return None
            self.session.check_topics()
            current.inputs = self.session.admin.ends(self.session.inputs)
        behind = {each: read[each] for each, end in current.inputs.items() if read[each] < end}
        if behind != current.behind:
            current.behind = behind
            self.report.unread = (time.monotonic(), min(behind).topic) if behind else (math.inf, "")
        return None if behind else current.inputs

    def _process(self, last: int, sent_before: dict[int, int]) -> None:
        processor = self.processor
        while self._leads():
            if (tables := processor.process(last, sent_before)) is not None:
                self._commit(tables)
            elif not self._read_again(last):
                return

    def _read_again(self, last: int) -> bool:
        """As many of the backlog's spans as there is room for, and at least one if the rows up to `last` need it."""
        backlog, has_read = self.processor.backlog, False
        while self._leads() and (span := backlog.next_span(NAT if has_read else last)):
            for batch in self.session.read_again(span.partition, span.start, span.end):
                self.processor.take_again(span, batch)
            has_read = True
        return has_read

    def _commit(self, tables: list[Tables]) -> None:
        processor, report, topics = self.processor, self.report, self.session.topics
        report.writing_since, refused = min(report.writing_since, time.monotonic()), processor.dead_letters
        messages = [each for own in tables for each in self._messages(own)]
        if letters := [dead_letter_value(each, topics.positions) for each in refused]:
            messages.append(Outgoing(topics.service.dead_letters, [0] * len(letters), [None] * len(letters), letters))
        saved = {topics.state: processor.saved()}
        book = fingerprint(processor.engine, processor.offsets)
        if book != self._copied and topics.copy in self.session.counts:
            saved[topics.copy] = book_of(processor.engine, processor.offsets).encoded()
        messages += [outgoing(Partition(name, 0), [*to_chunks(KEY, "", data)]) for name, data in saved.items()]
        self.session.commit(messages)
        self._copied, report.statuses, report.writing_since = book, portfolio_statuses(processor.engine), math.inf
        report.waiting_since, report.heard = processor.first_seen(), time.monotonic()
        report.late, report.refused = report.late + processor.late, report.refused + len(refused)
        if refused:
            first = f"offset {refused[0].origin.offset}: {refused[0].detail[:200]}"
            log.warning("%d changes of position to %s, first %s", len(refused), topics.service.dead_letters, first)
        processor.late, processor.dead_letters = 0, []

    def _messages(self, tables: Tables) -> Iterator[Outgoing]:
        for name in ("rows", "contributions", "events"):
            if (topic := getattr(self.session.topics, name)) and len(table := getattr(tables, name)):
                keys = [each.encode() for each in table["portfolio"].tolist()]
                yield Outgoing(topic, [*map(self._partitioners[topic], keys)], keys, json_messages(table), self.headers)
