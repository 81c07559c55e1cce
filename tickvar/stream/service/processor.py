"""From messages to all that one transaction must write. Nothing here talks to Kafka."""

import threading
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from tickvar.bars.daily import Days
from tickvar.filters.pipeline import catch_up
from tickvar.filters.records import BAR_FIELDS, REASONS, REJECTED
from tickvar.stream.core import Core
from tickvar.stream.kafka.messages import HEARTBEAT, Bar, Origin, Refusal, bar_table, json_rows, read_bars, rejection
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.bar_stage import Building, OpenBars
from tickvar.stream.service.changelog import Change, Ledger
from tickvar.stream.service.clock import ClockGuard
from tickvar.stream.service.daily_stage import Today
from tickvar.stream.service.timestamp_guards import StampGuard
from tickvar.stream.settings import Settings
from tickvar.stream.snapshot import restore, snapshot
from tickvar.stream.symbol import NOT_AGAIN

# A transaction is cut off after this much, so that it ends long before it would time out.
MOST_READ_BYTES, MOST_READ_BARS, MOST_STATE_BYTES = 2**20, 10_000, 2**24
MOST_SNAPSHOTS = 200  # should they turn out larger than those before them

Homes = Callable[[dict[str, int]], dict[str, int]]  # from where symbols were seen to where they live, if there is room


class Stage(Protocol):
    """A step between a partition's messages and the engine. What it holds is committed with the offsets."""

    name: str

    def take(self, bars: list[Bar], refusals: list[Refusal]) -> list[Bar]: ...
    def save(self) -> bytes: ...
    def load(self, saved: bytes) -> None: ...


@dataclass
class Partition:
    ledger: Ledger
    stages: list[Stage]
    today: Today  # comes after them
    offset: int  # of the next message
    token: str  # goes into Kafka with the offset. While it is still there, no other worker has moved the state on.


@dataclass
class Transaction:
    forecasts: list[tuple[bytes, bytes]] = field(default_factory=list)  # keys and values
    sent: list[int] = field(default_factory=list)  # when each forecast's bar was, in milliseconds
    refusals: list[Refusal] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)  # ticks that no bar took, by reason
    changes: dict[int, list[Change]] = field(default_factory=dict)
    offsets: dict[int, tuple[int, str]] = field(default_factory=dict)  # with their tokens


