"""Which column is which, by their names and, where there are none, by their content."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.replay.input.choices import Choices
from tickvar.replay.input.numbers import as_text, decimal_mark, numbers
from tickvar.replay.input.stamps import Stamps
from tickvar.replay.input.table import Table
from tickvar.replay.input.words import CLOCK, NAMES, NULLS, NUMBER, TIME_ROLES, is_dated, meaning

Roles = dict[str, int]

OHLC = ("open", "high", "low", "close")
PRICES = ("close", "adjusted", "price", "bid", "ask")
ROLES = tuple(role for role in NAMES if role not in ("end", "adjusted"))
CURE = "Name the columns, by name or position, as in --columns timestamp=1,close=2"


@dataclass
class Layout:
    stamps: list[int]  # one column, a date's and a time's, or none
    ends: bool  # the stamps' name says that they mark a bar's end
    symbol: int | None
    series: dict[str, Roles]  # by the symbol that the header gives them, which is empty if it gives none
    decimal: str

    @property
    def fields(self) -> Roles:
        return next(iter(self.series.values()))


def understand(table: Table, choices: Choices) -> Layout:
    names, symbols = table.header
    told = _told(table, choices)
    found: dict[str, list[int]] = defaultdict(list)
    for k in sorted(range(len(names)), key=lambda k: meaning(names[k])[1]):
        if k not in told.values() and meaning(names[k])[0] not in told:
            found[meaning(names[k])[0]].append(k)
    given = {role: k for role, k in told.items() if k is not None}
    kinds = [_kind(table.sample.columns[k]) for k in range(len(names))]
    stamps = _stamps(table, given, found, kinds)
    if not stamps and "returns" not in given:
        raise InputError(f"{table.name} has no timestamp column among {table.listed()}. {CURE}, or pass --returns.")
    spare = [k for k in range(len(names)) if k not in stamps and k not in given.values()]
    found["symbol"].sort(key=lambda k: not any(table.sample.columns[k][:100].to_pylist()))
    symbol = given.get("symbol", next(iter(found["symbol"]), None))
    if symbol is None and "symbol" not in told and not any(names):
        symbol = next((k for k in spare if kinds[k] == "text" and k < max(stamps, default=0) + 2), None)
    spare = [k for k in spare if k != symbol]
    numeric = [k for k in spare if kinds[k] == "number" or (kinds[k] == "stamp" and _is_digits(table, k))]
    fields = {role: k for role, k in given.items() if role not in (*TIME_ROLES, "symbol")}

    def mark(columns: list[int]) -> str:
        return choices.decimal or decimal_mark(table, columns)

    if "returns" in fields:
        series = {"": {"returns": fields["returns"]}}
    elif fields.keys() & PRICES or (not any(symbols) and any(found[role] for role in PRICES)):
        series = {"": _named(table, [k for k in spare if meaning(names[k])[0] not in told], fields, names)}
    elif groups := _groups(table, spare):
        series = {as_text(name): _named(table, columns, {}, bare) for name, (columns, bare) in groups.items()}
    elif not any(names[k] for k in numeric):
        series = {"": _by_content(table, numeric, mark(numeric), Stamps(table, stamps, choices)) | fields}
    else:
        empty = [k for k in spare if kinds[k] == "empty" and names[k] and len(numeric) > 1]
        series = _wide(table, [k for k in sorted(numeric + empty) if names[k]], symbol is not None, mark(numeric))
    if len({frozenset(each) for each in series.values()}) > 1:
        raise InputError(f"{table.name} has other columns for one symbol than for another. {CURE}.")
    ends = len(stamps) == 1 and stamps[0] in found["end"]
    return Layout(stamps, ends, symbol, series, mark([k for each in series.values() for k in each.values()]))


def _told(table: Table, choices: Choices) -> dict[str, int | None]:
    told: dict[str, int | None] = {}
    for pair in choices.columns.split(",") if choices.columns else []:
        role, equals, column = (part.strip() for part in pair.partition("="))
        if role not in ROLES or not equals:
            raise InputError(f"--columns has {pair!r}. Give ROLE=COLUMN, with a role among {', '.join(ROLES)}.")
        told[role] = _position(table, column, "--columns") if column else None
    if choices.returns is not None:
        told["returns"] = _position(table, choices.returns, "--returns")
    return told


def _position(table: Table, column: str, option: str) -> int:
    names = table.header.names
    exact = [k for k, name in enumerate(names) if name == column]
    loose = [k for k, name in enumerate(names) if name.strip("<> ").casefold() == column.strip("<> ").casefold()]
    if len(matches := exact or loose) > 1:
        raise InputError(f"{table.name} has {len(matches)} columns {column!r}. Give {option} a position, from 1.")
    if not matches and not (column.isdecimal() and 1 <= int(column) <= len(names)):
        raise InputError(f"{table.name} has no column {column!r}. Give {option} one of: {table.listed()}.")
    return matches[0] if matches else int(column) - 1


def _cells(column: pa.Array) -> list[str]:
    cells = (str(each).strip() for each in column[:100].cast(pa.string()).to_pylist())
    return [cell for cell in cells if cell.lower() not in NULLS]


def _kind(column: pa.Array) -> str:
    """What most of a column's first cells are: stamp (with a time of day), date, clock, number, text or empty."""
    if pa.types.is_nested(column.type):
        return "nested"
    if pa.types.is_duration(column.type):
        return "clock"
    if not (cells := _cells(column)):
        return "empty"
    if 2 * sum(map(is_dated, cells)) > len(cells):
        timed = any(re.search(r"\d:\d\d|\d{9}|\d[ T]\d{4}", re.sub(r"[ T]00:00[:.0]*Z?$", "", cell)) for cell in cells)
        return "stamp" if timed else "date"
    for kind, shape in (("clock", CLOCK), ("number", NUMBER)):
        if 2 * sum(bool(shape.fullmatch(cell)) for cell in cells) > len(cells):
            return kind
    return "text"


