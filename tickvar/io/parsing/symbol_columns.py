"""Columns that split a table's rows into several series of prices, whatever they are called."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Floats, Ints
from tickvar.calendars.units import NAT
from tickvar.io.formats.table import Batch, Table
from tickvar.io.parsing.aliases import SIDES, meaning, words_of
from tickvar.io.parsing.content import cells_of, kind_of
from tickvar.io.parsing.numbers import symbols

NAMING = words_of("symbol ticker instrument contract product pair security underlying fund name code id")
NAMING |= words_of("strike expiry maturity tenor")
TIMING = words_of("time hour minute second seconds ms period interval")
FLAGS = {*SIDES, "true", "false", "bid", "ask"}
MAX_ROWS = 2_000_000
MAX_COLUMNS = 12
FAR_APART = 0.4  # in the log price: series that merely follow one another


class Observed(NamedTuple):
    times: Ints
    prices: Floats
    codes: dict[int, Ints]  # by column


def joined_symbols(batch: Batch, columns: list[int]) -> tuple[list[str], Ints]:
    """As `symbols`, with a space between the cells of several columns."""
    names, codes = symbols(batch, columns[0])
    for more, places in (symbols(batch, k) for k in columns[1:]):
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(more) + places)
        names = [f"{names[pair // len(more)]} {more[pair % len(more)]}".strip() for pair in pairs.tolist()]
    return names, codes


def candidates(table: Table, spare: Iterable[int]) -> list[int]:
    """The columns that could be part of a symbol, the likeliest first."""
    names, found = table.header.names, {}
    for k in spare:
        kind, cells = kind_of(table.sample.columns[k]), set(cells_of(column := table.sample.columns[k]))
        is_named = bool(words_of(names[k]) & NAMING) or meaning(names[k])[0] == "symbol"
        is_time = kind == "number" and bool(words_of(names[k]) & TIMING)
        if kind in ("nested", "clock") or meaning(names[k])[0] not in ("", "symbol", "end") or is_time:
            continue
        is_side = {cell.lower() for cell in cells} <= FLAGS and len(cells) > 1
        if (is_named or kind == "text" or 2 * len(column.unique()) <= len(column)) and (is_named or not is_side):
            found[k] = not is_named, kind != "text", meaning(names[k])[1]
    return sorted(found, key=found.__getitem__)[:MAX_COLUMNS]


def observe(pieces: Iterable[tuple[Batch, Ints, Floats]], columns: list[int]) -> Observed:
    """The first rows that have a time and a price."""
    known: dict[int, dict[str, int]] = {k: {} for k in columns}
    parts, count = [], 0
    for batch, times, prices in pieces:
        part = [times, prices]
        for k, own in known.items():
            names, places = symbols(batch, k)
            part.append(np.array([own.setdefault(name, len(own)) for name in names], np.int64)[places])
        parts.append([each[(prices > 0) & np.isfinite(prices) & (times != NAT)] for each in part])
        if (count := count + len(times)) > MAX_ROWS:
            break
    times, prices, *codes = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    return Observed(
        times[order], np.log(prices[order]), {k: each[order] for k, each in zip(columns, codes, strict=True)}
    )


def splitting(table: Table, seen: Observed, given: list[int], options: list[int], are_bars: bool) -> list[int]:
    """The `options` that a symbol needs beside the columns that are `given`."""
    if len(seen.times) < 2:
        return []
    options = [k for k in options if seen.codes[k].any()]
    found = _end_conflicts(seen, given, options) if are_bars and options else []
    texts = [
        k for k in options if kind_of(table.sample.columns[k]) != "number" or words_of(table.header.names[k]) & NAMING
    ]
    if found and not set(found) & set(texts) and _is_one_path(seen, _groups(seen, given), _groups(seen, given + found)):
        return []
    for k in () if found else options:
        is_text = k in texts and kind_of(table.sample.columns[k]) not in ("date", "stamp")
        if not is_flag(table, k) and _parts_prices(
            seen, _groups(seen, given + found), _groups(seen, [*given, *found, k]), is_text
        ):
            found.append(k)
    return sorted(found, key=lambda k: (not words_of(table.header.names[k]) & NAMING, k))


def is_flag(table: Table, k: int) -> bool:
    """Such a column may mark bad prints, which are far from the other prices too."""
    is_digit = all(len(cell) < 2 and cell.isdecimal() for cell in cells_of(table.sample.columns[k]))
    return is_digit and not words_of(table.header.names[k]) & NAMING


def varies(batch: Batch, k: int, table: Table) -> bool:
    """Whether a column has more in it than the one value that the sample showed."""
    return set(symbols(batch, k)[0]) != set(symbols(table.sample, k)[0])


def _groups(seen: Observed, columns: list[int]) -> Ints:
    groups = np.zeros(len(seen.times), np.int64)
    for k in columns:
        groups = pd.factorize(groups * (seen.codes[k].max() + 1) + seen.codes[k])[0]
    return groups


def _pairs(groups: Ints) -> tuple[Ints, Ints]:
    """Each row that has an earlier one in its group, and that one."""
    order = np.argsort(groups, kind="stable")
    same = np.flatnonzero(np.diff(groups[order]) == 0)
    return order[same + 1], order[same]


def _conflicts(seen: Observed, columns: list[int]) -> int:
    """How many rows give a series a second price at one time."""
    later, earlier = _pairs(_groups(seen, columns))
    return int(np.sum((seen.times[later] == seen.times[earlier]) & (seen.prices[later] != seen.prices[earlier])))


def _end_conflicts(seen: Observed, given: list[int], options: list[int]) -> list[int]:
    """The fewest columns that leave each series one price at a time."""
    before, least = _conflicts(seen, given), _conflicts(seen, given + options)
    if not before or least > before / 10:
        return []
    for k in options[::-1]:
        if _conflicts(seen, given + (rest := [each for each in options if each != k])) <= least + before // 100:
            options = rest
    old, new = _groups(seen, given), _groups(seen, given + options)
    sizes = pd.Series(np.bincount(new)[new])
    # A stray repeat also differs in some column, but the series that this would make do not run side by side.
    moved = len(new) - sizes.groupby(old).max().sum()
    return options if 4 * before >= moved and 2 * (new.max() + 1) <= len(new) + 1 else []


def _is_one_path(seen: Observed, old: Ints, new: Ints) -> bool:
    """Whether a price is nearer to the row before it than to the last of its own group, as it is if those are hours."""
    moves = [np.median(abs(seen.prices[later] - seen.prices[earlier])) for later, earlier in map(_pairs, (old, new))]
    return bool(moves[0] < moves[1])


def _parts_prices(seen: Observed, old: Ints, new: Ints, is_text: bool) -> bool:
    """Whether a price is far from the row before it, and yet near the last of its own group."""
    later, earlier = _pairs(old)
    moves = abs(seen.prices[later] - seen.prices[earlier])
    switches = new[later] != new[earlier]
    if not switches.any() or 2 * (new.max() + 1) > len(new) + 1:
        return False
    own_later, own_earlier = _pairs(new)
    returns = np.isin(own_later, later[switches])
    if not returns.any():
        return is_text and bool(moves[switches].min() > max(FAR_APART, 10 * np.median(moves[~switches])))
    own = abs(seen.prices[own_later] - seen.prices[own_earlier])[returns]
    gap, tick = np.median(moves[switches]), moves[moves > 0].min(initial=np.inf)
    is_bounce = gap < 3 * tick and gap < 0.05  # between a bid and an ask
    is_rare = gap < FAR_APART and np.bincount(new).max() > 0.99 * len(new)  # as prints of one condition may be
    return bool(gap > max(5 * own.mean(), 0.001) and not (is_bounce or is_rare) and (is_text or returns.sum() > 3))
