"""Which partition each symbol lives on. All workers append claims to one log, and a symbol's first claim stands.

A claim of the partition RETIRE asks the symbol's owner to drop its state. The symbol keeps its partition, so that a bar
which comes meanwhile can never make a second state, but it takes no room until it is claimed again.
"""

import uuid
from collections import Counter
from collections.abc import Mapping

import msgspec

from tickvar.errors import InputError
from tickvar.stream.kafka.compacted import outgoing, read_until
from tickvar.stream.kafka.interface import Admin, Partition, Producer, Reader

CLAIMS_A_MESSAGE = 2000
RETIRE = -1


class SymbolRegistry:
    def __init__(self, admin: Admin, reader: Reader, producer: Producer | None, topic: str, max_symbols: int) -> None:
        self.admin, self.reader, self.producer, self.max_symbols = admin, reader, producer, max_symbols
        self._log = Partition(topic, 0)
        self.partitions: dict[str, int] = {}
        self.sizes: Counter[int] = Counter()  # how many symbols each partition has had
        self.retired: dict[str, int] = {}  # and not seen since, with the offset of the request
        self.retirements: dict[str, int] = {}  # the same, whether seen since or not
        self.offset = admin.starts([self._log])[self._log]  # all below it has been read
        reader.assign({self._log: self.offset})

    def partitions_of(self, wanted: Mapping[str, int]) -> dict[str, int]:
        """Claim new symbols for the partitions `wanted`, while there is room, and say where each is."""
        if not all(map(self._has, wanted)):
            self.catch_up()
            new = [(name, self.partitions.get(name, number)) for name, number in wanted.items() if not self._has(name)]
            if new := new[: max(self.max_symbols - len(self.partitions) + len(self.retired), 0)]:
                self._claim(new)
        return {name: self.partitions[name] for name in wanted if self._has(name)}

    def retire(self, name: str) -> None:
        self._claim([(name, RETIRE)])

    def catch_up(self) -> None:
        for batch in read_until(self.reader, self._log, self.admin.ends([self._log])[self._log]):
            for offset, value in zip(batch.offsets, batch.values, strict=True):
                for name, number in self._claims(value).items():
                    if number != RETIRE:
                        self.sizes[number] += name not in self.partitions
                        self.partitions.setdefault(name, number)
                        self.retired.pop(name, None)
                    elif name in self.partitions:
                        self.retired[name] = self.retirements[name] = offset
                self.offset = offset + 1

    def _has(self, name: str) -> bool:
        return name in self.partitions and name not in self.retired

    def _claim(self, claims: list[tuple[str, int]]) -> None:
        assert self.producer
        parts = (dict(claims[first : first + CLAIMS_A_MESSAGE]) for first in range(0, len(claims), CLAIMS_A_MESSAGE))
        # No key comes twice, so compaction keeps every claim in its place.
        self.producer.send([outgoing(self._log, [(uuid.uuid4().bytes, msgspec.msgpack.encode(p)) for p in parts])])
        self.catch_up()

    def _claims(self, value: bytes | None) -> dict[str, int]:
        try:
            return msgspec.msgpack.decode(value or b"", type=dict[str, int])
        except msgspec.DecodeError:
            cure = "Stop all workers and delete the topic; it is rebuilt as bars come."
            raise InputError(f"{self._log.topic} holds a message that tickvar did not write. {cure}") from None
