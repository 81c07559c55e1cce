"""Each symbol's scored returns and forecasts, from a table of ours or of another system's."""

import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tickvar.arrays import Bools, Floats, Ints
from tickvar.bars.schema import UNNAMED
from tickvar.calendars.timestamps import times_of, utc_index
from tickvar.calendars.units import HOUR
from tickvar.errors import InputError
from tickvar.evaluation.forecast_columns import FURTHER, PIT, PLACE, READY, RETURNS, Columns, VarColumn
from tickvar.io.external_sort import Rows, joined
from tickvar.io.formats.sources import readable
from tickvar.io.merge import Input, tables_of
from tickvar.io.options import ReadOptions
from tickvar.io.read_bars import input_of
from tickvar.stats.quiet import quietly
from tickvar.stream.rows import suffix

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]

FOR_BARS = ("bar", "regular_hours", "percent", "stamped", "source_bar")
SLOT_MINUTES = 30


def label_of(level: float, side: str | None, horizon: str | None = None) -> str:
    """A portfolio has no side."""
    return " ".join(filter(None, [f"{100 * level:.10g}%", side, horizon and f"({horizon})"]))


@dataclass(frozen=True)
class VarSeries:
    """One level and side. `published` is the VaR that the row before gave for the coming bar."""

    level: float
    side: str
    losses: Floats
    var: Floats
    es: Floats | None
    published: Floats | None
    horizon: str | None = None

    @property
    def tail(self) -> float:
        return round(1 - self.level, 12)

    @property
    def label(self) -> str:
        return label_of(self.level, self.side, self.horizon)

    @property
    def ending(self) -> str:
        return f"{self.side}_{suffix(self.level)}"

    @cached_property
    def hits(self) -> Bools:
        return self.losses > self.var


@dataclass(frozen=True)
class ScoredSeries:
    symbol: str
    times: pd.DatetimeIndex | None  # on the market's clock
    returns: Floats
    pit: Floats | None
    tracks: list[VarSeries]
    further: dict[str, Floats]
    log_returns: bool  # if not, the unit is unknown
    spans: dict[str, "ScoredSeries"] = field(
        default_factory=dict
    )  # by horizon: its windows, each stamped by its last bar

    @cached_property
    def step_hours(self) -> float:
        """The usual time from one row to the next."""
        if self.times is None or len(self.times) < 2:
            return math.nan
        return float(np.median(np.diff(times_of(self.times)))) / HOUR

    @property
    def intraday(self) -> bool:
        return self.step_hours < 12

    @property
    def daily(self) -> bool:
        return 12 <= self.step_hours <= 36

    def stamp(self, place: int) -> str:
        if self.times is None:
            return f"row {place + 1:,}"
        return self.times[place].strftime("%Y-%m-%d %H:%M" if self.intraday else "%Y-%m-%d")

    @cached_property
    def slots(self) -> tuple[list[str], Ints]:
        """The half hours of the day that have bars, and each bar's place among them; none for daily bars."""
        if self.times is None or not self.intraday:
            return [], np.zeros(0, np.int64)
        places, starts = pd.factorize((60 * self.times.hour + self.times.minute) // SLOT_MINUTES, sort=True)
        return ["{:02}:{:02}".format(*divmod(start * SLOT_MINUTES, 60)) for start in starts], places

    def worst_breaches(self, most: int) -> list[tuple[float, int, VarSeries]]:
        """Each as a multiple of its VaR, with its place. Only a side's lowest level counts, so no bar comes twice."""
        found = []
        for track in {each.side: each for each in sorted(self.tracks, key=lambda each: -each.level)}.values():
            places = np.flatnonzero(track.hits)
            var = track.var[places]
            depths = np.divide(track.losses[places], var, out=np.full(len(var), np.inf), where=var > 0)
            found += [(float(depths[k]), int(places[k]), track) for k in np.argsort(-depths)[:most]]
        return sorted(found, key=lambda breach: -breach[0])[:most]


class ScoredInput(NamedTuple):
    symbols: list[ScoredSeries]
    settings: dict[str, Any]  # of the replay that wrote the file, if it says
    warnings: list[str]


class ForecastTable(NamedTuple):
    """A table's rows, in its own order."""

    rows: Rows
    symbols: list[str]
    returns: str  # the name of their column
    claims: list[VarColumn]
    spans: dict[str, list[VarColumn]]
    stamped: bool = True
    name: str = ""
    where: str = ""  # such as "desk.csv, line"

    def place(self, row: Any) -> str:
        return f"{self.where} {int(self.rows.values[PLACE][row])}"

    def scored(self) -> Bools:
        """Which rows are ready, and have a return and every VaR."""
        values = self.rows.values
        return np.asarray((values[READY] > 0) & ~_lacking(values, RETURNS, self.claims))


@quietly()
def read_series(given: Source, columns: Columns, timezone: str | None, /, **options: Any) -> ScoredInput:
    """The `options` are those of `tickvar.read_bars` that say how a table is written."""
    if unfit := [name for name in FOR_BARS if options.get(name)]:
        raise InputError(f"{unfit[0]} is for bars, and these are forecasts. Leave it out.")
    source = input_of(given)
    settings = {} if isinstance(source, pd.DataFrame) or not source else _settings_in(source[0])
    choices = ReadOptions(timezone or settings.get("timezone"), **options)
    read = _read(source, columns, choices)
    scored, warnings = read.scored(), list[str]()
    if (left_out := (read.rows.values[READY] > 0) & ~scored).any():
        warnings.append(f"{read.place(left_out.argmax())}: no return or no VaR. Rows left out: {left_out.sum():,}.")
    if scored.any():
        warnings += _doubts(read, scored)
    codes = read.rows.codes
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes, minlength=len(read.symbols)).cumsum()[:-1])
    pairs = zip(read.symbols, groups, strict=True)
    histories = [series_of(read, scored, symbol, _in_order(read, places), choices.zone) for symbol, places in pairs]
    return ScoredInput(histories, settings, warnings)


