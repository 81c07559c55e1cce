"""Which columns of a table hold forecasts, and reading them by the rules that all input follows."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tickvar.errors import InputError
from tickvar.io.formats.table import Batch, Table, Wanted
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.numbers import blanked, decimal_mark, numbers
from tickvar.io.table_reader import TableReader
from tickvar.stream.rows import SIDES

OUR_VAR = re.compile(r"var_(?:(long|short)_)?(\d+(?:_\d+)?)(?:_(close|\d+(?:s|min|h|d|sessions?)))?")
OF_PORTFOLIOS = {"portfolio", "pnl", "scored"}  # such rows have no sides
FURTHER = re.compile(r"volatility$|jump_|regime\d|multiplier_|uncalibrated_rate_")  # fields that are shown if present
# Among the values that are read, these are not under the name of a column.
RETURNS, PIT, READY, PLACE = "\0returns", "\0pit", "\0ready", "\0place"


class VarColumn(NamedTuple):
    """A column that claims to be a VaR, and those that go with it. Times `sign`, a loss is positive."""

    level: float
    side: str
    var: str
    es: str | None
    published: str | None = None
    sign: int = 1


@dataclass(frozen=True)
class Columns:
    """The arguments of `tickvar.backtest` that describe another system's table. Ours needs none."""

    returns: str | None = None
    var: Sequence[str] = ()
    level: Sequence[float] = ()
    side: Sequence[str] = ()
    es: Sequence[str] = ()
    pit: str | None = None
    quantiles: bool = False

    def claims(self, table: Table) -> list[VarColumn]:
        names = [name.lower() for name in table.header.names]
        if self.var:
            claims = self._named()
        elif self.level or self.side or self.es or self.quantiles:
            raise InputError("--level, --side, --es and --quantiles describe a column of VaR. Name it with --var.")
        else:
            claims = our_claims(names).get(our_returns(names), [])
        if not claims:
            cure = "Forecast from bars with `tickvar replay --out`, or name" if "close" in names else "Name"
            raise InputError(
                f"{table.name} has no column like var_long_99. {cure} its columns, as in "
                f"--returns pnl --var VaR --level 0.99. It has: {table.listed()}."
            )
        for claim in claims:
            if not 0.5 < claim.level <= 0.999999:
                raise InputError(f"The level {claim.level:g} is no confidence above 0.5. For 99%, give 0.99.")
            if claim.side not in SIDES:
                raise InputError(f"There is no side {claim.side!r}. Give long or short.")
        if len({claim[:2] for claim in claims}) < len(claims):
            raise InputError("Two columns of VaR have the same level and side. Backtest them one at a time.")
        return claims

    def spans(self, table: Table) -> dict[str, list[VarColumn]]:
        """Our columns for longer horizons, under the name of the column of returns that they are for."""
        return {} if self.var or self.returns else our_spans([name.lower() for name in table.header.names])

    def returns_in(self, table: Table) -> str:
        return self.returns or our_returns([name.lower() for name in table.header.names])

    def _named(self) -> list[VarColumn]:
        count, sides = len(self.var), self.side or ["long"]
        if not self.level:
            raise InputError(f"The level of {self.var[0]!r} is not known. Give --level, such as 0.99.")
        if {len(self.level), len(sides)} - {1, count} or len(self.es) not in (0, count):
            raise InputError("Give --level and --side once, or once for each --var; and --es for each or for none.")
        claims = []
        for index, name in enumerate(self.var):
            level, side = float(self.level[index % len(self.level)]), sides[index % len(sides)]
            sign = -1 if self.quantiles and side == "long" else 1
            claims.append(VarColumn(level, side, name, self.es[index] if self.es else None, None, sign))
        return claims

    def intake(self, table: Table, choices: ReadOptions, code_of: Callable[[str], int]) -> TableReader:
        """The reader of bars, which knows timestamps, symbols and numbers, set to read these columns instead."""
        names, returns = [name.lower() for name in table.header.names], self.returns_in(table)
        wanted = {name: name for claim in self.claims(table) for name in claim[2:5] if name}
        for column, claims in self.spans(table).items():
            wanted |= {name: name for claim in claims for name in (column, claim.var, claim.es) if name}
        if not self.var:  # beside another system's VaR, these could be paired with it only by a guess
            wanted |= {name: name for name in names if FURTHER.match(name) or name == "scored"}
            wanted |= {PIT: "pit"} if "pit" in names else {}
        wanted |= {RETURNS: returns} | ({PIT: self.pit} if self.pit else {})
        roles = {role: _position(table, name, "--returns" if role == RETURNS else "") for role, name in wanted.items()}
        decimal = choices.decimal or decimal_mark(table, roles.values())
        plain_batches, ready, line = table.batches, len(names), len(names) + 1  # two columns are added

        def batches(types: Wanted, decimal: str) -> Iterator[Batch]:
            flags = {names.index("ready"): pa.string()} if "ready" in names else {}
            for batch in plain_batches({k: kind for k, kind in types.items() if k < ready} | flags, decimal):
                if ready in types:
                    added = _checked(batch, roles, decimal) | {line: pa.array(np.asarray(batch.places, float))}
                    batch.columns.update(added | {ready: _ready(batch, next(iter(flags), None))})
                yield batch

        told = replace(choices, returns=returns, decimal=decimal, source_bar="1s", stamped="start")
        if our_returns(names) == "pnl" and not choices.columns:
            told = replace(told, columns="symbol=portfolio")
        table.batches = batches
        intake = TableReader(table, told, code_of)
        intake.layout.series = {"": roles | {READY: ready, PLACE: line}}
        return intake


