"""Workbooks: xlsx, xlsb and xls."""

import logging
import os
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, pairwise
from typing import Any

import msgspec

from tickvar.errors import InputError
from tickvar.io.formats import sheet_dump
from tickvar.io.formats.delimited import HEAD_ROWS
from tickvar.io.formats.header import Grid, Row
from tickvar.io.formats.limits import Room
from tickvar.io.formats.sources import Source
from tickvar.io.formats.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Table, batch_of
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.aliases import is_dated

log = logging.getLogger(__name__)

Sheets = dict[str, Callable[[], Iterator[Row]]]

FREE_MEMORY = 256 << 20  # what any workbook may take while it is read
MEMORY_PER_BYTE = 100  # and for each byte of its size; real ones take up to 40
MAX_PASSED_OVER = 2  # sheets
WIDEST_GAP = 256  # empty columns within a table


def sheets_of(source: Source, chosen: str | None) -> Sheets:
    """A workbook's sheets, or the `chosen` one, each as a function that gives its rows that are not empty."""
    sheets, too_large = _sheets(source, chosen)
    _pass_over(source, too_large, any(next(rows(), None) for rows in sheets.values()))
    return sheets


def _pass_over(source: Source, too_large: list[str], others_will_do: bool) -> None:
    if too_large and not others_will_do:
        raise _too_large(f"{source.name}: the sheet {too_large[0]!r}")
    for name in too_large:
        log.warning("%s: the sheet %r expands too far and was passed over. Name one with --sheet.", source.name, name)


def _too_large(what: str) -> InputError:
    cure = "Delete any stray cell far from the table and any very long text, or choose a sheet with --sheet"
    return InputError(f"{what} expands too far for the size of the file. {cure}.")


class _Dump:
    """What one run of `sheet_dump` wrote, in a temporary file that lasts as long as this does."""

    def __init__(self, source: Source, chosen: str | None, first: int) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        limits = FREE_MEMORY + MEMORY_PER_BYTE * source.packed, Room(source).left, first
        command = [sys.executable, "-P", sheet_dump.__file__, *map(str, limits), *([] if chosen is None else [chosen])]
        source.file.seek(0)
        env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "RUST_BACKTRACE": "0"}
        run = subprocess.run(command, input=source.file.read(), stdout=self._file, stderr=subprocess.PIPE, env=env)
        self.finished = not run.returncode
        if not self.finished and run.returncode != sheet_dump.TOO_LARGE and b"alloc" not in run.stderr:
            raise _damaged(source, run.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it is damaged")

    def records(self, place: int = 0) -> Iterator[tuple[str, Any, int]]:
        """Each record's kind, its value and where it ends. Rows stay as JSON, which is quick to pass over."""
        while True:
            self._file.seek(place)
            if not (line := self._file.readline()).endswith(b"\n"):
                return
            kind, _, value = line.partition(b" ")
            yield kind.decode(), value if kind == b"rows" else msgspec.json.decode(value), (place := self._file.tell())

    def rows(self, place: int) -> Iterator[Row]:
        for kind, value, _ in self.records(place):
            if kind != "rows":
                return
            yield from msgspec.json.decode(value, type=list[Row])


def _damaged(source: Source, cause: str) -> InputError:
    return InputError(f"{source.name} cannot be read: {cause}. Save it again as xlsx or CSV.")


def _sheets(source: Source, chosen: str | None) -> tuple[Sheets, list[str]]:
    """The sheets that could be read, and the names of those that were too large."""
    sheets: Sheets = {}
    too_large: list[str] = []
    while True:
        dump, names, start = _Dump(source, chosen, len(sheets) + len(too_large)), None, 0
        for kind, value, end in dump.records():
            if kind == "error":
                raise _damaged(source, value)
            if kind == "names":
                names, start = value, end
            elif kind == "end":
                sheets[value], start = partial(dump.rows, start), end
        if names is None or (not dump.finished and len(too_large) == MAX_PASSED_OVER):
            raise _too_large(source.name)
        left = [name for name in names if chosen in (None, name) and name not in sheets and name not in too_large]
        too_large += left[:1]
        if not sheets and not too_large:
            raise InputError(f"{source.name} has the sheets {names}. Choose one with --sheet.")
        if len(left) < 2:
            return sheets, too_large


def _width(head: list[Row]) -> int:
    """A stray cell far to the right does not make columns of all that lies between."""
    filled = [k for k, cells in enumerate(zip(*(row for _, row in head), strict=True)) if any(cells)]
    gaps = (left + 1 for left, right in pairwise(filled) if right - left > WIDEST_GAP)
    return next(gaps, len(head[0][1]) if head else 0)


def workbook_table(source: Source, choices: ReadOptions) -> Table:
    sheets, too_large = _sheets(source, choices.sheet)
    heads = {name: list(islice(rows(), HEAD_ROWS)) for name, rows in sheets.items()}
    dated = [name for name, head in heads.items() if 2 * sum(any(map(is_dated, row)) for _, row in head) > len(head)]
    _pass_over(source, too_large, bool(dated))
    if len(likely := dated or [name for name in heads if heads[name]] or list(heads)[:1]) != 1:
        raise InputError(f"{source.name} has the sheets {list(sheets)}. Choose one with --sheet.")
    width = _width(heads[likely[0]])
    head = [(number, row[:width]) for number, row in heads[likely[0]]]
    grid, where = Grid(source.name, "row", head, choices.header_line), f"{source.name}, row"
    notes = [f"the sheet {likely[0]!r}", *grid.notes]

    def batches(wanted: Iterable[int], decimal: str = ".", size: int = BATCH_ROWS) -> Iterator[Batch]:
        footer: list[Row] = []
        rows = ((number, row if any(row[width:]) else row[:width]) for number, row in sheets[likely[0]]())
        data = grid.data((row for row in rows if row[0] >= grid.start), footer)
        while part := list(islice(data, size)):
            yield batch_of(part, wanted, where)
        notes.extend([f"a footer from row {footer[0][0]}"] if footer else [])

    everything = range(len(grid.header.names))
    sample = next(batches(everything, size=SAMPLE_ROWS), batch_of([], everything, where))
    return Table(source.name, grid.header, sample, batches, notes, heads=grid.above)
