"""All that tickvar asks of a Kafka client. Each library has an adapter, and nothing else imports one.

No call waits for more than CALL_TIMEOUT. One that fails raises `RetriableKafkaError`, after which the client is closed,
or `InputError` if no retry can mend it. A client is used by one thread at a time. Closing one never raises.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, Protocol

from tickvar.errors import InputError

CALL_TIMEOUT = 20.0  # seconds
TRANSACTION_TIMEOUT = 30.0

Headers = Sequence[tuple[str, bytes]]


class RetriableKafkaError(ConnectionError):
    """Kafka did not do what was asked. It may later."""


class ForbiddenError(InputError):
    """The user lacks a permission."""


class Partition(NamedTuple):
    topic: str
    number: int


Offsets = dict[Partition, int]


class Fetched(NamedTuple):
    """Consecutive messages of one partition, at least one, as columns."""

    partition: Partition
    offsets: Sequence[int]
    sent: Sequence[int]  # Kafka's timestamps, in milliseconds
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    headers: Sequence[Headers] = ()  # empty, unless the reader was asked for them

    def part(self, start: int, stop: int | None = None) -> "Fetched":
        return Fetched._make([self.partition, *(column[start:stop] for column in self[1:])])

    @staticmethod
    def joined(batches: Iterable["Fetched"]) -> list["Fetched"]:
        """One for each partition, from what successive polls gave."""
        parts: dict[Partition, list[Any]] = {}
        for each in batches:
            parts.setdefault(each.partition, []).append(each[1:])
        columns = ((partition, zip(*own, strict=True)) for partition, own in parts.items())
        return [Fetched._make([partition, *(list(chain(*each)) for each in own)]) for partition, own in columns]


class Outgoing(NamedTuple):
    """Messages for one topic, as columns. They all have the same headers."""

    topic: str
    partitions: Sequence[int]
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    headers: Headers = ()


class Committed(NamedTuple):
    offset: int
    metadata: str = ""


class Membership(NamedTuple):
    """One generation of a group, as a member sees it. That of any later rebalance compares as unequal."""

    generation: int
    partitions: frozenset[Partition]
    metadata: Any  # the library's own, for `Producer.commit`


class Description(NamedTuple):
    partitions: int
    replicas: int  # of the partition that has fewest
    operations: frozenset[str] | None  # this user's, such as READ, WRITE and DESCRIBE_CONFIGS; None if unknown


class Reader(Protocol):
    """Reads committed messages, and joins no group. An offset that is out of range is a `RetriableKafkaError`."""

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        """Read these partitions alone, from these offsets, with none paused. What was fetched before is dropped."""

    def pause(self, partitions: Collection[Partition]) -> None:
        """Give nothing of these, and resume all others. It costs nothing if they are the same as before."""

    def poll(self, seconds: float) -> list[Fetched]:
        """Wait so long for a first message, and give it at once with those that have come, up to about 10,000."""

    def positions(self) -> Offsets:
        """For each partition, the offset past all that `poll` has given, and past markers and aborted messages."""

    def close(self) -> None: ...


class Member(Protocol):
    """A member of a group, with the range assignor. It fetches nothing: a `Reader` does that."""

    def poll(self, seconds: float) -> Membership | None:
        """None during a rebalance, for whose end it waits so long. Otherwise it returns at once."""

    def close(self) -> None:
        """Leave the group."""


class Producer(Protocol):
    """Making one with a transactional id fences the last holder of that id, and aborts what it left open."""

    def send(self, messages: Iterable[Outgoing]) -> None:
        """Without a transactional id: return once the brokers have them all, in order."""

    def commit(
        self, messages: Iterable[Outgoing], offsets: Mapping[Partition, Committed], member: Membership | None
    ) -> None:
        """With one: write all or none. The broker refuses if it is fenced, or `member` is of a past generation."""

    def close(self) -> None:
        """At once, dropping what has not been sent."""


class Admin(Protocol):
    """No call makes a broker create a topic by itself, and none answers from a cache."""

    def brokers(self) -> int:
        """How many are up."""

    def describe(self, topics: Collection[str]) -> dict[str, Description]:
        """Of those that exist, and that this user may see."""

    def configs(self, topic: str) -> dict[str, str]:
        """With the defaults that apply."""

    def create(self, topic: str, partitions: int, replicas: int | None, configs: Mapping[str, str]) -> bool:
        """False if it exists already. It returns once the topic can be used, or proves hidden from this user."""

    def grow(self, topic: str, partitions: int) -> None:
        """To so many, unless it has them already."""

    def starts(self, partitions: Collection[Partition]) -> Offsets: ...

    def ends(self, partitions: Collection[Partition], committed: bool = False) -> Offsets:
        """The high watermarks, or if `committed` the last stable offsets."""

    def committed(
        self, group: str, partitions: Collection[Partition], stable: bool = False
    ) -> dict[Partition, Committed] | None:
        """A group's offsets, for those that have one. If `stable`, None within a second while any is undecided."""

    def close(self) -> None: ...


class Library(Protocol):
    """What an adapter offers. Each client comes connected."""

    def reader(self, with_headers: bool = False) -> Reader: ...
    def member(self, group: str, topics: Sequence[str], session_timeout: float) -> Member: ...
    def producer(self, transactional_id: str | None = None) -> Producer: ...
    def admin(self) -> Admin: ...
