"""Which column of a file of positions is which, by its name or by --position-columns."""

import re
import shlex
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tickvar.bars.currencies import CODES
from tickvar.errors import InputError
from tickvar.io.formats.small_table import WHOLE
from tickvar.io.formats.table import Batch, Table
from tickvar.io.parsing.aliases import NULLS, NUMBER

# For each role, our own names, and then those of others, the likelier first.
OWN = {
    "portfolio": "portfolio book",
    "symbol": "symbol ticker",
    "quantity": "quantity qty shares",
    "multiplier": "multiplier",
    "value": "value",
    "timestamp": "timestamp date time datetime",
    "currency": "currency ccy",
    "side": "",
}
FOREIGN = {
    "portfolio": "portfolioid portfolioname portfoliocode account accountnumber accountno accountid clientaccountid"
    " acct acctno acctid accountnamenumber accountname accountalias",
    "symbol": "tickersymbol symbolcusip stocksymbol sym instrument ric securityid security code isin cusip",
    "quantity": "netquantity netqty positionquantity positionqty quantityheld sharesheld numberofshares noofshares"
    " netposition position pos units holding holdings",
    "multiplier": "mult contractmultiplier",
    "value": "marketvalue mktval mktvalue marketval mv currentvalue positionvalue totalvalue",
    "price": "price lastprice markprice shareprice marketprice currentprice closeprice closingprice pxlast pxclose"
    " last close px",
}
RANKS = {name: (role, 0) for role, names in OWN.items() for name in names.split()}
RANKS |= {name: (role, k) for role, names in FOREIGN.items() for k, name in enumerate(names.split(), 1)}
SIZES = ("quantity", "value", "multiplier")
MONEY = rf"(?:{CODES.replace(' ', '|')}|[$€£¥₹₩₽₺₪฿])"
SCALES = r"mm|mn|mlns?|mio|mill?|millions?|bn|bln|mrd|billions?|thousands?|tsd|ths|lakhs?|crores?|cents|pence"
UNIT = re.compile(
    rf"(?i)[%‰万千亿億]|['’]?(?<!\d)1?(?:,?000)+s?|(?<![a-z])(?:[kmt]{MONEY}|{MONEY}?(?:[kmb]|{SCALES})"
    r"|pct|percent(?:age)?|weight|wgt|bps?)(?![a-z])"
)


class Name(NamedTuple):
    role: str
    rank: int
    is_scaled: bool  # or else qualified in a way that is not understood


class Aside(NamedTuple):
    place: str
    text: str
    is_cash: bool = False


def key_of(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def apart(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:100]))


def has_unit(name: str) -> bool:
    return bool(UNIT.search(apart(name)))


@lru_cache(4096)
def name_of(text: str) -> Name:
    """
    >>> [name_of(each).is_scaled for each in ("Value (USD)", "Qty (Quantity)", "Value (MLN)", "Value $m", "Value %")]
    [False, False, True, True, True]
    """
    text = apart(text)
    plain = re.sub(rf"(?i)(?<![a-z])(in|base|US(?=\$)|{MONEY})(?![a-z])", "", UNIT.sub("", text))
    role, rank = RANKS.get(key_of(re.sub(r"[(\[].*[)\]]", "", plain)), ("", 0))
    if role not in (*SIZES, "price"):
        return Name(*RANKS.get(key_of(re.sub(r"\(.*\)", "", text)), ("", 0)), False)
    remarks = filter(None, map(key_of, re.findall(r"[(\[](.*?)[)\]]", plain)))
    return Name(role, rank, has_unit(text) or any(RANKS.get(each, "?")[0] != role for each in remarks))


def given_roles(text: str | None) -> dict[str, str]:
    given: dict[str, str] = {}
    for part in re.split(r",(?=[^,=]*=)", text) if text else []:
        role, equals, column = (each.strip() for each in part.partition("="))
        if not equals or role.lower() not in OWN or role.lower() in given:
            raise InputError(f"--position-columns has {part!r}. Give ROLE=COLUMN, once each, for: {', '.join(OWN)}.")
        given[role.lower()] = column
    return given


def fit(given: dict[str, str], cells: Sequence[str]) -> int:
    """How much a row is like the header."""
    named = {column.casefold(): role for role, column in given.items() if column and not column.isdecimal()}
    roles = {named.get(cell.casefold()) or name_of(cell).role for cell in cells} - {""}
    return WHOLE if "symbol" in roles and roles & {"quantity", "value"} else int(len(roles) > 1)


def _cells(column: pa.Array) -> list[str]:
    with suppress(pa.ArrowException):
        return [(cell or "").strip() for cell in column.cast(pa.string()).to_pylist()]
    return [""] * len(column)


def is_null(cell: str) -> bool:
    return cell.lower() in NULLS


def is_number(cell: str) -> bool:
    """Loosely, with any sign and currency."""
    return bool(NUMBER.fullmatch(re.sub(r"^[-+−($€£¥₹ ]+|[-)$€£¥₹ ]+$", "", cell)))


