"""From rows in order of time to bars in our own columns."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tickvar.arrays import Bools
from tickvar.bars.schema import BAR_COLUMNS
from tickvar.bars.splits import ADJUSTED_JUMP, JUMP, SplitWarnings, adjustments_of, warn_of_lost_splits
from tickvar.calendars.durations import bar_length, spelled
from tickvar.calendars.hours import Hours
from tickvar.calendars.timestamps import times_of, utc_index
from tickvar.calendars.units import DAY
from tickvar.errors import InputError
from tickvar.io.external_sort import WINDOW_ROWS, Rows, by_symbol, joined
from tickvar.io.merge import MergedInput
from tickvar.io.options import ReadOptions

if TYPE_CHECKING:
    from tickvar.bars.builder import BarMemory

log = logging.getLogger(__name__)

TICK_BAR = "1min"
MAX_WARNINGS = 20
WATCHED = ("close", "adjustment", "split")


def bars_of(
    input_: MergedInput, choices: ReadOptions, memory: "BarMemory | None" = None
) -> Iterator[tuple[pd.DataFrame, float]]:
    """Tables of bars, none empty, each with the share of the input that it completes."""
    ticks = bool(input_.kinds.keys() & {"trades", "quotes"})
    columns = input_.columns | ({"open", "high", "low", "close"} if ticks else set())
    columns |= {"volume"} if "size" in columns else {"close", "adjustment"} if "returns" in columns else set()
    kept = ["timestamp", "symbol", *(name for name in BAR_COLUMNS if name in columns)]
    windows = _from_returns(input_, choices) if "returns" in columns else input_.windows()
    shaped = _built(input_, windows, choices, memory) if ticks or choices.bar else _as_given(input_, windows, choices)
    empty = True
    for bars, done in shaped:
        if len(bars):
            empty = False
            yield bars.reindex(columns=kept), min(done / input_.count, 1.0)
    if empty:
        cure = "Check --regular-hours and --timezone" if choices.regular_hours else "Check its prices, or --columns"
        raise InputError(f"No bar is left of {next(iter(input_.kinds.values()))}. {cure}.")


def ticks_of(input_: MergedInput, choices: ReadOptions) -> Iterator[tuple[pd.DataFrame, float]]:
    """As `bars_of`, but the trades and quotes as they are."""
    for kind in input_.kinds.keys() - {"trades", "quotes"}:
        raise InputError(f"{input_.kinds[kind]} holds {kind}, not ticks. Drop --ticks.")
    hours, done = _hours(input_, choices), 0
    for rows in input_.windows():
        done += len(rows.times)
        if len((kept := rows.take(hours(rows)) if hours else rows).times):
            yield _frame(kept, input_.symbols.array.take(kept.codes)), done / input_.count


def _frame(rows: Rows, symbols: object) -> pd.DataFrame:
    stamps = utc_index(rows.times)
    return pd.DataFrame({"timestamp": stamps, "symbol": symbols} | rows.values, copy=False)


def _as_given(input_: MergedInput, windows: Iterator[Rows], choices: ReadOptions) -> Iterator[tuple[pd.DataFrame, int]]:
    hours, watch, done, outside = _hours(input_, choices), _Watch(input_, choices), 0, 0
    for rows in windows:
        done += len(rows.times)
        if hours:
            inside = hours(rows)
            if "split" in rows.values:
                lost = rows.take(~inside)
                warn_of_lost_splits(input_.symbols[lost.codes], lost.times, lost.values["split"])
            rows, outside = rows.take(inside), outside + int((~inside).sum())
        watch.see(rows)
        yield _frame(rows, input_.symbols.array.take(rows.codes)), done
    watch.report()
    if outside:
        log.info("%s bars outside regular hours were left out.", f"{outside:,}")


def _hours(input_: MergedInput, choices: ReadOptions) -> Callable[[Rows], Bools] | None:
    """Which rows lie in the regular hours, if those are given."""
    if not choices.regular_hours:
        return None
    if max(input_.lengths, default=0) >= DAY:
        raise InputError(f"{input_.lengths[max(input_.lengths)]} has no hours within the day. Drop --regular-hours.")
    hours, names = Hours(choices.regular_hours), list(input_.symbols)
    return lambda rows: choices.all_instruments.in_hours(hours, names, rows.codes, rows.times)


def _built(
    input_: MergedInput, windows: Iterator[Rows], choices: ReadOptions, memory: "BarMemory | None"
) -> Iterator[tuple[pd.DataFrame, int]]:
    from tickvar.bars.builder import BarBuilder

    bar, watch, done, count = choices.bar or TICK_BAR, _Watch(input_, choices), 0, 0
    for length, name in input_.lengths.items():
        if bar_length(bar) % length and (length > bar_length(bar) or DAY % length == 0):
            cure = "Give --bar a multiple of that, or their true length with --source-bar"
            raise InputError(f"{name} has bars of {spelled(length)}, which do not make bars of {bar}. {cure}.")
    builder = BarBuilder(bar, choices.timezone, regular_hours=choices.regular_hours)
    builder.use(choices.all_instruments)
    if memory:
        memory.give(builder)

    def seen(bars: pd.DataFrame) -> pd.DataFrame:
        values = {name: bars[name].to_numpy() for name in WATCHED}
        times = times_of(bars["timestamp"])
        watch.see(Rows(times, input_.symbols.get_indexer(pd.Index(bars["symbol"])), values))
        return bars

    for rows in windows:
        bars = seen(builder.feed(_frame(rows, pd.Categorical.from_codes(rows.codes, input_.symbols))))
        done, count = done + len(rows.times), count + len(bars)
        yield bars, done
    bars = seen(builder.finish())
    if memory:
        memory.saved = builder.save()
    dropped: Counter[str] = Counter()
    for (_, reason), times in builder.dropped().items():
        dropped[reason] += times
    listed = ", ".join(f"{times:,} {reason}" for reason, times in dropped.items()) or "nothing"
    log.info("Built %s bars of %s. Left out: %s.", f"{count + len(bars):,}", bar, listed)
    watch.report()
    yield bars, done


def _from_returns(input_: MergedInput, choices: ReadOptions) -> Iterator[Rows]:
    """Bars whose log returns are the values. The close stays 1 and `adjustment` carries each, so nothing overflows."""
    step, begun = min(input_.lengths, default=DAY), np.zeros(len(input_.symbols), bool)
    for number, rows in enumerate(input_.windows()):
        values = rows.values["returns"] / (100 if choices.percent else 1)
        sizes = abs(values[np.isfinite(values)])
        if sizes.max(initial=0) > 700:
            raise InputError(f"{choices.returns!r} holds {sizes.max():g}, which is no return. Check --returns.")
        if not number and len(sizes) and sizes.mean() > 0.15:
            log.warning("The returns look like percent, so VaR and ES will be too. --percent makes them fractions.")
        if not number and choices.percent and step >= DAY and 0 < sizes.sum() < 3e-4 * len(sizes):
            log.warning("As percent, these returns are tiny for days. If they are fractions already, drop --percent.")
        closes = np.where(np.isfinite(values), 1.0, np.nan)
        realized = {name: each for name, each in rows.values.items() if name == "realized"}
        bars = Rows(rows.times, rows.codes, {"close": closes, "adjustment": np.exp(-values * closes)} | realized)
        # A symbol's first bar has no return, so each gets one more, ahead of its first.
        codes, firsts = np.unique(rows.codes, return_index=True)
        fresh = firsts[~begun[codes]]
        begun[codes] = True
        bases = Rows(rows.times[fresh] - step, rows.codes[fresh], {"close": np.ones(len(fresh))})
        yield joined([bases, bars]).in_order()


class _Watch:
    """Warns of what is legal but probably not meant: a timestamp given twice, and a split with no adjustment."""

    def __init__(self, input_: MergedInput, choices: ReadOptions) -> None:
        self._symbols = input_.symbols
        self._may_split = ~self._symbols.isin(choices.all_instruments.shifted)
        self._times, self._closes = np.zeros(len(self._symbols), np.int64), np.full(len(self._symbols), np.nan)
        self._splits, self._repeats, self._first_repeat = SplitWarnings(MAX_WARNINGS), 0, ""

    def see(self, rows: Rows) -> None:
        watched = {name: each for name, each in rows.values.items() if name in WATCHED}
        for first in range(0, len(rows.times), WINDOW_ROWS):
            part = rows._replace(values=watched).take(slice(first, first + WINDOW_ROWS))
            self._see(part.take(by_symbol(part.codes)))

    def _see(self, rows: Rows) -> None:
        closes = rows.values["close"]
        firsts = np.append(0, np.flatnonzero(rows.codes[1:] != rows.codes[:-1]) + 1)
        codes, lasts = rows.codes[firsts], np.append(firsts[1:], len(closes)) - 1
        times, earlier = np.roll(rows.times, 1), np.roll(closes, 1)
        times[firsts], earlier[firsts] = self._times[codes], self._closes[codes]
        self._times[codes], self._closes[codes] = rows.times[lasts], closes[lasts]
        gaps = rows.times - times
        repeats = np.flatnonzero((gaps == 0) & ~np.isnan(earlier))
        if len(repeats) and not self._repeats:
            self._first_repeat = self._place(rows, repeats[0])
        self._repeats += len(repeats)
        given, splits = (rows.values.get(name, np.broadcast_to(np.nan, len(closes))) for name in WATCHED[1:])
        adjustments = adjustments_of(given, splits) if "split" in rows.values else given
        with np.errstate(all="ignore"):
            ratios = closes / earlier
            if rows.values.keys() - {"close"}:  # a column of returns has closes of 1, and no splits
                ratios = np.where((closes == 1) & (earlier == 1), 1.0, ratios / np.nan_to_num(adjustments, nan=1.0))
            is_far = (ratios > math.exp(ADJUSTED_JUMP)) | (ratios < math.exp(-ADJUSTED_JUMP))
            jumps = np.flatnonzero(is_far | (splits > 0))
            jumps = jumps[(ratios[jumps] > 0) & (closes[jumps] > 0) & (ratios[jumps] < np.inf) & (gaps[jumps] > 0)]
            jumps = jumps[(adjustments[jumps] > 0) | (abs(np.log(ratios[jumps])) > JUMP)]
            jumps = jumps[self._may_split[rows.codes[jumps]]]
            for row in jumps[np.argsort(-abs(np.log(ratios[jumps])))[: 5 * MAX_WARNINGS]].tolist():
                others = abs(np.log(ratios[max(row - 250, firsts[firsts <= row][-1]) : row]))
                usual = others[np.isfinite(others)].sum() / max(len(others), 1)
                bar = closes[row], given[row], splits[row], math.log(ratios[row]), usual
                self._splits.see(self._symbols[rows.codes[row]], rows.times[row], *bar)

    def report(self) -> None:
        if self._repeats:
            cure = "The engine takes the first of each; if they are different symbols, see --columns symbol="
            log.warning(
                "%s bars repeat a stamp, first %s. %s.", f"{self._repeats:,}", self._first_repeat, cure + "NAME"
            )

    def _place(self, rows: Rows, row: int) -> str:
        return f"{self._symbols[rows.codes[row]]!r} at {pd.Timestamp(rows.times[row], tz='UTC').isoformat()}"
