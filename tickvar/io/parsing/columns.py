"""Which column is which, by their names and, where there are none, by their content."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.io.formats.table import Table
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.aliases import NAMES, PRICES, TIME_ROLES, meaning
from tickvar.io.parsing.blocks import blocks_of, spans_of
from tickvar.io.parsing.content import CURE, OHLC, Roles, by_content, cells_of, is_digits, kind_of, only
from tickvar.io.parsing.numbers import as_text, decimal_mark, numbers
from tickvar.io.parsing.splits import holds_labels, is_called_split
from tickvar.io.parsing.symbol_columns import candidates
from tickvar.io.parsing.time_columns import time_columns
from tickvar.io.parsing.timestamps import TimestampParser
from tickvar.io.parsing.wide import INDEX, are_symbols, first_values, wide

FIELD = r"(?P<field>(?i:adj[._ ]?)?[^._ :-]{3,})"
COMPOUNDS = (
    r"(?i)(?P<symbol>bid|ask|mid)[._ ]?(?P<field>[a-z]+)",
    r"(?i)(?P<field>[a-z]+?)[._ ]?(?P<symbol>bid|ask|mid)",
    rf"(?P<symbol>.+?)[._ :-]{FIELD}",
    rf"{FIELD}[._ :-](?P<symbol>.+)",
)
ROLES = (*(role for role in NAMES if role not in ("end", "adjusted")), "split")


@dataclass
class ColumnLayout:
    stamps: list[int]  # one column, a date's and a time's, or none
    ends: bool  # the timestamps' name says that they mark a bar's end
    symbols: list[int]  # the columns that make up a row's symbol
    candidates: list[int]  # others that may prove to be part of it
    series: dict[str, Roles]  # by the symbol that the header gives them, which is empty if it gives none
    decimal: str
    realized: int | None  # a column that the user named as each day's realized variance
    left_out: list[int]  # numbers that stand among symbols' closes, and are no prices

    @property
    def fields(self) -> Roles:
        return next(iter(self.series.values()))


def parts_of(table: Table, choices: ReadOptions) -> list[Table]:
    """The table's blocks, if it has several and the user has not chosen a column."""
    if not (spans := spans_of(table)):
        return [table]
    told = {role for role, k in _told(table, choices).items() if k is not None}
    if told & {*PRICES, "returns"}:
        return [table]
    if told:
        cure = "Drop --columns to read them all, or name the close of one too"
        raise InputError(f"{table.name} has {len(spans)} blocks with dates of their own. {cure}.")
    return blocks_of(table, spans)


