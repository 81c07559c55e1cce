"""Which partition each symbol lives on. All workers append claims to one log, and a symbol's first claim stands."""

import uuid
from typing import Any

import msgspec
from kafka import TopicPartition

from tickvar.errors import InputError
from tickvar.stream.kafka.clients import Clients, delivered
from tickvar.stream.kafka.compacted import read_until

CLAIMS_A_MESSAGE = 2000


class SymbolRegistry:
    def __init__(self, clients: Clients, reader: Any, producer: Any, topic: str, max_symbols: int) -> None:
        self.clients, self.reader, self.producer, self.max_symbols = clients, reader, producer, max_symbols
        self._log = TopicPartition(topic, 0)
        self._partitions: dict[str, int] = {}
        reader.assign([self._log])

    def partitions_of(self, seen: dict[str, int]) -> dict[str, int]:
        """Claim new symbols for the partitions that they were `seen` on, while there is room, and say where each is."""
        if seen.keys() - self._partitions.keys():
            self._catch_up()
            new = [claim for claim in seen.items() if claim[0] not in self._partitions]
            if new := new[: max(self.max_symbols - len(self._partitions), 0)]:
                self.clients.call("registering symbols", lambda: self._claim(new))
                self._catch_up()
        return {name: self._partitions[name] for name in seen if name in self._partitions}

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
                self._partitions.setdefault(name, partition)
