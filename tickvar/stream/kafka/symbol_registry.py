"""Which partition each symbol lives on. All workers append claims to one log, and a symbol's first claim stands."""

import uuid
from collections.abc import Iterator
from typing import Any

import msgspec
from kafka import KafkaConsumer, TopicPartition

from tickvar.errors import InputError
from tickvar.stream.kafka.clients import PATIENCE, Clients, delivered

CLAIMS_A_MESSAGE = 2000


def log_reader(clients: Clients, isolation_level: str, **more: Any) -> Any:
    """A consumer that joins no group. Its other requests queue behind a fetch, so a fetch waits only briefly."""
    settings = {"enable_auto_commit": False, "fetch_max_wait_ms": 20, "auto_offset_reset": "earliest"}
    return clients.open(KafkaConsumer, isolation_level=isolation_level, **settings, **more)


def read_until(clients: Clients, reader: Any, partition: Any, end: int) -> Iterator[Any]:
    """The messages of the reader's one partition, from where it stands to the offset `end`."""

    def more() -> list[Any] | None:
        start = reader.position(partition, PATIENCE * 1000)
        while start < end:
            messages: list[Any] = reader.poll(10).get(partition, [])
            if messages or reader.position(partition, PATIENCE * 1000) > start:
                return messages
        return None

    while (messages := clients.call(f"reading {partition.topic}", more)) is not None:
        yield from messages


class Registry:
    def __init__(self, clients: Clients, reader: Any, producer: Any, topic: str, most_symbols: int) -> None:
        self.clients, self.reader, self.producer, self.most_symbols = clients, reader, producer, most_symbols
        self._log = TopicPartition(topic, 0)
        self._homes: dict[str, int] = {}
        reader.assign([self._log])

    def homes(self, seen: dict[str, int]) -> dict[str, int]:
        """Claim new symbols for the partitions that they were `seen` on, while there is room, and say where each is."""
        if seen.keys() - self._homes.keys():
            self._catch_up()
            new = [claim for claim in seen.items() if claim[0] not in self._homes]
            if new := new[: max(self.most_symbols - len(self._homes), 0)]:
                self.clients.call("registering symbols", lambda: self._claim(new))
                self._catch_up()
        return {name: self._homes[name] for name in seen if name in self._homes}

    def _claim(self, claims: list[tuple[str, int]]) -> None:
        parts = (dict(claims[first : first + CLAIMS_A_MESSAGE]) for first in range(0, len(claims), CLAIMS_A_MESSAGE))
        # No key comes twice, so compaction keeps every claim in its place.
        sends = [(msgspec.msgpack.encode(part), uuid.uuid4().bytes) for part in parts]
        delivered(self.producer, [self.producer.send(self._log.topic, *each, partition=0) for each in sends])

    def _catch_up(self) -> None:
        end = self.clients.call("looking up symbols", lambda: self.reader.end_offsets([self._log]))[self._log]
        for message in read_until(self.clients, self.reader, self._log, end):
            try:
                claims = msgspec.msgpack.decode(message.value or b"", type=dict[str, int])
            except msgspec.DecodeError:
                cure = "Stop all workers and delete the topic; it is rebuilt as bars come."
                raise InputError(f"{self._log.topic} holds a message that tickvar did not write. {cure}") from None
            for name, partition in claims.items():
                self._homes.setdefault(name, partition)
