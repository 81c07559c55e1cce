"""One period of being connected to Kafka: the clients that close together, fencing, and transactions."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.interface import Admin, Committed, Member, Membership, Outgoing, Partition, Producer, Reader

Client = TypeVar("Client", bound=Admin | Member | Producer | Reader)


class Session:
    """After a RetriableKafkaError it is closed, and a new one is made."""

    admin: Admin

    def __init__(self, clients: Clients) -> None:
        self.clients = clients
        self._producer: Producer | None = None
        self._opened: list[Admin | Member | Producer | Reader] = []

    def open(self, client: Client) -> Client:
        """Have a client closed with the session."""
        self._opened.append(client)
        return client

    def connect_admin(self) -> Admin:
        self.admin = self.open(self.clients.admin())
        return self.admin

    def fence(self, transactional_ids: Iterable[str]) -> None:
        """Take each id in turn, which aborts what its last holder left open and shuts that one out. Keep the last."""
        self._close_producer()
        for name in transactional_ids:
            self._close_producer()
            self._producer = self.clients.producer(name)

    def commit(
        self,
        messages: Iterable[Outgoing],
        offsets: Mapping[Partition, Committed] | None = None,
        member: Membership | None = None,
    ) -> None:
        assert self._producer, "only after `fence`"
        self._producer.commit(messages, offsets or {}, member)

    def close(self) -> None:
        self._close_producer()
        while self._opened:
            self._opened.pop().close()

    def _close_producer(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            producer.close()
