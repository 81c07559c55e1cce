"""Days from files: as they stand if the files are daily, and otherwise measured. docs/realized.md has the rules."""

import logging
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tickvar.bars.builder import BarMemory
from tickvar.bars.daily import TICK_BAR, DailyAggregator
from tickvar.bars.realized_measures import MIN_RETURNS
from tickvar.bars.schema import REJECTED, reason_of
from tickvar.bars.tables import Bars
from tickvar.calendars.durations import bar_length
from tickvar.calendars.units import DAY
from tickvar.errors import InputError
from tickvar.io.frames import Frame
from tickvar.io.merge import Input, MergedInput
from tickvar.io.options import ReadOptions
from tickvar.io.read_bars import Chunk, Place, input_of
from tickvar.io.reference import Source, instruments_of
from tickvar.io.to_bars import bars_of

log = logging.getLogger(__name__)

SHORT_DAY = 0.45  # of the usual number of returns; an early close has more


def realized(
    path: Place | Sequence[Place] | Frame,
    timezone: str | None = None,
    *,
    calendar: str | None = None,
    instruments: Source | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Measure ticks or intraday bars: one row a symbol and local day, with its return and its realized variance.

    The arguments are those of `read_bars`. The rows are daily bars, so `Engine.run` takes them.

    >>> import tickvar
    >>> minutes = pd.date_range("2024-03-04 09:30", periods=11, freq="min")
    >>> bars = pd.DataFrame({"timestamp": minutes, "close": 100 * np.exp(0.001 * np.arange(11))})
    >>> tickvar.realized(bars, timezone="America/New_York")[["date", "open_to_close", "realized"]]
             date  open_to_close  realized
    0  2024-03-04           0.01   0.00001
    """
    known = instruments_of(timezone, calendar, instruments)
    chunks = measure(input_of(path), known.usual.timezone, instruments=known, **options)
    return pd.concat([chunk.bars for chunk in chunks], ignore_index=True)


def measure(given: Input, timezone: str | None, **options: Any) -> Iterator[Chunk]:
    """The days of intraday input, in order of time, in memory that does not grow with it."""
    with _opened(given, choices := ReadOptions(timezone, **options)) as (daily, chunks):
        if daily:
            cure = "Give ticks or intraday bars; fit and replay read daily files themselves"
            raise InputError(f"{daily} has one row a day, which leaves nothing to measure. {cure}.")
        yield from _measured(chunks, DailyAggregator(choices.all_instruments))


def read_days(
    paths: Sequence[Path],
    timezone: str | None,
    memory: BarMemory | None = None,
    days: DailyAggregator | None = None,
    **options: Any,
) -> Iterator[Chunk]:
    """Daily bars. They lack a `realized` column only if the input is daily and has none."""
    with _opened(paths, choices := ReadOptions(timezone, **options), memory) as (daily, chunks):
        yield from chunks if daily else _measured(chunks, days or DailyAggregator(choices.all_instruments))


def read_history(paths: Sequence[Path], days: DailyAggregator, **options: Any) -> Iterator[Chunk]:
    """The days before a live feed. The last of intraday input stays open in `days`, as the feed may carry it on.

    `--bar` and `--regular-hours` describe that feed too, so daily files pass them by.
    """
    intraday = {name: options.pop(name, None) for name in ("bar", "regular_hours")}
    choices = ReadOptions(days.instruments.usual.zone, instruments=days.instruments, **options)
    with _opened(paths, choices, **intraday) as (daily, chunks):
        yield from chunks if daily else _measured(chunks, days, finish=False)


def watched(chunks: Iterable[Chunk], days: DailyAggregator) -> Iterator[Chunk]:
    """The same bars, measured into `days` as they go by."""
    for chunk in chunks:
        days.take(Bars.of(chunk.bars))
        yield chunk


@contextmanager
def _opened(
    given: Input, choices: ReadOptions, memory: BarMemory | None = None, **intraday: Any
) -> Iterator[tuple[str | None, Iterator[Chunk]]]:
    """The name of a daily table, if the input is daily; and its bars, which if not are those to be measured."""

    def within_days(choices: ReadOptions) -> ReadOptions:
        return replace(choices, bar=None) if choices.bar and bar_length(choices.bar) == DAY else choices

    with tempfile.TemporaryFile() as spool:
        input_ = MergedInput(given, within_days(choices), spool)
        if len(input_.daily) > 1:
            held = f"{input_.daily[True]} has one row a day, and {input_.daily[False]} has more"
            raise InputError(f"{held}. Turn that into days first, with tickvar realized.")
        daily = None if False in input_.daily else input_.daily.get(True, next(iter(input_.kinds.values())))
        choices = within_days(choices if daily else replace(choices, **intraday))
        if "trades" in input_.kinds or "quotes" in input_.kinds:
            choices = replace(choices, bar=choices.bar or TICK_BAR)
        yield daily, (Chunk(*each) for each in bars_of(input_, choices, memory))


class _ShortDays:
    """Days with far fewer prices than their symbol's usual one. A daily model takes each for a quiet, whole day."""

    def __init__(self) -> None:
        self._days, self._returns, self._short = Counter[str](), Counter[str](), Counter[str]()
        self._ends_short: dict[str, bool] = {}

    def add(self, days: pd.DataFrame) -> None:
        for name, count in zip(days["symbol"].tolist(), days["intraday_returns"].tolist(), strict=True):
            self._ends_short[name] = count * self._days[name] < SHORT_DAY * self._returns[name]
            self._short[name] += self._ends_short[name]
            self._days[name] += 1
            self._returns[name] += count

    def warn(self) -> None:
        if cut := [name for name, is_short in self._ends_short.items() if is_short]:
            effect = "Its variance is only a part of a day's, so a VaR for the next is too low. Cut it off"
            log.warning("The last day of %s has few prices. %s.", ", ".join(map(repr, cut[:5])), effect)
        if often := [name for name, count in self._short.items() if count > max(self._days[name] / 10, 1)]:
            effect = "A daily VaR is then too low on whole days. Choose a --timezone whose midnight ends the session"
            log.warning("Many days of %r have few prices, as Sunday evenings do. %s.", often[0], effect)


def _measured(chunks: Iterator[Chunk], days: DailyAggregator, finish: bool = True) -> Iterator[Chunk]:
    left_out, short, count, unknown = Counter[str](), _ShortDays(), 0, 0

    def tables() -> Iterator[Chunk]:
        for bars, progress in chunks:
            closed, statuses = days.take(given := Bars.of(bars))
            given.warn_of_lost_splits(statuses)
            left_out.update(reason_of(each) for each in statuses[statuses >= REJECTED].tolist())
            # Days that are over close with the others of their date, whether or not their symbols trade again.
            over = days.close(days.sums["end"] <= bars["timestamp"].iloc[-1].value)
            yield Chunk(days.table(np.concatenate([closed, over])), progress)
        yield Chunk(days.table(days.close(finish)), 1.0)

    for chunk in tables():
        if len(chunk.bars):
            count, unknown = count + len(chunk.bars), unknown + int(chunk.bars["realized"].isna().sum())
            short.add(chunk.bars)
            yield chunk
    short.warn()
    if left_out:
        log.warning("Bars left out of the days: %s.", ", ".join(f"{n:,} {reason}" for reason, n in left_out.items()))
    if left_out["late"]:
        log.warning("Late bars belong to a day that has closed, and stays incomplete. Cut the input between days.")
    if finish and not count:
        raise InputError("No bar has a price above zero, so no day can be measured. Check the prices, or --columns.")
    zones = ", ".join(sorted({days.instruments.of(name).zone for name in days.slots}))
    log.info("Measured %s days, from midnight to midnight in %s.", f"{count:,}", zones)
    if unknown:
        cause = f"they have under {MIN_RETURNS} returns, or a price that never moved"
        log.warning("%s of them have no realized variance: %s.", f"{unknown:,}", cause)
