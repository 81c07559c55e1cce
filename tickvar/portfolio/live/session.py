"""The portfolios' session with Kafka, and their topics."""

from dataclasses import dataclass
from typing import Any

from kafka import TopicPartition, errors

from tickvar.errors import InputError
from tickvar.stream.kafka.clients import CALL_TIMEOUT, Clients, RetriableKafkaError
from tickvar.stream.kafka.compacted import latest_records
from tickvar.stream.kafka.session import POLL_MESSAGES, Session
from tickvar.stream.kafka.topics import Topics, check_name, ensure_all, ensure_more
from tickvar.stream.service.session import ServiceConfig

Offsets = dict[Any, int]  # by TopicPartition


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
        names += [self.state, service.bars, service.forecasts, service.dead_letters, service.state, service.symbols]
        if len(set(names)) < len(names):
            raise InputError(
                f"Two of the topics are called {max(names, key=names.count)}. Give each a name of its own."
            )

    @property
    def own(self) -> list[str]:
        return [self.positions, self.rows, self.events, *filter(None, [self.contributions])]

    @property
    def group(self) -> str:
        return f"{self.service.group}-desk"

    @property
    def state(self) -> str:
        return f"{self.group}-state"


class PortfolioSession(Session):
    """The leader is whichever worker a group of their own gives the one partition of their state to."""

    def __init__(
        self, clients: Clients, topics: PortfolioTopics, service_config: ServiceConfig, reads_dead_letters: bool
    ) -> None:
        super().__init__(clients)
        self.reads_dead_letters = reads_dead_letters  # until that proves forbidden
        self.topics, self.service_config, self._state = topics, service_config, TopicPartition(topics.state, 0)

    def connect(self) -> None:
        clients, topics, service_config, service = self.clients, self.topics, self.service_config, self.topics.service

        def ensure() -> dict[str, int]:
            counts = ensure_all(clients, service, service_config.partitions, service_config.create_topics)
            return counts | ensure_more(clients, topics.own, topics.state, service_config.create_topics)

        counts = clients.call("checking topics", ensure)
        self.bars, self.forecasts, self.positions, self.dead_letters = (
            [TopicPartition(name, number) for number in range(counts[name])]
            for name in (service.bars, service.forecasts, topics.positions, service.dead_letters)
        )
        self.dead_letters = self.dead_letters if self.reads_dead_letters else []
        self.join(topics.group, topics.state, service_config.session_timeout)
        self._reader = self.reader("read_committed", max_poll_records=POLL_MESSAGES)
        self._uncommitted = self.reader("read_uncommitted")
        # It never subscribes, so it sees the workers' offsets without joining them.
        self._observer = self.reader("read_committed", group_id=service.group)

    @property
    def inputs(self) -> list[Any]:
        return [*self.forecasts, *self.positions, *self.dead_letters]

    def is_leader(self, milliseconds: int) -> bool | None:
        """Whether this worker keeps the portfolios; None during a rebalance."""

        def ask() -> bool | None:
            self.consumer.pause(*self.consumer.assignment())
            return self._state in self.consumer.assignment() if self.poll(milliseconds)[1] else None

        return self.clients.call("electing the portfolios' leader", ask)

    def take_over(self) -> dict[bytes, bytes]:
        """Fence the last leader, which ends any transaction that it left, and only then read its state."""
        self.fence([self.topics.group])
        return latest_records(self.clients, self._reader, self._state, self.ends([self._state])[self._state])

    def seek(self, offsets: Offsets) -> Offsets:
        """Read the inputs on from these offsets, or their starts. Give how many messages have expired unread."""
        inputs = self.inputs
        firsts, ends = self.clients.call("reading offsets", self._reader.beginning_offsets, inputs), self.ends(inputs)
        self._reader.assign(inputs)
        for each in inputs:
            is_kept = firsts[each] <= offsets.get(each, -1) <= ends[each]
            self._reader.seek(each, offsets[each] if is_kept else firsts[each])
        return {each: firsts[each] - at for each, at in offsets.items() if at < firsts.get(each, 0)}

    def read(self, only: list[Any] | None) -> tuple[dict[Any, list[Any]], Offsets]:
        """New messages, from `only` these partitions of forecasts if any are named; and how far each input is read."""

        def poll() -> tuple[dict[Any, list[Any]], Offsets]:
            self._reader.resume(*self.forecasts)
            self._reader.pause(*(each for each in self.forecasts if only and each not in only))
            try:
                messages = self._reader.poll(100)
            except errors.TopicAuthorizationFailedError as error:
                if not self.dead_letters or self.topics.service.dead_letters not in str(error):
                    raise
                self.reads_dead_letters = False
                effect = "Until then, a position whose price is rejected shows as missing or stale, and not as unknown"
                raise RetriableKafkaError(f"Grant Read on {self.topics.service.dead_letters}. {effect}.") from None
            return messages, {
                each: self._reader.position(each, CALL_TIMEOUT * 1000) for each in self._reader.assignment()
            }

        return self.clients.call("reading forecasts", poll)

    def ends(self, partitions: list[Any]) -> Offsets:
        """Where they end, open transactions and all."""
        ends: Offsets = self.clients.call("reading offsets", self._uncommitted.end_offsets, partitions)
        return ends

    def bars_published(self) -> Offsets:
        for known in (self.bars, self.forecasts, self.positions):
            name = known[0].topic
            if len(self.clients.call("checking topics", self._uncommitted.partitions_for_topic, name)) > len(known):
                raise RetriableKafkaError(f"The topic {name} has gained partitions.")
        return self.ends(self.bars)

    def undone(self, ends: Offsets) -> Offsets:
        """Those of the partitions of bars in which a message before the end has yet to be dealt with."""

        def is_done(partition: Any, end: int) -> bool:
            try:
                done = self._observer.committed(partition, timeout_ms=1000) or 0
            except errors.KafkaTimeoutError:  # a worker's transaction is undecided
                return False
            if done >= end:
                return True
            # What is left may have expired, or be only the markers and aborted messages of a feed's transactions.
            self._observer.assign([partition])
            self._observer.seek(partition, done)
            for _ in range(3):
                if any(each.offset < end for each in self._observer.poll(50, 1).get(partition, [])):
                    return False
                if self._observer.position(partition, CALL_TIMEOUT * 1000) >= end:
                    return True
            return False

        left = ends.items()
        return {each: end for each, end in left if not self.clients.call("reading offsets", is_done, each, end)}
