"""A file or a frame of positions. docs/portfolios.md has the rules."""

import logging
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tickvar.arrays import Floats
from tickvar.bars.currencies import currency_code
from tickvar.bars.names import Lookalikes
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.io.formats.columnar import frame_table
from tickvar.io.formats.small_table import read_small_table, whole
from tickvar.io.formats.table import Table, is_text
from tickvar.io.frames import as_pandas, is_frame
from tickvar.io.listing import Source
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.cells import OF_BARS, times_in, without_options
from tickvar.io.parsing.numbers import symbols
from tickvar.portfolio.input.position_cells import check_passed_over, check_units, signed
from tickvar.portfolio.input.position_columns import Sheet, fit, given_roles
from tickvar.portfolio.input.position_currencies import beside_base, one_currency
from tickvar.portfolio.input.position_rows import Amounts, holdings
from tickvar.portfolio.input.positions import Change, change_of

log = logging.getLogger(__name__)

Row = Mapping[str, Any]

ENDINGS = re.compile(r"(\.[A-Za-z]\w{1,6})?(\.(gz|bz2|xz|zst|zip))?$")
PER_UNIT = (0.01, 100.0)  # a bond's price is per 100, and an option is on 100 shares
MAX_LISTED = 50


def read_positions(
    source: Source | Row | Sequence[Row],
    choices: ReadOptions,
    *,
    base_currency: str | None = None,
    check: Callable[[Change], None] | None = None,
    portfolio: str | None = None,
    are_trades: bool = False,
) -> list[Change]:
    """Every row, checked. Of the `choices`, only those on columns, zones, dates, decimals and instruments apply.

    `portfolio` is for a table with no such column. An error from `check` is given the place of its row.
    """
    base, given = currency_code(base_currency) if base_currency else "", given_roles(choices.columns)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if portfolio is None:
        portfolio = ENDINGS.sub("", path.name) if path else "portfolio"
    with without_options(OF_BARS):
        if not (table := read_small_table(path, partial(fit, given)) if path else _table_of(source)):
            return []
        sheet = Sheet(table, given)
        rows = _rows(sheet, choices, base, portfolio, path is None)
    changes, first, instruments = [], dict[tuple[int, str, str], int](), choices.all_instruments
    for place, (time, book, name, currency, *size) in zip(table.sample.places, rows, strict=True):
        try:
            quantity, multiplier, value = (None if math.isnan(each) else each for each in size)
            changes.append(change_of(time, book, name, quantity, multiplier, value, instruments.of(name), currency))
            if not are_trades and (earlier := first.setdefault((time, book, name), place)) != place:
                cause = f"{name!r} is in {book!r} twice for the same time; the first is at {earlier}"
                raise InputError(f"{cause}. Keep one row, with the whole position.")
            if check:
                check(changes[-1])
        except InputError as error:
            raise InputError(f"{table.sample.where} {place}: {error}") from None
    _report(sheet, changes, are_trades)
    return changes


def _table_of(source: object) -> Table | None:
    """None if there are no rows."""
    rows = [source] if isinstance(source, Mapping) else source
    if is_frame(source):
        name, frame = "The DataFrame", as_pandas(source)
    elif isinstance(rows, list | tuple) and all(isinstance(row, Mapping) for row in rows):
        name, frame = "The list", pd.DataFrame([dict(row) for row in rows], dtype=object)
    else:
        cure = "Give a path, a DataFrame, or a list of dicts such as {'symbol': 'SPY', 'quantity': 100}"
        raise InputError(f"A {type(source).__name__} is no table of positions. {cure}.")
    if frame.empty:
        return None
    table = whole(frame_table(frame.mask(frame.isna(), None)))  # a NaN among objects would be read as a word
    table.name, table.sample = name, table.sample._replace(where=f"{name}, row")
    return table


def _rows(sheet: Sheet, choices: ReadOptions, base: str, portfolio: str, is_frame: bool) -> list[tuple[Any, ...]]:
    """Each holding's time, portfolio, symbol, currency, quantity, multiplier and value."""
    table, columns = sheet.table, sheet.columns
    amounts, rows = holdings(sheet, choices.decimal, is_frame), table.sample
    check_units(sheet)
    names, instruments = _texts(table, columns["symbol"]), choices.all_instruments
    own = [instruments.of(name) for name in names]
    if base:
        currencies, units = beside_base(sheet, base, [each.currency for each in own], np.isnan(amounts.quantity))
    else:
        currencies, units = one_currency(sheet), np.full(len(names), np.nan)
    check_passed_over(sheet)
    usual = np.array([each.multiplier or np.nan for each in own])
    is_open = np.isnan(amounts.multiplier) & ~np.isnan(amounts.quantity)
    quantities, multipliers, values = _sizes(
        sheet, amounts._replace(multiplier=np.where(is_open, usual, amounts.multiplier)), units
    )
    books = _texts(table, columns["portfolio"]) if "portfolio" in columns else [portfolio] * len(names)
    times = np.full(len(names), NAT)
    if "timestamp" in columns:
        times = times_in(table, [columns["timestamp"]], choices.zone, choices.day_first)

    for role, is_absent in (("multiplier", np.isnan(amounts.multiplier)), ("timestamp", times == NAT)):
        if role in columns and is_text(cells := rows.columns[columns[role]]):  # such as #N/A, from a lookup that failed
            is_written = np.array([bool((cell or "").strip()) for cell in cells.to_pylist()])
            rows.refuse(cells, is_written & is_absent, f"is no {role}. Give one, or leave the cell empty")

    sizes = quantities.tolist(), multipliers.tolist(), values.tolist()
    return list(zip(times.tolist(), books, names, currencies, *sizes, strict=True))


