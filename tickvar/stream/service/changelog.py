"""One partition's state, as the records of a compacted topic.

    about              the format's version, and the settings that the state depends on
    symbol/CHUNK/NAME  a symbol's snapshot, in chunks that fit a message
    journal/NUMBER     accepted bars, deleted once snapshots cover them
    stage/CHUNK/NAME   what a stage before the engine holds. `tables/NUMBER` has the instruments and announcements
                       with which the journal's bars from that entry on were taken, and `retired` the symbols whose
                       bars before some entry no longer count.

While its parameters stand, a symbol's state is a function of its bars, so most transactions add only to the journal.
New parameters arrive at a moment that cannot be reproduced, and are always committed with a snapshot.
"""

import math
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any, cast

import numpy as np

from tickvar.bars.tables import Bars, SavedBars
from tickvar.calendars.timestamps import LATEST
from tickvar.calendars.units import NAT
from tickvar.state import Envelope, Saved, check_settings, decode, encode, loading
from tickvar.stream.checkpoint import Checkpoint
from tickvar.stream.core import Core
from tickvar.stream.kafka.compacted import Update, deletions, from_chunks, to_chunks
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.reference import SavedTables
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.service.saved_settings import about, binding, described, journal_numbers, wanted
from tickvar.stream.settings import Settings
from tickvar.stream.snapshot import load_symbol, save_symbol
from tickvar.stream.symbol import SymbolState

ENTRY_BARS = 4000  # keeps a message well under Kafka's default limit of 1 MB
JOURNAL_BARS = 1000  # for each symbol, before snapshots take the journal's place
ENTRY_COST = 10  # what an entry costs a restore, in bars, besides those that it holds
BARS_A_SNAPSHOT = 250  # paces snapshots, so that symbols which come due together do not delay one burst
MAX_DELETIONS = 1000
RERUN_BARS = 50_000
TABLES, RETIRED = "tables", "retired"


class _Retired(Saved):
    entries: dict[str, int] = {}  # by symbol, the first that still counts


def retired_in(stages: dict[str, bytes], settings: dict[str, Any]) -> dict[str, int]:
    return decode(stages[RETIRED], RETIRED, settings).read(_Retired).entries if RETIRED in stages else {}


