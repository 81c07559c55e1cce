"""From messages to all that one transaction must write. Nothing here talks to Kafka."""

import math
import threading
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from tickvar.bars.daily import DailyAggregator
from tickvar.bars.schema import REJECTED, TICK_FIELDS
from tickvar.calendars.units import NAT
from tickvar.filters.pipeline import catch_up
from tickvar.io.writing import json_rows
from tickvar.state import Envelope, Saved
from tickvar.stream.core import Core
from tickvar.stream.kafka import messages
from tickvar.stream.kafka.compacted import Update
from tickvar.stream.kafka.messages import DeadLetter, Event, Heartbeat, Origin, bars_of_events, read_events
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.bar_stage import BarOptions, BarStage
from tickvar.stream.service.changelog import Changelog
from tickvar.stream.service.daily_stage import DailyStage
from tickvar.stream.service.timestamp_guards import PartitionGuard, SymbolGuard
from tickvar.stream.settings import Settings
from tickvar.stream.snapshot import load_symbol, save_symbol

# A transaction is cut off after this much, so that it ends long before it would time out.
MAX_READ_BYTES, MAX_READ_BARS, MAX_STATE_BYTES = 2**20, 10_000, 2**24
MAX_SNAPSHOTS = 200  # should they turn out larger than those before them

Arrived = dict[int, list[Event | Heartbeat]]  # by partition
PartitionsOf = Callable[[dict[str, int]], dict[str, int]]  # from where symbols were seen to where they belong


class Stage(Protocol):
    """A step between a partition's messages and the engine. What it holds is committed with the offsets."""

    name: str

    def take(self, events: Any, dead_letters: list[DeadLetter], /) -> Any: ...
    def save(self) -> Saved: ...
    def load(self, saved: Envelope) -> None: ...


@dataclass
class Partition:
    changelog: Changelog
    stages: list[Stage]
    daily_stage: DailyStage  # comes after them
    offset: int  # of the next message
    token: str  # goes into Kafka with the offset. While it is still there, no other worker has moved the state on.


@dataclass
class Transaction:
    forecasts: list[tuple[bytes, bytes]] = field(default_factory=list)  # keys and values
    sent: list[int] = field(default_factory=list)  # when each forecast's bar was, in milliseconds
    dead_letters: list[DeadLetter] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)  # ticks that no bar took, by reason
    changes: dict[int, list[Update]] = field(default_factory=dict)
    offsets: dict[int, tuple[int, str]] = field(default_factory=dict)  # with their tokens


def warm_states(
    settings: Settings, history: Iterable[pd.DataFrame], on_rows: Callable[[pd.DataFrame], None] | None = None
) -> dict[str, bytes]:
    """Each symbol's snapshot after a replay of its history, with nothing counted, as nothing has been published."""
    with closing(Core(replace(settings, live=False))) as core:
        for bars in history:
            rows = core.run(bars).rows
            if on_rows:
                on_rows(rows)
        for symbol in core.symbols.values():
            symbol.forget_counts()
        return {name: save_symbol(symbol, settings) for name, symbol in core.symbols.items() if symbol.head.bars}


def _is_sound(event: Event, shift: float) -> bool:
    close, adjustment, split = map(event.value, ("close", "adjustment", "split"))
    has_price = any(event.value(name) for name in TICK_FIELDS) if close is None else 0 < close + shift < math.inf
    is_bad = (adjustment is not None and adjustment <= 0) or (split is not None and (split < 0 or split == math.inf))
    return event.time != NAT and has_price and not is_bad


