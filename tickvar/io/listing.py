"""A small table with columns of known names, from a file or a DataFrame."""

import difflib
import logging
import math
import os
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np

from tickvar.errors import InputError, listed_names
from tickvar.io.formats.columnar import frame_table
from tickvar.io.formats.header import Header
from tickvar.io.formats.small_table import WHOLE, read_small_table, whole
from tickvar.io.formats.table import Table, batch_of
from tickvar.io.frames import Frame, as_pandas, is_frame
from tickvar.io.parsing.numbers import as_text, decimal_mark, numbers

log = logging.getLogger(__name__)

Source: TypeAlias = str | os.PathLike[str] | Frame
Key = TypeVar("Key")

SYMBOL = ("symbol", "ticker", "instrument")
LONGEST_TEXT, CONTROL = 200, re.compile(r"[\x00-\x1f\x7f-\x9f]")
FLAGS = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0", ""), False)


class Listing:
    """The column of each role. Those that are `needed` must be there, with no empty cell."""

    def __init__(self, source: Source, what: str, roles: Mapping[str, Sequence[str]], *needed: str) -> None:
        def fit(cells: Sequence[str]) -> int:
            names = {_plain(cell) for cell in cells}
            found = [role for role, spellings in roles.items() if names.intersection(spellings)]
            return WHOLE if set(needed) <= set(found) and len(found) > 1 else int(bool(found))

        if is_frame(source):
            frame = as_pandas(source)
            self.table: Table = whole(frame_table(frame)) if len(frame) else _no_rows(list(map(str, frame.columns)))
        elif isinstance(source, str | os.PathLike):
            self.table = read_small_table(Path(source).expanduser(), fit)
        else:
            raise InputError(f"{what} is a {type(source).__name__}. Give a path or a DataFrame.")
        self.rows, self.columns, unread = self.table.sample, dict[str, int](), []
        role_of = {spelling: role for role, spellings in roles.items() for spelling in spellings}
        for index, name in enumerate(self.table.header.names):
            if role := role_of.get(_plain(name)):
                if self.columns.setdefault(role, index) != index:
                    raise InputError(f"{self.table.name} has two columns for the {role}. Keep one.")
            elif near := difflib.get_close_matches(_plain(name), role_of, 1, 0.8):
                raise InputError(f"{self.table.name} has a column {name!r}. Call it {role_of[near[0]]}, or drop it.")
            elif name:
                unread.append(name)
        if missing := next((role for role in needed if role not in self.columns), None):
            raise InputError(f"{self.table.name} has no {missing} column. Give it a header, of: {', '.join(roles)}.")
        self._needed, self.unread = needed, unread
        if unread:
            log.warning("%s: not read: %s.", self.table.name, listed_names(unread))

    def texts(self, role: str) -> list[str]:
        """Empty where a row has none."""
        if role not in self.columns:
            return [""] * len(self.rows.places)
        cells = self.rows.columns[self.columns[role]]
        texts = [unicodedata.normalize("NFC", as_text(text_of(cell))) for cell in cells.to_pylist()]
        is_odd = np.array([len(each) > LONGEST_TEXT or bool(CONTROL.search(each)) for each in texts], bool)
        self.rows.refuse(cells, is_odd, f"is no {role}. Give one line of at most {LONGEST_TEXT} characters")
        if role in self._needed and "" in texts:
            raise self.error(texts.index(""), f"There is no {role}. Give one, or remove the row.")
        return texts

    def numbers(self, role: str) -> list[float]:
        """NaN where a row has none."""
        if role not in self.columns:
            return [math.nan] * len(self.rows.places)
        column = self.columns[role]
        if "%" in self.table.header.names[column]:
            cure = f"Call it {role}, and write any % in each cell"
            raise InputError(f"{self.table.name} has a column {self.table.label(column)}. {cure}.")
        try:
            values = numbers(self.rows, column, decimal_mark(self.table, [column]))
        except InputError as error:  # its cure is an option that does nothing here
            cure = " Write a plain number, such as 25000 or 0.5."
            raise InputError(re.sub(r" (Mend it|Pass --|Name another)[^']*$", cure, str(error))) from None
        cure = "Give a number" if role in self._needed else "Give a number, or leave the cell empty"
        is_lost = np.isnan(values) & np.array([bool(each) for each in self.texts(role)], bool)
        self.rows.refuse(self.rows.columns[column], is_lost, f"is no {role}. {cure}")
        return list(values.tolist())

    def flags(self, role: str) -> list[bool]:
        """False where a row has none."""
        texts = self.texts(role)
        for row, text in enumerate(texts):
            if text.lower() not in FLAGS:
                raise self.error(row, f"{text!r} does not say whether it is {role}. Give true or false.")
        return [FLAGS[text.lower()] for text in texts]

    def refuse_repeats(self, keys: Sequence[Key], said: Callable[[Key], str]) -> None:
        first: dict[Key, int] = {}
        for row, key in enumerate(keys):
            if (earlier := first.setdefault(key, row)) != row:
                cause = f"{said(key)} is listed twice; the first is at {self.rows.places[earlier]}"
                raise self.error(row, f"{cause}. Keep one row.")

    def place(self, row: int) -> str:
        return f"{self.rows.where} {self.rows.places[row]}"

    def error(self, row: int, complaint: object) -> InputError:
        return InputError(f"{self.place(row)}: {str(complaint)[0].lower()}{str(complaint)[1:]}")


def _no_rows(names: list[str]) -> Table:
    return Table("The DataFrame", Header(names, []), batch_of([], range(len(names)), ""), lambda *_: iter(()), [])


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def text_of(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else str(cell)
    return "" if cell is None else str(cell).strip()
