"""A worker's session with Kafka: its bars, its partitions' state and offsets, and its transactions."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.compacted import latest_records, read_until
from tickvar.stream.kafka.interface import Headers, Partition
from tickvar.stream.kafka.progress import Progress
from tickvar.stream.kafka.session import Session
from tickvar.stream.kafka.symbol_registry import SymbolRegistry
from tickvar.stream.kafka.topics import Topics, check_partitions, ensure_all
from tickvar.stream.service.config import ServiceConfig
from tickvar.stream.service.output import Output
from tickvar.stream.service.partition import Position
from tickvar.stream.service.routing import Router

log = logging.getLogger(__name__)


class CommittedPosition(NamedTuple):
    """Where a partition was left."""

    progress: dict[Partition, Progress]  # of its inputs, if the group has it
    token: str
    state_end: int


class WorkerSession(Session):
    def __init__(self, clients: Clients, topics: Topics, config: ServiceConfig) -> None:
        super().__init__(clients)
        self.topics, self.config = topics, config

    def connect(self, headers: Headers) -> None:
        clients, topics, config, admin = self.clients, self.topics, self.config, self.connect_admin()
        self.counts = ensure_all(admin, topics, config.topic_options)
        self.bars = [Partition(topics.bars, number) for number in range(self.counts[topics.bars])]
        self.inputs = [name for name in (topics.bars, topics.routed) if name in self.counts]
        self.reader, self._state = self.open(clients.reader()), self.open(clients.reader())
        self.registry = _Registry(self)
        self.router = Router(self.registry, len(self.bars) * (topics.routed in self.counts))
        self.output = Output(topics, self.counts, headers, config.forecasts_per_message)

    def join(self) -> None:
        """A partition's routed bars go with its bars, whoever is given them. Subscribing keeps their offsets."""
        self.member = self.open(self.clients.member(self.topics.group, self.inputs, self.config.session_timeout))

    def has_state(self) -> bool:
        return any(self.admin.ends([Partition(self.topics.state, each.number) for each in self.bars]).values())

    def take_over(self, numbers: list[int]) -> None:
        """Fence the last owners of these partitions.

        A worker takes the transactional id of its lowest partition. Whoever gets that partition next takes the id
        too, which ends a dead worker's transaction at once, and not when it times out.
        """
        check_partitions(self.admin, self.bars)
        self.fence(f"{self.topics.group}-{number}" for number in sorted(numbers, reverse=True))

    def position(self, number: int) -> CommittedPosition | None:
        """Where a partition was left, or None while a transaction on it is undecided."""
        inputs, state = [Partition(name, number) for name in self.inputs], Partition(self.topics.state, number)
        if (committed := self.admin.committed(self.topics.group, inputs, stable=True)) is None:
            return None
        # A commit reaches the offsets and the state at different moments, so the state's end is asked second.
        end = self.admin.ends([state])[state]
        if self.admin.ends([state], committed=True)[state] < end:
            return None
        progress = {each: Progress.of(at) for each, at in committed.items()}
        return CommittedPosition(progress, progress[inputs[0]].token if inputs[0] in progress else "", end)

    def state(self, number: int, end: int) -> dict[bytes, bytes]:
        state = Partition(self.topics.state, number)
        return latest_records(self._state, state, self.admin.starts([state])[state], end)

    def start(self, partition: Partition, committed: int | None, saved: Position) -> int:
        """The offset to read from: the group's, or if that has expired, the copy in the state."""
        first, end = self.admin.starts([partition])[partition], self.admin.ends([partition])[partition]
        if committed is None and not (saved.offset and self._is_same_log(partition, first, saved)):
            return first
        offset, where = saved.offset if committed is None else committed, f"partition {partition.number}"
        where += "" if partition.topic == self.topics.bars else f" of {partition.topic}"
        if offset < first:
            log.warning("%s messages of %s expired unread. Keep bars for longer.", f"{first - offset:,}", where)
        elif offset > end:
            log.warning("The committed offset of %s is past its end, so it is read from its start.", where)
        return offset if first <= offset <= end else first

    def _is_same_log(self, partition: Partition, first: int, saved: Position) -> bool:
        """A topic that is deleted loses its offsets too. Its successor starts with later messages than were read."""
        end = min(saved.offset, self.admin.ends([partition], committed=True)[partition])
        if first >= end:
            return first >= saved.offset
        self._state.assign({partition: first})
        oldest = next(read_until(self._state, partition, end), None)
        self._state.assign({})
        return oldest is None or oldest.sent[0] <= saved.sent


class _Registry(SymbolRegistry):
    def __init__(self, session: WorkerSession) -> None:
        reader, producer = session.open(session.clients.reader()), session.open(session.clients.producer())
        super().__init__(session.admin, reader, producer, session.topics.symbols, session.config.max_symbols)
        self._bars = session.bars

    def partitions_of(self, wanted: Mapping[str, int]) -> dict[str, int]:
        found = super().partitions_of(wanted)
        if max(found.values(), default=0) >= len(self._bars):  # another worker has heard of them first
            check_partitions(self.admin, self._bars)
        return found