class Sheet:
    """A table of positions, with its cells as text and its columns' roles."""

    def __init__(self, table: Table, given: dict[str, str]) -> None:
        self.table, self.given = table, given
        self.cells = [_cells(table.sample.columns[k]) for k in range(len(table.header.names))]
        self.aside = [Aside("the title", " ".join(filter(None, cells))) for cells in table.heads]
        self.names = [name_of(name) for name in table.header.names]
        self.columns = {role: self._find(role, column) for role, column in given.items() if column}
        if len(set(self.columns.values())) < len(self.columns):
            raise InputError(f"--position-columns gives one column of {table.name} two roles. Give it one.")
        for role in (*OWN, "price"):
            if role not in given:
                self._choose(role)
        value = self.columns.get("value")
        # Our own kind of value stands in place of a quantity; a market value stands beside one.
        self.is_value_plain = value is not None and self.names[value][:2] == ("value", 0)
        quantity = self.columns.get("quantity")
        if quantity is not None and "quantity" not in given:
            is_foreign = self.is_value_plain and self.names[quantity].rank
            if is_foreign or (given.get("value") and not self.is_value_plain):
                del self.columns["quantity"]
        elif quantity is not None and "value" not in given:
            self.is_value_plain &= not all(map(is_number, self.cells[quantity]))
        self._check()

    @property
    def others(self) -> list[int]:
        return [k for k in range(len(self.cells)) if k not in self.columns.values()]

    def option(self, role: str, column: int | None = None) -> str:
        """What to pass, with what was passed already."""
        names = self.table.header.names
        name = "" if column is None else names[column]
        if column is not None and (names.count(name) > 1 or not re.fullmatch(r"[^\W\d][\w ()/-]*", name)):
            name = str(column + 1)
        pairs = (f"{role}={name}" for role, name in (self.given | {role: name}).items())
        return f"--position-columns {shlex.quote(','.join(pairs))}"

    def refuse(self, bad: object, complaint: str) -> None:
        if len(rows := np.flatnonzero(np.asarray(bad))):
            raise InputError(f"{self.table.sample.where} {self.table.sample.places[rows[0]]}: {complaint}.")

    def keep(self, rows: list[int]) -> None:
        batch, taken = self.table.sample, pa.array(rows, pa.int64())
        columns = {k: column.take(taken) for k, column in batch.columns.items()}
        self.table.sample = Batch(columns, batch.where, [batch.places[row] for row in rows])
        self.cells = [[cells[row] for row in rows] for cells in self.cells]
        if not rows:
            raise InputError(f"{self.table.name} holds no positions. Add a row below the header.")

    def _find(self, role: str, column: str) -> int:
        table, names = self.table, self.table.header.names
        found = [k for k, name in enumerate(names) if name == column]
        found = found or [k for k, name in enumerate(names) if name.casefold() == column.casefold()]
        if column.isdecimal() and 0 < int(column) <= len(names):
            found = [int(column) - 1]
        if len(found) != 1:
            cure = f"For the {role}, give --position-columns a position from 1, or one of {table.listed()}"
            raise InputError(f"{table.name} has {len(found) or 'no'} columns called {column!r}. {cure}.")
        if role in SIZES and is_number(names[found[0]]):
            raise InputError(f"{table.name} has no header. Add a first line that names the columns.")
        if role in SIZES and has_unit(names[found[0]]):
            raise self._scaled(found[0])
        return found[0]

    def _choose(self, role: str) -> None:
        found = [k for k in self.others if self.names[k].role == role and not self.names[k].is_scaled]
        if role in (*SIZES, "price"):
            found = [k for k in found if not self.names[k].rank or any(map(is_number, self.cells[k]))]
        else:
            found = [k for k in found if not self.names[k].rank or any(self.cells[k])]
        best = [k for k in found if self.names[k].rank == min(self.names[each].rank for each in found)]
        is_check = role in ("price", "currency") or (role == "value" and "quantity" in self.columns)
        if len(best) > 1 and not (is_check and (role != "value" or self.names[best[0]].rank)):
            both = " and ".join(map(self.table.label, best[:2]))
            cure = " or ".join(self.option(role, k) for k in best[:2])
            if role == "timestamp":
                cure += ", or join a date and its time in one column"
            raise InputError(f"{self.table.name} has two columns for the {role}: {both}. Pass {cure}.")
        if len(best) == 1:
            self.columns[role] = best[0]

    def _scaled(self, column: int) -> InputError:
        cure = "Give whole amounts, under a plain name"
        if not has_unit(self.table.header.names[column]):
            cure += f"; if they are whole already, pass {self.option(self.names[column].role, column)}"
        return InputError(f"{self.table.name} has the column {self.table.label(column)}. {cure}.")

    def _check(self) -> None:
        has_size = bool(self.columns.keys() & {"quantity", "value"})
        for k in self.others:
            role, _, is_scaled = self.names[k]
            is_needed = role == "multiplier" or (role in SIZES and not has_size)
            if is_scaled and is_needed and role not in self.columns and role not in self.given:
                raise self._scaled(k)
        if "symbol" not in self.columns:
            missing, cure = "symbol", "symbol=COLUMN"
        elif not has_size:
            missing, cure = "quantity or value", "quantity=COLUMN for units held, or value=COLUMN for whole money"
        else:
            return
        cure = f"Name it with --position-columns {cure}"
        raise InputError(f"{self.table.name} has no {missing} among {self.table.listed()}. {cure}.")
