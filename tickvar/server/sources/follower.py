"""Reading some topics for as long as the process runs, through outages. It joins no group, and writes nothing."""

import logging
import math
import time
from collections.abc import Collection
from contextlib import closing

from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.interface import Admin, Fetched, Offsets, Partition, Reader, RetriableKafkaError

log = logging.getLogger(__name__)

LOOK_EVERY = 0.5  # seconds between looks at the topics' ends, which also show that Kafka answers
DESCRIBE_EVERY = 2.0


class Follower:
    """Times are monotonic. A subclass says where to begin, and takes the messages."""

    def __init__(self, clients: Clients, topics: Collection[str]) -> None:
        self.clients, self.topics = clients, topics
        self.found: set[str] = set()
        self.forbidden: set[str] = set()
        self.heard = self.read_to = -math.inf  # when Kafka last answered, and until when all has been read
        self.fault = ""
        self.positions: Offsets = {}

    def first_offsets(self, reader: Reader, starts: Offsets, ends: Offsets) -> Offsets:
        """Where to begin in these partitions, which are of one topic."""
        raise NotImplementedError

    def take(self, batches: list[Fetched]) -> None:
        raise NotImplementedError

    def run(self) -> None:
        """Until the clients' `stop` is set."""
        while not self.clients.stop.is_set():
            try:
                with closing(self.clients.admin()) as admin, closing(self.clients.reader(True)) as reader:
                    self._follow(admin, reader)
            except RetriableKafkaError as error:
                if str(error) != self.fault and not self.clients.stop.is_set():
                    log.warning("%s Trying again.", error)
                self.fault = str(error)
            self.clients.stop.wait(0.5)

    def _follow(self, admin: Admin, reader: Reader) -> None:
        partitions: list[Partition] | None = None
        described, goal = -math.inf, None
        while not self.clients.stop.is_set():
            if (now := time.monotonic()) - described > DESCRIBE_EVERY:
                described, found = now, self.partitions(admin)
                if found != partitions:
                    partitions, goal = found, None
                    self._assign(admin, reader, found)
            if now - self.heard > LOOK_EVERY:
                ends = admin.ends(self.positions, committed=True) if self.positions else {}
                self.heard, self.fault, goal = time.monotonic(), "", goal or (now, ends)
            if self.positions:
                batches = reader.poll(0.1)
                self.positions = reader.positions()
                self.take(batches)
            else:
                time.sleep(0.1)
            if goal and all(self.positions[each] >= end for each, end in goal[1].items()):
                self.read_to, goal = goal[0], None

    def partitions(self, admin: Admin) -> list[Partition]:
        found = admin.describe(self.topics)
        self.forbidden = {name for name, each in found.items() if "READ" not in (each.operations or {"READ"})}
        self.found = found.keys() - self.forbidden
        return [Partition(name, number) for name in sorted(self.found) for number in range(found[name].partitions)]

    def _assign(self, admin: Admin, reader: Reader, partitions: list[Partition]) -> None:
        starts, ends = (admin.starts(partitions), admin.ends(partitions, committed=True)) if partitions else ({}, {})
        # A position beyond the end is of a topic that was deleted since.
        known = {each: max(at, starts[each]) for each, at in self.positions.items() if at <= ends.get(each, -1)}
        for topic in self.found:
            if new := [each for each in partitions if each.topic == topic and each not in known]:
                known |= self.first_offsets(reader, *({each: own[each] for each in new} for own in (starts, ends)))
        reader.assign(known)
        self.positions = known
