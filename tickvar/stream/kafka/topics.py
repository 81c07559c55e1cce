"""The service's topics: their names, and seeing that they exist."""

import logging
import re
import struct
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache

from tickvar.errors import InputError
from tickvar.stream.kafka.interface import Admin, Description, ForbiddenError, Partition, RetriableKafkaError

log = logging.getLogger(__name__)

# Short segments, because the one being written is never compacted and a restore must read all of it.
COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(2**26), "segment.ms": "3600000"}
KEPT = {"retention.ms": "-1", "retention.bytes": "-1"}
SAFE_REPLICAS = 3
NO_ROUTING = "a bar on another partition than its symbol's is refused as wrong_partition"


def check_name(option: str, name: str, longest: int = 249) -> str:
    if not re.fullmatch(rf"[a-zA-Z0-9._-]{{1,{longest}}}", name) or name in (".", ".."):
        raise InputError(f"{option} is {name!r}. Give up to {longest} letters, digits, dots, hyphens or underscores.")
    return name


@dataclass(frozen=True)
class Topics:
    bars: str
    forecasts: str
    dead_letters: str
    group: str

    @classmethod
    def named(cls, bars: str, forecasts: str, dead_letters: str | None = None, group: str | None = None) -> "Topics":
        """The group is named after both topics, so that two services never share their state by default."""
        bars, forecasts = check_name("--bars-topic", bars), check_name("--forecasts-topic", forecasts)
        group = check_name("--group", group or f"tickvar-{bars}-{forecasts}", 230)
        topics = cls(bars, forecasts, check_name("--dead-letter-topic", dead_letters or f"{group}-dead-letters"), group)
        if len({bars, forecasts, topics.dead_letters, topics.state, topics.symbols}) < 5:
            raise InputError("Two of the topics have the same name. Give bars, forecasts and dead letters one each.")
        return topics

    @property
    def state(self) -> str:
        return f"{self.group}-state"

    @property
    def symbols(self) -> str:
        return f"{self.group}-symbols"

    @property
    def routed(self) -> str:
        name = f"{self.group}-routed"
        return f"{name}-bars" if name in (self.bars, self.forecasts, self.dead_letters) else name


@dataclass(frozen=True)
class TopicOptions:
    """How missing topics are made."""

    partitions: int = 6
    create: bool = True
    replication_factor: int | None = None  # by default, that of the bars


def murmur2(key: bytes) -> int:
    """The 32-bit MurmurHash2, with Kafka's seed."""
    factor, mask, words = 0x5BD1E995, 0xFFFFFFFF, len(key) // 4
    hashed: int = 0x9747B28C ^ len(key)
    for word in struct.unpack_from(f"<{words}I", key):
        word = word * factor & mask
        hashed = (hashed * factor ^ (word ^ word >> 24) * factor) & mask
    if rest := key[4 * words :]:
        hashed = (hashed ^ int.from_bytes(rest, "little")) * factor & mask
    hashed = (hashed ^ hashed >> 13) * factor & mask
    return hashed ^ hashed >> 15


def partitioner(partitions: int) -> Callable[[bytes], int]:
    """The choice that Kafka's own clients make for a key, cached because hashing in Python is slow."""
    return lru_cache(2**17)(lambda key: (murmur2(key) & 0x7FFFFFFF) % partitions)


def min_in_sync(replicas: int) -> int:
    """Two copies of each write, wherever that still lets one broker be down."""
    return 2 if replicas >= SAFE_REPLICAS else 1


def layout(partitions: int, configs: Mapping[str, str]) -> str:
    """
    >>> layout(6, COMPACTED)
    '6 partitions and cleanup.policy=compact'
    """
    needed = [f"{key}={value}" for key, value in configs.items() if not key.startswith("segment.")]
    return " and ".join([f"{partitions} partition{'s' * (partitions > 1)}", *needed])


def too_many_replicas(name: str, replicas: int, brokers: int) -> str:
    up = f"only {brokers} broker{' is' if brokers == 1 else 's are'} up"
    return f"The topic {name} cannot have {replicas} replicas, as {up}. Lower --replication-factor, or add brokers."


def ensure_bars(admin: Admin, name: str, options: TopicOptions) -> int:
    """See that a topic of bars exists, and give its number of partitions."""
    return _Maker(admin, name, options).bars.partitions


