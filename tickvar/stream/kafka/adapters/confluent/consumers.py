"""Reading, and membership of a group, with confluent-kafka."""

import time
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from tickvar.stream.kafka.adapters import base
from tickvar.stream.kafka.adapters.base import ms
from tickvar.stream.kafka.adapters.confluent.connection import Connection
from tickvar.stream.kafka.cluster import Cluster
from tickvar.stream.kafka.interface import (
    Fetched,
    Membership,
    Offsets,
    Partition,
)

CONSUMER = {"enable.auto.commit": False, "enable.auto.offset.store": False, "auto.offset.reset": "error"}


class Reader(Connection):
    def __init__(self, cluster: Cluster, with_headers: bool, group: str | None) -> None:
        super().__init__(cluster)
        # It must name a group, though it joins none. Brokers log each mention of one that this user may not see.
        self.group, self._with_headers = group or "tickvar-reader", with_headers
        self._positions: Offsets = {}
        self._seen: set[str] = set()  # of a topic that is hidden from the user, the library would say nothing
        self._active: set[Partition] = set()
        self._begun: set[Partition] = set()  # until a message comes, the library's position may be that of before

    def connect(self) -> None:
        settings = {
            "group.id": self.group,
            "isolation.level": "read_committed",
            "check.crcs": True,
            "enable.partition.eof": True,  # nothing else tells of offsets that compaction has emptied
            "fetch.wait.max.ms": ms(base.FETCH_WAIT),
            "fetch.max.bytes": base.FETCH_BYTES,
            "queued.max.messages.kbytes": 2 * base.FETCH_BYTES // 1024,
            "queued.min.messages": 3 * base.POLL_MESSAGES,
            "fetch.queue.backoff.ms": 10,
            "fetch.error.backoff.ms": 100,
        }
        self._open(confluent_kafka.Consumer, CONSUMER | settings)

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        self.pause(self._positions)
        self._positions, self.topics = dict(offsets), {each.topic for each in offsets}
        self._seen |= {topic for topic in set(self.topics) - self._seen if self._count_partitions(topic)}
        self.pause(())

    def pause(self, partitions: Collection[Partition]) -> None:
        """By unassigning, since the library's own pause loses its place in a partition that has given nothing yet."""
        wanted = self._positions.keys() - partitions
        if leaving := self._active - wanted:
            self._client.incremental_unassign([TopicPartition(*each) for each in leaving])
        if coming := wanted - self._active:
            self._client.incremental_assign([TopicPartition(*each, self._positions[each]) for each in coming])
        self._active, self._begun = wanted, self._begun & wanted

    def poll(self, seconds: float) -> list[Fetched]:
        deadline, positions = time.monotonic() + seconds, dict(self._positions)
        messages: list[Any] = []
        while not messages and (first := self._client.poll(max(deadline - time.monotonic(), 0))) is not None:
            messages = [first, *self._client.consume(base.POLL_MESSAGES - 1, 0)]
            if any(map(Message.error, messages)):
                messages = [each for each in messages if not each.error() or self._heed(each, positions)]
        self.check_login()
        runs: dict[Partition, list[Any]] = {}
        for topic, of_topic in groupby(messages, Message.topic):
            for number, run in groupby(of_topic, Message.partition):
                runs.setdefault(Partition(topic, number), []).extend(run)
        for partition, batch in runs.items():
            positions[partition] = max(positions[partition], batch[-1].offset() + 1)
        self._begun.update(runs)
        for each in self._client.position([TopicPartition(*each) for each in self._begun]):  # which is past markers
            partition = Partition(each.topic, each.partition)
            positions[partition] = max(positions[partition], each.offset)
        self._positions = positions
        return [self._columns(*each) for each in runs.items()]

    def _heed(self, event: Any, positions: Offsets) -> bool:
        code, partition = event.error().code(), Partition(event.topic(), event.partition())
        if code == KafkaError._PARTITION_EOF:
            if partition in self._active:
                positions[partition] = max(positions[partition], event.offset())
        elif code != KafkaError.GROUP_AUTHORIZATION_FAILED:
            raise KafkaException(event.error(), *filter(None, [event.topic()]))
        return False

    def _columns(self, partition: Partition, messages: list[Any]) -> Fetched:
        return Fetched(
            partition,
            list(map(Message.offset, messages)),
            list(map(itemgetter(1), map(Message.timestamp, messages))),
            list(map(Message.key, messages)),
            list(map(Message.value, messages)),
            [each.headers() or [] for each in messages] if self._with_headers else (),
        )

    def positions(self) -> Offsets:
        return dict(self._positions)


class Member(Connection):
    def __init__(self, cluster: Cluster, group: str, topics: Sequence[str], session_timeout: float) -> None:
        super().__init__(cluster)
        self.group, self.topics, self._session = group, topics, ms(session_timeout)
        self._membership: Membership | None = None
        self._generation = 0  # counted here, since the library does not give the group's

    def connect(self) -> None:
        settings = {
            "group.id": self.group,
            "group.protocol": "classic",
            "partition.assignment.strategy": "range",
            "session.timeout.ms": self._session,
            "heartbeat.interval.ms": min(self._session // 10, 1000),
            "max.poll.interval.ms": max(ms(base.MAX_POLL_INTERVAL), self._session),
            "coordinator.query.interval.ms": ms(base.METADATA_AGE),
        }
        self._open(confluent_kafka.Consumer, CONSUMER | settings)
        self._client.subscribe(list(self.topics), on_assign=self._assigned, on_revoke=self._revoked)

    def _assigned(self, consumer: Any, partitions: list[Any]) -> None:
        self._generation += 1
        own = frozenset(Partition(each.topic, each.partition) for each in partitions)
        self._membership = Membership(self._generation, own, (self.group, consumer.consumer_group_metadata()))
        consumer.assign([])  # so that it fetches nothing

    def _revoked(self, consumer: Any, partitions: list[Any]) -> None:
        self._membership = None

    def poll(self, seconds: float) -> Membership | None:
        deadline, wait = time.monotonic() + seconds, 0.0
        while True:
            if (event := self._client.poll(wait)) is not None:
                raise KafkaException(event.error())
            self.check_login()
            wait = min(deadline - time.monotonic(), 0.01)
            if self._membership or wait <= 0 or self.closed:
                return self._membership
