"""Whether forecasts are being made, judged from outside the loop that makes them, which may itself be stuck."""

import threading
import time
from collections import Counter
from contextlib import closing, suppress

from tickvar.errors import InputError
from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.interface import Admin, Partition, RetriableKafkaError
from tickvar.stream.kafka.progress import progress_of
from tickvar.stream.kafka.topics import Topics

MAX_STALL = 8.0  # seconds without a commit while messages wait, or without an answer from the brokers
MAX_SILENCE = 20.0  # of either, before connecting anew
EVERY = 0.5  # seconds


class Health:
    """Compares where the inputs end with what the group has committed. A poll cannot tell silence from a fault."""

    def __init__(self, clients: Clients, topics: Topics) -> None:
        self._clients, self._topics = clients, topics
        self.partitions: list[Partition] = []  # the inputs that this worker was last given
        self.heard = time.monotonic()
        self.lags: dict[int, int] = {}
        self.blocked: set[Partition] = set()  # by a transaction that is open
        self._behind: dict[Partition, tuple[int, float]] = {}  # the offset, and since when messages have waited at it

    def stalls(self) -> dict[Partition, float]:
        now, behind = time.monotonic(), self._behind
        return {each: now - behind[each][1] if each in behind else 0.0 for each in self.partitions}

    def fault(self) -> str | None:
        if time.monotonic() - self.heard > MAX_STALL:
            return f"Kafka at {self._clients.cluster.brokers} has stopped answering."
        for each, seconds in self.stalls().items():
            if seconds > MAX_STALL:
                writer = "the feed" if each.topic == self._topics.bars else "another worker"
                cause = f", behind a transaction that {writer} has left open" if each in self.blocked else ""
                return f"Messages on partition {each.number} of {each.topic} have waited for {seconds:.0f} s{cause}."
        return None

    def is_unread(self) -> bool:
        """Whether messages that could be read have waited for MAX_SILENCE."""
        return any(stall > MAX_SILENCE and each not in self.blocked for each, stall in self.stalls().items())

    def look(self, admin: Admin) -> None:
        partitions, now = self.partitions, time.monotonic()
        ends = admin.ends(partitions or [Partition(self._topics.bars, 0)])
        reached = progress_of(admin, self._topics.group, partitions) if partitions else {}
        lags, behind = Counter[int](), {}
        for each, at in reached.items():
            lags[each.number] += max(ends[each] - at.offset, 0)
            if ends[each] > at.offset:
                offset, since = self._behind.get(each, (-1, now))
                behind[each] = at.offset, since if offset == at.offset else now
        slow = [each for each, (_, since) in behind.items() if since < now]
        stable = admin.ends(slow, committed=True) if slow else {}
        self.blocked = {each for each in slow if stable[each] <= reached[each].offset}
        self.lags, self._behind, self.heard = lags, behind, time.monotonic()

    def watch(self, stop: threading.Event) -> None:
        while not stop.is_set():
            # The worker's own session meets the same faults, and tells of them.
            with suppress(RetriableKafkaError, InputError), closing(self._clients.admin()) as admin:
                while not stop.is_set():
                    self.look(admin)
                    stop.wait(EVERY)
            stop.wait(EVERY)
