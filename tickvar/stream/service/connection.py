"""One spell of being connected to Kafka. After any trouble it is closed, and a new one is made."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition, errors
from kafka.structs import MemberState

from tickvar.stream.kafka.clients import Clients, Trouble, delivered
from tickvar.stream.kafka.messages import dead_letter
from tickvar.stream.kafka.symbol_registry import Registry, log_reader, read_until
from tickvar.stream.kafka.topics import Topics, ensure_all, partitioner
from tickvar.stream.service.bar_stage import Building
from tickvar.stream.service.processor import Transaction

POLL_MESSAGES = 2500
TRANSACTION_SECONDS = 30


@dataclass(frozen=True)
class Rules:
    """A user's choices, other than the engine's and the cluster's."""

    partitions: int = 6
    create_topics: bool = True
    session_timeout: float = 10.0
    max_symbols: int = 10_000
    max_ahead: float = 300.0
    building: Building | None = None


class Standing(NamedTuple):
    """Where a partition was left."""

    offset: int | None
    token: str
    first: int  # the bounds of its bars
    end: int
    state_end: int


def latest_records(clients: Clients, reader: Any, partition: Any, end: int) -> dict[bytes, bytes]:
    """The latest value of each key in a partition."""
    records: dict[bytes, bytes] = {}
    reader.assign([partition])
    reader.seek_to_beginning(partition)
    for message in read_until(clients, reader, partition, end):
        if message.value is None:
            records.pop(message.key, None)
        else:
            records[message.key or b""] = message.value
    return records


