"""What columns hold, judged by their cells: and the roles of columns that have no names."""

import re
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pyarrow as pa

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.io.formats.table import Table
from tickvar.io.parsing.aliases import CLOCK, NUMBER, is_dated
from tickvar.io.parsing.numbers import blanked, numbers
from tickvar.io.parsing.timestamps import TimestampParser

Roles = dict[str, int]

OHLC = ("open", "high", "low", "close")
CURE = "Name the columns, by name or position, as in --columns timestamp=1,close=2"


def cells_of(column: pa.Array) -> list[str]:
    """The first that are filled."""
    if pa.types.is_nested(column.type):
        return []
    cells = blanked(column[:100].cast(pa.string())).drop_null()
    if len(cells) < min(len(column), 100):
        cells = blanked(column.cast(pa.string())).drop_null()
    return list(cells[:100].to_pylist())


def kind_of(column: pa.Array) -> str:
    """What most of a column's first cells are: timestamp (with a time of day), date, clock, number, text or empty."""
    if pa.types.is_nested(column.type):
        return "nested"
    if pa.types.is_duration(column.type):
        return "clock"
    return _kind_of(tuple(cells_of(column)))


@lru_cache(2048)  # several rules ask about each column
def _kind_of(cells: tuple[str, ...]) -> str:
    if not cells:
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


def are_ohlc(values: list[Floats]) -> bool:
    open_, high, low, close = values
    wrong = (high < np.maximum(open_, close)) | (low > np.minimum(open_, close))
    return bool(wrong.mean() <= 0.02)


def is_near(values: Floats, others: Floats, share: float = 0.02) -> bool:
    both = ~np.isnan(values + others)
    return bool(both.any() and np.mean(abs(values - others)[both] <= share * abs(others[both])) > 0.9)


def is_counter(table: Table, k: int) -> bool:
    """Whether it numbers the rows, as a trade's id does."""
    cells = cells_of(table.sample.columns[k])
    return len(cells) > 2 and all(map(str.isdecimal, cells)) and {int(b) - int(a) for a, b in pairwise(cells)} == {1}


def by_content(table: Table, columns: list[int], decimal: str, stamps: TimestampParser) -> Roles:
    """The usual orders of a file with no header. docs/input.md lists them."""
    if len(columns) > 2 and is_counter(table, columns[0]):
        columns = columns[1:]
    values = [numbers(table.sample, k, decimal) for k in columns[:4]]
    if len(values) == 1:
        return {"price": columns[0]}
    way = -1 if np.sign(np.diff(stamps.read(table.sample))).sum() < 0 else 1
    if len(values) == 4 and are_ohlc(values):
        if len(values[0]) < 20 or _opens_at_last_close(values[0][::way], values[3][::way], 2):
            return dict(zip((*OHLC, "volume"), columns, strict=False))
    elif len(values) > 1 and len(values[0]) > 1 and (roles := _other_order(values, way)):
        found = dict(zip(roles, columns, strict=False))
        return {role: k for role, k in found.items() if "price" not in found or role not in ("bid", "ask")}
    raise InputError(f"{table.name} has no header, and its columns could mean several things. {CURE}.")


def _opens_at_last_close(open_: Floats, close: Floats, slack: float) -> bool:
    """If the reverse is truer, the close stands first."""
    return bool(np.nansum(abs(open_[1:] - close[:-1])) <= slack * np.nansum(abs(close[1:] - open_[:-1])))


def _other_order(values: list[Floats], way: int) -> tuple[str, ...]:
    first, second = values[:2]
    near = [is_near(each, first) for each in values[1:]]
    if len(values) == 4 and are_ohlc([values[k] for k in (2, 1, 0, 3)]) and is_near(second, first, 0.25):
        is_sure = _opens_at_last_close(values[2][::way], values[3][::way], 0.5)
        return ("low", "high", "open", "close", "volume") if is_sure else ()
    if near[0] and not any(near[1:]) and np.mean(second >= first) > 0.98:
        return "bid", "ask"
    if near == [True, True, False] and np.mean((second <= first) & (first <= values[2])) > 0.8:
        return "price", "bid", "ask", "size"
    is_steady = np.mean(abs(np.diff(first)) < 0.02 * first[1:]) > 0.9
    rest_fits = len(values) == 2 or is_near(values[2], first * second) or all(each.min() > 1e4 for each in values[2:])
    return ("price", "size") if not any(near) and is_steady and rest_fits and second.std() > 0.3 * second.mean() else ()
