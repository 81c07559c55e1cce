"""Every table of the input, read to its end and merged into one order of time."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path, PurePath
from typing import IO

import numpy as np
import pandas as pd

from tickvar.bars.names import Lookalikes
from tickvar.errors import InputError
from tickvar.io.external_sort import ExternalSorter, Rows
from tickvar.io.formats.columnar import frame_table
from tickvar.io.formats.detect import open_table
from tickvar.io.formats.sources import files_of, readable, sources_of
from tickvar.io.formats.table import Table
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.columns import parts_of
from tickvar.io.parsing.symbols import Unnamed, names_of
from tickvar.io.table_reader import TableReader

log = logging.getLogger(__name__)

MAX_ACCOUNTS = 10

Input = Sequence[Path] | pd.DataFrame


def tables_of(given: Input, choices: ReadOptions) -> Iterator[tuple[Table, PurePath]]:
    if isinstance(given, pd.DataFrame):
        yield frame_table(given), PurePath("series")
        return
    for path in files_of(given):
        for source in sources_of(path):
            with readable(source.name):
                yield open_table(source, choices), source.path


def _parts(given: Input, choices: ReadOptions) -> Iterator[tuple[Table, PurePath]]:
    for table, path in tables_of(given, choices):
        with readable(table.name):
            parts = parts_of(table, choices) if table.sample.places else [table]
        yield from ((part, path) for part in parts)


class MergedInput:
    """Reading all before giving any means that a fault in the last line stops a replay before it begins."""

    def __init__(self, given: Input, choices: ReadOptions, spool: IO[bytes] | None) -> None:
        self._choices, self._sorter = choices, ExternalSorter(spool)
        self._codes: dict[str | int, int] = {}  # by symbol, or for a table that names none, by its number
        self._others: dict[str, None] = {}  # symbols that --symbol leaves out
        self.kinds: dict[str, str] = {}  # the first table of each kind
        self.lengths: dict[int, str] = {}  # and of each length of bar
        self.daily: dict[bool, str] = {}  # and of those with one row a day, and those with more
        self.columns: set[str] = set()
        accounts, unnamed, empty = {}, {}, []
        for number, (table, path) in enumerate(_parts(given, choices)):
            if not table.sample.places:
                empty.append(table.name)
                continue
            with readable(table.name):
                intake = self._take(table, number)
            accounts[number] = intake.account()
            empty += [] if intake.count or self._others else [table.name]
            if number in self._codes:
                unnamed[number] = Unnamed(path, intake.first, intake.last)
        self.count = self._sorter.count
        self._check(empty)

        own = dict(zip(unnamed, names_of(list(unnamed.values())), strict=True))
        names = [key if isinstance(key, str) else choices.symbol or own[key] for key in self._codes]
        self._renumbered, self.symbols = pd.factorize(pd.Index(names, dtype="str"))
        lookalikes = Lookalikes()
        for name in self.symbols.tolist():
            lookalikes.see(name)
        for number in list(accounts)[:MAX_ACCOUNTS]:
            named = f"; symbol {own[number]!r} from its name" if number in own and not choices.symbol else ""
            log.info("%s%s.", accounts[number], named)
        if len(accounts) > MAX_ACCOUNTS:
            log.info("%s more tables were read.", f"{len(accounts) - MAX_ACCOUNTS:,}")

    def windows(self) -> Iterator[Rows]:
        for rows in self._sorter.windows():
            same = len(self.symbols) == len(self._renumbered)
            yield rows if same else rows._replace(codes=self._renumbered[rows.codes].astype(np.int64))

    def _code_of(self, number: int, name: str) -> int:
        if name and self._choices.symbol not in (None, name):
            self._others[name] = None
            return -1
        return self._codes.setdefault(name or number, len(self._codes))

    def _take(self, table: Table, number: int) -> TableReader:
        intake, first = TableReader(table, self._choices, partial(self._code_of, number)), len(self._sorter)
        before = dict(self._codes), dict(self._others), set(self.columns)
        self._read(intake)
        if revised := intake.revised():
            self._sorter.drop_from(first)
            self._codes, self._others, self.columns = before
            self._read(intake := revised)
        intake.conclude()
        if intake.newest_first:
            self._sorter.reverse_from(first)
        self.kinds.setdefault(intake.kind, table.name)
        if intake.length or intake.ticks:
            self.daily.setdefault(intake.daily, table.name)
        if intake.length:
            self.lengths.setdefault(intake.length, table.name)
        return intake

    def _read(self, intake: TableReader) -> None:
        for rows in intake.pieces():
            self._sorter.add(rows)
            self.columns.update(rows.values)

    def _check(self, empty: list[str]) -> None:
        if not self.count and self._others:
            listed = ", ".join(map(repr, list(self._others)[:10]))
            raise InputError(f"The input has no symbol {self._choices.symbol!r}. Give --symbol one of: {listed}.")
        if not self.count:
            name = empty[0] if empty else "The input"
            raise InputError(f"{name} holds no bars. Give a file with at least one row.")
        if empty:
            log.warning("%s tables hold no rows; the first is %s.", len(empty), empty[0])
        if len(self.kinds) > 1 and self.kinds.keys() != {"trades", "quotes"} and not self._choices.bar:
            held = " and ".join(f"{name} holds {kind}" for kind, name in self.kinds.items())
            raise InputError(f"{held}. Pass --bar to bring them to one length.")
