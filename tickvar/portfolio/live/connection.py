"""One spell of the desk's being connected to Kafka."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.structs import MemberState

from tickvar.errors import InputError
from tickvar.stream.kafka.clients import PATIENCE, Clients, Trouble, delivered
from tickvar.stream.kafka.symbol_registry import log_reader
from tickvar.stream.kafka.topics import Topics, check_name, ensure_all, ensure_more
from tickvar.stream.service.connection import POLL_MESSAGES, TRANSACTION_SECONDS, Rules, latest_records

Message = tuple[str, bytes | None, bytes | None]  # a topic, a value and a key
Offsets = dict[Any, int]  # by TopicPartition


@dataclass(frozen=True)
class DeskTopics:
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


class DeskLink:
    """The desk is whichever worker a group of its own gives the one partition of its state to."""

    def __init__(self, clients: Clients, topics: DeskTopics, rules: Rules) -> None:
        self.clients, self.topics, self.rules = clients, topics, rules
        self._opened: list[Any] = []
        self._producer: Any = None
        self._state = TopicPartition(topics.state, 0)

    def open(self) -> None:
        clients, topics, rules, service = self.clients, self.topics, self.rules, self.topics.service

        def ensure() -> dict[str, int]:
            counts = ensure_all(clients, service, rules.partitions, rules.create_topics)
            return counts | ensure_more(clients, topics.own, topics.state, rules.create_topics)

        counts = clients.call("checking topics", ensure)
        self.bars, self.forecasts, self.positions = (
            [TopicPartition(name, number) for number in range(counts[name])]
            for name in (service.bars, service.forecasts, topics.positions)
        )
        self._member = self._open(self._group_member)
        self._reader = self._open(lambda: log_reader(clients, "read_committed", max_poll_records=POLL_MESSAGES))
        self._uncommitted = self._open(lambda: log_reader(clients, "read_uncommitted"))
        # It never subscribes, so it sees the workers' offsets without joining them.
        self._onlooker = self._open(lambda: log_reader(clients, "read_committed", group_id=service.group))

    def close(self) -> None:
        self.clients.close(self._producer, *self._opened)

    def is_chosen(self, patience: int) -> bool | None:
        """Whether this worker is the desk; None during a rebalance. It may wait so many milliseconds."""

        def ask() -> bool | None:
            self._member.pause(*self._member.assignment())
            self._member.poll(patience)
            if self._member.group_metadata().state == MemberState.STABLE:
                return self._state in self._member.assignment()
            self._member._coordinator.request_rejoin()  # as in `Link.poll`
            return None

        return self.clients.call("choosing the desk", ask)

    def take_over(self) -> dict[bytes, bytes]:
        """Fence the last desk off, which ends any transaction that it left, and only then read its state."""
        self.clients.close(self._producer)
        self._producer = None
        settings = {"transactional_id": self.topics.group, "transaction_timeout_ms": TRANSACTION_SECONDS * 1000}
        self._producer = self.clients.call("connecting", lambda: self.clients.producer(**settings))
        self.clients.call("taking over the portfolios", self._producer.init_transactions)
        return latest_records(self.clients, self._reader, self._state, self.ends([self._state])[self._state])

    def seek(self, offsets: Offsets) -> Offsets:
        """Read the inputs on from these offsets, or their starts. Give how many messages have expired unread."""
        inputs = [*self.forecasts, *self.positions]
        firsts, ends = self.clients.call("reading offsets", self._reader.beginning_offsets, inputs), self.ends(inputs)
        self._reader.assign(inputs)
        for each in inputs:
            is_kept = firsts[each] <= offsets.get(each, -1) <= ends[each]
            self._reader.seek(each, offsets[each] if is_kept else firsts[each])
        return {each: firsts[each] - at for each, at in offsets.items() if at < firsts.get(each, 0)}

    def poll(self, only: list[Any] | None) -> tuple[dict[Any, list[Any]], Offsets]:
        """New messages, from `only` these partitions of forecasts if any are named; and how far each input is read."""

        def poll() -> tuple[dict[Any, list[Any]], Offsets]:
            self._reader.resume(*self.forecasts)
            self._reader.pause(*(each for each in self.forecasts if only and each not in only))
            messages = self._reader.poll(100)
            return messages, {each: self._reader.position(each, PATIENCE * 1000) for each in self._reader.assignment()}

        return self.clients.call("reading forecasts", poll)

    def ends(self, partitions: list[Any]) -> Offsets:
        """Where they end, open transactions and all."""
        ends: Offsets = self.clients.call("reading offsets", self._uncommitted.end_offsets, partitions)
        return ends

    def bars_published(self) -> Offsets:
        for known in (self.bars, self.forecasts, self.positions):
            name = known[0].topic
            if len(self.clients.call("checking topics", self._uncommitted.partitions_for_topic, name)) > len(known):
                raise Trouble(f"The topic {name} has gained partitions.")
        return self.ends(self.bars)

    def undone(self, ends: Offsets) -> Offsets:
        """Those of the partitions of bars in which a message before the end has yet to be dealt with."""

        def is_done(partition: Any, end: int) -> bool:
            try:
                done = self._onlooker.committed(partition, timeout_ms=1000) or 0
            except errors.KafkaTimeoutError:  # a worker's transaction is undecided
                return False
            if done >= end:
                return True
            # What is left may have expired, or be only the marks and the aborted messages of a feed's transactions.
            self._onlooker.assign([partition])
            self._onlooker.seek(partition, done)
            for _ in range(3):
                if any(each.offset < end for each in self._onlooker.poll(50, 1).get(partition, [])):
                    return False
                if self._onlooker.position(partition, PATIENCE * 1000) >= end:
                    return True
            return False

        left = ends.items()
        return {each: end for each, end in left if not self.clients.call("reading offsets", is_done, each, end)}

    def commit(self, messages: list[Message]) -> None:
        """Write all of them or none. The broker refuses if another worker has taken over since."""

        def commit() -> None:
            self._producer.begin_transaction()
            places = {self.topics.state: 0}
            receipts = [self._producer.send(*each, partition=places.get(each[0])) for each in messages]
            delivered(self._producer, receipts)
            self._producer.commit_transaction()

        self.clients.call("committing portfolios", commit)

    def _open(self, make: Callable[[], Any]) -> Any:
        self._opened.append(self.clients.call("connecting", make))
        return self._opened[-1]

    def _group_member(self) -> Any:
        session = round(self.rules.session_timeout * 1000)
        timing = {"session_timeout_ms": session, "heartbeat_interval_ms": session // 10}
        consumer = self.clients.open(KafkaConsumer, group_id=self.topics.group, enable_auto_commit=False, **timing)
        consumer.subscribe([self.topics.state])
        return consumer
