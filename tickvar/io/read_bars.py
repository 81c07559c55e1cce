"""Bars and returns, from files as users have them. docs/input.md has the rules."""

import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Floats
from tickvar.bars.splits import adjustments_of
from tickvar.errors import InputError
from tickvar.io.frames import Frame, as_pandas, in_our_columns, is_frame
from tickvar.io.merge import Input, MergedInput
from tickvar.io.options import ReadOptions
from tickvar.io.reference import Source, instruments_of
from tickvar.io.to_bars import bars_of, ticks_of

if TYPE_CHECKING:
    from tickvar.bars.builder import BarMemory

log = logging.getLogger(__name__)

Place = str | os.PathLike[str]


class Chunk(NamedTuple):
    bars: pd.DataFrame
    progress: float  # the share of the input that has been read, from 0 to 1


def read_bars(
    path: Place | Sequence[Place] | Frame,
    timezone: str | None = None,
    *,
    calendar: str | None = None,
    instruments: Source | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Read bars or ticks from a file, a folder, a list of them or a table, and return bars in order of time.

    A table is a pandas or polars DataFrame, or an Arrow table.

    `timezone` is the market's clock, and the zone of timestamps that carry none; UTC if not given. The `options` are
    the command line's input options, such as `bar="5min"`, `day_first=True`, `symbol="SPY"` or `stamped="end"`.
    `calendar` and `instruments` are as for an engine, and give `regular_hours` each symbol's clock and half days.

    >>> import pathlib, tempfile, tickvar
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "SPY.csv")
    ...     _ = path.write_text("Date;Time;Close\\n21.03.2024;09:30;500,5\\n")
    ...     tickvar.read_bars(path, timezone="America/New_York")
                      timestamp symbol  close
    0 2024-03-21 13:30:00+00:00    SPY  500.5
    """
    known = instruments_of(timezone, calendar, instruments)
    choices = ReadOptions(known.usual.timezone, instruments=known, **options)
    tables = [bars for bars, _ in bars_of(MergedInput(input_of(path), choices, None), choices)]
    return pd.concat(tables, ignore_index=True)


def as_bars(table: Frame, zone: str) -> pd.DataFrame:
    """For an engine. Rows keep their order, unless each holds several symbols or needs other work."""
    frame = as_pandas(table)
    renamed = in_our_columns(frame, zone)
    return read_bars(frame, zone) if renamed is None else renamed


def read_chunks(
    paths: Sequence[Path], timezone: str | None, memory: "BarMemory | None" = None, **options: Any
) -> Iterator[Chunk]:
    """The files' bars, in order of time, in memory that does not grow with them."""
    choices = ReadOptions(timezone, **options)
    with tempfile.TemporaryFile() as spool:
        for bars, progress in bars_of(MergedInput(paths, choices, spool), choices, memory):
            yield Chunk(bars, progress)


def read_ticks(paths: Sequence[Path], timezone: str | None, **options: Any) -> Iterator[Chunk]:
    """The files' trades or quotes themselves, unfiltered, in order of time."""
    choices = ReadOptions(timezone, **options)
    if choices.bar:
        raise InputError("--ticks sends no bars. Drop --bar here, and give it to tickvar serve.")
    with tempfile.TemporaryFile() as spool:
        for ticks, progress in ticks_of(MergedInput(paths, choices, spool), choices):
            yield Chunk(ticks, progress)


def read_returns(path: Path, timezone: str | None, **options: Any) -> Floats:
    """One symbol's returns: the `returns` column as it is, or the log returns of the bars that the engine accepts."""
    choices = ReadOptions(timezone, **options)
    if choices.returns is not None and not (choices.bar or choices.regular_hours):
        input_ = MergedInput([path], choices, None)
        _check_one(path, list(input_.symbols))
        given = np.concatenate([rows.values["returns"] for rows in input_.windows()])
        returns: Floats = given[np.isfinite(given)] / (100 if choices.percent else 1)
        _note_left_out(path, len(given) - len(returns))
        return returns
    return with_returns(path, read_chunks([path], timezone, **options))["log_return"].to_numpy()


def with_returns(path: Path, chunks: Iterator[Chunk]) -> pd.DataFrame:
    """One symbol's bars that the engine accepts, after the first, each with its `log_return`."""
    bars = pd.concat(chunk.bars for chunk in chunks)
    _check_one(path, list(bars["symbol"].unique()))
    bars["adjustment"] = adjustments_of(*bars.reindex(columns=["adjustment", "split"]).to_numpy().T)
    bars["adjustment"] = bars["adjustment"].fillna(1.0)
    prices = bars[["close", "adjustment"]].to_numpy()
    sound: pd.DataFrame = bars[((prices > 0) & np.isfinite(prices)).all(axis=1)].drop_duplicates("timestamp")
    closes, adjustments = sound["close"].to_numpy(), sound["adjustment"].to_numpy()
    _note_left_out(path, len(bars) - len(sound))
    return sound.iloc[1:].assign(log_return=np.log(closes[1:] / (closes[:-1] * adjustments[1:])))


def _note_left_out(path: Path, count: int) -> None:
    if count:
        log.warning("%s: %s rows with no usable value, or a repeated stamp, were left out.", path, f"{count:,}")


def input_of(given: Place | Sequence[Place] | Frame) -> Input:
    if is_frame(given):
        return as_pandas(given)
    places = [given] if isinstance(given, str | os.PathLike) else given
    if not isinstance(places, Sequence) or not all(isinstance(each, str | os.PathLike) for each in places):
        raise InputError(f"The input is a {type(given).__name__}. Give a path, a list of paths or a DataFrame.")
    return [Path(each).expanduser() for each in places]


def _check_one(path: Path, symbols: list[str]) -> None:
    if len(symbols) > 1:
        listed = ", ".join(map(repr, symbols[:10])) + (", ..." if len(symbols) > 10 else "")
        raise InputError(f"{path} holds {len(symbols):,} symbols. Choose one with --symbol: {listed}.")
