"""One partition's state, as the records of a compacted topic.

    about              the format's version, and the settings that the state depends on
    symbol/PIECE/NAME  a symbol's snapshot, in pieces that fit a message
    journal/NUMBER     accepted bars, deleted once snapshots cover them
    stage/PIECE/NAME   what a stage before the engine holds

While its parameters stand, a symbol's state is a function of its bars, so most transactions add only to the journal.
New parameters arrive at a moment that cannot be reproduced, and are always committed with a snapshot.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from tickvar.arrays import Floats, Ints
from tickvar.errors import InputError
from tickvar.stream.core import Core
from tickvar.stream.kafka.messages import bar_table
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.bar_stage import SETTINGS, Building
from tickvar.stream.snapshot import Array, pack, restore, snapshot, unpack
from tickvar.stream.symbol import NOT_AGAIN

VERSION = 1
PIECE_BYTES, ENTRY_BARS = 2**19, 4000  # either keeps a message well under Kafka's default limit of 1 MB
JOURNAL_BARS = 1000  # for each symbol, before snapshots take the journal's place
ENTRY_COST = 10  # what an entry costs a restore, in bars, besides those that it holds
BARS_A_SNAPSHOT = 250  # paces snapshots, so that symbols which come due together do not delay one burst
MOST_DELETIONS = 1000
RERUN_BARS = 50_000
FREE_TO_CHANGE = ("refit_every", "warm_up")

Change = tuple[bytes, bytes | None]  # a key, and its value or None to delete it


class _Entry(msgspec.Struct):
    symbols: list[str]
    codes: Array
    times: Array
    values: dict[str, Array]


def in_pieces(kind: bytes, name: str, whole: bytes) -> Iterator[Change]:
    """Each starts with their number, so that pieces left over from a longer value do no harm."""
    count = math.ceil(len(whole) / PIECE_BYTES)
    for index in range(count):
        piece = whole[index * PIECE_BYTES : (index + 1) * PIECE_BYTES]
        yield b"%s/%d/%s" % (kind, index, name.encode()), count.to_bytes(4, "little") + piece


def from_pieces(kind: bytes, records: dict[bytes, bytes]) -> Iterator[tuple[str, bytes]]:
    for key, first in records.items():
        if key.startswith(kind + b"/0/"):
            name, count = key.removeprefix(kind + b"/0/"), int.from_bytes(first[:4], "little")
            yield name.decode(), b"".join(records[b"%s/%d/%s" % (kind, index, name)][4:] for index in range(count))


class Ledger:
    def __init__(self, core: Core, topics: Topics, building: Building | None) -> None:
        self.core, self.topics = core, topics
        self.symbols: set[str] = set()
        self.stages: dict[str, bytes] = {}
        self.largest_snapshot = 0  # in bytes
        self._changes: list[Change] = []
        self._entries: deque[tuple[int, int]] = deque()  # the journal: each entry's number and cost
        self._cost = self._next_entry = 0
        self._unsaved: dict[str, int] = {}  # the first entry since each symbol's snapshot, oldest first
        self._described, self._builds = False, building is not None or core.settings.model.variance.daily
        settings = {"bars_topic": topics.bars, "params": None} | core.settings.described()
        settings |= building.described() if building else {}
        self._about = msgspec.json.encode({"version": VERSION, "settings": settings})

    def note(self, symbols: Any, times: Ints, values: dict[str, Floats]) -> None:
        """Add accepted bars to the journal."""
        for first in range(0, len(times), ENTRY_BARS):
            part = slice(first, first + ENTRY_BARS)
            codes, distinct = pd.factorize(symbols[part])
            columns = {name: Array.of(each[part]) for name, each in values.items() if not np.isnan(each[part]).all()}
            entry = _Entry(distinct.tolist(), Array.of(codes.astype(np.uint16)), Array.of(times[part]), columns)
            self._changes.append((b"journal/%d" % self._next_entry, pack(entry)))
            self._count(self._next_entry, len(codes), entry.symbols)

    def save(self, name: str) -> None:
        """Snapshot a symbol, all of whose bars have been noted."""
        self.symbols.add(name)
        self._unsaved.pop(name, None)
        saved = snapshot(self.core.symbols[name])
        self.largest_snapshot = max(self.largest_snapshot, len(saved))
        self._changes += in_pieces(b"symbol", name, saved)

    def keep(self, stage: str, saved: bytes | None) -> None:
        """Save what a stage holds, if that has changed. None forgets it."""
        if saved is None:
            del self.stages[stage]
            self._changes.append((b"stage/0/" + stage.encode(), None))
        elif self.stages.get(stage) != saved:
            self.stages[stage] = saved
            self._changes += in_pieces(b"stage", stage, pack(saved))

    def unsaved(self) -> list[str]:
        """The symbols with bars that only the journal holds."""
        return list(self._unsaved)

    def changes(self, bars: int) -> list[Change]:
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
        while self._entries and self._entries[0][0] < needed and len(self._changes) < MOST_DELETIONS:
            entry, cost = self._entries.popleft()
            self._cost -= cost
            self._changes.append((b"journal/%d" % entry, None))

    def load(self, records: dict[bytes, bytes], load_stages: Callable[[dict[str, bytes]], None]) -> None:
        """Bring the partition's symbols into the engine, from the latest value of each key, and then its stages."""
        afresh = f"To start afresh, stop all workers and delete {self.topics.state} and {self.topics.symbols}."
        try:
            if b"about" in records:
                self._check(msgspec.json.decode(records[b"about"]), afresh)
            elif any(not key.startswith(b"stage/") for key in records):
                raise ValueError("it does not say what wrote it")
            self._load(records)
            load_stages(self.stages)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, OSError, MemoryError, msgspec.DecodeError) as error:
            cure = f"Run the release that wrote it. {afresh}"
            raise InputError(f"The state in {self.topics.state} cannot be read: {error}. {cure}") from None

    def _check(self, about: dict[str, Any], afresh: str) -> None:
        where, ours = f"The state in {self.topics.state}", msgspec.json.decode(self._about)["settings"]
        if about["version"] > VERSION:
            versions = f"has version {about['version']}, and this release reads up to {VERSION}"
            raise InputError(f"{where} {versions}. Upgrade tickvar. {afresh}")
        for name, theirs in (dict.fromkeys((*SETTINGS, "horizons")) | about["settings"]).items():
            if theirs != ours.get(name) and name not in FREE_TO_CHANGE:
                cure = "Go back to that, or run beside it with another --forecasts-topic and --group."
                raise InputError(f"{where} was made with {name} {theirs}, not {ours.get(name)}. {cure} {afresh}")

    def _load(self, records: dict[bytes, bytes]) -> None:
        dues: dict[str, int] = {}
        saved_until: dict[str, int] = {}  # the stamp of each snapshot's last bar

        def enter(name: str, saved: bytes | None = None) -> None:
            if name in self.core.symbols:
                raise ValueError(f"two partitions hold {name!r}")
            self.symbols.add(name)
            symbol = self.core.symbol(name)
            if saved:
                restore(symbol, saved)
            dues[name], symbol.head["due"] = int(symbol.head["due"]), NOT_AGAIN  # old bars must start no refit
            saved_until[name] = int(symbol.head["time"]) if saved else -NOT_AGAIN

        for name, saved in from_pieces(b"symbol", records):
            enter(name, saved)
        self.stages = {name: unpack(saved, bytes) for name, saved in from_pieces(b"stage", records)}

        waiting: list[dict[str, Any]] = []
        bars = 0
        for number in sorted(int(key.removeprefix(b"journal/")) for key in records if key.startswith(b"journal/")):
            entry = unpack(records[b"journal/%d" % number], _Entry)
            for each in entry.symbols:
                if each not in dues:
                    enter(each)
            codes, times = entry.codes.values(), entry.times.values()
            new = times > np.array([saved_until[each] for each in entry.symbols])[codes]
            symbols = np.array(entry.symbols, dtype=object)[codes[new]]
            self._count(number, len(times), list(set(symbols)))
            waiting.append(
                {"symbol": symbols, "time": times[new]} | {k: v.values()[new] for k, v in entry.values.items()}
            )
            if (bars := bars + len(symbols)) >= RERUN_BARS:
                self._rerun(waiting)
                waiting, bars = [], 0
        if bars:
            self._rerun(waiting)

        every = self.core.settings.refit_every
        for each, due in dues.items():
            head = self.core.symbols[each].head
            if head["fit"] and (due == NOT_AGAIN) == bool(every):  # refits have been turned on or off
                due = int(head["steps"]) + every if every else NOT_AGAIN
            head["due"] = due

    def _rerun(self, parts: list[dict[str, Any]]) -> None:
        columns = {
            name: np.concatenate([part[name] if name in part else np.full(len(part["time"]), np.nan) for part in parts])
            for name in {"realized"}.union(*parts)
        }
        symbols, times = columns.pop("symbol"), columns.pop("time")
        if len(self.core.run(bar_table(symbols, times, columns)).rows) < len(times):
            raise ValueError("its journal holds bars that this release rejects")
