"""What the adapters share: their timeouts, and the logic that needs no library."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from enum import IntEnum
from typing import TypeVar

from tickvar.stream.kafka.cluster import Cluster
from tickvar.stream.kafka.interface import CALL_TIMEOUT, Committed, Description, Offsets, Partition, RetriableKafkaError

Result = TypeVar("Result")

# Seconds. A cluster takes 9 to replace a broker that is dead or frozen, and a client must have given up on it by then.
REQUEST_TIMEOUT = 5.0
HANDSHAKE_TIMEOUT = 2.0
METADATA_AGE = 2.0
CONNECT_TIMEOUT = 6.0  # to reach any one of --brokers
PATIENCE = CALL_TIMEOUT - 1  # so that a call ends by itself, with its own error
MAX_POLL_INTERVAL = 360.0
FETCH_WAIT = 0.05  # a partition that is assigned or resumed waits for the fetch that is under way

POLL_MESSAGES = 10_000
FETCH_BYTES = 2**24
BATCH_BYTES = 2**19


def ms(seconds: float) -> int:
    return round(seconds * 1000)


class Code(IntEnum):
    """The error codes of Kafka's protocol that we tell apart."""

    OTHER = -1
    OFFSET_OUT_OF_RANGE = 1
    UNKNOWN_TOPIC_OR_PARTITION = 3
    REQUEST_TIMED_OUT = 7
    MESSAGE_TOO_LARGE = 10
    INVALID_TOPIC = 17
    RECORD_LIST_TOO_LARGE = 18
    ILLEGAL_GENERATION = 22
    INCONSISTENT_GROUP_PROTOCOL = 23
    UNKNOWN_MEMBER_ID = 25
    INVALID_SESSION_TIMEOUT = 26
    TOPIC_AUTHORIZATION_FAILED = 29
    GROUP_AUTHORIZATION_FAILED = 30
    CLUSTER_AUTHORIZATION_FAILED = 31
    UNSUPPORTED_SASL_MECHANISM = 33
    ILLEGAL_SASL_STATE = 34
    TOPIC_ALREADY_EXISTS = 36
    INVALID_PARTITIONS = 37
    INVALID_REPLICATION_FACTOR = 38
    INVALID_CONFIG = 40
    POLICY_VIOLATION = 44
    INVALID_PRODUCER_EPOCH = 47
    INVALID_TRANSACTION_TIMEOUT = 50
    TRANSACTIONAL_ID_AUTHORIZATION_FAILED = 53
    SASL_AUTHENTICATION_FAILED = 58
    UNSTABLE_OFFSET_COMMIT = 88
    PRODUCER_FENCED = 90


class Failure(Exception):
    """An error of either library. `topics` are those at fault, if it says."""

    def __init__(self, code: int, cause: str, topics: Collection[str] = ()) -> None:
        super().__init__(cause)
        self.code, self.topics = code, topics


class Client(ABC):
    """It is made without waiting for anything, then connected, and closed even if that failed."""

    # What it is working on, for an error to name.
    topics: Collection[str] = ()
    group: str | None = None
    transactional_id: str | None = None

    def __init__(self, cluster: Cluster) -> None:
        self.cluster, self.closed = cluster, False
        self.connected = False
        self.refusal: Failure | None = None  # why a connection last failed: both libraries raise only a timeout

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def translate(self, error: Exception) -> Failure | None:
        """None if the error is not the library's."""

    def failure(self, error: Exception) -> Failure:
        if isinstance(error, Failure):
            return error
        if isinstance(error, TimeoutError):
            return Failure(Code.REQUEST_TIMED_OUT, "")
        return self.translate(error) or Failure(Code.OTHER, repr(error))

    def check_open(self) -> None:
        if self.closed:
            raise RetriableKafkaError("The connection to Kafka was closed.")

    def check_login(self) -> None:
        """Both libraries would try a wrong password for ever."""
        if self.refusal and self.refusal.code != Code.OTHER:
            raise self.refusal

    def attempts(self, seconds: float = PATIENCE, pause: float = 0) -> Iterator[None]:
        """For a loop that ends in `return`. It raises once the time is up, or going on is of no use."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.check_open()
            yield
            self.check_login()
            if pause:
                time.sleep(pause)
        raise TimeoutError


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
        return self._retried(lambda: self._offsets(partitions, False, False)) if partitions else {}

    def ends(self, partitions: Collection[Partition], committed: bool = False) -> Offsets:
        self.topics = {each.topic for each in partitions}
        return self._retried(lambda: self._offsets(partitions, True, committed)) if partitions else {}

    def committed(
        self, group: str, partitions: Collection[Partition], stable: bool = False
    ) -> dict[Partition, Committed] | None:
        self.group, self.topics = group, {each.topic for each in partitions}
        return self._retried(lambda: self._committed(group, partitions, stable)) if partitions else {}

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


ABSENT = (Code.UNKNOWN_TOPIC_OR_PARTITION, Code.TOPIC_AUTHORIZATION_FAILED, Code.INVALID_TOPIC)
