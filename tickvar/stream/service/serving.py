"""Reading, forecasting and committing, for as long as one membership of the group lasts."""

import logging
import math
import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from tickvar.stream.kafka.interface import Fetched, RetriableKafkaError
from tickvar.stream.kafka.topics import check_partitions
from tickvar.stream.service.committer import Committer
from tickvar.stream.service.health import MAX_SILENCE, Health
from tickvar.stream.service.processor import Processor
from tickvar.stream.service.rounds import EVERY, Rounds
from tickvar.stream.service.session import WorkerSession

log = logging.getLogger(__name__)

UPKEEP = 3.0  # seconds between looks at the partitions and the registry
SHUTDOWN_SECONDS = 3.0  # of snapshots before leaving
REFIT_NICENESS = 10  # where cores are short, bars come first
BURST_GAP, BURST_SECONDS = 0.005, 0.05  # a burst goes into one transaction, until it pauses or has lasted so long
BACKLOG_BYTES = 2**20  # read at once, which is a sign of more to come


class Serving:
    def __init__(self, session: WorkerSession, processor: Processor, committer: Committer, health: Health) -> None:
        self._session, self._processor, self._committer, self._health = session, processor, committer, health
        self._rounds = Rounds(session.admin, session.topics, session.bars, processor.partitions)
        self._kept_up, self._unpaused = -math.inf, time.monotonic()
        self._is_behind = False

    def read(self) -> deque[Fetched]:
        """The next messages, the routed first."""
        if time.monotonic() - self._kept_up > UPKEEP:
            self._keep_up()
        # Only a backlog is read while a commit is under way. Otherwise, what comes meanwhile shares the next one.
        self._committer.check() if self._is_behind else self._committer.finish()
        batches = self._burst(self._prepare())
        if not batches and time.monotonic() - self._unpaused > MAX_SILENCE and self._health.is_unread():
            raise RetriableKafkaError(self._health.fault())
        return deque(sorted(batches, key=lambda each: each.partition.topic == self._session.topics.bars))

    def process(self, waiting: deque[Fetched], carries_on: Callable[[], bool]) -> None:
        positions = self._session.reader.positions()
        while carries_on():
            transaction = self._processor.process(waiting, self._session.router, positions)
            self._committer.begin(transaction)
            self._rounds.note(transaction)
            if not (waiting or self._processor.has_more):
                return

    def save(self) -> None:
        """With no journal to run again, the next owner starts sooner, and exactly here even in a newer release."""
        deadline = time.monotonic() + SHUTDOWN_SECONDS
        while time.monotonic() < deadline and (transaction := self._processor.snapshots()).progress:
            self._committer.begin(transaction)

    def _prepare(self) -> float:
        """See to the bars that are being merged, and give the seconds for which messages may be awaited."""
        processor, ahead = self._processor, self._rounds.ahead()
        merges = [each.merge for each in processor.partitions.values()]
        must_look = bool(ahead) or any(each.needs_clearance for each in merges)
        if must_look and self._session.router.partitions > 1 and (clearance := self._rounds.look()):
            processor.clearances = dict.fromkeys(processor.partitions, clearance) | processor.clearances
        self._session.reader.pause(ahead)
        self._unpaused = time.monotonic() if ahead else self._unpaused
        return 0.0 if processor.cleared() else EVERY if must_look or any(each.size for each in merges) else 0.2

    def _burst(self, seconds: float) -> list[Fetched]:
        batches = more = self._session.reader.poll(seconds)
        size, deadline = _size(more), time.monotonic() + BURST_SECONDS
        while more and size < BACKLOG_BYTES and time.monotonic() < deadline:
            more = self._session.reader.poll(BURST_GAP)
            batches, size = batches + more, size + _size(more)
        self._is_behind = size >= BACKLOG_BYTES
        return Fetched.joined(batches)  # a batch costs as much as a hundred of its bars

    def _keep_up(self) -> None:
        self._kept_up, processor, registry = time.monotonic(), self._processor, self._session.registry
        if refitter := processor.core.refits.process.pid:
            with suppress(OSError):  # it has just ended, or is lower already
                os.setpriority(os.PRIO_PROCESS, refitter, REFIT_NICENESS)
        if used := processor.warm.keys() & processor.core.symbols.keys():
            self._committer.finish()  # until then, a failure would need them again
            for name in used:
                del processor.warm[name]
        check_partitions(self._session.admin, self._session.bars)
        registry.catch_up()
        names, transaction = processor.retire(registry.retirements, registry.offset)
        self._committer.begin(transaction)
        for name in names:
            log.info("Retired %r.", name)
        # The registry may have been deleted, or a retired symbol's last bar may have closed since.
        registry.partitions_of(processor.held())


def _size(batches: list[Fetched]) -> int:
    """Judged by the first message of each."""
    return sum(len(each.values) * len(each.values[0] or b"") for each in batches)
