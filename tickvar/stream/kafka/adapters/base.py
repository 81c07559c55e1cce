"""What the adapters share: timeouts, sizes, and the form of an error."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from enum import IntEnum

from tickvar.stream.kafka.cluster import Cluster
from tickvar.stream.kafka.interface import CALL_TIMEOUT, RetriableKafkaError

# Seconds. A cluster takes 9 to replace a broker that is dead or frozen, and a client must have given up on it by then.
REQUEST_TIMEOUT = 5.0
HANDSHAKE_TIMEOUT = 2.0
METADATA_AGE = 2.0
CONNECT_TIMEOUT = 6.0  # to reach any one of --brokers
PATIENCE = CALL_TIMEOUT - 1  # so that a call ends by itself, with its own error
# Also how long a rebalance waits for a member. A broker that has just restarted may fail to expire the dead ones.
MAX_POLL_INTERVAL = 120.0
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

    def is_stuck(self) -> bool:
        """Whether to give up on the call that is under way. Its caller asks, on another thread, while it waits."""
        return False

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
