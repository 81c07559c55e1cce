"""One table's rows, as numbers on the UTC clock, and the line that says how it was understood."""

import logging
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from tickvar.arrays import Bools, Floats, Ints
from tickvar.calendars.durations import spelled
from tickvar.calendars.units import DAILY, DAY, HOUR, MINUTE, NAT, SECOND
from tickvar.errors import InputError
from tickvar.io.external_sort import Rows, is_sorted, joined, steps_of
from tickvar.io.formats.table import Batch, Table
from tickvar.io.options import ReadOptions
from tickvar.io.parsing import localize
from tickvar.io.parsing.columns import detect_layout
from tickvar.io.parsing.content import OHLC, Roles
from tickvar.io.parsing.numbers import numbers, symbols
from tickvar.io.parsing.timestamps import LATEST, TimestampParser

log = logging.getLogger(__name__)


class TableReader:
    """`code_of` gives a symbol's number, or -1 if it is not wanted. The empty name is the table's own symbol."""

    def __init__(self, table: Table, choices: ReadOptions, code_of: Callable[[str], int]) -> None:
        self._table, self._choices, self._code_of = table, choices, code_of
        self.layout = layout = detect_layout(table, choices)
        self._stamps = TimestampParser(table, layout.stamps, choices) if layout.stamps else None
        self._zone = choices.source_timezone or (self._stamps and self._stamps.named_zone) or choices.zone
        self.count = self._rises = self._falls = self._seen = 0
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
        kinds = {"returns": "returns", "close": "bars", "price": "trades", "bid": "quotes"}
        self.kind = next(kind for role, kind in kinds.items() if role in layout.fields)
        self.ticks = self.kind in ("trades", "quotes")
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
        wanted |= {} if layout.symbol is None else {layout.symbol: pa.dictionary(pa.int32(), pa.string())}
        for batch in self._table.batches(wanted, layout.decimal):
            if batch.places:
                yield self._counted(self._rows(batch))
        if self._repeated:
            yield self._counted(self._repeated_hours())
        if self._foreign and self._table.guessed_encoding:
            guess = f"the symbol {self._foreign!r} rests on a guess that the text is {self._table.guessed_encoding}"
            log.warning("%s: %s. If it looks wrong, pass --encoding.", self._table.name, guess)
        if self._unstamped:
            count, place = sum(count for count, _ in self._unstamped), self._unstamped[0][1]
            log.warning("%s: no timestamp. %s such rows were left out.", place, f"{count:,}")

    def account(self) -> str:
        table, layout, stamps = self._table, self.layout, self._stamps
        fields = {"close" if role == "adjusted" else role: k for role, k in layout.fields.items()}
        parts = [*dict.fromkeys(table.notes)] + ["decimal commas"] * (layout.decimal == ",")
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
        if layout.symbol is not None:
            parts.append(f"symbol from {table.label(layout.symbol)}")
        length = f" of {spelled(self.length)}" if self.length else ""
        return f"{table.name}: {self.count:,} {self.kind}{length}; {'; '.join(parts)}"

    def _steps(self) -> tuple[Ints, bool]:
        """The sample's steps in time within each symbol, and whether all its timestamps are on whole minutes."""
        sample, symbol = self._table.sample, self.layout.symbol
        if not self._stamps:
            return np.array([DAY]), True
        times = self._stamps.read(sample)
        codes = np.zeros(len(times), np.int64) if symbol is None else symbols(sample, symbol)[1]
        rows = Rows(times, codes, {}).take(times != NAT).in_order()
        steps = steps_of(rows)
        if not len(steps):  # a sample of many symbols may hold each but once
            steps = steps_of(Rows(rows.times, 0 * rows.codes, {}))
            steps = steps[steps > 0]
        return steps, not (rows.times % MINUTE).any()

    def _rows(self, batch: Batch) -> Rows:
        count, layout = len(batch.places), self.layout
        if self._stamps:
            times = self._stamps.read(batch)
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

    def _values(self, batch: Batch, roles: Roles) -> dict[str, Floats]:
        values = {role: numbers(batch, k, self.layout.decimal) for role, k in roles.items()}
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
        if name or not keep.all():
            filled = np.logical_or.reduce([~np.isnan(each) for each in rows.values.values()])
            if (lost := filled & ~keep).any():
                self._unstamped.append((int(lost.sum()), f"{batch.where} {batch.places[int(lost.argmax())]}"))
            if len(self.layout.series) > 1:
                keep &= filled
        return keep

    def _codes(self, batch: Batch, name: str, kept: Bools) -> Ints:
        if name or self.layout.symbol is None:
            return np.full(len(batch.places), self._code(name))
        names, codes = symbols(batch, self.layout.symbol)
        if "" in names:
            unnamed = np.array([not each for each in names])[codes] & kept
            batch.refuse(batch.columns[self.layout.symbol], unnamed, "is no symbol. Name the row's symbol")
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