def _sizes(sheet: Sheet, amounts: Amounts, units: Floats) -> tuple[Floats, Floats, Floats]:
    """Signed quantities, their multipliers, and the signed values of the rows that have no quantity."""
    quantity, multiplier, value, price = amounts
    has_quantity = ~np.isnan(quantity)
    if not sheet.is_value_plain and "quantity" not in sheet.columns:
        multiplier = np.full(len(value), np.nan)  # a market value has it in already
    with np.errstate(all="ignore"):
        ratio = np.abs(value / (quantity * price))
    if sheet.is_value_plain:
        is_confirmed = np.isclose(ratio, np.nan_to_num(multiplier, nan=1), rtol=0.03) | (quantity == 0) & (value == 0)
        cure = f"Pass {sheet.option('value')} to hold the quantities, or {sheet.option('quantity')} to hold the values"
        sheet.refuse(has_quantity & ~np.isnan(value) & ~is_confirmed, f"there is both a quantity and a value. {cure}")
    elif "quantity" in sheet.columns:
        cure = "Give it one, or remove the line if it is no holding"
        sheet.refuse(~has_quantity & ~np.isnan(value), f"there is a market value but no quantity. {cure}")
        _check_foreign(sheet, ratio, multiplier, units)
        multiplier = _implied(sheet, np.where(np.isnan(units), ratio, np.nan), multiplier)
    sizes = signed(sheet, np.where(has_quantity, quantity, value))
    sheet.refuse((sizes > 0) & (value < 0), "the quantity is long but the value is negative. Make a short negative")
    return np.where(has_quantity, sizes, np.nan), multiplier, np.where(has_quantity, np.nan, sizes)


def _check_foreign(sheet: Sheet, ratio: Floats, multiplier: Floats, units: Floats) -> None:
    """Where price and market value may be in two currencies, their `ratio` cannot be taken for a multiplier."""
    is_open = np.isfinite(ratio * units) & (ratio > 0) & (np.isnan(multiplier) | (multiplier == 1))
    is_near = ((ratio < 3) & (ratio > 1 / 3)) | ((ratio < 3 * units) & (ratio > units / 3))
    cure = f"Give its multiplier; if the market value is only in another currency, pass {sheet.option('value')}"
    sheet.refuse(is_open & ~is_near, f"the market value is far from quantity times price. {cure}")


def _implied(sheet: Sheet, ratio: Floats, multiplier: Floats) -> Floats:
    """With the multipliers that the file leaves out, but shows in the `ratio` of value to quantity times price."""
    is_open = np.isfinite(ratio) & (ratio > 0) & (np.isnan(multiplier) | (multiplier == 1))
    for usual in PER_UNIT:
        if (fits := is_open & np.isclose(ratio, usual, rtol=0.05, atol=0)).any():
            multiplier, is_open = np.where(fits, usual, multiplier), is_open & ~fits
            listed = ", ".join(repr(sheet.cells[sheet.columns["symbol"]][k]) for k in np.flatnonzero(fits)[:MAX_LISTED])
            log.warning("%s: by price and market value, the multiplier is %g for %s.", sheet.table.name, usual, listed)
    cause = "the market value is far from quantity times price, so a multiplier or an exchange rate is missing"
    sheet.refuse(is_open & np.isnan(multiplier) & ((ratio > 3) | (ratio < 1 / 3)), f"{cause}. Give it as a multiplier")
    return multiplier


def _report(sheet: Sheet, changes: list[Change], are_trades: bool) -> None:
    table, books, names = sheet.table, [each.portfolio for each in changes], [each.symbol for each in changes]
    if table.guessed_encoding:
        log.warning("%s: its names rest on a guess that the text is %s.", table.name, table.guessed_encoding)
    aside = [f"{each.place} {each.text[:50]!r}" for each in sheet.aside] + table.notes
    for start in range(0, len(aside), MAX_LISTED):
        log.warning("%s: set aside as no holdings: %s.", table.name, "; ".join(aside[start : start + MAX_LISTED]))
    for spellings in (books, names):
        lookalikes = Lookalikes()
        for name in dict.fromkeys(spellings):
            lookalikes.see(name)
    if are_trades:
        return
    read = ", ".join(f"{role} from {table.label(k)}" for role, k in sheet.columns.items())
    unread = ", ".join(table.label(k) for k in sheet.others if table.header.names[k])
    counts = f"{len(names):,} positions in {len(set(books)):,} portfolio{'s' * (len(set(books)) > 1)}"
    log.info("%s: %s; %s%s.", table.name, counts, read, f"; not read: {unread}" if unread else "")


def _texts(table: Table, column: int) -> list[str]:
    names, codes = symbols(table.sample, column)
    return [names[code] for code in codes.tolist()]
