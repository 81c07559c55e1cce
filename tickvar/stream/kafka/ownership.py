"""Which services write an output topic. Each row's headers name its service, so samples of the rows tell."""

import logging
import random
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing

from tickvar.errors import InputError
from tickvar.stream.kafka.interface import (
    CALL_TIMEOUT,
    Admin,
    ForbiddenError,
    Headers,
    Library,
    Offsets,
    Partition,
    Reader,
    RetriableKafkaError,
)
from tickvar.stream.kafka.topics import warn_once

log = logging.getLogger(__name__)

GROUP_HEADER, MODEL_HEADER = "tickvar-group", "tickvar-model"
SAMPLE = 200  # offsets read from a partition at a time
LONGEST_SEARCH = 20_000  # offsets, back through markers and aborted rows
PARTITIONS_A_LOOK = 2  # of each topic
GONE_AFTER = 3_600_000  # milliseconds by which a service's last row is older than the topic's last


def row_headers(group: str, model: str) -> Headers:
    return ((GROUP_HEADER, group.encode()), (MODEL_HEADER, model.encode()))


def other_writer(clients: Library, group: str, topic: str) -> str | None:
    """Another group among a topic's latest rows. Without Read on it, a `ForbiddenError`."""
    with closing(_Sampler(clients)) as sampler:
        return sampler.other_writer(group, topic)


def taken(topic: str, other: str) -> str:
    cure = "Give this service another topic, or pass --share-topics if readers tell rows apart by their headers."
    return f"The topic {topic} is written by another service, the group {other!r}. {cure}"


class OutputWatch:
    """Looks for other services' rows in a service's outputs. It has clients of its own, made when first needed."""

    def __init__(self, clients: Library, group: str, topics: Sequence[str], shares: bool) -> None:
        self.others: dict[str, str] = {}  # by topic, another group that writes it
        self._clients, self._group, self._topics = clients, group, [] if shares else list(topics)
        self._sampler, self._lock, self._is_closing = _Sampler(clients), threading.Lock(), False

    def refuse_if_taken(self) -> None:
        """For a service that has no state yet."""
        with closing(_Sampler(self._clients)) as sampler:
            for topic in self._topics:
                if other := self._ask(sampler, topic):
                    raise InputError(taken(topic, other))

    def look(self) -> None:
        """Warn of another service's rows. It never raises."""
        with self._lock:
            for topic in self._topics:
                try:
                    other = self._ask(self._sampler, topic)
                except Exception as error:  # the worker reports an outage by itself
                    log.debug("The writers of %s are unknown for now: %s", topic, error)
                    self._sampler.close()
                    continue
                # Replaced whole, because other threads read it.
                rest = {name: group for name, group in self.others.items() if name != topic}
                self.others = rest | {topic: other} if other else rest
                if other:
                    warn_once(taken(topic, other))
        if self._is_closing:
            self.close()

    def close(self) -> None:
        """It does not wait for a look that is under way, which closes the clients as it ends."""
        self._is_closing = True
        if self._lock.acquire(blocking=False):
            self._sampler.close()
            self._is_closing = False
            self._lock.release()

    def _ask(self, sampler: "_Sampler", topic: str) -> str | None:
        try:
            return sampler.other_writer(self._group, topic)
        except ForbiddenError:
            warn_once(f"Without Read on {topic}, this service cannot check whether another writes there too.")
            return None


class _Sampler:
    """Reads a topic's latest rows at first, and from then on samples of what has been added."""

    def __init__(self, clients: Library) -> None:
        self._clients = clients
        self._admin: Admin | None = None
        self._reader: Reader | None = None
        self._sampled: Offsets = {}  # how far, with the partition that has waited longest first
        self._latest: dict[str, dict[str, int]] = {}  # by topic and group, when the last row seen was sent

    def other_writer(self, group: str, topic: str) -> str | None:
        admin = self._admin = self._admin or self._clients.admin()
        if not (found := admin.describe([topic]).get(topic)):
            return None
        if found.operations is not None and "READ" not in found.operations:
            raise ForbiddenError(f"This user may not read {topic}.")
        partitions = [Partition(topic, number) for number in range(found.partitions)]
        ends, latest = admin.ends(partitions, committed=True), self._latest.setdefault(topic, {})
        if any(self._sampled.get(each) != end for each, end in ends.items()):
            starts = admin.starts(partitions)
            for writer, sent in (*self._added_rows(starts, ends), *self._last_rows(starts, ends)):
                if writer:
                    latest[writer] = max(sent, latest.get(writer, sent))
        since = max(latest.values(), default=0) - GONE_AFTER
        return min((writer for writer, sent in latest.items() if writer != group and sent >= since), default=None)

    def close(self) -> None:
        if self._admin:
            self._admin.close()
        if self._reader:
            self._reader.close()
        self._admin = self._reader = None

    def _last_rows(self, starts: Offsets, ends: Offsets) -> Iterator[tuple[str, int]]:
        """Of the partitions that have not been looked at yet."""
        new = {each: end for each, end in ends.items() if each not in self._sampled}
        wanted, reach = dict(new), SAMPLE
        while wanted and reach <= LONGEST_SEARCH:
            spans = {each: range(max(starts[each], end - reach), end) for each, end in wanted.items()}
            for partition, writer, sent in self._rows(spans):
                wanted.pop(partition, None)
                yield writer, sent
            wanted = {each: end for each, end in wanted.items() if spans[each].start > starts[each]}
            reach *= 10
        self._sampled |= new

    def _added_rows(self, starts: Offsets, ends: Offsets) -> Iterator[tuple[str, int]]:
        spans = {}
        for each in [each for each, at in self._sampled.items() if ends.get(each, at) != at][:PARTITIONS_A_LOOK]:
            # From a random place, because of two services that take turns the same one may always come last.
            oldest, end = max(starts[each], self._sampled[each]), ends[each]
            first = random.randint(oldest, max(oldest, end - SAMPLE))
            spans[each] = range(first, min(first + SAMPLE, end))
        yield from ((writer, sent) for _, writer, sent in self._rows(spans))
        for each in spans:
            del self._sampled[each]
            self._sampled[each] = ends[each]

    def _rows(self, spans: Mapping[Partition, range]) -> Iterator[tuple[Partition, str, int]]:
        """Each row's partition, group (empty if it names none) and time of sending."""
        left = spans = {each: span for each, span in spans.items() if span}
        if not spans:
            return
        reader = self._reader = self._reader or self._clients.reader(with_headers=True)
        try:
            reader.assign({each: span.start for each, span in left.items()})
            deadline = time.monotonic() + CALL_TIMEOUT
            while left:
                if time.monotonic() > deadline:
                    raise RetriableKafkaError(f"Kafka did not give the latest rows of {next(iter(left)).topic}.")
                for fetched in reader.poll(0.1):
                    for sent, headers in zip(fetched.sent, fetched.headers, strict=True):
                        writer = dict(headers or ()).get(GROUP_HEADER) or b""
                        yield fetched.partition, writer[:249].decode(errors="replace"), sent
                positions = reader.positions()
                left = {each: span for each, span in left.items() if positions[each] < span.stop}
                reader.pause(spans.keys() - left.keys())
            reader.assign({})  # or it would go on fetching
        except Exception:
            self._reader = None
            reader.close()
            raise