def ensure_all(admin: Admin, topics: Topics, options: TopicOptions) -> dict[str, int]:
    """See that the service's topics are fit for use, and give their partitions. Routed bars' is there only if it is."""
    maker = _Maker(admin, topics.bars, options)
    count = maker.bars.partitions
    counts = {
        topics.bars: count,
        topics.forecasts: maker.ensure(topics.forecasts, count, {}).partitions,
        topics.dead_letters: maker.ensure(topics.dead_letters, 1, {}).partitions,
        topics.state: maker.grown(topics.state, maker.ensure(topics.state, count, COMPACTED)),
        topics.symbols: maker.ensure(topics.symbols, 1, COMPACTED).partitions,
    }
    routed = None
    try:
        counts[topics.routed] = maker.grown(topics.routed, routed := maker.usable(topics.routed, count, {}))
    except InputError as error:
        if routed and any(admin.ends([Partition(topics.routed, n) for n in range(routed.partitions)]).values()):
            raise  # bars on their way would be stranded
        warn_once(f"Routing is off, so {NO_ROUTING}. {error} Then restart the workers.")
    return counts


def check_partitions(admin: Admin, known: Sequence[Partition]) -> None:
    """Raise if their topic has more."""
    found = admin.describe([name := known[0].topic]).get(name)
    if found and found.partitions > len(known):
        raise RetriableKafkaError(f"The topic {name} has gained partitions.")


def ensure_more(
    admin: Admin,
    service: Topics,
    configs: Mapping[str, Mapping[str, str]],
    options: TopicOptions,
    optional: Collection[str] = (),
) -> dict[str, int]:
    """The same for further topics, made with one partition. An optional one that cannot be used is left out."""
    maker, counts = _Maker(admin, service.bars, options), {}
    for name, wanted in configs.items():
        if name in optional:
            with suppress(InputError):
                counts[name] = maker.usable(name, 1, wanted).partitions
        else:
            counts[name] = maker.ensure(name, 1, wanted).partitions
    return counts


@cache
def warn_once(text: str) -> None:
    """In the life of the process, however often it connects."""
    log.warning("%s", text)


class _Maker:
    """Makes topics after the pattern of the bars, which it makes first."""

    def __init__(self, admin: Admin, bars: str, options: TopicOptions) -> None:
        self._admin, self._options, self._replicas = admin, options, options.replication_factor
        self.bars = self.ensure(bars, options.partitions, {})
        self._replicas = self._replicas or self.bars.replicas

    def ensure(self, name: str, partitions: int, configs: Mapping[str, str]) -> Description:
        found = self._admin.describe([name]).get(name) or self._create(name, partitions, configs)
        is_state = configs.get("cleanup.policy") == "compact"
        if is_state and self._admin.configs(name).get("cleanup.policy", "compact") != "compact":
            raise InputError(f"The topic {name} would lose state as it ages. Set its cleanup.policy to compact.")
        return found

    def usable(self, name: str, partitions: int, configs: Mapping[str, str]) -> Description:
        """The same, for a topic that this user must both read and write."""
        found = self.ensure(name, partitions, configs)
        if found.operations is not None and not found.operations >= {"READ", "WRITE"}:
            raise ForbiddenError(f"This user may not both read and write {name}. Grant Read and Write on it.")
        return found

    def grown(self, name: str, found: Description) -> int:
        """Give a topic a partition for each of the bars'."""
        count = self.bars.partitions
        if found.partitions < count:
            fault = f"The topic {name} has fewer partitions than the bars"
            if not self._options.create:
                raise InputError(f"{fault}. Give it {count}.")
            try:
                self._admin.grow(name, count)
            except InputError as error:
                raise type(error)(f"{fault}, and Kafka refuses to add any. Give it {count}, or grant Alter.") from None
        return max(found.partitions, count)

    def _create(self, name: str, partitions: int, configs: Mapping[str, str]) -> Description:
        wanted = layout(partitions, configs)
        if not self._options.create:
            cure = f"Create it with {wanted} and grant access to it, or allow --create-topics."
            raise InputError(f"There is no topic {name} that this user may see. {cure}")
        brokers = self._admin.brokers()
        replicas = self._replicas or min(SAFE_REPLICAS, brokers)
        if (self._options.replication_factor or 0) > brokers:
            raise InputError(too_many_replicas(name, replicas, brokers))
        settings = {"cleanup.policy": "delete", "min.insync.replicas": str(min_in_sync(replicas)), **configs}
        try:
            if self._admin.create(name, partitions, replicas, settings):
                log.info("Created the topic %s, with %s, and a replication factor of %d.", name, wanted, replicas)
        except ForbiddenError:
            cure = f"Create it with {wanted} and grant access to it, or grant Create."
            raise ForbiddenError(f"This user may neither see nor create the topic {name}. {cure}") from None
        except InputError as error:
            raise InputError(f"The topic {name} cannot be created. {error} Or create it with {wanted}.") from None
        if not (found := self._admin.describe([name]).get(name)):
            raise ForbiddenError(f"This user may not see the topic {name}. Grant what docs/admin.md lists for it.")
        return found
