"""From messages to all that one transaction must write. Nothing here talks to Kafka."""

import threading
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.bars.daily import DailyAggregator
from tickvar.bars.schema import REJECTED
from tickvar.filters.pipeline import catch_up
from tickvar.io.writing import json_messages
from tickvar.stream.core import Core
from tickvar.stream.kafka.compacted import Update
from tickvar.stream.kafka.events import Events, Origin
from tickvar.stream.kafka.feed import FeedReader
from tickvar.stream.kafka.interface import Fetched, Offsets, Partition
from tickvar.stream.kafka.messages import DeadLetter, rejected_letter
from tickvar.stream.kafka.progress import Progress
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.bar_stage import BarStage
from tickvar.stream.service.config import ServiceConfig
from tickvar.stream.service.intake import Intake
from tickvar.stream.service.merge import Clearance
from tickvar.stream.service.partition import PartitionState, new_stages
from tickvar.stream.service.routing import NO_ROOM, Arrival, Router
from tickvar.stream.service.timestamp_guards import not_ahead
from tickvar.stream.settings import Settings
from tickvar.stream.snapshot import load_symbol

MAX_RELEASED = 20_000  # bars or ticks in a transaction, however many have waited
MAX_STATE_BYTES = 2**24  # of snapshots in a transaction
MAX_SNAPSHOTS = 200  # should they turn out larger than those before them


@dataclass
class Transaction:
    rows: pd.DataFrame | None = None
    sent: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # when each row's bar was, in milliseconds
    dead_letters: list[DeadLetter] = field(default_factory=list)
    routed: dict[int, list[Events]] = field(default_factory=dict)  # by the partition that they go to
    leads: Counter[int] = field(default_factory=Counter)  # bars that each partition has left to be merged
    dropped: Counter[str] = field(default_factory=Counter)  # ticks that no bar took, by reason
    changes: dict[int, list[Update]] = field(default_factory=dict)
    progress: dict[Partition, Progress] = field(default_factory=dict)


