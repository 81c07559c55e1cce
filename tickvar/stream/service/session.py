"""A worker's session with Kafka: its bars, its partitions' state and offsets, and its transactions."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from kafka import OffsetAndMetadata, TopicPartition, errors

from tickvar.stream.kafka.clients import Clients, RetriableKafkaError
from tickvar.stream.kafka.compacted import latest_records
from tickvar.stream.kafka.messages import dead_letter_value
from tickvar.stream.kafka.session import POLL_MESSAGES, Message, Session
from tickvar.stream.kafka.symbol_registry import SymbolRegistry
from tickvar.stream.kafka.topics import Topics, ensure_all, partitioner
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.service.processor import Transaction


@dataclass(frozen=True)
class ServiceConfig:
    """A user's choices, other than the engine's and the cluster's."""

    partitions: int = 6
    create_topics: bool = True
    session_timeout: float = 10.0
    max_symbols: int = 10_000
    max_ahead: float = 300.0
    bar_options: BarOptions | None = None


class CommittedPosition(NamedTuple):
    """Where a partition was left."""

    offset: int | None
    token: str
    first: int  # the bounds of its bars
    end: int
    state_end: int


class WorkerSession(Session):
    def __init__(self, clients: Clients, topics: Topics, config: ServiceConfig) -> None:
        super().__init__(clients)
        self.topics, self.config = topics, config
        self.ends: dict[int, int] = {}  # of the partitions of bars, as last heard
        self.heard = time.monotonic()
        self._closed, self._sought = threading.Event(), None

    def connect(self) -> None:
        clients, topics, config = self.clients, self.topics, self.config
        self._counts = clients.call(
            "checking topics", ensure_all, clients, topics, config.partitions, config.create_topics
        )
        # With no reset of offsets, bars that expired unread are reported and not skipped.
        reading = {"isolation_level": "read_committed", "auto_offset_reset": "none", "max_poll_records": POLL_MESSAGES}
        self.join(topics.group, topics.bars, config.session_timeout, metadata_max_age_ms=30_000, **reading)
        self._forecast_partition = partitioner(self._counts[topics.forecasts])
        self._state, self._uncommitted = self.reader("read_committed"), self.reader("read_uncommitted")
        producer, watcher = self.open(clients.producer), self.reader("read_committed")
        self.registry = SymbolRegistry(clients, self._uncommitted, producer, topics.symbols, config.max_symbols)
        self.heard = time.monotonic()
        threading.Thread(target=self._watch, args=(watcher,), name="tickvar-watch", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        super().close()

    def read(self) -> tuple[list[Any], Any, dict[int, int | None]]:
        """New messages; this worker's membership, or None during a rebalance; and how far each partition is read."""

        def read() -> tuple[list[Any], Any, dict[int, int | None]]:
            (messages, member), positions = self.poll(200), dict[int, int | None]()
            for each in self.consumer.assignment():
                positions[each.partition] = None
                if member and member == self._sought:
                    with suppress(errors.NoOffsetForPartitionError, errors.KafkaTimeoutError):
                        positions[each.partition] = self.consumer.position(each, 0)
            return messages, member, positions

        return self.clients.call("reading bars", read)

    def take_over(self, numbers: list[int]) -> None:
        """Fence the last owners of these partitions.

        A worker takes the transactional id of its lowest partition. Whoever gets that partition next takes the id
        too, which ends a dead worker's transaction at once, and not when it times out.
        """
        if numbers and max(numbers) >= self._counts[self.topics.bars]:
            raise RetriableKafkaError(f"The topic {self.topics.bars} has gained partitions.")
        self.fence(f"{self.topics.group}-{number}" for number in sorted(numbers, reverse=True))

    def position(self, number: int) -> CommittedPosition | None:
        """Where a partition was left, or None while a transaction on it is undecided."""
        bars, state = TopicPartition(self.topics.bars, number), TopicPartition(self.topics.state, number)

        def ask() -> CommittedPosition | None:
            try:
                committed = self.consumer.committed(bars, metadata=True, timeout_ms=1000) or OffsetAndMetadata(None, "")
            except errors.KafkaTimeoutError:
                return None
            # A commit reaches the offsets and the state at different moments, so the state's end is asked second.
            ends = self._uncommitted.end_offsets([bars, state])
            if self._state.end_offsets([state])[state] < ends[state]:
                return None
            first = self._uncommitted.beginning_offsets([bars])[bars]
            return CommittedPosition(committed.offset, committed.metadata or "", first, ends[bars], ends[state])

        return self.clients.call("reading offsets", ask)

    def state(self, number: int, end: int) -> dict[bytes, bytes]:
        return latest_records(self.clients, self._state, TopicPartition(self.topics.state, number), end)

    def seek(self, offsets: dict[int, int], member: Any) -> None:
        for number, offset in offsets.items():
            self.consumer.seek(TopicPartition(self.topics.bars, number), offset)
        self._sought = member

    def write(self, transaction: Transaction, member: Any) -> None:
        topics, partition_of = self.topics, self._forecast_partition
        messages = [Message(topics.forecasts, row, key, partition_of(key)) for key, row in transaction.forecasts]
        for letter in transaction.dead_letters:
            key = letter.symbol.encode() if letter.symbol else None
            messages.append(Message(topics.dead_letters, dead_letter_value(letter, topics.bars), key))
        for number, changes in transaction.changes.items():
            messages += [Message(topics.state, value, key, number) for key, value in changes]
        offsets = {TopicPartition(topics.bars, n): OffsetAndMetadata(*at) for n, at in transaction.offsets.items()}
        self.commit(messages, offsets, member)

    def _watch(self, consumer: Any) -> None:
        """Ask where the bars end, for the lag. It also tells a silent broker from a quiet market, as a poll cannot."""
        partitions = [TopicPartition(self.topics.bars, number) for number in range(self._counts[self.topics.bars])]
        while not self._closed.is_set():
            with suppress(Exception):  # the time of the last answer is all that matters
                self.ends = {each.partition: end for each, end in consumer.end_offsets(partitions, 3000).items()}
                self.heard = time.monotonic()
            self._closed.wait(1)
