"""The service's topics: their names, and seeing that they exist."""

import logging
import re
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.partitioner.default import murmur2

from tickvar.errors import InputError
from tickvar.stream.kafka.clients import Clients

log = logging.getLogger(__name__)

# Short segments, because the one being written is never compacted and a restore must read all of it.
COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(2**26), "segment.ms": "3600000"}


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
        return f"{self.group}-routed"


@dataclass(frozen=True)
class TopicOptions:
    """How missing topics are made."""

    partitions: int = 6
    create: bool = True
    replication_factor: int | None = None  # by default, that of the bars


def partitioner(partitions: int) -> Callable[[bytes], int]:
    """The choice that Kafka's own clients make for a key, cached because hashing in Python is slow."""
    return lru_cache(2**17)(lambda key: int(murmur2(key) & 0x7FFFFFFF) % partitions)


def ensure_bars(clients: Clients, name: str, partitions: int, create: bool) -> int:
    """See that a topic of bars exists, and give its number of partitions."""
    with closing(clients.open(KafkaAdminClient)) as admin:
        return _ensure(admin, name, partitions, create)


def ensure_all(clients: Clients, topics: Topics, partitions: int, create: bool) -> dict[str, int]:
    """See that the service's topics exist and are fit for use, and give their numbers of partitions."""
    with closing(clients.open(KafkaAdminClient)) as admin:
        count = _ensure(admin, topics.bars, partitions, create)
        counts = {
            topics.bars: count,
            topics.forecasts: _ensure(admin, topics.forecasts, count, create),
            topics.dead_letters: _ensure(admin, topics.dead_letters, 1, create),
            topics.state: _ensure(admin, topics.state, count, create, COMPACTED),
            topics.symbols: _ensure(admin, topics.symbols, 1, create, COMPACTED),
        }
        if counts[topics.state] < count:
            if not create:
                raise InputError(f"The topic {topics.state} has fewer partitions than {topics.bars}. Give it {count}.")
            admin.create_partitions({topics.state: count})
        for name in (topics.state, topics.symbols):
            _check_compacted(admin, name)
        return counts


def ensure_more(clients: Clients, names: list[str], state: str, create: bool) -> dict[str, int]:
    """The same for further topics, which are made with one partition."""
    with closing(clients.open(KafkaAdminClient)) as admin:
        _ensure(admin, state, 1, create, COMPACTED)
        _check_compacted(admin, state)
        return {name: _ensure(admin, name, 1, create) for name in names}


def _check_compacted(admin: Any, name: str) -> None:
    resource = ConfigResource(ConfigResourceType.TOPIC, name, ["cleanup.policy"])
    described = admin.describe_configs([resource], config_filter="all")
    if described.get("topic", {}).get(name, {}).get("cleanup.policy", {}).get("value", "compact") != "compact":
        raise InputError(f"The topic {name} would lose state as it ages. Set its cleanup.policy to compact.")


def _ensure(admin: Any, name: str, partitions: int, create: bool, configs: dict[str, str] | None = None) -> int:
    # All topics are listed, because asking about a missing one can make the broker create it with its own defaults.
    if name not in admin.list_topics():
        wanted = f"{partitions} partition{'s' * (partitions > 1)}" + (" and cleanup.policy=compact" if configs else "")
        if not create:
            raise InputError(f"There is no topic {name}. Create it with {wanted}, or allow --create-topics.")
        try:
            with suppress(errors.TopicAlreadyExistsError):  # another worker was quicker
                admin.create_topics({name: {"num_partitions": partitions, "configs": configs or {}}})
                log.info("Created the topic %s, with %s.", name, wanted)
        except (errors.AuthorizationError, errors.PolicyViolationError, errors.InvalidTopicError) as error:
            raise InputError(f"Kafka refuses to create {name} ({error.message}). Create it with {wanted}.") from None
        admin.wait_for_topics([name])
    return len(admin.describe_topics([name])[0]["partitions"])
