"""Days from files: as they stand if the files are daily, and otherwise measured. docs/realized.md has the rules."""

import logging
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tickvar.errors import InputError
from tickvar.filters.layout import REASONS, REJECTED
from tickvar.replay.input.choices import Choices
from tickvar.replay.input.gathering import Gathered, Input
from tickvar.replay.input.shaping import bars_of
from tickvar.replay.reading import Chunk, Place, input_of
from tickvar.stream.days import TICK_BAR, Days, columns_of
from tickvar.stream.measures import FEWEST_RETURNS
from tickvar.stream.spans import DAY, bar_length

log = logging.getLogger(__name__)


def realized(path: Place | Sequence[Place] | pd.DataFrame, timezone: str | None = None, **options: Any) -> pd.DataFrame:
    """Measure ticks or intraday bars: one row a symbol and local day, with its return and its realized variance.

    The arguments are those of `read_bars`. The rows are daily bars, so `Engine.run` takes them.

    >>> import tickvar
    >>> minutes = pd.date_range("2024-03-04 09:30", periods=11, freq="min")
    >>> bars = pd.DataFrame({"timestamp": minutes, "close": 100 * np.exp(0.001 * np.arange(11))})
    >>> tickvar.realized(bars, timezone="America/New_York")[["date", "open_to_close", "realized"]]
             date  open_to_close  realized
    0  2024-03-04           0.01   0.00001
    """
    return pd.concat([chunk.bars for chunk in measure(input_of(path), timezone, **options)], ignore_index=True)


def measure(given: Input, timezone: str | None, **options: Any) -> Iterator[Chunk]:
    """The days of intraday input, in order of time, in memory that does not grow with it."""
    with opened(given, timezone, **options) as (daily, chunks):
        if daily:
            cure = "Give ticks or intraday bars; fit and replay read daily files themselves"
            raise InputError(f"{daily} has one row a day, which leaves nothing to measure. {cure}.")
        yield from _measured(chunks, timezone or "UTC")


def read_days(paths: Sequence[Path], timezone: str | None, **options: Any) -> Iterator[Chunk]:
    """Daily bars. They lack a `realized` column only if the input is daily and has none."""
    with opened(paths, timezone, **options) as (daily, chunks):
        yield from chunks if daily else _measured(chunks, timezone or "UTC")


@contextmanager
def opened(given: Input, timezone: str | None, **options: Any) -> Iterator[tuple[str | None, Iterator[Chunk]]]:
    """The name of a daily table, if the input is daily; and its bars, which if not are those to be measured."""
    choices = Choices(timezone, **options)
    if choices.bar and bar_length(choices.bar) == DAY:
        choices = replace(choices, bar=None)
    with tempfile.TemporaryFile() as spool:
        input_ = Gathered(given, choices, spool)
        if len(input_.daily) > 1:
            held = f"{input_.daily[True]} has one row a day, and {input_.daily[False]} has more"
            raise InputError(f"{held}. Turn that into days first, with tickvar realized.")
        if "trades" in input_.kinds or "quotes" in input_.kinds:
            choices = replace(choices, bar=choices.bar or TICK_BAR)
        daily = None if False in input_.daily else input_.daily.get(True, next(iter(input_.kinds.values())))
        yield daily, (Chunk(*each) for each in bars_of(input_, choices))


def _measured(chunks: Iterator[Chunk], zone: str) -> Iterator[Chunk]:
    days, left_out, count, unknown = Days(zone), Counter[str](), 0, 0

    def tables() -> Iterator[Chunk]:
        for bars, progress in chunks:
            symbols, times, prices = columns_of(bars)
            closed, verdicts = days.take(symbols, times, prices)
            left_out.update(REASONS[each - REJECTED] for each in verdicts[verdicts >= REJECTED].tolist())
            # Days that are over close with the others of their date, whether or not their symbols trade again.
            yield Chunk(days.table(np.concatenate([closed, days.close(days.tallies["end"] <= times[-1])])), progress)
        yield Chunk(days.table(days.close(True)), 1.0)

    for chunk in tables():
        if len(chunk.bars):
            count, unknown = count + len(chunk.bars), unknown + int(chunk.bars["realized"].isna().sum())
            yield chunk
    if left_out:
        log.warning("Bars left out of the days: %s.", ", ".join(f"{n:,} {reason}" for reason, n in left_out.items()))
    if not count:
        raise InputError("No bar has a price above zero, so no day can be measured. Check the prices, or --columns.")
    log.info("Measured %s days, from midnight to midnight in %s.", f"{count:,}", zone)
    if unknown:
        cause = f"they have under {FEWEST_RETURNS} returns, or a price that never moved"
        log.warning("%s of them have no realized variance: %s.", f"{unknown:,}", cause)
