"""One period of being connected to Kafka: membership of a group, fencing, and transactions."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from kafka import KafkaConsumer, errors
from kafka.structs import MemberState

from tickvar.stream.kafka.clients import Clients, delivered

POLL_MESSAGES = 2500
TRANSACTION_SECONDS = 30


class Message(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes | None
    partition: int | None = None  # by default, that of the key


class Session:
    """After a RetriableKafkaError it is closed, and a new one is made."""

    def __init__(self, clients: Clients) -> None:
        self.clients = clients
        self.consumer: Any = None  # the member of the group
        self._producer: Any = None
        self._opened: list[Any] = []

    def open(self, make: Callable[[], Any]) -> Any:
        """A client that is closed with the session."""
        self._opened.append(self.clients.call("connecting", make))
        return self._opened[-1]

    def reader(self, isolation_level: str, **more: Any) -> Any:
        """A consumer that joins no group. Its other requests queue behind a fetch, so a fetch waits only briefly."""
        more |= {"enable_auto_commit": False, "fetch_max_wait_ms": 20, "auto_offset_reset": "earliest"}
        return self.open(partial(self.clients.open, KafkaConsumer, isolation_level=isolation_level, **more))

    def join(self, group: str, topic: str, session_timeout: float, **more: Any) -> None:
        timeout = round(session_timeout * 1000)
        more |= {"session_timeout_ms": timeout, "heartbeat_interval_ms": timeout // 10, "enable_auto_commit": False}
        self.consumer = self.open(partial(self.clients.open, KafkaConsumer, group_id=group, **more))
        self.clients.call("connecting", self.consumer.subscribe, [topic])

    def poll(self, milliseconds: int) -> tuple[list[Any], Any]:
        """New messages, and this worker's membership, which is None during a rebalance. Use it in `clients.call`."""
        batches = {}
        with suppress(errors.NoOffsetForPartitionError):  # a new partition, whose owner will seek
            batches = self.consumer.poll(milliseconds)
        member = self.consumer.group_metadata()
        if member.state != MemberState.STABLE:
            # kafka-python never finishes a join that new metadata began, if a poll times out in the middle of it.
            self.consumer._coordinator.request_rejoin()
            member = None
        return [message for batch in batches.values() for message in batch], member

    def fence(self, transactional_ids: Iterable[str]) -> None:
        """Take each id in turn, which aborts what its last holder left open and shuts that one out. Keep the last."""
        for name in (None, *transactional_ids):
            self.clients.close(self._producer)
            self._producer = None
            if name:
                settings = {"transactional_id": name, "transaction_timeout_ms": TRANSACTION_SECONDS * 1000}
                self._producer = self.clients.call("connecting", partial(self.clients.producer, **settings))
                self.clients.call("fencing the last owner", self._producer.init_transactions)

    def commit(self, messages: Iterable[Message], offsets: dict[Any, Any] | None = None, member: Any = None) -> None:
        """Write all of it or none. The broker refuses if this worker is fenced, or `member` is of a past generation."""
        producer = self._producer

        def commit() -> None:
            producer.begin_transaction()
            sent = [producer.send(topic, value, key, partition=number) for topic, value, key, number in messages]
            delivered(producer, sent)
            if offsets:
                producer.send_offsets_to_transaction(offsets, member)
            producer.commit_transaction()

        self.clients.call("committing", commit)

    def close(self) -> None:
        self.clients.close(self._producer, *self._opened)