def our_returns(names: Sequence[str]) -> str:
    """The column that our VaR is for, in a table of symbols' rows or of portfolios'."""
    return "pnl" if OF_PORTFOLIOS.issubset(names) and "log_return" not in names else "log_return"


def our_claims(names: Sequence[str]) -> dict[str, list[VarColumn]]:
    """Our columns of VaR, under the name of the column of returns that they are for."""
    returns, claims = our_returns(names), dict[str, list[VarColumn]]()
    for found in filter(None, map(OUR_VAR.fullmatch, names)):
        var, (side, percent, horizon) = found[0], found.groups()
        if bool(side) == (returns == "log_return"):
            es, published = (name if name in names else None for name in (f"es{var[3:]}", f"next_{var}"))
            # A portfolio's next VaR lasts until each of its symbols has had a bar, which may be many rows later.
            published = published if side and not horizon else None
            claim = VarColumn(round(float(percent.replace("_", ".")) / 100, 10), side or "long", var, es, published)
            claims.setdefault(f"{returns}_{horizon}" if horizon else returns, []).append(claim)
    return claims


def our_spans(names: Sequence[str]) -> dict[str, list[VarColumn]]:
    """Those of them that are for longer horizons."""
    longer = {name: claims for name, claims in our_claims(names).items() if name != our_returns(names)}
    spans = {name: [claim for claim in claims if 0.5 < claim.level < 1] for name, claims in longer.items()}
    return {name: claims for name, claims in spans.items() if claims and name in names}


def _position(table: Table, name: str, option: str) -> int:
    for same in (str, str.casefold):
        found = [k for k, each in enumerate(table.header.names) if same(each) == same(name)]
        if len(found) == 1:
            return found[0]
    if name.isdecimal() and 0 < int(name) <= len(table.header.names):
        return int(name) - 1
    fault = "more than one column" if found else "no column"
    raise InputError(f"{table.name} has {fault} {name!r}. Give {option or 'the name of'} one of: {table.listed()}.")


def _checked(batch: Batch, roles: dict[str, int], decimal: str) -> dict[int, pa.Array]:
    columns = {}
    for role, k in roles.items():
        values = numbers(batch, k, decimal)
        batch.refuse(batch.columns[k], np.isinf(values), "is not finite. Mend it, or leave it empty")
        if role == PIT:
            batch.refuse(batch.columns[k], (values < 0) | (values > 1), "is no probability. Give a pit from 0 to 1")
        columns[k] = pa.array(values)
    return columns


def _ready(batch: Batch, k: int | None) -> pa.Array:
    if k is None:
        return pa.array(np.ones(len(batch.places)))
    words = pc.ascii_lower(blanked(batch.columns[k].cast(pa.string())))
    found = pc.index_in(words, pa.array(["false", "true", "0", "1", "0.0", "1.0", "no", "yes"]))
    batch.refuse(words, pc.and_(found.is_null(), words.is_valid()), "is no value for `ready`. Give true or false")
    return pc.bit_wise_and(found.fill_null(1), 1).cast(pa.float64())