def primed_states(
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
        return {name: snapshot(symbol) for name, symbol in core.symbols.items() if symbol.head["bars"]}


class Processor:
    def __init__(self, core: Core, topics: Topics, most_ahead: float, building: Building | None = None) -> None:
        self.core, self.topics, self.most_ahead, self.building = core, topics, most_ahead, building
        self.partitions: dict[int, Partition] = {}
        self.primed: dict[str, bytes] = {}  # what symbols start from, if they have no state when their first bar comes
        self.primed_days = Days(core.settings.zone)  # and the days that their history leaves open
        self._variance = core.settings.model.variance
        self.loading = threading.Lock()  # a scrape must not see a symbol halfway through its journal
        self._must_save: set[str] = set()
        core.refits.on_adoption = lambda symbol: self._must_save.add(symbol.name)

    def compile(self) -> None:
        """Run each kernel once, so that no bar ever waits for the compiler."""
        self.core.run(bar_table([""], np.zeros(1, dtype=np.int64), {"close": np.ones(1), "realized": np.ones(1)}))
        catch_up(self.core.plan.address, self.core.symbol("").address, 0)
        self.core.drop("")
        Days(self.core.settings.zone).take(np.array([""]), np.zeros(1, np.int64), np.ones((1, 3)))
        if self.building:
            OpenBars(self.building, self.core.settings.zone).take([Bar(HEARTBEAT, 0, (), Origin(0, 0, 0, b""))], [])

    def new_stages(self) -> list[Stage]:
        """The stages of one partition, in order."""
        if self.building:
            return [ClockGuard(self.most_ahead), OpenBars(self.building, self.core.settings.zone, self._variance.daily)]
        return [StampGuard(self.core, self.most_ahead)]

    def load(self, number: int, records: dict[bytes, bytes], offset: int, token: str) -> None:
        """Take a partition on, from the records of its state."""
        ledger, stages = Ledger(self.core, self.topics, self.building), self.new_stages()
        today = Today(self.core, self.building)

        def load_stages(saved: dict[str, bytes]) -> None:
            today.load(saved)
            for stage in stages:
                if stage.name in saved:
                    stage.load(saved[stage.name])

        with self.loading:
            ledger.load(records, load_stages)
        for name in ledger.symbols:
            self.primed.pop(name, None)
        self.partitions[number] = Partition(ledger, stages, today, offset, token)

    def release(self, number: int) -> None:
        for name in self.partitions.pop(number).ledger.symbols:
            self.core.drop(name)

    def process(self, waiting: deque[Any], homes: Homes) -> Transaction:
        """Take a transaction's worth of messages off `waiting`. If `homes` raises, no state has changed."""
        transaction, offsets = Transaction(), dict[int, int]()
        arrived = self._read(waiting, offsets, transaction.refusals)
        arrived = self._admit(arrived, homes, transaction.refusals)
        for number, offset in offsets.items():
            partition = self.partitions[number]
            partition.offset = offset
            for stage in partition.stages:
                arrived[number] = stage.take(arrived[number], transaction.refusals)
                partition.ledger.keep(stage.name, stage.save())
                if isinstance(stage, OpenBars):
                    transaction.dropped += stage.newly_dropped()
            arrived[number] = partition.today.take(arrived[number], transaction.refusals, self.primed_days)
            for name, saved in partition.today.changes().items():
                partition.ledger.keep(name, saved)
        if any(arrived.values()):
            self._forecast(arrived, transaction)
        for number, bars in arrived.items():
            for name in self._must_save & self.partitions[number].ledger.symbols:
                self.partitions[number].ledger.save(name)
            self._seal(number, len(bars), transaction)
        self._must_save.clear()
        return transaction

    def snapshots(self) -> Transaction:
        """A transaction's worth of the snapshots that would leave no journal. It has no offsets once there is none."""
        transaction, room = Transaction(), self._snapshots_a_transaction()
        for number, partition in self.partitions.items():
            if names := partition.ledger.unsaved()[:room]:
                room -= len(names)
                for name in names:
                    partition.ledger.save(name)
                self._seal(number, 0, transaction)
        return transaction

    def _snapshots_a_transaction(self) -> int:
        largest = max((each.ledger.largest_snapshot for each in self.partitions.values()), default=0)
        return min(1 + MOST_STATE_BYTES // (largest or self.core.plan.dtype.itemsize), MOST_SNAPSHOTS)

    def _read(self, waiting: deque[Any], offsets: dict[int, int], refusals: list[Refusal]) -> dict[int, list[Bar]]:
        arrived: dict[int, list[Bar]] = {}
        # A tick, or a part of a day, adopts no fit: only a closing bar does.
        pending = {} if self.building or self._variance.daily else self.core.refits.pending
        to_save = {name for name, each in pending.items() if each.answer.done()}
        to_save.update(name for name in self.primed if name not in self.core.symbols)
        size, count, room, zone = 0, 0, self._snapshots_a_transaction(), self.core.settings.zone
        while waiting and size < MOST_READ_BYTES and count + len(refusals) < MOST_READ_BARS and room > 0:
            message = waiting.popleft()
            bars = read_bars(message, zone, refusals, self.building is not None, self._variance.realized)
            arrived.setdefault(message.partition, []).extend(bars)
            offsets[message.partition] = message.offset + 1
            size, count = size + len(message.value or b""), count + len(bars)
            if to_save:
                for bar in bars:
                    room -= bar.symbol in to_save
                    to_save.discard(bar.symbol)
        return arrived

    def _admit(self, arrived: dict[int, list[Bar]], homes: Homes, refusals: list[Refusal]) -> dict[int, list[Bar]]:
        """Refuse the bars of symbols that live on another partition, or for which there is no room."""
        strangers: dict[str, int] = {}
        for number, bars in arrived.items():
            known = self.partitions[number].ledger.symbols
            strangers = {bar.symbol: number for bar in bars if bar.symbol not in known} | strangers
        strangers.pop(HEARTBEAT, None)
        if not strangers:
            return arrived
        held = {name: n for n, each in self.partitions.items() for name in each.ledger.symbols & strangers.keys()}
        home = homes(strangers | held) | held
        admitted: dict[int, list[Bar]] = {number: [] for number in arrived}
        for number, bars in arrived.items():
            for bar in bars:
                name = bar.symbol
                if name in strangers and name not in home:
                    refusals.append(Refusal("too_many_symbols", "--max-symbols has been reached", bar.origin, name))
                elif home.get(name, number) != number:
                    detail = f"this symbol lives on partition {home[name]}; key every message by its symbol"
                    refusals.append(Refusal("wrong_partition", detail, bar.origin, name))
                else:
                    admitted[number].append(bar)
                    if name in self.primed and name not in self.core.symbols:
                        restore(self.core.symbol(name), self.primed[name])
                        self.partitions[number].ledger.symbols.add(name)
                        self._must_save.add(name)
        return admitted

    def _forecast(self, arrived: dict[int, list[Bar]], transaction: Transaction) -> None:
        bars = [bar for each in arrived.values() for bar in each]
        symbols = np.array([bar.symbol for bar in bars], dtype=object)
        times = np.array([bar.time for bar in bars], dtype=np.int64)
        values = dict(zip(BAR_FIELDS, np.array([bar.values for bar in bars], dtype=np.float64).T, strict=True))
        if self._variance.realized:
            values["realized"] = np.array([bar.realized for bar in bars], dtype=np.float64)
        with self._few_adoptions(symbols):
            rows, verdicts = self.core.run(bar_table(symbols, times, values))

        accepted = verdicts < REJECTED
        numbers = np.repeat(list(arrived), [len(each) for each in arrived.values()])
        for number in arrived:
            own = accepted & (numbers == number)
            self.partitions[number].ledger.note(symbols[own], times[own], {k: v[own] for k, v in values.items()})
        transaction.forecasts += zip(map(str.encode, symbols[accepted]), json_rows(rows), strict=True)
        transaction.sent += [bar.origin.sent for bar, kept in zip(bars, accepted.tolist(), strict=True) if kept]
        for index in np.flatnonzero(~accepted).tolist():
            bar = bars[index]
            transaction.refusals.append(rejection(bar, REASONS[verdicts[index] - REJECTED]))
            if bar.symbol not in self.partitions[numbers[index]].ledger.symbols:
                self.core.drop(bar.symbol)

    @contextmanager
    def _few_adoptions(self, symbols: Any) -> Iterator[None]:
        """One message may bring thousands of bars. Fits whose snapshots would not fit wait for a later bar."""
        pending = self.core.refits.pending
        present = set(symbols) - self._must_save if pending else set()
        done = [name for name, each in pending.items() if name in present and each.answer.done()]
        room = max(self._snapshots_a_transaction() - len(self._must_save), 0)
        waiting = [self.core.symbols[name].head for name in done[room:]]
        for head in waiting:
            head["due"] = NOT_AGAIN
        yield
        for head in waiting:
            head["due"] = head["steps"] + 1

    def _seal(self, number: int, bars: int, transaction: Transaction) -> None:
        partition = self.partitions[number]
        partition.token = uuid.uuid4().hex
        transaction.changes[number] = partition.ledger.changes(bars)
        transaction.offsets[number] = partition.offset, partition.token