def _is_digits(table: Table, k: int) -> bool:
    return all(NUMBER.fullmatch(cell) for cell in _cells(table.sample.columns[k]))


def _stamps(table: Table, given: Roles, found: dict[str, list[int]], kinds: list[str]) -> list[int]:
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
            return [_only(table, [each for each in likely if names[each] == names[k]], "timestamp")]
    dated = [k for k, kind in enumerate(kinds) if kind in ("stamp", "date") and k not in given.values()]
    dated = [k for k in dated if not names[k] or not _is_digits(table, k) or re.search("(?i)time|date", names[k])]
    if likely and all(kinds[k] == "clock" for k in likely):
        likely = []
    if (first := next(iter(likely + dated), None)) is None:
        return named[:1] if named and kinds[named[0]] == "clock" else []
    clocks = [k for k in named if k != first and (kinds[k] == "clock" or (kinds[k] == "number" and k == pair[1]))]
    after = first + 1
    if not clocks and after < len(names) and not meaning(names[after])[0]:
        cells = _cells(table.sample.columns[after]) if kinds[after] == "number" and not names[after] else [""]
        packed = all(re.fullmatch(r"([01]?\d|2[0-3])[0-5]\d([0-5]\d)?", cell) for cell in cells)
        days = _cells(table.sample.columns[first])
        clocks = [after] if kinds[after] == "clock" or (packed and len(set(days)) < len(days)) else []
    return [first, *clocks[:1]] if kinds[first] != "stamp" else [first]


def _only(table: Table, columns: list[int], role: str) -> int:
    """The first of the columns that have one name, provided that they say the same."""
    for k in columns[1:]:
        if not table.sample.columns[k].equals(table.sample.columns[columns[0]]):
            pair = f"columns {columns[0] + 1} and {k + 1} are both {table.label(k)}, and differ"
            raise InputError(f"{table.name}: {pair}. Choose one, as in --columns {role}={k + 1}.")
    return columns[0]


def _named(table: Table, columns: list[int], given: Roles, names: list[str]) -> Roles:
    """The columns of one series of bars, trades or quotes."""
    best: dict[str, list[int]] = defaultdict(list)
    for k in sorted(columns, key=lambda k: meaning(names[k])[1]):
        best[meaning(names[k])[0]].append(k)
    for role in ("volume", "size", "adjusted", "price"):  # one that is all zero or empty gives way
        filled = [k for k in best[role] if any(cell.strip("0.,") for cell in _cells(table.sample.columns[k]))]
        best[role] = filled or (best[role] if role != "price" or not best["bid"] else [])
    has = given.keys() & PRICES or {role for role in PRICES if best[role]}
    ranged = any(best[role] or role in given for role in OHLC[:3]) and not (best["bid"] or "price" in given)
    if has & {"close", "adjusted"} or ("price" in has and ranged):
        sources = {role: [role] for role in OHLC[:3]} | {"close": ["close", "price", "adjusted"]}
        sources |= {"volume": ["volume"], "adjustment": ["adjustment"]}
        if best["adjusted"] and "close" not in given:
            sources["adjusted"] = ["adjusted"]
            del sources["adjustment"]
    elif "price" in has:
        sources = {"price": ["price"], "size": ["size", "volume"], "adjustment": ["adjustment"]}
        given = {"size" if role == "volume" else role: k for role, k in given.items()}
    elif all(best[role] or role in given for role in ("bid", "ask")):
        sources = {"bid": ["bid"], "ask": ["ask"]}
    else:
        raise InputError(f"{table.name} has no close column, price, or bid and ask, among {table.listed()}. {CURE}.")
    roles = {}
    for role, kinds in sources.items():
        if role in given:
            roles[role] = given[role]
        elif options := next((best[kind] for kind in kinds if best[kind]), None):
            roles[role] = _only(table, [k for k in options if names[k].lower() == names[options[0]].lower()], role)
    if "close" in given and meaning(names[given["close"]])[0] == "adjusted" and best["close"]:
        roles |= {"adjusted": given["close"], "close": best["close"][0]}
    return roles


