"""A file of positions. docs/portfolios.md has the rules."""

import logging
import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from tickvar.arrays import Floats
from tickvar.bars.names import Lookalikes
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.io.formats.small_table import read_small_table
from tickvar.io.formats.table import Table, is_text
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.cells import OF_BARS, times_in, without_options
from tickvar.io.parsing.numbers import symbols
from tickvar.portfolio.input.position_cells import check_currencies, check_passed_over, check_units, signed
from tickvar.portfolio.input.position_columns import Sheet, fit, given_roles
from tickvar.portfolio.input.position_rows import Amounts, holdings
from tickvar.portfolio.input.positions import Change, change_of

log = logging.getLogger(__name__)

ENDINGS = re.compile(r"(\.[A-Za-z]\w{1,6})?(\.(gz|bz2|xz|zst|zip))?$")
PER_UNIT = (0.01, 100.0)  # a bond's price is per 100, and an option is on 100 shares
MAX_LISTED = 50


def read_positions(path: Path, choices: ReadOptions) -> list[Change]:
    """Every row, checked. Of the `choices`, only those on columns, zones, dates, decimals and instruments apply."""
    with without_options(OF_BARS):
        return _read(path, choices)


def _read(path: Path, choices: ReadOptions) -> list[Change]:
    given = given_roles(choices.columns)
    sheet = Sheet(read_small_table(path, partial(fit, given)), given)
    table, columns = sheet.table, sheet.columns
    amounts, rows = holdings(sheet, choices.decimal), table.sample
    check_units(sheet)
    check_currencies(sheet)
    check_passed_over(sheet)
    names, instruments = _texts(table, columns["symbol"]), choices.all_instruments
    usual = np.array([instruments.of(name).multiplier or np.nan for name in names])
    is_open = np.isnan(amounts.multiplier) & ~np.isnan(amounts.quantity)
    quantities, multipliers, values = _sizes(
        sheet, amounts._replace(multiplier=np.where(is_open, usual, amounts.multiplier))
    )
    books = _texts(table, columns["portfolio"]) if "portfolio" in columns else [ENDINGS.sub("", path.name)] * len(names)
    times = np.full(len(names), NAT)
    if "timestamp" in columns:
        times = times_in(table, [columns["timestamp"]], choices.zone, choices.day_first)

    for role, is_absent in (("multiplier", np.isnan(amounts.multiplier)), ("timestamp", times == NAT)):
        if role in columns and is_text(cells := rows.columns[columns[role]]):  # such as #N/A, from a lookup that failed
            is_written = np.array([bool((cell or "").strip()) for cell in cells.to_pylist()])
            rows.refuse(cells, is_written & is_absent, f"is no {role}. Give one, or leave the cell empty")

    changes, first = [], dict[tuple[int, str, str], int]()
    sizes = quantities.tolist(), multipliers.tolist(), values.tolist()
    for place, time, book, name, *size in zip(rows.places, times.tolist(), books, names, *sizes, strict=True):
        try:
            quantity, multiplier, value = (None if math.isnan(each) else each for each in size)
            changes.append(change_of(time, book, name, quantity, multiplier, value, instruments.of(name)))
        except InputError as error:
            raise InputError(f"{rows.where} {place}: {error}") from None
        if (earlier := first.setdefault((time, book, name), place)) != place:
            cause = f"{name!r} is in {book!r} twice for the same time; the first is at {earlier}"
            raise InputError(f"{rows.where} {place}: {cause}. Keep one row, with the whole position.")
    _report(sheet, books, names)
    return changes


def _sizes(sheet: Sheet, amounts: Amounts) -> tuple[Floats, Floats, Floats]:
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
        multiplier = _implied(sheet, ratio, multiplier)
    sizes = signed(sheet, np.where(has_quantity, quantity, value))
    sheet.refuse((sizes > 0) & (value < 0), "the quantity is long but the value is negative. Make a short negative")
    return np.where(has_quantity, sizes, np.nan), multiplier, np.where(has_quantity, np.nan, sizes)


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


def _report(sheet: Sheet, books: list[str], names: list[str]) -> None:
    table = sheet.table
    if table.guessed_encoding:
        log.warning("%s: its names rest on a guess that the text is %s.", table.name, table.guessed_encoding)
    aside = [f"{each.place} {each.text[:50]!r}" for each in sheet.aside] + table.notes
    for start in range(0, len(aside), MAX_LISTED):
        log.warning("%s: set aside as no holdings: %s.", table.name, "; ".join(aside[start : start + MAX_LISTED]))
    for spellings in (books, names):
        lookalikes = Lookalikes()
        for name in dict.fromkeys(spellings):
            lookalikes.see(name)
    read = ", ".join(f"{role} from {table.label(k)}" for role, k in sheet.columns.items())
    unread = ", ".join(table.label(k) for k in sheet.others if table.header.names[k])
    counts = f"{len(names):,} positions in {len(set(books)):,} portfolio{'s' * (len(set(books)) > 1)}"
    log.info("%s: %s; %s%s.", table.name, counts, read, f"; not read: {unread}" if unread else "")


def _texts(table: Table, column: int) -> list[str]:
    names, codes = symbols(table.sample, column)
    return [names[code] for code in codes.tolist()]