def detect_layout(table: Table, choices: ReadOptions, keys: list[int] | None = None) -> ColumnLayout:
    """`keys` are the columns that make up the symbol, if the rows have shown that."""
    names, symbols = table.header
    told = _told(table, choices)
    chosen = [k for role, k in told.items() if role in (*PRICES, "returns") and k is not None]
    span = next((each for each in (spans_of(table) if chosen else []) if chosen[0] in each), range(len(names)))
    found: dict[str, list[int]] = defaultdict(list)
    for k in sorted(span, key=lambda k: meaning(names[k])[1]):
        if k not in told.values() and meaning(names[k])[0] not in told:
            found[meaning(names[k])[0]].append(k)
    given = {role: k for role, k in told.items() if k is not None}
    kinds = [kind_of(table.sample.columns[k]) if k in span else "elsewhere" for k in range(len(names))]
    stamps = time_columns(table, given, found, kinds)
    if not stamps and "returns" not in given:
        raise InputError(f"{table.name} has no timestamp column among {table.listed()}. {CURE}, or pass --returns.")
    spare = [k for k in span if k not in stamps and k not in given.values()]
    found["symbol"] = [
        k
        for k in found["symbol"]
        if kinds[k] != "number" or "." not in "".join(cells_of(table.sample.columns[k])).replace(".0", "")
    ]
    found["symbol"].sort(key=lambda k: not any(table.sample.columns[k][:100].to_pylist()))
    symbol = given.get("symbol", next(iter(found["symbol"]), None))
    if symbol is None and "symbol" not in told and not any(names):
        texts = (k for k in spare if kinds[k] == "text" and k < max(stamps, default=0) + 2)
        symbol = next((k for k in texts if cells_of(table.sample.columns[k])[0].lower() not in ("true", "false")), None)
    keys = keys or ([] if symbol is None else [symbol])
    spare = [k for k in spare if k not in keys and k not in found["realized"]]
    numeric = [k for k in spare if kinds[k] == "number" or (kinds[k] == "stamp" and is_digits(table, k))]
    fields = {role: k for role, k in given.items() if role not in (*TIME_ROLES, "symbol", "realized")}

    def mark(columns: list[int]) -> str:
        return choices.decimal or decimal_mark(table, columns)

    def values() -> dict[int, Floats]:
        named = [k for k in spare if names[k] and (k in numeric or kinds[k] == "empty")]
        return first_values(table, named, mark(numeric))

    def has_fields() -> bool:
        prices = [names[k] for role in PRICES for k in found[role]]
        if any(symbols) or not prices:
            return False
        is_plain = any(len(name) > 3 or not name.isascii() or name.lower() in ("ltp", "prc") for name in prices)
        return is_plain or bool(keys or table.symbol) or not are_symbols(table, values())

    is_wide = False
    if "returns" in fields:
        series = {"": {"returns": fields["returns"]}}
    elif fields.keys() & PRICES or has_fields():
        series = {"": _named(table, [k for k in spare if meaning(names[k])[0] not in told], fields, names)}
    elif groups := _groups(table, spare):
        series = _sides({as_text(name): _named(table, columns, {}, bare) for name, (columns, bare) in groups.items()})
    elif not any(names[k] for k in spare if k in numeric or kinds[k] == "empty"):
        series = {"": by_content(table, numeric, mark(numeric), TimestampParser(table, stamps, choices)) | fields}
    else:
        series = wide(table, values(), bool(keys))
        is_wide = "" not in series
    if "split" in given and not all("split" in each for each in series.values()):
        cure = "Name one column of unadjusted closes too, as in --columns close=Close,split=Splits"
        raise InputError(
            f"{table.name}: a split does not apply to adjusted closes, returns or several symbols. {cure}."
        )
    if "split" in told and "split" not in given:
        series = {name: {role: k for role, k in each.items() if role != "split"} for name, each in series.items()}
    if len({frozenset(each) - {"split"} for each in series.values()}) > 1:
        raise InputError(f"{table.name} has other columns for one symbol than for another. {CURE}.")
    realized = given.get("realized")
    if len(series) > 1 and realized is not None:
        cure = "Choose one, as in --columns close=2, or give a row for each symbol and day"
        raise InputError(f"{table.name} has {len(series)} symbols side by side, and one realized variance. {cure}.")
    # A column of that name may hold something else, such as profits, and must then stop no other model.
    columns = [k for k in found["realized"] if _may_be_variances(table, k)] if realized is None else [realized]
    if len(series) == 1 and len(columns) == 1:
        next(iter(series.values()))["realized"] = columns[0]
    ends = len(stamps) == 1 and stamps[0] in found["end"]
    used = [k for each in series.values() for k in each.values()]
    whole = [
        k for k in used if len(series) == len(used) > 1 and all(map(str.isdecimal, cells_of(table.sample.columns[k])))
    ]
    unused = [k for k in spare if k not in used]
    more = [] if "symbol" in told or not stamps else candidates(table, unused + whole * (len(whole) < len(used)))
    left_out = [k for k in unused if k in numeric and names[k] and not INDEX.fullmatch(names[k])] if is_wide else []
    return ColumnLayout(stamps, ends, keys, more, series, mark(used), realized, left_out)


def _may_be_variances(table: Table, column: int) -> bool:
    for mark in ".,":
        with suppress(InputError):
            return not (numbers(table.sample, column, mark) < 0).any()
    return False


def _told(table: Table, choices: ReadOptions) -> dict[str, int | None]:
    told: dict[str, int | None] = {}
    for pair in choices.columns.split(",") if choices.columns else []:
        role, equals, column = (part.strip() for part in pair.partition("="))
        if role not in ROLES or not equals:
            raise InputError(f"--columns has {pair!r}. Give ROLE=COLUMN, with a role among {', '.join(ROLES)}.")
        told[role] = _position(table, column, "--columns") if column else None
    if choices.returns is not None:
        told["returns"] = _position(table, choices.returns, "--returns")
    if choices.realized is not None:
        told["realized"] = _position(table, choices.realized, "--realized")
    return told