class Link:
    def __init__(self, clients: Clients, topics: Topics, rules: Rules) -> None:
        self.clients, self.topics, self.rules = clients, topics, rules
        self.ends: dict[int, int] = {}  # of the partitions of bars, as last heard
        self.heard = time.monotonic()
        self._closed = threading.Event()
        self._opened: list[Any] = []
        self._producer: Any = None

    def open(self) -> None:
        clients, topics, rules = self.clients, self.topics, self.rules
        self._counts = clients.call(
            "checking topics", lambda: ensure_all(clients, topics, rules.partitions, rules.create_topics)
        )
        self._forecast_partition = partitioner(self._counts[topics.forecasts])
        self._bars = self._open(self._group_member)
        self._state = self._open(lambda: log_reader(clients, "read_committed"))
        self._uncommitted = self._open(lambda: log_reader(clients, "read_uncommitted"))
        self.registry = Registry(
            clients, self._uncommitted, self._open(clients.producer), topics.symbols, rules.max_symbols
        )
        watcher = self._open(lambda: log_reader(clients, "read_committed"))
        self.heard = time.monotonic()
        threading.Thread(target=self._watch, args=(watcher,), name="tickvar-watch", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self.clients.close(self._producer, *self._opened)

    def poll(self) -> tuple[list[Any], Any, dict[int, int | None]]:
        """New messages; this worker's membership, or None during a rebalance; and how far each partition is read."""

        def poll() -> tuple[list[Any], Any, dict[int, int | None]]:
            batches = {}
            with suppress(errors.NoOffsetForPartitionError):  # a new partition, to which `seek` will give one
                batches = self._bars.poll(200)
            member, positions = self._bars.group_metadata(), dict[int, int | None]()
            if member.state != MemberState.STABLE:
                # kafka-python never finishes a join that new metadata began, if a poll times out in the middle of it.
                self._bars._coordinator.request_rejoin()
            for each in self._bars.assignment():
                positions[each.partition] = None
                with suppress(errors.NoOffsetForPartitionError, errors.KafkaTimeoutError):
                    positions[each.partition] = self._bars.position(each, 0) if self._sought == member else None
            messages = [message for batch in batches.values() for message in batch]
            return messages, member if member.state == MemberState.STABLE else None, positions

        return self.clients.call("reading bars", poll)

    def fence(self, numbers: list[int]) -> None:
        """Abort what the last owners of these partitions left open, and get a producer of this worker's own.

        A worker takes the transactional id of its lowest partition. Whoever gets that partition next takes the id
        too, which ends a dead worker's transaction at once, and not when it times out.
        """
        if numbers and max(numbers) >= self._counts[self.topics.bars]:
            raise Trouble(f"The topic {self.topics.bars} has gained partitions.")
        self.clients.close(self._producer)
        self._producer = None
        for number in sorted(numbers, reverse=True):
            self.clients.close(self._producer)
            self._producer = self.clients.call("connecting", self._transactional_producer, number)
            self.clients.call("taking over a partition", self._producer.init_transactions)

    def standing(self, number: int) -> Standing | None:
        """Where a partition was left, or None while a transaction on it is undecided."""
        bars, state = TopicPartition(self.topics.bars, number), TopicPartition(self.topics.state, number)

        def ask() -> Standing | None:
            try:
                committed = self._bars.committed(bars, metadata=True, timeout_ms=1000) or OffsetAndMetadata(None, "")
            except errors.KafkaTimeoutError:
                return None
            # A commit reaches the offsets and the state at different moments, so the state's end is asked second.
            ends = self._uncommitted.end_offsets([bars, state])
            if self._state.end_offsets([state])[state] < ends[state]:
                return None
            first = self._uncommitted.beginning_offsets([bars])[bars]
            return Standing(committed.offset, committed.metadata or "", first, ends[bars], ends[state])

        return self.clients.call("reading offsets", ask)

    def state(self, number: int, end: int) -> dict[bytes, bytes]:
        return latest_records(self.clients, self._state, TopicPartition(self.topics.state, number), end)

    def seek(self, offsets: dict[int, int], member: Any) -> None:
        for number, offset in offsets.items():
            self._bars.seek(TopicPartition(self.topics.bars, number), offset)
        self._sought = member

    def commit(self, transaction: Transaction, member: Any) -> None:
        """Write all of it or none. The broker refuses if `member` is no longer of the group's present generation."""
        topics, producer, send = self.topics, self._producer, self._producer.send

        def commit() -> None:
            producer.begin_transaction()
            place = self._forecast_partition
            receipts = [send(topics.forecasts, row, key, partition=place(key)) for key, row in transaction.forecasts]
            for refusal in transaction.refusals:
                key = refusal.symbol.encode() if refusal.symbol else None
                receipts.append(send(topics.dead_letters, dead_letter(refusal, topics.bars), key))
            for number, changes in transaction.changes.items():
                receipts += [send(topics.state, value, key, partition=number) for key, value in changes]
            delivered(producer, receipts)
            offsets = {TopicPartition(topics.bars, n): OffsetAndMetadata(*at) for n, at in transaction.offsets.items()}
            producer.send_offsets_to_transaction(offsets, member)
            producer.commit_transaction()

        self.clients.call("committing", commit)

    def _open(self, make: Callable[[], Any]) -> Any:
        self._opened.append(self.clients.call("connecting", make))
        return self._opened[-1]

    def _transactional_producer(self, number: int) -> Any:
        name = f"{self.topics.group}-{number}"
        return self.clients.producer(transactional_id=name, transaction_timeout_ms=TRANSACTION_SECONDS * 1000)

    def _group_member(self) -> Any:
        self._sought = None
        session = round(self.rules.session_timeout * 1000)
        consumer = self.clients.open(
            KafkaConsumer,
            group_id=self.topics.group,
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="none",  # bars that expired unread must be reported, not skipped
            max_poll_records=POLL_MESSAGES,
            session_timeout_ms=session,
            heartbeat_interval_ms=session // 10,
            metadata_max_age_ms=30_000,
        )
        consumer.subscribe([self.topics.bars])
        return consumer

    def _watch(self, consumer: Any) -> None:
        """Ask where the bars end, for the lag. It also tells a silent broker from a quiet market, as a poll cannot."""
        partitions = [TopicPartition(self.topics.bars, number) for number in range(self._counts[self.topics.bars])]
        while not self._closed.is_set():
            with suppress(Exception):  # the time of the last answer is all that matters
                self.ends = {each.partition: end for each, end in consumer.end_offsets(partitions, 3000).items()}
                self.heard = time.monotonic()
            self._closed.wait(1)
