"""Following the other partitions' progress, for the sake of bars that wait to be merged."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Collection, Sequence

from tickvar.stream.kafka.interface import Admin, Offsets, Partition
from tickvar.stream.kafka.progress import progress_of
from tickvar.stream.kafka.topics import Topics, check_partitions
from tickvar.stream.service.merge import Clearance
from tickvar.stream.service.processor import Transaction

MAX_LEAD = 10_000  # bars that a partition may route or hold ahead of the slowest, before it pauses
EVERY = 0.05  # seconds between questions to the brokers


class Rounds:
    """A round notes where the bars end, and is over once the workers have committed those offsets."""

    def __init__(self, admin: Admin, topics: Topics, bars: Sequence[Partition], own: Collection[int]) -> None:
        self._admin, self._group, self._bars = admin, topics.group, bars
        self._routed = [Partition(topics.routed, number) for number in own]
        self._ends: Offsets = {}
        self._began = self._asked = -math.inf
        self._leads: dict[int, deque[tuple[int, int]]] = defaultdict(deque)  # Kafka timestamps, and numbers of bars

    def note(self, transaction: Transaction) -> None:
        for number, bars in transaction.leads.items():
            self._leads[number].append((transaction.progress[self._bars[number]].sent, bars))

    def ahead(self) -> list[Partition]:
        """Those that must pause. The slowest never does, so that a backlog is merged in bounded memory."""
        return [self._bars[number] for number, lead in self._leads.items() if sum(n for _, n in lead) > MAX_LEAD]

    def look(self) -> Clearance | None:
        if (now := time.monotonic()) - self._asked < EVERY:
            return None
        self._asked = now
        if not self._ends:
            self._began, self._ends = now, self._admin.ends(self._bars)
            check_partitions(self._admin, self._bars)
        reached = progress_of(self._admin, self._group, self._bars)
        sent = min((at.sent for each, at in reached.items() if at.offset < self._ends[each]), default=math.inf)
        for lead in self._leads.values():
            while lead and lead[0][0] <= sent:
                lead.popleft()
        routed = {each.number: end for each, end in self._admin.ends(self._routed).items()}
        if sent < math.inf:
            return Clearance(-math.inf, sent, routed)
        self._ends = {}
        return Clearance(self._began, -math.inf, routed)