def series_of(read: ForecastTable, scored: Bools, symbol: str, places: Ints, zone: str) -> ScoredSeries:
    """`places` are those of the symbol's rows, in order of time."""
    values, kept, before = read.rows.values, places[scored[places]], np.append(-1, places[:-1])[scored[places]]
    own = slice(kept[0], kept[-1] + 1) if len(kept) and (np.diff(kept) == 1).all() else kept  # a slice copies nothing
    return ScoredSeries(
        symbol,
        _times(read, kept, zone),
        values[RETURNS][own],
        values[PIT][own] if PIT in values else None,
        [_track(values, claim, RETURNS, own, before) for claim in read.claims],
        {name: each[own] for name, each in values.items() if FURTHER.match(name)},
        read.returns == "log_return",
        dict(_windows(read, symbol, places, column, zone) for column in read.spans),
    )


def _lacking(values: dict[str, Floats], returns: str, claims: list[VarColumn], places: Any = slice(None)) -> Bools:
    return np.asarray(np.any([np.isnan(values[name][places]) for name in (returns, *(c.var for c in claims))], axis=0))


def _times(read: ForecastTable, kept: Ints, zone: str) -> pd.DatetimeIndex | None:
    times = utc_index(read.rows.times[kept])
    return times.tz_convert(zone) if read.stamped else None


def _windows(read: ForecastTable, symbol: str, places: Ints, column: str, zone: str) -> tuple[str, ScoredSeries]:
    """One horizon's windows: the rows at which they matured."""
    values, claims, horizon = read.rows.values, read.spans[column], column.rpartition("_")[2]
    kept, is_log = places[~_lacking(values, column, claims, places)], read.returns == "log_return"
    tracks = [replace(_track(values, claim, column, kept, kept), horizon=horizon) for claim in claims]
    return horizon, ScoredSeries(symbol, _times(read, kept, zone), values[column][kept], None, tracks, {}, is_log)


def _read(given: Input, columns: Columns, choices: ReadOptions) -> ForecastTable:
    codes: dict[str, int] = {}

    def code_of(name: str) -> int:
        name = name or choices.symbol or UNNAMED
        return codes.setdefault(name, len(codes)) if choices.symbol in (None, name) else -1

    found: list[ForecastTable] = []
    for table, _ in tables_of(given, choices):
        if found:
            raise InputError(f"{found[0].name} and {table.name} are two tables. Backtest one at a time.")
        with readable(table.name):
            intake = columns.intake(table, choices, code_of)
            pieces = [each for each in intake.pieces() if len(each.times)]
        if not pieces:
            whose = f" of {choices.symbol!r}" if choices.symbol else ""
            raise InputError(f"{table.name} holds no rows{whose}. Give a table that does.")
        stamped = bool(intake.layout.stamps)
        about = columns.returns_in(table), columns.claims(table), columns.spans(table)
        found.append(ForecastTable(joined(pieces), list(codes), *about, stamped, table.name, table.sample.where))
    return found[0]


def _in_order(read: ForecastTable, places: Ints) -> Ints:
    places = places[np.argsort(read.rows.times[places], kind="stable")]
    if (repeated := np.diff(read.rows.times[places]) == 0).any():
        raise InputError(
            f"{read.place(places[repeated.argmax() + 1])}: the symbol already has a row with this stamp. "
            "Remove it, or name the column of symbols, as in --columns symbol=Book."
        )
    return places


def _track(values: dict[str, Floats], claim: VarColumn, returns: str, kept: Ints | slice, before: Ints) -> VarSeries:
    published = None
    if claim.published:
        known = before >= 0
        if "scored" in values:  # in a file that was filtered, the row before may have forecast another bar
            known &= values["scored"][kept] - values["scored"][before] == 1
        published = np.where(known, values[claim.published][before], np.nan)

    def signed(name: str, sign: int) -> Floats:
        return values[name][kept] if sign > 0 else -values[name][kept]

    losses = signed(returns, -1 if claim.side == "long" else 1)
    es = signed(claim.es, claim.sign) if claim.es else None
    return VarSeries(claim.level, claim.side, losses, signed(claim.var, claim.sign), es, published)


def _doubts(read: ForecastTable, scored: Bools) -> Iterator[str]:
    """Refuse a column of the wrong sign, and warn of one that seems to be in another unit."""
    values = read.rows.values
    spread = float(values[RETURNS][scored].std())
    for claim in read.claims:
        for name in filter(None, (claim.var, claim.es)):
            if np.mean(claim.sign * values[name][scored] < 0) > 0.5:
                cure = "Leave out --quantiles" if claim.sign < 0 else "If it is given as a return, pass --quantiles"
                raise InputError(f"{read.name}: {name!r} is a gain, not a loss, on most rows. {cure}; or check --side.")
        usual = float(np.median(claim.sign * values[claim.var][scored]))
        if "scored" not in values and not spread / 10 < usual < 30 * spread:
            yield (
                f"{claim.var!r} is about {usual:.3g}, but the returns' standard deviation is {spread:.3g}. "
                "Check that both are in the same unit."
            )


def _settings_in(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(pq.read_metadata(path).metadata[b"tickvar"])["settings"]) if path.is_file() else {}
    except (OSError, pa.ArrowException, KeyError, TypeError, ValueError):
        return {}
