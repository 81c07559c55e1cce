"""Tables and values that a program hands over, read by the rules of files but kept in the order given."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, Protocol, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
import pyarrow as pa

from tickvar.arrays import Ints
from tickvar.bars.schema import BAR_FIELDS, TICK_FIELDS
from tickvar.calendars.timestamps import JITTER, Timestamp, column_nanoseconds, is_second_pass, nanoseconds, utc_index
from tickvar.calendars.units import MINUTE, NAT
from tickvar.errors import InputError
from tickvar.io.formats.columnar import frame_table
from tickvar.io.formats.header import Header
from tickvar.io.formats.table import Batch, Table
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.aliases import is_value, meaning
from tickvar.io.parsing.numbers import decimal_mark, numbers
from tickvar.io.parsing.splits import is_called_split, splits
from tickvar.io.parsing.timestamps import TimestampParser
from tickvar.io.table_reader import TableReader

OURS = frozenset(("timestamp", "symbol", *BAR_FIELDS))


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Frame: TypeAlias = pd.DataFrame | ArrowStream  # polars' and Arrow's tables, among others


def is_frame(given: object) -> TypeGuard[Frame]:
    return hasattr(given, "__arrow_c_stream__") or hasattr(given, "collect_schema")


def as_pandas(given: Any) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        return given
    try:
        stream = given.collect() if hasattr(given, "collect_schema") and hasattr(given, "collect") else given
        frame: pd.DataFrame = pa.RecordBatchReader.from_stream(stream).read_all().to_pandas()
    except (TypeError, ValueError, pa.ArrowException):
        cure = "Give a pandas or polars DataFrame, or an Arrow table"
        raise InputError(f"The input is a {type(given).__name__}. {cure}.") from None
    return frame


def in_our_columns(frame: pd.DataFrame, zone: str) -> pd.DataFrame | None:
    """The same rows, under our names. None if they need more than that, as symbols side by side do."""
    if "timestamp" not in frame and isinstance(frame.index, pd.DatetimeIndex) and "close" in frame:
        frame = frame.assign(timestamp=frame.index).reset_index(drop=True)
    if frame.columns.nlevels > 1 or frame.columns.has_duplicates:
        return None
    own, others = OURS.intersection(frame.columns), [name for name in frame.columns if name not in OURS]
    is_whole = own >= {"timestamp", "close"}
    may_add = others and ("symbol" not in own or any(_role(name) in OURS - own for name in others))
    if frame.empty:
        return frame.rename(columns=roles_of(tuple(frame.columns)))
    if may_add or not is_whole:
        if any(frame.index.names) or frame.index.dtype.kind not in "iu":
            frame = frame.reset_index(drop=bool(own & set(frame.index.names)), allow_duplicates=True)
        told = ",".join(f"{name}={name}" for name in own - {"realized", "split"}) or None
        # Only the names are wanted of it, so a timestamp that a file would be refused for must not stop it.
        sample = frame.assign(timestamp=_any_times(frame["timestamp"])) if "timestamp" in own else frame
        reader = TableReader(frame_table(sample), ReadOptions(zone, columns=told), lambda _: 0)
        layout = reader.layout
        if reader.ticks:
            raise InputError(f"The table holds {reader.kind}, not bars. Make bars of them with tickvar.read_bars.")
        is_simple = list(layout.series) == [""] and len(layout.stamps) == 1 and len(layout.symbols) < 2
        if not is_simple or layout.ends or not layout.fields.keys() <= OURS:
            return None
        places = layout.fields | {"timestamp": layout.stamps[0]} | dict(zip(["symbol"], layout.symbols, strict=False))
        frame = pd.DataFrame(
            {role: frame.iloc[:, k] for role, k in places.items()} | {name: frame[name] for name in own - {"split"}}
        )
    if "split" in frame and frame["split"].dtype.kind not in "fiu":
        frame = frame.assign(split=frame["split"].astype("str"))
    if texts := [name for name in BAR_FIELDS if name in frame and isinstance(frame[name].dtype, pd.StringDtype)]:
        columns = {k: pa.array(frame[name]).cast(pa.string()) for k, name in enumerate(texts)}
        table = _table(texts, columns, "The DataFrame, row")
        mark = decimal_mark(table, columns)
        read = {name: (splits if name == "split" else numbers)(table.sample, k, mark) for k, name in enumerate(texts)}
        frame = frame.assign(**read)
    return frame


def _role(name: object) -> str:
    return "split" if is_called_split(name) else meaning(str(name))[0]


def _any_times(column: "pd.Series[Any]") -> Any:
    return utc_index(pd.factorize(column)[0] * MINUTE)


@lru_cache(256)
def roles_of(names: tuple[str, ...]) -> dict[str, str]:
    """Our name for each of these that is the likeliest in its role.

    >>> roles_of(("Date", "Open", "Last", "T", "Ticker", "note"))
    {'Date': 'timestamp', 'Open': 'open', 'Last': 'close', 'Ticker': 'symbol'}
    """
    best: dict[str, str] = {}
    for name in sorted(
        names, key=lambda name: (name not in (*OURS, *TICK_FIELDS), meaning(str(name))[1], not str(name).islower())
    ):
        best.setdefault(_role(name), name)
    if "close" not in best and "price" in best and best.keys() & {"open", "high", "low"}:
        best["close"] = best.pop("price")
    if len(best.get("timestamp", "")) < 2 and ("date" in best) != ("time" in best):
        best["timestamp"] = best.pop("date" if "date" in best else "time")
    roles = {name: role for role, name in best.items() if role in (*OURS, *TICK_FIELDS, "date", "time")}
    return {name: roles[name] for name in names if name in roles}


def in_our_keys(record: Mapping[str, Any]) -> dict[str, Any]:
    """One bar or tick, as a message has it."""
    own = {role: record[name] for name, role in roles_of(tuple(record)[:100]).items()}
    if "timestamp" not in own and own.keys() >= {"date", "time"}:
        own["timestamp"] = f"{own['date']} {own['time']}"
    return {**record, **own}


def instant(timestamp: Timestamp, zone: str, fold: bool = False) -> int:
    """As `nanoseconds`, but text may be in any form that a file may have it in, if that leaves no doubt."""
    try:
        return nanoseconds(timestamp, zone, fold)
    except InputError as error:
        if not isinstance(timestamp, str) or not is_value(timestamp.strip()):
            raise
        try:
            return nanoseconds(_parsed(pa.array([timestamp])).iloc[0], zone, fold)
        except (InputError, UnicodeError):
            raise error from None


def instants(timestamps: "pd.Series[Any]", symbols: Any, zone: str, latest: Callable[[str], tuple[int, int]]) -> Ints:
    """A column. `latest` gives the time and the length of a symbol's bar before these, for the repeated hour."""
    try:
        times = column_nanoseconds(timestamps, zone)
    except InputError:
        cells = pa.array([None if pd.isna(each) else str(each) for each in timestamps], pa.string())
        times = column_nanoseconds(timestamps := _parsed(cells), zone)
    if zone == "UTC" or isinstance(timestamps.dtype, pd.DatetimeTZDtype):
        return times
    seconds = column_nanoseconds(timestamps, zone, fold=True)
    if len(repeated := np.flatnonzero(seconds != times)):
        before = pd.Series(np.arange(len(times))).groupby(symbols).shift(fill_value=-1).to_numpy()
    for row in repeated.tolist():
        first, second, (last, bar) = int(times[row]), int(seconds[row]), latest(symbols[row])
        if (previous := before[row]) >= 0:
            earlier = int(times[before[previous]]) if before[previous] >= 0 else last
            last, bar = (
                max(last, int(times[previous])),
                bar or (0 if earlier == NAT else int(times[previous]) - earlier),
            )
        is_shown_by_another = row > 0 and first + JITTER < times[row - 1] <= second + JITTER
        if is_second_pass(first, second, last, bar) or is_shown_by_another:
            times[row] = second
    return times


def _table(names: list[str], columns: dict[int, pa.Array], where: str) -> Table:
    sample = Batch(columns, where, range(1, len(columns[0]) + 1))
    return Table("The DataFrame", Header(names, []), sample, lambda *_: iter(()), [])


def _parsed(cells: pa.Array) -> "pd.Series[Any]":
    table = _table(["timestamp"], {0: cells}, "The timestamps, row")
    try:
        parser = TimestampParser(table, [0], ReadOptions())
    except InputError as error:
        raise InputError(f"{error} tickvar.read_bars takes such options.") from None
    parsed = pd.Series(parser.read(table.sample).view("M8[ns]"))
    zone = "UTC" if parser.zoned else parser.named_zone
    return parsed.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT") if zone else parsed
