"""Which columns hold a row's time."""

import re

from tickvar.io.formats.table import Table
from tickvar.io.parsing.aliases import TIME_ROLES, meaning, words_of
from tickvar.io.parsing.content import Roles, cells_of, is_counter, is_digits, only


def time_columns(table: Table, given: Roles, found: dict[str, list[int]], kinds: list[str]) -> list[int]:
    """One column, a date's and a time's, or none. `found` has the columns by the role that their names suggest."""
    if "timestamp" in given:
        return [given["timestamp"]]
    names = table.header.names
    pair = [given.get(role, next(iter(found[role]), None)) for role in ("date", "time")]
    if "date" in given or "time" in given:
        return [k for k in pair if k is not None]
    named = [k for role in TIME_ROLES for k in found[role]]
    # A column of one letter, or called `end`, may as well be a symbol's prices.
    likely = [k for k in named if kinds[k] in ("stamp", "date")] or [k for k in named if len(names[k]) > 3]
    for k in likely:
        if kinds[k] == "stamp" and k not in found["end"]:
            return [only(table, [each for each in likely if names[each] == names[k]], "timestamp")]
    dated = [k for k, kind in enumerate(kinds) if kind in ("stamp", "date") and k not in given.values()]
    dated = [k for k in dated if not names[k] or not is_digits(table, k) or re.search("(?i)time|date", names[k])]
    dated.sort(key=lambda k: not names[k] and is_counter(table, k))
    if likely and all(kinds[k] == "clock" for k in likely):
        likely = []
    if (first := next(iter(likely + dated), None)) is None:
        return named[:1] if named and kinds[named[0]] == "clock" else []
    clocks = [k for k in named if k != first and (kinds[k] == "clock" or (kinds[k] == "number" and k == pair[1]))]
    after = first + 1
    if not clocks and after < len(names) and not meaning(names[after])[0]:
        cells = cells_of(table.sample.columns[after]) if kinds[after] == "number" and not names[after] else [""]
        packed = all(re.fullmatch(r"([01]?\d|2[0-3])[0-5]\d([0-5]\d)?", cell) for cell in cells)
        days = cells_of(table.sample.columns[first])
        clocks = [after] if kinds[after] == "clock" or (packed and len(set(days)) < len(days)) else []
    if kinds[first] == "stamp":
        return [first]
    if clocks or not _repeats(table, [first, *found["symbol"]], kinds):
        return [first, *clocks[:1]]
    timed = [k for k in range(len(names)) if k != first and len(set(cells_of(table.sample.columns[k]))) > 1]
    timed.sort(key=lambda k: "time" not in words_of(names[k]))
    for k in timed:
        if kinds[k] == "clock" or (kinds[k] == "number" and "time" in words_of(names[k])):
            return [first, k]
        if kinds[k] == "stamp" and k in dated:
            return [k]
    return [first]


def _repeats(table: Table, columns: list[int], kinds: list[str]) -> bool:
    """Whether the date leaves rows of one symbol that it does not tell apart."""
    columns = columns + ([k for k, kind in enumerate(kinds) if kind == "text"] if len(columns) == 1 else [])
    rows = list(zip(*(map(str, table.sample.columns[k]) for k in columns), strict=True))
    return 4 * len(set(rows)) <= 3 * len(rows)
