"""What columns hold, judged by their cells: for files with no header, or with symbols for names."""

import re

import numpy as np
import pyarrow as pa

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.io.formats.table import Table
from tickvar.io.parsing.aliases import CLOCK, NULLS, NUMBER, is_dated, meaning
from tickvar.io.parsing.numbers import as_text, numbers
from tickvar.io.parsing.timestamps import TimestampParser

Roles = dict[str, int]

OHLC = ("open", "high", "low", "close")
CURE = "Name the columns, by name or position, as in --columns timestamp=1,close=2"
TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=^/-]{0,11}")


def cells_of(column: pa.Array) -> list[str]:
    cells = (str(each).strip() for each in column[:100].cast(pa.string()).to_pylist())
    return [cell for cell in cells if cell.lower() not in NULLS]


def kind_of(column: pa.Array) -> str:
    """What most of a column's first cells are: timestamp (with a time of day), date, clock, number, text or empty."""
    if pa.types.is_nested(column.type):
        return "nested"
    if pa.types.is_duration(column.type):
        return "clock"
    if not (cells := cells_of(column)):
        return "empty"
    if 2 * sum(map(is_dated, cells)) > len(cells):
        timed = any(re.search(r"\d:\d\d|\d{9}|\d[ T]\d{4}", re.sub(r"[ T]00:00[:.0]*Z?$", "", cell)) for cell in cells)
        return "stamp" if timed else "date"
    for kind, shape in (("clock", CLOCK), ("number", NUMBER)):
        if 2 * sum(bool(shape.fullmatch(cell)) for cell in cells) > len(cells):
            return kind
    return "text"


def is_digits(table: Table, k: int) -> bool:
    return all(NUMBER.fullmatch(cell) for cell in cells_of(table.sample.columns[k]))


def only(table: Table, columns: list[int], role: str) -> int:
    """The first of the columns that have one name, provided that they say the same."""
    for k in columns[1:]:
        if not table.sample.columns[k].equals(table.sample.columns[columns[0]]):
            pair = f"columns {columns[0] + 1} and {k + 1} are both {table.label(k)}, and differ"
            raise InputError(f"{table.name}: {pair}. Choose one, as in --columns {role}={k + 1}.")
    return columns[0]


def _are_ohlc(values: list[Floats]) -> bool:
    open_, high, low, close = values
    wrong = (high < np.maximum(open_, close)) | (low > np.minimum(open_, close))
    return bool(wrong.mean() <= 0.02)


def by_content(table: Table, columns: list[int], decimal: str, stamps: TimestampParser) -> Roles:
    """The usual orders of a file with no header: a price; bid and ask; price and size; open, high, low, close."""
    values = [numbers(table.sample, k, decimal) for k in columns[:4]]
    if len(values) == 4 and _are_ohlc(values):
        open_, close = values[0], values[3]
        if np.sign(np.diff(stamps.read(table.sample))).sum() < 0:
            open_, close = open_[::-1], close[::-1]
        # A bar opens near the last close. If these do the reverse, the close may stand first.
        if len(close) < 20 or np.nansum(abs(open_[1:] - close[:-1])) <= 2 * np.nansum(abs(close[1:] - open_[:-1])):
            return dict(zip((*OHLC, "volume"), columns, strict=False))
    elif len(values) == 1:
        return {"price": columns[0]}
    elif len(values) > 1 and len(values[0]) > 1:
        first, second = values[:2]
        near = [bool(np.mean(abs(each - first) < 0.02 * first) > 0.9) for each in values[1:]]
        if near[0] and not any(near[1:]) and np.mean(second >= first) > 0.98:
            return {"bid": columns[0], "ask": columns[1]}
        if (
            near == [False]
            and np.mean(abs(np.diff(first)) < 0.02 * first[1:]) > 0.9
            and np.std(second) > 0.3 * np.mean(second)
        ):
            return {"price": columns[0], "size": columns[1]}
    raise InputError(f"{table.name} has no header, and its columns could mean several things. {CURE}.")


def are_tickers(names: list[str]) -> bool:
    """Whether these are symbols, though some of them, such as C, V or LOW, could name a field."""
    roles = [meaning(name)[0] for name in names]
    plain = any(
        role in ("close", "adjusted", "price") and len(name) > 2 for name, role in zip(names, roles, strict=True)
    )
    complete = {"bid", "ask"} <= set(roles) or set(OHLC) <= set(roles)
    return "" in roles and all(map(TICKER.fullmatch, names)) and not plain and not (complete and len(names) < 20)


def wide(table: Table, columns: list[int], has_symbol: bool, decimal: str) -> dict[str, Roles]:
    """One column of closes a symbol, unless the columns look like something else."""
    names = table.header.names
    columns = [k for k in columns if not re.fullmatch(r"(?i)unnamed: \d+|index|id|no\.?|#", names[k])]
    fields = any(meaning(names[k])[0] in (*OHLC, "volume", "size") for k in columns)
    fields &= not are_tickers([names[k] for k in columns]) and max(len(names[k]) for k in columns or [0]) > 1
    values = [numbers(table.sample, k, decimal) for k in columns]
    fours = (values[k : k + 4] for k in range(min(len(values) - 3, 3)))
    ohlc = any(_are_ohlc(four) and np.mean(four[1] < 1.2 * four[2]) > 0.9 for four in fours)
    if not columns or ohlc or fields or (has_symbol and len(columns) > 1):
        raise InputError(f"{table.name} has no close column among {table.listed()}. {CURE}.")
    for k, each in zip(columns, values, strict=True):
        if 0.1 < np.mean(each < 0) < 0.9:
            cure = f"Pass --returns {names[k]!r}, or --columns close={k + 1} if they are prices"
            raise InputError(f"{table.name}: {table.label(k)} changes sign as returns do. {cure}.")
    if has_symbol or (len(columns) == 1 and names[columns[0]].lower() in ("value", "rate", "level", "0")):
        return {"": {"close": columns[0]}}
    twins = {names[k]: [each for each in columns if names[each] == names[k]] for k in columns}
    return {as_text(name): {"close": only(table, same, "close")} for name, same in twins.items()}
