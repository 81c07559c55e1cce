"""Reading, writing and membership of a group, with kafka-python."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import repeat
from operator import attrgetter
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.coordinator.assignors.range import RangePartitionAssignor

from tickvar.stream.kafka.adapters import base
from tickvar.stream.kafka.adapters.base import ms
from tickvar.stream.kafka.adapters.kafka_python import internals
from tickvar.stream.kafka.adapters.kafka_python.connection import Connection
from tickvar.stream.kafka.cluster import Cluster
from tickvar.stream.kafka.interface import (
    TRANSACTION_TIMEOUT,
    Committed,
    Fetched,
    Membership,
    Offsets,
    Outgoing,
    Partition,
)

CONSUMER = {"enable_auto_commit": False, "metrics_enabled": False, "auto_offset_reset": "none"}


class Reader(Connection):
    def __init__(self, cluster: Cluster, with_headers: bool, group: str | None) -> None:
        super().__init__(cluster)
        self._columns = list(map(attrgetter, ["offset", "timestamp", "key", "value", *["headers"] * with_headers]))
        self._positions: Offsets = {}

    def connect(self) -> None:
        sizes = {"max_poll_records": base.POLL_MESSAGES, "fetch_max_bytes": base.FETCH_BYTES}
        waits = {"fetch_max_wait_ms": ms(base.FETCH_WAIT), "retry_backoff_ms": 10}
        self._open(internals.Consumer, isolation_level="read_committed", **CONSUMER, **sizes, **waits)

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        self._positions, self.topics = dict(offsets), {each.topic for each in offsets}
        self._client.assign(list(map(TopicPartition._make, offsets)))
        self.pause(())
        for partition, offset in offsets.items():
            self._client.seek(TopicPartition(*partition), int(offset))

    def pause(self, partitions: Collection[Partition]) -> None:
        wanted, paused = (
            {TopicPartition(*each) for each in partitions if each in self._positions},
            self._client.paused(),
        )
        self._client.pause(*wanted - paused)
        self._client.resume(*paused - wanted)

    def poll(self, seconds: float) -> list[Fetched]:
        batches = self._client.poll(ms(max(seconds, 0)))
        self.check_login()
        if hidden := self._connections.cluster.unauthorized_topics & set(self.topics):  # which would only be logged
            raise errors.TopicAuthorizationFailedError(hidden)
        self._positions = {each: self._client.offset(each) for each in self._positions}
        return [
            Fetched._make([Partition(*partition), *columns, ()][:6])
            for partition, messages in batches.items()
            for columns in [[list(map(column, messages)) for column in self._columns]]
        ]

    def positions(self) -> Offsets:
        return dict(self._positions)


class Member(Connection):
    def __init__(self, cluster: Cluster, group: str, topics: Sequence[str], session_timeout: float) -> None:
        super().__init__(cluster)
        self.group, self.topics, self._session = group, topics, ms(session_timeout)

    def connect(self) -> None:
        waits = {"session_timeout_ms": self._session, "heartbeat_interval_ms": min(self._session // 10, 1000)}
        waits |= {"max_poll_interval_ms": max(ms(base.MAX_POLL_INTERVAL), self._session)}
        assignors = [RangePartitionAssignor]
        self._open(
            internals.Consumer, group_id=self.group, partition_assignment_strategy=assignors, **CONSUMER, **waits
        )
        self._client.subscribe(list(self.topics))
        self._connections.refresh()  # or the first assignment may be of no partitions

    def poll(self, seconds: float) -> Membership | None:
        self.check_login()
        if not self._client.take_part(max(seconds, 0)):
            return None
        metadata = self._client.group_metadata()
        if metadata.generation_id < 0:
            return None
        return Membership(metadata.generation_id, frozenset(map(Partition._make, self._client.assignment())), metadata)

    def close(self) -> None:
        with suppress(Exception):
            self._client.leave(1)
        super().close()


class Producer(Connection):
    def __init__(self, cluster: Cluster, transactional_id: str | None) -> None:
        super().__init__(cluster)
        self.transactional_id = transactional_id

    def connect(self) -> None:
        self._open(
            internals.Producer,
            enable_idempotence=True,
            transactional_id=self.transactional_id,
            transaction_timeout_ms=ms(TRANSACTION_TIMEOUT),
            batch_size=base.BATCH_BYTES,
            linger_ms=50,  # cut short by a flush
            retry_backoff_ms=5,
            max_block_ms=ms(base.PATIENCE),
            metrics_enabled=False,
        )
        if self.transactional_id:
            self._finish(self._client.start_fencing())

    def send(self, messages: Sequence[Outgoing]) -> None:
        self._deliver(self._queue(messages))

    def commit(
        self, messages: Sequence[Outgoing], offsets: Mapping[Partition, Committed], member: Membership | None
    ) -> None:
        self._client.check()
        self._client.begin_transaction()
        try:
            self._deliver(self._queue(messages))
            if offsets:
                assert member, "Offsets are committed by a member."
                self.group, self.topics = member.metadata.group_id, {each.topic for each in offsets}
                # confluent-kafka ends metadata with a NUL, and reads on until it finds one.
                places = {
                    TopicPartition(*each): OffsetAndMetadata(at.offset, at.metadata + "\0")
                    for each, at in offsets.items()
                }
                self._finish(self._client.start_offsets(places, member.metadata))
            self._finish(self._client.start_commit())
        except errors.KafkaError:
            self._client.check()
            raise

    def _queue(self, messages: Sequence[Outgoing]) -> list[Any]:
        receipts: list[Any] = []
        self.topics = {each.topic for each in messages}
        for topic, partitions, keys, values, headers in messages:
            self._await_partition(topic, max(partitions))
            receipts += map(self._client.send, repeat(topic), values, keys, repeat(list(headers)), partitions)
        return receipts

    def _await_partition(self, topic: str, number: int) -> None:
        metadata = self._connections.cluster
        for _ in self.attempts(pause=0.005):
            if number in (metadata.partitions_for_topic(topic) or ()):
                return
            if topic in metadata.unauthorized_topics:
                raise errors.TopicAuthorizationFailedError({topic})
            metadata.add_topic(topic)
            metadata.request_update()

    def _deliver(self, receipts: list[Any]) -> None:
        """Wait for sent messages, and raise if one failed, which `flush` does not."""
        for _ in self.attempts():
            self._client.check()
            if self._client.flushed(0.25):
                receipts = [each for each in receipts if not each.succeeded()]
                if not receipts:
                    return
                if receipts[0].failed():
                    raise receipts[0].exception

    def _finish(self, result: Any) -> None:
        for _ in self.attempts():
            if result.wait(250):
                return
            self._client.check()

    def close(self) -> None:
        if self._client:
            self._client.abandon()
        else:
            super().close()
