"""The portfolios' session with Kafka, and their topics."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from tickvar.errors import InputError
from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.compacted import latest_records, read_until
from tickvar.stream.kafka.interface import Fetched, Partition, Reader, RetriableKafkaError
from tickvar.stream.kafka.progress import Barrier
from tickvar.stream.kafka.session import Session
from tickvar.stream.kafka.topics import COMPACTED, KEPT, Topics, check_name, ensure_all, ensure_more, warn_once
from tickvar.stream.service.config import ServiceConfig


@dataclass(frozen=True)
class PortfolioTopics:
    service: Topics
    positions: str
    rows: str
    events: str
    contributions: str | None

    def __post_init__(self) -> None:
        options = ("--positions-topic", "--portfolios-topic", "--events-topic", "--contributions-topic")
        names = [check_name(option, name) for option, name in zip(options, self.own, strict=False)]
        service = self.service
        names += [self.state, self.copy, service.bars, service.forecasts, service.dead_letters]
        names += [service.state, service.symbols, service.routed]
        if len(set(names)) < len(names):
            raise InputError(
                f"Two of the topics are called {max(names, key=names.count)}. Give each a name of its own."
            )

    @property
    def own(self) -> list[str]:
        return [self.positions, *self.outputs]

    @property
    def outputs(self) -> list[str]:
        return [self.rows, self.events, *filter(None, [self.contributions])]

    @property
    def group(self) -> str:
        return f"{self.service.group}-desk"

    @property
    def state(self) -> str:
        return f"{self.group}-state"

    @property
    def copy(self) -> str:
        return f"{self.group}-positions"

    @property
    def roles(self) -> dict[str, str]:
        """As `unsafe_topics` takes them."""
        own = {self.positions: "positions", self.state: "state", self.copy: "state"}
        return own | dict.fromkeys(self.outputs, "output")


class PortfolioSession(Session):
    """The leader is whichever worker a group of their own gives the one partition of their state to."""

    def __init__(self, clients: Clients, topics: PortfolioTopics, service_config: ServiceConfig) -> None:
        super().__init__(clients)
        self.topics, self.service_config = topics, service_config
        self._second_reader: Reader | None = None

    def connect(self) -> None:
        topics, service = self.topics, self.topics.service
        self.connect_admin()
        self.counts = self._ensure_topics()
        self.forecasts, self.positions = self.partitions(service.forecasts), self.partitions(topics.positions)
        self.dead_letters = self.partitions(service.dead_letters)
        if "READ" not in (self._described[service.dead_letters][1] or {"READ"}):
            effect = "Until then, a position whose price is rejected shows as missing or stale, and not as unknown"
            warn_once(f"Portfolios: Grant Read on {service.dead_letters}. {effect}.")
            self.dead_letters = []
        if topics.copy not in self.counts:
            cure = "Create it with cleanup.policy=compact, and grant Read, Write and DescribeConfigs on it."
            warn_once(f"Portfolios: {topics.copy} cannot be used, so positions have no copy beside the state. {cure}")
        self.inputs = [*self.forecasts, *self.positions, *self.dead_letters]
        self.reader = self.open(self.clients.reader())
        self._member = self.open(self.clients.member(topics.group, [topics.state], self.service_config.session_timeout))

    def partitions(self, topic: str) -> list[Partition]:
        """None, of a topic that is not in use."""
        return [Partition(topic, number) for number in range(self.counts.get(topic, 0))]

    def is_leader(self, seconds: float) -> bool | None:
        """Whether this worker keeps the portfolios; None during a rebalance."""
        member = self._member.poll(seconds)
        return Partition(self.topics.state, 0) in member.partitions if member else None

    def records(self, topic: str) -> dict[bytes, bytes]:
        """Of the state or the copy. Fence the last leader first, which ends any transaction that it left."""
        if topic not in self.counts:
            return {}
        first = Partition(topic, 0)
        return latest_records(self.reader, first, self.admin.starts([first])[first], self.admin.ends([first])[first])

    def read_again(self, partition: int, start: int, end: int) -> Iterator[Fetched]:
        """Forecasts, and perhaps some beyond the `end`."""
        reader = self._second_reader = self._second_reader or self.open(self.clients.reader())
        reader.assign({self.forecasts[partition]: start})
        yield from read_until(reader, self.forecasts[partition], end)
        reader.assign({})

    def barrier(self) -> Barrier:
        service = self.topics.service
        return Barrier(self.admin, service.group, self.partitions(service.bars), self.partitions(service.routed))

    def check_topics(self) -> None:
        """A topic that has appeared or grown may hold what a round must wait for."""
        described = self._describe()
        for name in (name for name in described | self._described if described.get(name) != self._described.get(name)):
            raise RetriableKafkaError(f"The topic {name} has changed its partitions or permissions.")

    def _ensure_topics(self) -> dict[str, int]:
        """Until they stand still, so that `check_topics` sees any change that the counts lack."""
        topics, options = self.topics, self.service_config.topic_options
        configs = {topics.state: COMPACTED, topics.copy: COMPACTED, topics.positions: KEPT}
        configs |= {name: {} for name in topics.outputs}
        while True:
            self._described = self._describe()
            counts = ensure_all(self.admin, topics.service, options)
            counts |= ensure_more(self.admin, topics.service, configs, options, [topics.copy])
            if self._describe() == self._described and counts.keys() & self._names() <= self._described.keys():
                return counts

    def _names(self) -> list[str]:
        service = self.topics.service
        return [service.bars, service.routed, service.forecasts, service.dead_letters, *self.topics.roles]

    def _describe(self) -> dict[str, Any]:
        return {name: (each.partitions, each.operations) for name, each in self.admin.describe(self._names()).items()}
