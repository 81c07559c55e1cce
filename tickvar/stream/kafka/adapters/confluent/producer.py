"""Writing, with confluent-kafka."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from itertools import repeat
from typing import Any

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from tickvar.stream.kafka.adapters import base
from tickvar.stream.kafka.adapters.base import ms
from tickvar.stream.kafka.adapters.confluent.admin import Admin
from tickvar.stream.kafka.adapters.confluent.connection import Connection
from tickvar.stream.kafka.cluster import Cluster
from tickvar.stream.kafka.interface import (
    TRANSACTION_TIMEOUT,
    Committed,
    Membership,
    Outgoing,
    Partition,
)


class Producer(Connection):
    def __init__(self, cluster: Cluster, transactional_id: str | None) -> None:
        super().__init__(cluster)
        self.transactional_id = transactional_id
        self._partitions: dict[str, int] = {}
        self._undelivered: Exception | None = None
        self._offsets_step: tuple[str, float] | None = None  # their topic, and since when they are being sent

    def connect(self) -> None:
        settings: dict[str, Any] = {
            "enable.idempotence": True,
            "batch.size": base.BATCH_BYTES,
            "message.max.bytes": 2**20,
            "linger.ms": 5,  # cut short by a flush
            "retry.backoff.max.ms": 50,  # a transaction is refused until the one before has all its markers
            "request.timeout.ms": ms(base.REQUEST_TIMEOUT),
            "queue.buffering.max.messages": 0,  # no limit: a call gives no more than its caller already holds
            "queue.buffering.max.kbytes": 2**31 - 1,
        }
        if self.transactional_id:  # a message that fails spoils its transaction, so no reports are needed
            settings |= {"transactional.id": self.transactional_id, "transaction.timeout.ms": ms(TRANSACTION_TIMEOUT)}
        else:
            settings |= {
                "on_delivery": self._report,
                "delivery.report.only.error": True,
            }
        self._open(confluent_kafka.Producer, settings)
        if self.transactional_id:
            self._finish(self._client.init_transactions)

    def _report(self, error: Any, message: Any) -> None:
        self._undelivered = self._undelivered or KafkaException(error, message.topic())

    def send(self, messages: Sequence[Outgoing]) -> None:
        self._queue(messages)
        for _ in self.attempts():
            waiting = self._client.flush(0.25)
            if self._undelivered:
                raise self._undelivered
            if not waiting:
                return

    def commit(
        self, messages: Sequence[Outgoing], offsets: Mapping[Partition, Committed], member: Membership | None
    ) -> None:
        try:
            self._commit(messages, offsets, member)
        except KafkaException as error:
            if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:  # it does not say for which
                with closing(Admin(self.cluster)) as admin:
                    admin.connect()
                    found = admin.describe(self.topics)
                self.topics = [
                    name for name, each in found.items() if "WRITE" not in (each.operations or ())
                ] or self.topics
            raise

    def _commit(
        self, messages: Sequence[Outgoing], offsets: Mapping[Partition, Committed], member: Membership | None
    ) -> None:
        self._client.begin_transaction()
        try:
            self._queue(messages)
        except KafkaException as error:
            if error.args[0].code() in (KafkaError._STATE, KafkaError._FATAL):  # a commit fails with the reason
                self._client.commit_transaction(0)
            raise
        if offsets:
            assert member, "Offsets are committed by a member."
            self.group, metadata = member.metadata
            places = [TopicPartition(*each, *at) for each, at in offsets.items()]
            self._await_partition(places[0].topic, 0)  # from which it learns the brokers
            self._offsets_step = places[0].topic, time.monotonic()
            self._finish(lambda _: self._client.send_offsets_to_transaction(places, metadata, base.PATIENCE))
            self._offsets_step = None
        self._finish(self._client.commit_transaction)

    def is_stuck(self) -> bool:
        """Sending offsets never returns if the group's coordinator has left the cluster (librdkafka's #5511)."""
        client, step = self._client, self._offsets_step
        if client is None or step is None or time.monotonic() - step[1] < base.REQUEST_TIMEOUT:
            return False
        with suppress(KafkaException):
            # Until the cluster has replaced the broker, a new producer would do no better.
            return not self._broker_ids <= client.list_topics(step[0], 0.25).brokers.keys()
        return False

    def _queue(self, messages: Sequence[Outgoing]) -> None:
        self.topics = {each.topic for each in messages}
        for topic, partitions, keys, values, headers in messages:
            self._await_partition(topic, max(partitions))
            rest = map(repeat, (None, None, 0, list(headers)) if headers else ())  # two callbacks and a timestamp
            deque(map(self._client.produce, repeat(topic), values, keys, partitions, *rest), 0)

    def _await_partition(self, topic: str, number: int) -> None:
        """The library refuses a partition that it has not heard of."""
        for _ in self.attempts(pause=0.02):
            if number >= self._partitions.get(topic, 0):
                self._partitions[topic] = self._count_partitions(topic)
            if number < self._partitions[topic]:
                return
            self._client.poll(0)

    def _finish(self, step: Callable[[float], None]) -> None:
        """A step of a transaction that has timed out goes on when it is called again."""
        for _ in self.attempts():
            try:
                return step(1)
            except KafkaException as error:
                if not error.args[0].retriable():
                    raise
            self._client.poll(0)

    def close(self) -> None:
        if self._client is not None:
            self._client.purge(blocking=False)
            self._client = None
