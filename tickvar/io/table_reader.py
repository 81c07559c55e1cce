"""One table's rows, as numbers on the UTC clock, and the line that says how it was understood."""

import logging
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from tickvar.arrays import Bools, Floats, Ints
from tickvar.calendars.durations import spelled
from tickvar.calendars.units import DAILY, DAY, HOUR, MINUTE, NAT, SECOND
from tickvar.errors import InputError, listed_names
from tickvar.io.external_sort import Rows, is_sorted, joined, steps_of
from tickvar.io.formats.table import Batch, Table
from tickvar.io.options import ReadOptions
from tickvar.io.parsing import contradictions, localize, symbol_columns
from tickvar.io.parsing.aliases import PRICES, meaning
from tickvar.io.parsing.columns import detect_layout
from tickvar.io.parsing.content import OHLC, Roles, cells_of
from tickvar.io.parsing.numbers import numbers
from tickvar.io.parsing.splits import splits
from tickvar.io.parsing.symbol_columns import joined_symbols
from tickvar.io.parsing.timestamps import LATEST, TimestampParser

log = logging.getLogger(__name__)

NAMES = pa.dictionary(pa.int32(), pa.string())


class TableReader:
    """`code_of` gives a symbol's number, or -1 if it is not wanted. The empty name is the table's own symbol."""

    def __init__(
        self, table: Table, choices: ReadOptions, code_of: Callable[[str], int], keys: list[int] | None = None
    ) -> None:
        self._table, self._choices, self._code_of = table, choices, code_of
        self.layout = layout = detect_layout(table, choices, keys)
        self._stamps = TimestampParser(table, layout.stamps, choices) if layout.stamps else None
        if keys is None and (keys := self._symbol_columns([table.sample])):
            self.layout = layout = detect_layout(table, choices, keys)
        self._zone = choices.source_timezone or (self._stamps and self._stamps.named_zone) or choices.zone
        self.count = self._rises = self._falls = self._seen = self._repeats = 0
        self._is_timed, self._varied, self._longest_steps = False, set[int](), [0, 0]  # back and forth
        self.first, self.last = LATEST, NAT
        self._foreign = ""  # a symbol that is not ASCII
        self._unstamped: list[tuple[int, str]] = []
        self._repeated: list[tuple[Rows, str, Ints]] = []

        steps, whole_minutes = self._steps()
        fields = layout.fields
        barlike = (whole_minutes and steps.all()) or "adjustment" in fields
        if "price" in fields and barlike and "price=" not in (choices.columns or ""):
            names = {"price": "close", "size": "volume"}
            layout.series = {k: {names.get(r, r): c for r, c in each.items()} for k, each in layout.series.items()}
        elif len(layout.series) == 1 and not whole_minutes and self._has_ticks_in_bar_columns(steps):
            names = {"close": "price", "volume": "size", "split": "split"}
            layout.series = {k: {names[r]: c for r, c in fields.items() if r in names} for k in layout.series}
        kinds = {"returns": "returns", "close": "bars", "price": "trades", "bid": "quotes"}
        self.kind = next(kind for role, kind in kinds.items() if role in layout.fields)
        self.ticks = self.kind in ("trades", "quotes")
        if self.kind == "trades" and "price=" not in (choices.columns or ""):
            contradictions.check_trades(table, layout.fields)
        self.length = None if self.ticks else choices.source_length or _length(steps)
        self._ends = not self.ticks and (choices.stamped == "end" or (layout.ends and not choices.stamped))
        if self._ends and not self.length:
            raise InputError(f"{table.name} is too short to show how long its bars are. Pass --source-bar.")
        undated_days = "realized" in layout.fields and not self._stamps  # --source-bar only numbers such rows
        self.daily = not self.ticks and ((self.length or DAY) >= DAILY or undated_days)
        if layout.realized is not None and not self.daily:
            cure = "Drop --realized: it is measured from the prices"
            raise InputError(f"{table.name} has several rows a day, and a realized variance is a day's. {cure}.")
        if not self.daily or choices.bar:
            layout.fields.pop("realized", None)

    @property
    def newest_first(self) -> bool:
        return self._falls > self._rises

    def pieces(self) -> Iterator[Rows]:
        """The rows in the table's order, except that those in a repeated hour come last."""
        layout = self.layout
        wanted = {k: pa.float64() for each in layout.series.values() for k in each.values()}
        wanted |= self._stamps.types if self._stamps else {}
        sample = self._table.sample
        constant = [k for k in layout.candidates if k not in wanted and len(sample.columns[k].unique()) == 1]
        constant = [k for k in constant if not (self.ticks and symbol_columns.is_flag(self._table, k))]
        wanted |= dict.fromkeys(layout.symbols + constant, NAMES)
        for batch in self._table.batches(wanted, layout.decimal):
            if batch.places:
                self._varied |= {k for k in constant if symbol_columns.varies(batch, k, self._table)}
                yield self._counted(self._rows(batch))
        if self._repeated:
            yield self._counted(self._repeated_hours())
        if self._foreign and self._table.guessed_encoding:
            guess = f"the symbol {self._foreign!r} rests on a guess that the text is {self._table.guessed_encoding}"
            log.warning("%s: %s. If it looks wrong, pass --encoding.", self._table.name, guess)
        if self._unstamped:
            count, place = sum(count for count, _ in self._unstamped), self._unstamped[0][1]
            log.warning("%s: no timestamp. %s such rows were left out.", place, f"{count:,}")

    def revised(self) -> "TableReader | None":
        """After `pieces`: another reader, if the rest of the table has shown that this one merged several series."""
        table, layout = self._table, self.layout
        starts_again = 100 * self._longest_steps[self.newest_first] > self.last - self.first
        if not (starts_again or not self.count or (self._repeats and not self.ticks)):
            layout.candidates = [k for k in layout.candidates if k in self._varied]
        if layout.candidates:
            wanted = dict.fromkeys([*layout.stamps, self._price()[1]], pa.string())
            batches = table.batches(wanted | dict.fromkeys(layout.symbols + layout.candidates, NAMES), layout.decimal)
            if keys := self._symbol_columns(batches):
                return TableReader(table, self._choices, self._code_of, keys)
        return None

    def conclude(self) -> None:
        """Once the reading stands: say what it left out, and refuse bare dates that do not tell the rows apart."""
        table = self._table
        if left_out := listed_names([table.header.names[k] for k in self.layout.left_out]):
            cure = "If one is, read it with --columns close=NAME --symbol NAME"
            log.warning("%s: left out, as no symbol's prices: %s. %s.", table.name, left_out, cure)
        is_wanted = self._choices.bar or self.kind == "returns"  # trades may still make daily bars
        if self._stamps and not self._is_timed and 3 * self._repeats > self.count > 3 and not is_wanted:
            cure = "Name the column of times or of symbols, as in --columns date=1,time=2 or --columns symbol=3"
            raise InputError(f"{self._table.name} has several prices on a date, and no time of day. {cure}.")

    def account(self) -> str:
        table, layout, stamps = self._table, self.layout, self._stamps
        fields = {"close" if role == "adjusted" else role: k for role, k in layout.fields.items()}
        parts = [*dict.fromkeys(table.notes), *{",": ["decimal commas"], "32nds": ["32nds"]}.get(layout.decimal, [])]
        if stamps:
            clock = "" if stamps.zoned else f" on the clock of {self._zone}"
            parts += [f"time from {' and '.join(map(table.label, layout.stamps))}{clock}", *stamps.notes]
        else:
            parts.append(f"no time column, so rows are dated {spelled(self.length or DAY)} apart from 1970")
        parts += ["stamped at the end"] * self._ends + ["newest first"] * self.newest_first
        if disorder := min(self._rises, self._falls):
            parts.append(f"sorted, as time ran the other way at {disorder:,} rows")
        if len(layout.series) > 1:
            parts.append(f"{len(layout.series)} symbols side by side, each with {', '.join(fields)}")
        else:
            plain = [role for role, k in fields.items() if table.header.names[k].lower() == role]
            parts.append(
                ", ".join(role if role in plain else f"{role} from {table.label(k)}" for role, k in fields.items())
            )
        parts += ["their mid taken"] * ("ask's close" in fields)
        if layout.symbols:
            parts.append(f"symbol from {' and '.join(map(table.label, layout.symbols))}")
        parts += [f"symbol {table.symbol!r} from the header"] * bool(table.symbol)
        length = f" of {spelled(self.length)}" if self.length else ""
        return f"{table.name}: {self.count:,} {self.kind}{length}; {'; '.join(parts)}"

    def _price(self) -> tuple[str, int]:
        """The role and the place of a column by which series can be told apart."""
        pairs = (pair for roles in self.layout.series.values() for pair in roles.items())
        return next((role, k) for role, k in pairs if role in (*PRICES, "returns") and k not in self.layout.candidates)

    def _symbol_columns(self, batches: Iterable[Batch]) -> list[int] | None:
        """The symbol's columns, if these rows show that it needs more than it has."""
        layout, stamps = self.layout, self._stamps
        if not (layout.candidates and stamps):
            return None
        role, column = self._price()
        pieces = ((each, stamps.read(each), numbers(each, column, layout.decimal)) for each in batches)
        seen = symbol_columns.observe(pieces, layout.symbols + layout.candidates)
        are_bars = role in ("close", "adjusted", "returns") or not (seen.times % MINUTE).any()
        if role == "returns":
            seen = seen._replace(prices=seen.prices * 1e-9)  # they may conflict, but have no level
        more = symbol_columns.splitting(self._table, seen, layout.symbols, layout.candidates, are_bars)
        return layout.symbols + more if more else None

    def _has_ticks_in_bar_columns(self, steps: Ints) -> bool:
        """Some programs write a tick as a bar with no open, and with the ask and the bid for its high and low."""
        fields, table = self.layout.fields, self._table
        if (
            not fields.keys() >= {"open", "close"}
            or self._choices.source_bar
            or "close=" in (self._choices.columns or "")
        ):
            return False
        has_open = any(cell.strip("0.,") for cell in cells_of(table.sample.columns[fields["open"]]))
        is_last = meaning(table.header.names[fields["close"]])[0] == "price"
        return not has_open or (is_last and len(steps) > 2 and np.mean(steps % (_length(steps) or 1) != 0) > 0.5)

    def _steps(self) -> tuple[Ints, bool]:
        """The sample's steps in time within each symbol, and whether all its timestamps are on whole minutes."""
        sample, keys = self._table.sample, self.layout.symbols
        if not self._stamps:
            return np.array([DAY]), True
        times = self._stamps.read(sample)
        codes = joined_symbols(sample, keys)[1] if keys else np.zeros(len(times), np.int64)
        rows = Rows(times, codes, {}).take(times != NAT)
        if len(self.layout.stamps) == 2 and "date=" not in (self._choices.columns or ""):
            contradictions.check_trading_day(self._table, self.layout.stamps[0], rows)
        steps = steps_of(rows := rows.in_order())
        if not len(steps):  # a sample of many symbols may hold each but once
            steps = steps_of(Rows(rows.times, 0 * rows.codes, {}))
            steps = steps[steps > 0]
        return steps, not (rows.times % MINUTE).any()

    def _rows(self, batch: Batch) -> Rows:
        count, layout = len(batch.places), self.layout
        if self._stamps:
            times = self._stamps.read(batch)
            self._is_timed = self._is_timed or bool((times[times != NAT] % DAY).any())
        elif (self._seen + count) * (step := self.length or DAY) < LATEST:
            times = np.arange(self._seen + 1, self._seen + count + 1) * step
        else:
            raise InputError(
                f"{self._table.name} has too many rows to date. Pass a shorter --source-bar, such as 1min."
            )
        self._seen += count
        parts, places = [], []
        for name, roles in layout.series.items():
            rows, own = Rows(times, np.zeros(0, np.int64), self._values(batch, roles)), np.arange(count)
            keep = self._kept(batch, rows, name)
            rows = rows._replace(codes=self._codes(batch, name, keep))
            self._check(batch, roles, rows)
            keep &= rows.codes >= 0
            parts.append(rows if keep.all() else rows.take(keep))
            places.append(own if keep.all() else own[keep])
        rows = joined(parts)
        if self._stamps and not self._stamps.zoned and self._zone != "UTC":
            place = np.concatenate(places)
            instants = localize.placed(rows.times, self._zone, batch, place)
            if (repeated := instants == NAT).any():
                self._repeated.append((rows.take(repeated), batch.where, np.asarray(batch.places)[place[repeated]]))
                return rows._replace(times=instants).take(~repeated)
            return rows._replace(times=instants)
        return rows

    def _check(self, batch: Batch, roles: Roles, rows: Rows) -> None:
        contradictions.check_range(self._table, batch, roles, rows)
        role = "close" if "close" in roles else "price"
        if role in roles and self._table.separator and not self._choices.decimal and rows.codes.min() >= 0:
            contradictions.check_thousands(batch, roles[role], rows, role)

    def _values(self, batch: Batch, roles: Roles) -> dict[str, Floats]:
        decimal, percent = self.layout.decimal, self._choices.percent
        values = {
            role: splits(batch, k, decimal, "split=" not in (self._choices.columns or ""))
            if role == "split"
            else numbers(batch, k, decimal, percent and role == "returns")
            for role, k in roles.items()
        }
        for role in OHLC:
            if f"ask's {role}" in values:
                values[role] = (values[role] + values.pop(f"ask's {role}")) / 2
        if "adjusted" in values:
            adjusted, close = values.pop("adjusted"), values["close"]
            with np.errstate(all="ignore"):  # in this order, a high that is the close stays exactly that
                values |= {role: values[role] / close * adjusted for role in OHLC[:3] if role in values}
            values["close"] = adjusted
        if "realized" in values:
            realized, cure = values["realized"], "Leave it empty, or name another column with --realized"
            wrong = (realized < 0) | np.isinf(realized)
            if self.layout.realized is not None:
                batch.refuse(batch.columns[roles["realized"]], wrong, f"is no realized variance. {cure}")
            unit = 100**2 if self._choices.percent else 1
            values["realized"] = np.where(wrong | (realized == 0), np.nan, realized / unit)  # 0 is for a missing day
        return values

    def _kept(self, batch: Batch, rows: Rows, name: str) -> Bools:
        """All but blank rows, those with no timestamp, and the gaps in a column that is one symbol's among several."""
        keep: Bools = rows.times != NAT
        if name or self._table.symbol or not keep.all():
            filled = np.logical_or.reduce([~np.isnan(each) for each in rows.values.values()])
            if (lost := filled & ~keep).any():
                self._unstamped.append((int(lost.sum()), f"{batch.where} {batch.places[int(lost.argmax())]}"))
            if len(self.layout.series) > 1 or self._table.symbol:
                keep &= filled
        return keep

    def _codes(self, batch: Batch, name: str, kept: Bools) -> Ints:
        if not self.layout.symbols:
            return np.full(len(batch.places), self._code(name or self._table.symbol))
        names, codes = joined_symbols(batch, self.layout.symbols)
        names = [each and f"{each} {name}" for each in names] if name else names
        if "" in names:
            unnamed = np.array([not each for each in names])[codes] & kept
            batch.refuse(batch.columns[self.layout.symbols[0]], unnamed, "is no symbol. Name the row's symbol")
        known: Ints = np.array([self._code(each) if each else -1 for each in names], np.int64)[codes]
        return known

    def _code(self, name: str) -> int:
        self._foreign = self._foreign or ("" if name.isascii() else name)
        return self._code_of(name)

    def _repeated_hours(self) -> Rows:
        rows = joined([each[0] for each in self._repeated])
        way = slice(None, None, -1 if self.newest_first else 1)
        second, unclear = (each[way] for each in localize.second_pass(rows.times[way], rows.codes[way], self.ticks))
        if unclear.any() and not self._choices.repeated_hour:
            row = int(unclear.argmax())
            place = f"{self._repeated[0][1]} {np.concatenate([each[2] for each in self._repeated])[row]}"
            cause = f"{pd.Timestamp(rows.times[row])} happened twice in {self._zone}, and the rows do not show which"
            cure = "Pass --repeated-hour first or second, or --source-timezone if the file keeps another clock"
            raise InputError(f"{place}: {cause} this is. {cure}.")
        second = np.where(unclear, self._choices.repeated_hour == "second", second)
        return rows._replace(times=localize.to_utc(rows.times, self._zone, ~second))

    def _counted(self, rows: Rows) -> Rows:
        if not len(rows.times):
            return rows
        if self._ends and self.length:
            ends = -(-rows.times // SECOND) * SECOND if self.length >= SECOND else rows.times  # as in 09:30:59.999
            rows = rows._replace(times=ends - self.length)
        steps = np.diff(rows.times) if is_sorted(rows.times) else steps_of(rows)
        is_watched = not self._is_timed or (self.layout.candidates and not self.ticks)
        if is_watched and not steps.all():
            self._repeats += int(np.count_nonzero(steps_of(rows) == 0))
        if self.layout.candidates and len(steps):
            self._longest_steps = np.maximum(self._longest_steps, [-steps.min(), steps.max()]).tolist()
        self._rises += int(np.count_nonzero(steps > 0))
        self._falls += int(np.count_nonzero(steps < 0))
        self.first, self.last = min(self.first, int(rows.times.min())), max(self.last, int(rows.times.max()))
        self.count += len(rows.times)
        return rows


def _length(steps: Ints) -> int | None:
    """The shortest step that is not a stray. Days are whole, whatever the clocks did."""
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    if not len(lengths):
        return None
    length = int(lengths[counts >= counts.max() / 10][0])
    return length if length < 23 * HOUR else round(length / DAY) * DAY