class Processor:
    def __init__(self, core: Core, topics: Topics, max_ahead: float, bar_options: BarOptions | None = None) -> None:
        self.core, self.topics, self.max_ahead, self.bar_options = core, topics, max_ahead, bar_options
        self.partitions: dict[int, Partition] = {}
        self.warm: dict[str, bytes] = {}  # what symbols start from, if they have no state when their first bar comes
        self.warm_days = DailyAggregator(core.settings.instruments)  # and the days that their history leaves open
        self._variance = core.settings.model.variance
        self.loading = threading.Lock()  # a scrape must not see a symbol halfway through its journal
        self._must_save: set[str] = set()
        core.leaps.is_on = False
        core.refits.on_adoption = lambda name, *_: self._must_save.add(name)

    def compile(self) -> None:
        """Run each kernel once, so that no bar ever waits for the compiler."""
        origin, instruments = Origin(0, 0, 0, b""), self.core.settings.instruments
        bars = bars_of_events([Event("", 0, (1.0,) * len(messages.VALUES), origin)])
        self.core.take(bars)
        catch_up(self.core.layout.handle, self.core.symbol("").handle, 0)
        self.core.drop("")
        DailyAggregator(instruments).take(bars)
        if self.bar_options:
            BarStage(self.bar_options, instruments).take([Heartbeat(0, origin)], [])

    def new_stages(self) -> list[Stage]:
        """The stages of one partition, in order."""
        if self.bar_options:
            return [PartitionGuard(self.max_ahead), BarStage(self.bar_options, self.core.settings.instruments)]
        return [SymbolGuard(self.core, self.max_ahead)]

    def use(self, settings: Settings) -> None:
        """Take on other instruments and announcements."""
        with self.loading:
            self.core.use(settings)
        for partition in self.partitions.values():
            partition.daily_stage.days.use(settings.instruments)
            for stage in partition.stages:
                if isinstance(stage, BarStage):
                    stage.use(settings.instruments)

    def load(self, number: int, records: dict[bytes, bytes], offset: int, token: str) -> None:
        """Take a partition on, from the records of its state."""
        changelog, stages = Changelog(self.core, self.topics, self.bar_options), self.new_stages()
        daily_stage = DailyStage(self.core, self.bar_options)

        def load_stages(saved: dict[str, Envelope]) -> None:
            daily_stage.load(saved)
            for stage in stages:
                if stage.name in saved:
                    stage.load(saved[stage.name])

        with self.loading:
            changelog.load(records, load_stages)
        for name in changelog.symbols:
            self.warm.pop(name, None)
        self.partitions[number] = Partition(changelog, stages, daily_stage, offset, token)

    def release(self, number: int) -> None:
        for name in self.partitions.pop(number).changelog.symbols:
            self.core.drop(name)

    def process(self, waiting: deque[Any], partitions_of: PartitionsOf) -> Transaction:
        """Take a transaction's worth of messages off `waiting`. If `partitions_of` raises, no state has changed."""
        transaction, offsets = Transaction(), dict[int, int]()
        arrived = self._read(waiting, offsets, transaction.dead_letters)
        arrived = self._admit(arrived, partitions_of, transaction.dead_letters)
        for number, offset in offsets.items():
            self.partitions[number].offset = offset
        staged = {number: self._staged(self.partitions[number], arrived[number], transaction) for number in offsets}
        if any(staged.values()):
            self._forecast(staged, transaction)
        for number, bars in staged.items():
            for name in self._must_save & self.partitions[number].changelog.symbols:
                self.partitions[number].changelog.save(name)
            self._seal(number, len(bars), transaction)
        self._must_save.clear()
        return transaction

    def snapshots(self) -> Transaction:
        """A transaction's worth of the snapshots that would leave no journal. It has no offsets once there is none."""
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

    def _read(self, waiting: deque[Any], offsets: dict[int, int], dead_letters: list[DeadLetter]) -> Arrived:
        arrived: Arrived = {}
        # A tick, or a part of a day, adopts no fit: only a closing bar does.
        pending = {} if self.bar_options or self._variance.daily else self.core.refits.pending
        to_save: set[str | None] = {name for name, each in pending.items() if each.answer.done()}
        to_save.update(name for name in self.warm if name not in self.core.symbols)
        size, count, room, zone = 0, 0, self._snapshots_a_transaction(), self.core.settings.zone
        while waiting and size < MAX_READ_BYTES and count + len(dead_letters) < MAX_READ_BARS and room > 0:
            message = waiting.popleft()
            bars = read_events(message, zone, dead_letters, self.bar_options is not None, self._variance.realized)
            arrived.setdefault(message.partition, []).extend(bars)
            offsets[message.partition] = message.offset + 1
            size, count = size + len(message.value or b""), count + len(bars)
            if to_save:
                for bar in bars:
                    room -= bar.symbol in to_save
                    to_save.discard(bar.symbol)
        return arrived

    def _admit(self, arrived: Arrived, partitions_of: PartitionsOf, dead_letters: list[DeadLetter]) -> Arrived:
        """Refuse the bars of symbols that live on another partition, or for which there is no room."""
        unknown: list[tuple[Event, int]] = []
        for number, bars in arrived.items():
            known = self.partitions[number].changelog.symbols
            unknown += [(bar, number) for bar in bars if isinstance(bar, Event) and bar.symbol not in known]
        if not unknown:
            return arrived
        names = {bar.symbol for bar, _ in unknown}
        held = {name: n for n, each in self.partitions.items() for name in each.changelog.symbols & names}
        # A bar that will be rejected claims no partition for its symbol.
        new_symbols: dict[str, int] = {}
        for event, number in unknown:
            if _is_sound(event, self.core.settings.instruments.of(event.symbol).shift):
                new_symbols.setdefault(event.symbol, number)
        partition_of = partitions_of(new_symbols | held) | held
        admitted: Arrived = {number: [] for number in arrived}
        for number, bars in arrived.items():
            for bar in bars:
                if (name := bar.symbol) is None:
                    admitted[number].append(bar)
                elif name in new_symbols and name not in partition_of:
                    dead_letters.append(
                        DeadLetter("too_many_symbols", "--max-symbols has been reached", bar.origin, name)
                    )
                elif partition_of.get(name, number) != number:
                    detail = f"this symbol lives on partition {partition_of[name]}; key every message by its symbol"
                    dead_letters.append(DeadLetter("wrong_partition", detail, bar.origin, name))
                else:
                    admitted[number].append(bar)
                    if name in self.warm and name in partition_of and name not in self.core.symbols:
                        self.core.add(load_symbol(self.core.layout, name, self.warm[name]))
                        self.partitions[number].changelog.symbols.add(name)
                        self._must_save.add(name)
        return admitted

    def _staged(self, partition: Partition, events: list[Any], transaction: Transaction) -> list[Event]:
        """The bars that a partition's stages give the engine."""
        watermark = None
        for stage in partition.stages:
            taken, events = events, stage.take(events, transaction.dead_letters)
            partition.changelog.keep(stage.name, stage.save())
            if isinstance(stage, BarStage) and taken:
                transaction.dropped += stage.newly_dropped()
                watermark = Heartbeat(stage.watermark, taken[-1].origin)
        bars = partition.daily_stage.take(events, transaction.dead_letters, self.warm_days, watermark)
        for name, saved in partition.daily_stage.changes().items():
            partition.changelog.keep(name, saved)
        return bars

    def _forecast(self, staged: dict[int, list[Event]], transaction: Transaction) -> None:
        events = [event for each in staged.values() for event in each]
        bars, refits = bars_of_events(events), self.core.refits
        # One message may bring thousands of bars. Fits whose snapshots would not fit wait for a later bar.
        present = set(bars.symbols) - self._must_save if refits.pending else set()
        done = [name for name, each in refits.pending.items() if name in present and each.answer.done()]
        refits.deferred = set(done[max(self._snapshots_a_transaction() - len(self._must_save), 0) :])
        rows, statuses = self.core.take(bars)

        accepted = statuses < REJECTED
        numbers = np.repeat(list(staged), [len(each) for each in staged.values()])
        for number in staged:
            self.partitions[number].changelog.note(bars.take(accepted & (numbers == number)))
        transaction.forecasts += zip(map(str.encode, bars.symbols[accepted]), json_rows(rows), strict=True)
        transaction.sent += [each.origin.sent for each, kept in zip(events, accepted.tolist(), strict=True) if kept]
        for index in np.flatnonzero(~accepted).tolist():
            event = events[index]
            transaction.dead_letters.append(messages.rejected_letter(event, statuses[index]))

    def _seal(self, number: int, bars: int, transaction: Transaction) -> None:
        partition = self.partitions[number]
        partition.token = uuid.uuid4().hex
        transaction.changes[number] = partition.changelog.changes(bars)
        transaction.offsets[number] = partition.offset, partition.token
