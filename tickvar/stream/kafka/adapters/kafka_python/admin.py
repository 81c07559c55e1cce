"""Topics and offsets, with kafka-python."""

from collections.abc import Collection, Mapping

from kafka import TopicPartition, errors
from kafka.admin import ConfigResourceType, OffsetSpec
from kafka.protocol.admin import DescribeConfigsRequest
from kafka.protocol.consumer import OffsetFetchRequest

from tickvar.stream.kafka.adapters.admin import ABSENT, BaseAdmin
from tickvar.stream.kafka.adapters.base import Code
from tickvar.stream.kafka.adapters.kafka_python import internals
from tickvar.stream.kafka.adapters.kafka_python.connection import Connection
from tickvar.stream.kafka.interface import Committed, Description, Offsets, Partition


def _check(code: int, *said: str | None) -> None:
    if code:
        raise errors.for_code(code)(*filter(None, said))


class Admin(Connection, BaseAdmin):
    def connect(self) -> None:
        self._open(internals.Admin, retry_backoff_ms=20)

    def _is_transient(self, error: Exception) -> bool:
        self._client.forget_brokers()
        return isinstance(error, errors.RetriableError)

    def _brokers(self) -> int:
        return sum(not each.get("is_fenced") for each in self._client.describe_cluster()["brokers"])

    def _describe(self, topics: list[str]) -> dict[str, Description | int]:
        found: dict[str, Description | int] = {}
        for topic in self._client.describe_topics(topics):
            if topic["error_code"] in ABSENT:
                found[topic["name"]] = topic["error_code"]
                continue
            _check(topic["error_code"], topic["name"])
            replicas = [len(each["replica_nodes"]) for each in topic["partitions"]]
            operations = frozenset(topic.get("authorized_operations") or ()) or None
            found[topic["name"]] = Description(len(replicas), min(replicas), operations)
        return found

    def _configs(self, topic: str) -> dict[str, str]:
        [result] = self._client.ask(DescribeConfigsRequest(resources=[(ConfigResourceType.TOPIC, topic, None)])).results
        _check(result.error_code, result.error_message)
        return {each.name: each.value for each in result.configs if each.value is not None}

    def _create(self, topic: str, partitions: int, replicas: int, configs: Mapping[str, str]) -> None:
        wanted = {"num_partitions": partitions, "replication_factor": replicas, "configs": dict(configs)}
        [result] = self._client.create_topics({topic: wanted}, raise_errors=False)["topics"]
        _check(result["error_code"], result["error_message"])

    def _grow(self, topic: str, partitions: int) -> None:
        [result] = self._client.create_partitions({topic: partitions}, raise_errors=False).results
        _check(result.error_code, result.error_message)

    def _offsets(self, partitions: Collection[Partition], latest: bool, committed: bool) -> Offsets:
        spec = OffsetSpec.LATEST if latest else OffsetSpec.EARLIEST
        wanted = {TopicPartition(*each): spec for each in partitions}
        level = "read_committed" if committed else "read_uncommitted"
        found = self._client.list_partition_offsets(wanted, level, timeout_ms=1)  # the caller repeats it
        return {Partition(*each): at.offset for each, at in found.items()}

    def _committed(
        self, group: str, partitions: Collection[Partition], stable: bool
    ) -> dict[Partition, Committed] | None:
        topics = [(name, [each.number for each in partitions if each.topic == name]) for name in self.topics]
        request = OffsetFetchRequest(group_id=group, topics=topics, require_stable=stable, min_version=7, max_version=7)
        response, found = self._client.ask(request, group), {}
        _check(response.error_code, group)
        for topic in response.topics:
            for each in topic.partitions:
                if each.error_code == Code.UNSTABLE_OFFSET_COMMIT:
                    return None
                _check(each.error_code, topic.name)
                if each.committed_offset >= 0:
                    found[Partition(topic.name, each.partition_index)] = Committed(
                        each.committed_offset, (each.metadata or "").removesuffix("\0")
                    )
        return found