class Changelog:
    def __init__(self, core: Core, topics: Topics, bar_options: BarOptions | None) -> None:
        self.core, self.topics = core, topics
        self.symbols: set[str] = set()
        self._stages: dict[str, bytes] = {}  # as last written
        self.largest_snapshot = 0  # in bytes
        self._changes: list[Update] = []
        self._entries: deque[tuple[int, int]] = deque()  # the journal: each entry's number and cost
        self._cost = self._next_entry = 0
        self._unsaved: dict[str, int] = {}  # the first entry since each symbol's snapshot, oldest first
        self._retired: dict[str, int] = {}
        self._tables: deque[int] = deque()  # the entries at which they changed
        self._latest_tables, self._noted_settings = SavedTables(), cast(Settings | None, None)
        self._described, self._builds = False, bar_options is not None or core.settings.model.variance.daily
        settings = wanted(core.settings, topics, bar_options)
        self._settings, self._about = binding(settings), about(settings)

    def note(self, bars: Bars) -> None:
        """Add accepted bars to the journal."""
        if len(bars.times) and self._noted_settings is not self.core.settings:
            self._noted_settings, tables = self.core.settings, SavedTables.of(self.core.settings)
            if tables != self._latest_tables:
                self._latest_tables = tables
                self._tables.append(self._next_entry)
                self.keep(f"{TABLES}/{self._next_entry}", tables)
        for first in range(0, len(bars.times), ENTRY_BARS):
            entry = SavedBars.of(part := bars.take(slice(first, first + ENTRY_BARS)))
            self._changes.append((b"journal/%d" % self._next_entry, encode("journal", self._settings, entry)))
            self._count(self._next_entry, len(part.times), entry.symbols)

    def save(self, name: str) -> None:
        """Snapshot a symbol, all of whose bars have been noted."""
        self.symbols.add(name)
        self._unsaved.pop(name, None)
        saved = save_symbol(self.core.symbols[name], self.core.settings)
        self.largest_snapshot = max(self.largest_snapshot, len(saved))
        self._changes += to_chunks(b"symbol", name, saved)

    def keep(self, stage: str, content: Saved | None) -> None:
        """Save what a stage holds, if that has changed. None forgets it."""
        before = self._stages.pop(stage, b"")
        saved = b"" if content is None else encode(stage.partition("/")[0], self._settings, content)
        if saved:
            self._stages[stage] = saved
        if saved != before:
            self._changes += [*to_chunks(b"stage", stage, saved), *deletions(b"stage", stage, len(before), len(saved))]

    def retire(self, name: str) -> None:
        """Delete a symbol's snapshot, and see that its bars in the journal never bring it back."""
        self.symbols.discard(name)
        self._unsaved.pop(name, None)
        self._changes += deletions(b"symbol", name, 2 * self.core.layout.symbol_dtype.itemsize)
        self._retired[name] = self._next_entry
        self.keep(RETIRED, _Retired(self._retired))

    def unsaved(self) -> list[str]:
        """The symbols with bars that only the journal holds."""
        return list(self._unsaved)

    def changes(self, bars: int) -> list[Update]:
        """What the transaction that took so many `bars` must write."""
        for _ in range(1 + bars // BARS_A_SNAPSHOT):
            self._delete_covered()
            if self._cost > JOURNAL_BARS * len(self.symbols) and self._unsaved:
                name, entry = next(iter(self._unsaved.items()))
                if entry == self._entries[0][0]:
                    self.save(name)
        self._delete_covered()
        changes, self._changes = self._changes, []
        if (self.symbols or self._builds) and not self._described:
            self._described = True
            changes.append((b"about", self._about))
        return changes

    def _count(self, entry: int, bars: int, names: list[str]) -> None:
        self._entries.append((entry, bars + ENTRY_COST))
        self._cost, self._next_entry = self._cost + bars + ENTRY_COST, entry + 1
        self.symbols.update(names)
        for name in names:
            self._unsaved.setdefault(name, entry)

    def _delete_covered(self) -> None:
        needed = next(iter(self._unsaved.values()), self._next_entry)
        while self._entries and self._entries[0][0] < needed and len(self._changes) < MAX_DELETIONS:
            entry, cost = self._entries.popleft()
            self._cost -= cost
            self._changes.append((b"journal/%d" % entry, None))
        while len(self._tables) > 1 and self._tables[1] <= (self._entries[0][0] if self._entries else needed):
            self.keep(f"{TABLES}/{self._tables.popleft()}", None)
        if self._retired and (not self._entries or self._entries[0][0] >= max(self._retired.values())):
            self._retired = {}
            self.keep(RETIRED, None)

    def load(self, records: dict[bytes, bytes], load_stages: Callable[[dict[str, Envelope]], None]) -> None:
        """Bring the partition's symbols into the engine, from the latest value of each key, and then its stages."""
        afresh = f"To start afresh, stop all workers and delete {self.topics.state} and {self.topics.symbols}."
        if_other = "Go back to that, or stop all workers and start with --migrate."
        where = f"The state in {self.topics.state}"
        with loading(where, "Run the release that wrote it.", if_other, afresh), Checkpoint(self.core):
            if b"about" in records:
                check_settings(binding(described(records) or {}), self._settings)
            elif any(not key.startswith(b"stage/") for key in records):
                raise ValueError("it does not say what wrote it")
            for name, saved in from_chunks(b"symbol", records):
                self._enter(load_symbol(self.core.layout, name, saved))
            self._stages, settings = dict(from_chunks(b"stage", records)), self.core.settings
            self._retired = retired_in(self._stages, self._settings)
            try:
                self._rerun_journal(records)
            finally:
                self.core.use(settings, self.symbols)
            for name in self.symbols:
                self.core.refits.follow_cadence(self.core.symbols[name].head)
            stages = [(name, saved) for name, saved in self._stages.items() if not name.startswith(TABLES)]
            load_stages({name: decode(saved, name.partition("/")[0], self._settings) for name, saved in stages})

    def _enter(self, symbol: SymbolState) -> None:
        if symbol.name in self.core.symbols:
            raise ValueError(f"two partitions hold {symbol.name!r}")
        self.symbols.add(symbol.name)
        self.core.add(symbol, as_saved=True)

    def _rerun_journal(self, records: dict[bytes, bytes]) -> None:
        """Each part of it with the tables that were then in force."""
        saved_until = {name: self.core.symbols[name].head.time for name in self.symbols}
        numbers = journal_numbers(records)
        self._tables = deque(sorted(int(name.partition("/")[2]) for name in self._stages if name.startswith(TABLES)))
        for first, last in pairwise([-1, *self._tables, math.inf]):
            if first >= 0:
                saved = self._stages[f"{TABLES}/{first}"]
                self._latest_tables = decode(saved, TABLES, self._settings).read(SavedTables)
            if part := [number for number in numbers if first <= number < last]:
                self._rerun(records, part, saved_until, self._latest_tables.into(self.core.settings))
        self._next_entry = max([self._next_entry, *(first + 1 for first in self._tables)])

    def _rerun(
        self, records: dict[bytes, bytes], numbers: list[int], saved_until: dict[str, int], settings: Settings
    ) -> None:
        waiting: list[Bars] = []
        count = 0
        for number in numbers:
            entry = decode(records[b"journal/%d" % number], "journal", self._settings).read(SavedBars)
            gone = {name: LATEST for name, first in self._retired.items() if number < first}
            for name in (each for each in entry.symbols if each not in self.symbols and each not in gone):
                self._enter(self.core.layout.new_symbol(name))
            bars, until = entry.bars(), np.array([gone.get(n) or saved_until.get(n, NAT) for n in entry.symbols])
            waiting.append(new := bars.take(bars.times > until[entry.places()]))
            self._count(number, len(bars.times), list(set(new.symbols)))
            if (count := count + len(new.times)) >= RERUN_BARS or number == numbers[-1]:
                joined = Bars._make(np.concatenate(parts, axis=-1) for parts in zip(*waiting, strict=True))
                self.core.use(settings, set(joined.symbols))
                if len(self.core.take(joined, refits=False).rows) < count:
                    raise ValueError("its journal holds bars that this release rejects")
                waiting, count = [], 0
