"""Rows of text cells, from a CSV file or a sheet: which are the header, which the data, and which neither."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from statistics import mode
from typing import NamedTuple

from tickvar.errors import InputError
from tickvar.io.parsing.aliases import NULLS, TIME_ROLES, is_dated, is_value, meaning

Row = tuple[int, list[str]]  # its line, and its cells without the space around them

MAX_ABOVE = 10  # rows above the data that may name its symbols
TOTAL = re.compile(r"(grand )?totals?|sum(me)?|average|mean|count|gesamt|合计|总计|итого", re.IGNORECASE)


class Header(NamedTuple):
    names: list[str]  # empty where a column has none
    symbols: list[str]  # where a header row gives each column's symbol; else empty


def header_of(rows: Sequence[Sequence[str]]) -> Header:
    """Join the rows of a header: one names the fields, and another may name the symbols or the index."""
    columns = list(zip_longest(*rows, fillvalue=""))
    rows = list(zip(*columns, strict=True))
    main = max(rows, key=lambda row: (_known(row), sum(bool(meaning(cell)[0]) for cell in row)))
    names = [
        name or next((cell for cell in column if meaning(cell)[0] in TIME_ROLES), "")
        for name, column in zip(main, columns, strict=True)
    ]
    others = [row for row in rows if row is not main]
    for row in others:
        if meaning(row[0])[0] in TIME_ROLES and meaning(names[0])[0] not in TIME_ROLES:
            names[0] = row[0]
    fields = [k for k, name in enumerate(names) if meaning(name)[0] not in ("", *TIME_ROLES)]
    repeats = len({names[k] for k in fields}) < len(fields)
    for row in others:
        filled = [cell or next(filter(None, row[k::-1]), "") for k, cell in enumerate(row)]  # merged cells
        labelled = meaning(row[0])[0] == "symbol" and all(row[k] for k in fields if k)
        distinct = len({(names[k], filled[k]) for k in fields}) == len(fields) and all(filled[k] for k in fields)
        if distinct and (repeats or (labelled and any(row[1:]))):
            if labelled and meaning(names[0])[0] not in TIME_ROLES:
                names[0] = ""
            return Header(names, ["", *filled[1:]] if labelled else filled)
    return Header(names, [])


def _known(row: Sequence[str]) -> int:
    """How much a row looks like the names of columns."""
    roles = {meaning(cell)[0] for cell in row if len(cell) < 100} - {""}
    if roles & set(TIME_ROLES) and sum(map(bool, row)) > 1:
        roles.add("more")
    return 0 if any(map(is_dated, row)) else len(roles)


def _filled(row: Sequence[str]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell), default=0)


class Grid:
    """The shape of a table, learnt from its first rows."""

    def __init__(self, name: str, unit: str, rows: Sequence[Row], header_line: int | None) -> None:
        self._name, self._unit = name, unit
        rows = [row for row in rows if any(row[1])]
        if not rows:
            raise InputError(f"{name} is empty. Give a file with at least one row.")
        cells = [row for _, row in rows]
        values = [sum(map(is_value, row)) for row in cells]
        typical = [row for row, count in zip(cells, values, strict=True) if count][::-1] or cells
        self.width = mode(map(len, typical))
        self._dated = 2 * sum(any(map(is_dated, row)) for row in typical) >= len(typical)
        if header_line is None:
            first, start = self._header_rows(cells, values)
        else:
            start = sum(line <= header_line for line, _ in rows)
            first = start - bool(header_line)
            if header_line and (not start or rows[first][0] != header_line):
                raise InputError(f"{name}, {unit} {header_line}: no names here. Give another --header-line.")
            start = self._end_of_header(cells, values, start) if header_line else start
        self._heads, self.above = cells[first:start], cells[max(start - MAX_ABOVE, 0) : start]
        self.header = header_of(self._heads) if self._heads else Header([""] * self.width, [])
        self._fit_header(cells[start:])
        self.start = rows[start][0] if start < len(rows) else rows[-1][0] + 1  # the first line of data
        self.notes = [f"data from {unit} {self.start}"] if start > 1 else [] if start else ["no header"]

    def _header_rows(self, cells: list[list[str]], values: list[int]) -> tuple[int, int]:
        need = min(2, mode([count for count in values[::-1] if count] or [0]))
        data = [count >= max(need, 1) and 2 * len(row) > self.width for row, count in zip(cells, values, strict=True)]
        data = [each or (is_dated(row[0]) and len(row) == self.width) for each, row in zip(data, cells, strict=True)]
        steady = next((k for k in range(len(data)) if all(data[k : k + 8])), len(data))
        main = max(range(min(steady + 1, len(cells))), key=lambda k: (_known(cells[k]), -k))
        if _known(cells[main]) < 2:
            start = data.index(True) if any(data) else 1
            wide = [k for k in range(start) if _filled(cells[k]) >= _filled(cells[min(start, len(cells) - 1)]) - 1]
            wide = [k for k in wide if len(cells[k]) > 1 or self.width == 1]
            if not wide:
                return (start, start) if self._dated or not start else (start - 1, start)
            main = max(wide, key=lambda k: (_known(cells[k]), _filled(cells[k]), k))
        first = main
        while first and main - first < 3 and sum(map(bool, above := cells[first - 1])) > 1:
            if not _filled(cells[main]) // 2 < len(above) <= len(cells[main]) or (
                first < main and any(map(is_dated, above))
            ):
                break
            if len(above) < len(cells[main]) and above[0]:
                break
            first -= 1
        return first, self._end_of_header(cells, values, main + 1)

    def _end_of_header(self, cells: list[list[str]], values: list[int], start: int) -> int:
        while self._dated and start < len(cells) and not any(map(is_dated, cells[start])):
            if values[start] and meaning(cells[start][0])[0] != "symbol":
                break
            start += 1
        return start

    def _fit_header(self, data: list[list[str]]) -> None:
        names = self.header.names
        unnamed_index = not any(meaning(name)[0] in TIME_ROLES for name in names) and names[0]
        if data and unnamed_index and is_dated(data[0][0]) and _filled(data[0]) == len(names) + 1:
            names.insert(0, "")  # as R writes its row names
        del names[max(_filled(names), self.width) if self._heads else self.width :]
        if self.header.symbols:
            del self.header.symbols[len(names) :]

    def data(self, rows: Iterable[Row], footer: list[Row]) -> Iterator[Row]:
        """The rows that hold data. Lines of other text gather in `footer`, and no data may follow them."""
        count = len(self.header.names)
        for line, row in rows:
            if not any(row) or row in self._heads:
                continue
            if self._is_remark(row):
                if not row[0].startswith(("#", "```")):
                    footer.append((line, row))
                continue
            self.check_no_footer(footer)
            if len(row) != count and (len(row) < min(count, _filled(self.header.names) or count) or any(row[count:])):
                cure = "Mend or remove it, or name the separator with --separator"
                raise InputError(f"{self._name}, {self._unit} {line}: {len(row)} fields, not {count}. {cure}.")
            yield line, row if len(row) == count else (row + [""] * count)[:count]

    def check_no_footer(self, footer: list[Row]) -> None:
        if footer:
            line, text = footer[0][0], " ".join(footer[0][1]).strip()[:60]
            raise InputError(f"{self._name}, {self._unit} {line}: {text!r} is amid the data. Mend or remove it.")

    def _is_remark(self, row: list[str]) -> bool:
        if is_dated(row[0]) or (len(row) >= self.width and any(map(is_dated, row))):
            return False
        words = [cell for cell in row if cell]
        if is_value(words[0]) or words[0].lower() in NULLS:
            return False
        if not self._dated:
            return len(row) == 1 < self.width and " " in row[0]
        return bool(TOTAL.fullmatch(words[0].rstrip(":"))) or 2 * len(words) <= self.width + 1
