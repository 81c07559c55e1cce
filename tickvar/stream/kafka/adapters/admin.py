"""The part of `interface.Admin` that needs no library."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from tickvar.stream.kafka.adapters.base import Client, Code, Failure
from tickvar.stream.kafka.interface import Committed, Description, Offsets, Partition

Result = TypeVar("Result")

ABSENT = (Code.UNKNOWN_TOPIC_OR_PARTITION, Code.TOPIC_AUTHORIZATION_FAILED, Code.INVALID_TOPIC)


class BaseAdmin(Client):
    """`interface.Admin`, from single attempts, which are repeated while leaders and coordinators move."""

    def brokers(self) -> int:
        return self._retried(self._brokers)

    def describe(self, topics: Collection[str]) -> dict[str, Description]:
        found = self._retried(lambda: self._describe(sorted(set(topics)))) if topics else {}
        return {name: each for name, each in found.items() if isinstance(each, Description)}

    def configs(self, topic: str) -> dict[str, str]:
        self.topics = [topic]
        return self._retried(lambda: self._configs(topic))

    def create(self, topic: str, partitions: int, replicas: int | None, configs: Mapping[str, str]) -> bool:
        self.topics = [topic]
        made = self._change(lambda: self._create(topic, partitions, replicas or -1, configs), Code.TOPIC_ALREADY_EXISTS)
        self._await_partitions(topic, 1)
        return made

    def grow(self, topic: str, partitions: int) -> None:
        self.topics = [topic]
        found = self.describe([topic]).get(topic)
        if not found or found.partitions < partitions:
            self._change(lambda: self._grow(topic, partitions), Code.INVALID_PARTITIONS)
            self._await_partitions(topic, partitions)

    def starts(self, partitions: Collection[Partition]) -> Offsets:
        self.topics = {each.topic for each in partitions}
        return self._retried(lambda: self._visible_offsets(partitions, False, False)) if partitions else {}

    def ends(self, partitions: Collection[Partition], committed: bool = False) -> Offsets:
        self.topics = {each.topic for each in partitions}
        return self._retried(lambda: self._visible_offsets(partitions, True, committed)) if partitions else {}

    def committed(
        self, group: str, partitions: Collection[Partition], stable: bool = False
    ) -> dict[Partition, Committed] | None:
        self.group, self.topics = group, {each.topic for each in partitions}
        return self._retried(lambda: self._committed(group, partitions, stable)) if partitions else {}

    def _visible_offsets(self, partitions: Collection[Partition], latest: bool, committed: bool) -> Offsets:
        try:
            return self._offsets(partitions, latest, committed)
        except Exception as error:
            if self.failure(error).code in ABSENT:  # neither library says which topic, or that it is hidden
                described = self._describe(list(self.topics))
                if hidden := [name for name, each in described.items() if each == Code.TOPIC_AUTHORIZATION_FAILED]:
                    raise Failure(Code.TOPIC_AUTHORIZATION_FAILED, "", hidden) from None
            raise

    def _change(self, request: Callable[[], None], needless: Code) -> bool:
        try:
            self._retried(request)
        except Exception as error:
            if self.failure(error).code != needless:  # another worker was quicker
                raise
            return False
        return True

    def _await_partitions(self, topic: str, count: int) -> None:
        """Brokers hear of a change a moment after the controller has made it."""
        for _ in self.attempts(pause=0.02):
            found = self._retried(lambda: self._describe([topic]))[topic]
            if found == Code.TOPIC_AUTHORIZATION_FAILED:
                return
            if isinstance(found, Description) and found.partitions >= count:
                self.ends([Partition(topic, number) for number in range(found.partitions)])  # each leader answers
                return

    def _retried(self, request: Callable[[], Result]) -> Result:
        last: Exception = TimeoutError()
        try:
            for _ in self.attempts(pause=0.05):
                try:
                    return request()
                except Exception as error:
                    last = error
                    if not self._is_transient(error):
                        break
        except TimeoutError:
            pass
        raise last

    @abstractmethod
    def _is_transient(self, error: Exception) -> bool: ...

    @abstractmethod
    def _brokers(self) -> int: ...

    @abstractmethod
    def _describe(self, topics: list[str]) -> dict[str, Description | int]:
        """An error code for one that is missing or hidden."""

    @abstractmethod
    def _configs(self, topic: str) -> dict[str, str]: ...

    @abstractmethod
    def _create(self, topic: str, partitions: int, replicas: int, configs: Mapping[str, str]) -> None: ...

    @abstractmethod
    def _grow(self, topic: str, partitions: int) -> None: ...

    @abstractmethod
    def _offsets(self, partitions: Collection[Partition], latest: bool, committed: bool) -> Offsets: ...

    @abstractmethod
    def _committed(
        self, group: str, partitions: Collection[Partition], stable: bool
    ) -> dict[Partition, Committed] | None: ...