def _position(table: Table, column: str, option: str) -> int:
    names = table.header.names
    exact = [k for k, name in enumerate(names) if name == column]
    loose = [k for k, name in enumerate(names) if _loosely(name) == _loosely(column)]
    if len(matches := exact or loose) > 1:
        raise InputError(f"{table.name} has {len(matches)} columns {column!r}. Give {option} a position, from 1.")
    if not matches and not (column.isdecimal() and 1 <= int(column) <= len(names)):
        raise InputError(f"{table.name} has no column {column!r}. Give {option} one of: {table.listed()}.")
    return matches[0] if matches else int(column) - 1


def _loosely(name: str) -> str:
    return name.strip("<> ").casefold().replace("_", " ")


def _named(table: Table, columns: list[int], given: Roles, names: list[str]) -> Roles:
    """The columns of one series of bars, trades or quotes."""
    best: dict[str, list[int]] = defaultdict(list)
    for k in sorted(columns, key=lambda k: meaning(names[k])[1]):
        best[meaning(names[k])[0]].append(k)
    best["split"] = [k for k in columns if is_called_split(names[k]) and not holds_labels(table.sample.columns[k])]
    for role in ("volume", "size", "adjusted", "price"):  # one that is all zero or empty gives way
        filled = [k for k in best[role] if any(cell.strip("0.,") for cell in cells_of(table.sample.columns[k]))]
        best[role] = filled or (best[role] if role != "price" or not best["bid"] else [])
    has = given.keys() & PRICES or {role for role in PRICES if best[role]}
    ranged = any(best[role] or role in given for role in OHLC[:3]) and not (best["bid"] or "price" in given)
    if has & {"close", "adjusted"} or ("price" in has and ranged):
        sources = {role: [role] for role in OHLC[:3]} | {"close": ["close", "price", "adjusted"]}
        sources |= {"volume": ["volume"], "adjustment": ["adjustment"], "split": ["split"]}
        if best["adjusted"] and "close" not in given:
            sources["adjusted"] = ["adjusted"]
            del sources["adjustment"]
        if "adjusted" in sources or ("close" in given and meaning(names[given["close"]])[0] == "adjusted"):
            del sources["split"]
    elif "price" in has:
        sources = {"price": ["price"], "size": ["size", "volume"], "adjustment": ["adjustment"], "split": ["split"]}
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
            roles[role] = only(table, [k for k in options if names[k].lower() == names[options[0]].lower()], role)
    if "close" in given and meaning(names[given["close"]])[0] == "adjusted" and best["close"]:
        roles |= {"adjusted": given["close"], "close": best["close"][0]}
    return roles


def _groups(table: Table, columns: list[int]) -> dict[str, tuple[list[int], list[str]]]:
    """Columns by symbol, from a row of symbols or from names such as AAPL.Close; with the fields' bare names."""
    names, symbols = (list(each) for each in table.header)
    if not any(symbols):
        symbols = [""] * len(names)
        for k in columns:
            for match in filter(None, (re.fullmatch(pattern, names[k]) for pattern in COMPOUNDS)):
                if meaning(match["field"])[0] in (*OHLC, "adjusted", "volume"):
                    names[k], symbols[k] = match["field"], match["symbol"]
                    break
    groups = {name: [k for k in columns if symbols[k] == name] for name in dict.fromkeys(symbols) if name}
    priced = {name: own for name, own in groups.items() if any(meaning(names[k])[0] in PRICES for k in own)}
    if {name.lower() for name in priced} & {"prev", "previous", "pre"}:
        raise InputError(f"{table.name} has no plain close column among {table.listed()}. {CURE}.")
    return {name: (own, names) for name, own in priced.items()}


def _sides(series: dict[str, Roles]) -> dict[str, Roles]:
    """Bars of the bid and of the ask are one series, their mid, and not two symbols."""
    sides = {name.lower(): roles for name, roles in series.items()}
    if sides.keys() - {"bid", "ask", "mid"}:
        return series
    if "mid" in sides or len(sides) == 1:
        return {"": sides.get("mid") or next(iter(sides.values()))}
    both = [role for role in OHLC if role in sides["bid"] and role in sides["ask"]]
    return {"": {role: sides["bid"][role] for role in both} | {f"ask's {role}": sides["ask"][role] for role in both}}
