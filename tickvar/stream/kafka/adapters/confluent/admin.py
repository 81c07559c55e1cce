"""Topics and offsets, with confluent-kafka."""

from collections.abc import Collection, Mapping
from typing import Any

from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ConfigResource, NewPartitions, NewTopic, OffsetSpec, ResourceType

from tickvar.stream.kafka.adapters.admin import ABSENT, BaseAdmin
from tickvar.stream.kafka.adapters.base import HANDSHAKE_TIMEOUT, REQUEST_TIMEOUT
from tickvar.stream.kafka.adapters.confluent.connection import Connection
from tickvar.stream.kafka.cluster import Cluster
from tickvar.stream.kafka.interface import Committed, Description, Offsets, Partition

QUESTION = {"request_timeout": HANDSHAKE_TIMEOUT}
CHANGE = {"request_timeout": REQUEST_TIMEOUT, "operation_timeout": REQUEST_TIMEOUT}
# Beside librdkafka's own errors, whose codes are negative.
TRANSIENT = {
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.REPLICA_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.NOT_COORDINATOR,
    KafkaError.NOT_CONTROLLER,
    KafkaError.KAFKA_STORAGE_ERROR,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.THROTTLING_QUOTA_EXCEEDED,
}


class _Asker(Connection):
    """Asks for a group's offsets. The admin client would abort the process on losing the coordinator (its #4605)."""

    def __init__(self, cluster: Cluster, group: str, stable: bool) -> None:
        super().__init__(cluster)
        self.group, self._stable = group, stable

    def connect(self) -> None:
        level = "read_committed" if self._stable else "read_uncommitted"
        self._open(Consumer, {"group.id": self.group, "enable.auto.commit": False, "isolation.level": level})

    def committed(self, partitions: Collection[Partition]) -> Any:
        if self._client is None:
            self.connect()
        try:
            return self._client.committed([TopicPartition(*each) for each in partitions], 1 if self._stable else 2)
        finally:  # a denial shows only as an event, beside a timeout
            while (event := self._client.poll(0)) is not None:
                if event.error().code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                    raise KafkaException(event.error())


class Admin(Connection, BaseAdmin):
    def __init__(self, cluster: Cluster) -> None:
        super().__init__(cluster)
        self._askers: dict[tuple[str, bool], _Asker] = {}

    def connect(self) -> None:
        self._open(AdminClient, {})

    def close(self) -> None:
        for each in self._askers.values():
            each.close()
        super().close()

    def _is_transient(self, error: Exception) -> bool:
        self._client.poll(0)
        return isinstance(error, KafkaException) and (error.args[0].code() < 0 or error.args[0].code() in TRANSIENT)

    def _only(self, futures: dict[Any, Any]) -> Any:
        [future] = futures.values()
        return future.result()

    def _brokers(self) -> int:
        return len(self._client.describe_cluster(**QUESTION).result().nodes)

    def _describe(self, topics: list[str]) -> dict[str, Description | int]:
        found: dict[str, Description | int] = {}
        asked = self._client.describe_topics(TopicCollection(topics), include_authorized_operations=True, **QUESTION)
        for name, future in asked.items():
            if (error := future.exception()) and error.args[0].code() in ABSENT:
                found[name] = error.args[0].code()
                continue
            topic = future.result()
            replicas = [len(each.replicas) for each in topic.partitions]
            operations = frozenset(each.name for each in topic.authorized_operations or ()) or None
            found[name] = Description(len(replicas), min(replicas), operations)
        return found

    def _configs(self, topic: str) -> dict[str, str]:
        found = self._only(self._client.describe_configs([ConfigResource(ResourceType.TOPIC, topic)], **QUESTION))
        return {name: each.value for name, each in found.items() if each.value is not None}

    def _create(self, topic: str, partitions: int, replicas: int, configs: Mapping[str, str]) -> None:
        self._only(self._client.create_topics([NewTopic(topic, partitions, replicas, config=dict(configs))], **CHANGE))

    def _grow(self, topic: str, partitions: int) -> None:
        self._only(self._client.create_partitions([NewPartitions(topic, partitions)], **CHANGE))

    def _offsets(self, partitions: Collection[Partition], latest: bool, committed: bool) -> Offsets:
        spec = OffsetSpec.latest() if latest else OffsetSpec.earliest()
        level = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        wanted = {TopicPartition(*each): spec for each in partitions}
        asked = self._client.list_offsets(wanted, isolation_level=level, **QUESTION)
        return {Partition(each.topic, each.partition): future.result().offset for each, future in asked.items()}

    def _committed(
        self, group: str, partitions: Collection[Partition], stable: bool
    ) -> dict[Partition, Committed] | None:
        if (group, stable) not in self._askers:
            self._askers[group, stable] = _Asker(self.cluster, group, stable)
        found = {}
        try:
            answer = self._askers[group, stable].committed(partitions)
        except KafkaException as error:
            if stable and error.args[0].code() in (KafkaError._TIMED_OUT, KafkaError.UNSTABLE_OFFSET_COMMIT):
                return None
            raise
        for each in answer:
            if each.error and each.error.code() == KafkaError.UNSTABLE_OFFSET_COMMIT:
                return None
            if each.error:
                raise KafkaException(each.error, each.topic)
            if each.offset >= 0:
                found[Partition(each.topic, each.partition)] = Committed(each.offset, _metadata(each))
        return found


def _metadata(offset: Any) -> str:
    """The library reads on to a NUL. Older workers wrote none, so their tokens may be followed by anything."""
    try:
        return str(offset.metadata or "")
    except UnicodeDecodeError as error:
        return error.object[: error.start].decode()