class Processor:
    def __init__(self, core: Core, topics: Topics, config: ServiceConfig) -> None:
        self.core, self.topics, self.config, settings = core, topics, config, core.settings
        feed = FeedReader(settings.zone, bool(config.bar_options), settings.model.variance.realized, config.fields)
        self.intake = Intake(feed, topics.routed)
        self.partitions: dict[int, PartitionState] = {}
        self.clearances: dict[int, Clearance] = {}  # that partitions have yet to use
        self.warm: dict[str, bytes] = {}  # what symbols start from, if they have no state when their first bar comes
        self.warm_days = DailyAggregator(settings.instruments)  # and the days that their history leaves open
        self.loading = threading.Lock()  # a scrape must not see a symbol halfway through its journal
        self._must_save: set[str] = set()
        core.leaps.is_on = False
        core.refits.on_adoption = lambda name, *_: self._must_save.add(name)

    def compile(self) -> None:
        """Run each kernel once, so that no bar ever waits for the compiler."""
        bar = Events.blank([Origin(0, 0, 0, b"")])
        bar.symbols[:], bar.times[:], bar.values[:] = "", 0, 1.0
        json_messages(self.core.take(bar.bars()).rows)
        catch_up(self.core.layout.handle, self.core.symbol("").handle, 0)
        self.core.drop("")
        self.intake.feed.compile()
        DailyAggregator(self.core.settings.instruments).take(bar.bars())
        new_stages(self.core, self.config)[-1].take(bar, [])

    def use(self, settings: Settings) -> None:
        """Take on other instruments and announcements."""
        with self.loading:
            self.core.use(settings)
        for partition in self.partitions.values():
            partition.daily_stage.days.use(settings.instruments)
            for stage in partition.stages:
                if isinstance(stage, BarStage):
                    stage.use(settings.instruments)

    def load(self, number: int, records: dict[bytes, bytes]) -> None:
        """Take a partition on, from the records of its state."""
        with self.loading:
            self.partitions[number] = PartitionState(self.core, self.topics, self.config, records)
        for name in self.partitions[number].changelog.symbols:
            self.warm.pop(name, None)

    def release(self, number: int) -> None:
        self.clearances.pop(number, None)
        for name in self.partitions.pop(number).changelog.symbols:
            self.core.drop(name)

    def process(self, waiting: deque[Fetched], router: Router, positions: Offsets | None = None) -> Transaction:
        """Take a transaction's worth of messages off `waiting`. If the registry raises, no state has changed.

        `positions` are the reader's, after all of `waiting`. The transaction has no progress if there is nothing to do.
        """
        transaction, core = Transaction(), self.core
        cold = self.warm.keys() - core.symbols.keys() if self.warm and waiting else set()
        room = 0 if self.has_more else self._snapshots_a_transaction()
        taken = self.intake.take(waiting, transaction.dead_letters, cold, room)
        held = {number: each.changelog.symbols for number, each in self.partitions.items()}
        homes = router.homes([arrival for _, arrival in taken], held, core.settings.instruments)
        moved = set()
        for (batch, arrival), own in zip(taken, homes, strict=True):
            self._admit(arrival, own, router, transaction)
            self.partitions[arrival.number].advance(batch.partition.topic, batch.offsets[-1] + 1, max(batch.sent))
            moved.add(arrival.number)
        for (topic, number), offset in (positions or {}).items() if not waiting else ():
            if offset > self.partitions[number].positions[topic].offset:  # past markers, or aborted messages
                self.partitions[number].advance(topic, offset)
                moved.add(number)
        bars = self._released(router, transaction)
        self._forecast(bars, transaction)
        for number in sorted(moved | bars.keys()):
            self._seal(number, bars[number].size if number in bars else 0, transaction)
        self._must_save.clear()
        return transaction

    @property
    def has_more(self) -> bool:
        """Whether bars that may go have had to stay for the next transaction."""
        return any(each.merge.has_more for each in self.partitions.values())

    def cleared(self) -> list[int]:
        """The partitions that can use their clearance, as they have read all that was routed to them before it."""
        read = {number: each.positions[self.topics.routed].offset for number, each in self.partitions.items()}
        return [number for number, each in self.clearances.items() if read[number] >= each.routed_ends[number]]

    def held(self) -> dict[str, int]:
        """Each symbol's partition."""
        return {name: number for number, each in self.partitions.items() for name in each.changelog.symbols}

    def sealed(self, numbers: Iterable[int]) -> Transaction:
        """A transaction of these partitions as they stand."""
        transaction = Transaction()
        for number in numbers:
            self._seal(number, 0, transaction)
        return transaction

    def retire(self, requests: Mapping[str, int], until: int) -> tuple[list[str], Transaction]:
        """Carry out the requests, each at an offset in the registry below `until`, that have not been yet."""
        retired: dict[str, int] = {}
        for number, partition in self.partitions.items():
            for name in (name for name, offset in requests.items() if offset >= partition.retired):
                if name in partition.changelog.symbols or name in partition.daily_stage.days.slots:
                    partition.retire(name)
                    self.core.drop(name)
                    self.warm.pop(name, None)
                    retired[name] = number
            partition.retired = until
        return list(retired), self.sealed(set(retired.values()))

    def snapshots(self) -> Transaction:
        """A transaction's worth of the snapshots that would leave no journal. It has no progress once there is none."""
        transaction, room = Transaction(), self._snapshots_a_transaction()
        for number, partition in self.partitions.items():
            if names := partition.changelog.unsaved()[:room]:
                room -= len(names)
                for name in names:
                    partition.changelog.save(name)
                self._seal(number, 0, transaction)
        return transaction

    def _snapshots_a_transaction(self) -> int:
        largest = max((each.changelog.largest_snapshot for each in self.partitions.values()), default=0)
        return min(1 + MAX_STATE_BYTES // (largest or self.core.layout.symbol_dtype.itemsize), MAX_SNAPSHOTS)

    def _admit(self, arrival: Arrival, homes: Ints, router: Router, transaction: Transaction) -> None:
        """Give a partition its own events, and route or refuse the others."""
        (number, is_routed, offset, events), partition = arrival, self.partitions[arrival.number]
        for home in np.unique(homes[homes != number]).tolist():
            others = events.take(homes == home)
            if 0 <= home < router.partitions:
                transaction.routed.setdefault(home, []).append(others)
                transaction.leads[number] += others.size
                partition.merge.note_routing()
                continue
            why = "wrong_partition", f"this symbol lives on partition {home}; key every message by its symbol"
            why = ("too_many_symbols", "--max-symbols has been reached") if home == NO_ROOM else why
            transaction.dead_letters += [DeadLetter(*why, others.origin(i), s) for i, s in enumerate(others.symbols)]
        events = not_ahead(events.take(homes == number), self.config.max_ahead, transaction.dead_letters)
        partition.merge.add(events, is_routed, offset)
        if not is_routed and partition.merge.has_routed:
            transaction.leads[number] += events.size
        for name in self.warm.keys() & set(events.symbols) if self.warm else ():
            if router.registry.partitions.get(name) == number and name not in self.core.symbols:
                self.core.add(load_symbol(self.core.layout, name, self.warm[name]))
                partition.changelog.symbols.add(name)
                self._must_save.add(name)

    def _released(self, router: Router, transaction: Transaction) -> dict[int, Events]:
        """The engine's bars, by partition."""
        bars, cleared, room = {}, self.cleared(), MAX_RELEASED
        for number, partition in self.partitions.items():
            clearance = self.clearances[number] if number in cleared else None
            events = partition.merge.release(clearance, room, is_alone=router.partitions < 2)
            if clearance and not partition.merge.has_more:
                del self.clearances[number]
            if events.size:
                bars[number] = partition.staged(events, transaction.dead_letters, transaction.dropped, self.warm_days)
                room -= events.size
        return bars

    def _forecast(self, staged: dict[int, Events], transaction: Transaction) -> None:
        if not (events := Events.joined(list(staged.values()))).size:
            return
        bars, refits = events.bars(), self.core.refits
        # One message may bring thousands of bars. Fits whose snapshots would not fit wait for a later bar.
        present = set(bars.symbols) - self._must_save if refits.pending else set()
        done = [name for name, each in refits.pending.items() if name in present and each.answer.done()]
        refits.deferred = set(done[max(self._snapshots_a_transaction() - len(self._must_save), 0) :])
        transaction.rows, statuses = self.core.take(bars)

        accepted, first = statuses < REJECTED, 0
        for number, own in staged.items():
            kept = accepted[first : (first := first + own.size)]
            self.partitions[number].changelog.note(own.bars() if kept.all() else own.bars().take(kept))
        transaction.sent = events.sent[accepted]
        rejected = np.flatnonzero(~accepted).tolist()
        transaction.dead_letters += [rejected_letter(events, place, statuses[place]) for place in rejected]

    def _seal(self, number: int, bars: int, transaction: Transaction) -> None:
        partition = self.partitions[number]
        for name in self._must_save & partition.changelog.symbols:
            partition.changelog.save(name)
        transaction.progress |= {Partition(topic, number): each for topic, each in partition.seal().items()}
        transaction.changes[number] = partition.changelog.changes(bars)