def _groups(table: Table, columns: list[int]) -> dict[str, tuple[list[int], list[str]]]:
    """Columns by symbol, from a row of symbols or from names such as AAPL.Close; with the fields' bare names."""
    names, symbols = (list(each) for each in table.header)
    if not any(symbols):
        symbols = [""] * len(names)
        for k in columns:
            for pattern in (
                r"(?P<s>.+?)[._ :-](?P<f>(?i:adj[._ ]?)?[^._ :-]{3,})",
                r"(?P<f>(?i:adj[._ ]?)?[^._ :-]{3,})[._ :-](?P<s>.+)",
            ):
                if (match := re.fullmatch(pattern, names[k])) and meaning(match["f"])[0] in (
                    *OHLC,
                    "adjusted",
                    "volume",
                ):
                    names[k], symbols[k] = match["f"], match["s"]
                    break
    groups = {name: [k for k in columns if symbols[k] == name] for name in dict.fromkeys(symbols) if name}
    priced = {name: own for name, own in groups.items() if any(meaning(names[k])[0] in PRICES for k in own)}
    if {name.lower() for name in priced} & {"bid", "ask", "prev", "previous", "pre"}:
        raise InputError(f"{table.name} has no plain close column among {table.listed()}. {CURE}.")
    return {name: (own, names) for name, own in priced.items()}


def _are_ohlc(values: list[Floats]) -> bool:
    open_, high, low, close = values
    wrong = (high < np.maximum(open_, close)) | (low > np.minimum(open_, close))
    return bool(wrong.mean() <= 0.02)


def _by_content(table: Table, columns: list[int], decimal: str, stamps: Stamps) -> Roles:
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
    elif len(values) > 1:
        first, second = values[:2]
        near = [bool(np.mean(abs(each - first) < 0.02 * first) > 0.9) for each in values[1:]]
        if near[0] and not any(near[1:]) and np.mean(second >= first) > 0.98:
            return {"bid": columns[0], "ask": columns[1]}
        if near == [False] and not np.any(second % 1) and np.any(first % 1):
            return {"price": columns[0], "size": columns[1]}
    raise InputError(f"{table.name} has no header, and its columns could mean several things. {CURE}.")


def _wide(table: Table, columns: list[int], has_symbol: bool, decimal: str) -> dict[str, Roles]:
    """One column of closes a symbol, unless the columns look like something else."""
    names = table.header.names
    columns = [k for k in columns if not re.fullmatch(r"(?i)unnamed: \d+|index|id|no\.?|#", names[k])]
    fields = [k for k in columns if len(names[k]) > 1 and meaning(names[k])[0] in (*OHLC, "volume", "size")]
    values = [numbers(table.sample, k, decimal) for k in columns]
    fours = (values[k : k + 4] for k in range(min(len(values) - 3, 3)))
    ohlc = any(_are_ohlc(four) and np.mean(four[1] < 1.2 * four[2]) > 0.9 for four in fours)
    if (
        not columns
        or ohlc
        or any(not names[k].isupper() or len(names[k]) > 3 for k in fields)
        or (has_symbol and len(columns) > 1)
    ):
        raise InputError(f"{table.name} has no close column among {table.listed()}. {CURE}.")
    for k, each in zip(columns, values, strict=True):
        if 0.1 < np.mean(each < 0) < 0.9:
            cure = f"Pass --returns {names[k]!r}, or --columns close={k + 1} if they are prices"
            raise InputError(f"{table.name}: {table.label(k)} changes sign as returns do. {cure}.")
    if has_symbol or (len(columns) == 1 and names[columns[0]].lower() in ("value", "rate", "level", "0")):
        return {"": {"close": columns[0]}}
    twins = {names[k]: [each for each in columns if names[each] == names[k]] for k in columns}
    return {as_text(name): {"close": _only(table, same, "close")} for name, same in twins.items()}
