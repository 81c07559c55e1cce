"""Which rows of a file of positions are holdings, and which are remarks, totals or cash."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.io.formats.small_table import is_prose
from tickvar.io.formats.table import is_text
from tickvar.io.parsing.numbers import decimal_mark, numbers
from tickvar.portfolio.input.position_columns import MONEY, SIZES, Aside, Sheet, has_unit, is_null, is_number

TOTAL = re.compile(r"(?i)^(grand |sub-? ?)?totals?\b(?!\.\w)|\b(sub)?totals?:?$|^(summe|gesamt|合计|合計)$|(?-i:^Sum$)")
OF_TOTAL = re.compile(r"(?i)((grand|sub|account|portfolio|net|positions?|market|value|totals?|sum)\b\W*|subtotal)+")
CASH = re.compile(
    r"(?i)((cash|and|money|market|investments?|equivalents?|sweep|pending|activity|balances?|futures|core|positions?"
    rf"|value|bank|deposits?|settled|unsettled|accrued|interest|{MONEY})(?![a-z])[\W_]*)+"
)
OF_CASH = re.compile(r"(?i)cash|money|sweep|pending|balance|market value|accrued|core position")
SWEEP = re.compile(r"(?i)money (market|mkt|fund)|sweep|cash reserves|settlement fund|core position|pending activity")
MONEY_FUND = re.compile(r"[A-Z]{3}XX|.+\*\*")


class Amounts(NamedTuple):
    quantity: Floats
    multiplier: Floats
    value: Floats
    price: Floats


def holdings(sheet: Sheet, decimal: str | None, is_frame: bool) -> Amounts:
    """Leave only the holdings in the sheet, and give their numbers."""
    rows = list(zip(*sheet.cells, strict=True))
    used = [role for role in SIZES if role != "value" or sheet.is_value_plain or "quantity" not in sheet.columns]
    is_ours = not any(sheet.names[sheet.columns[role]].rank for role in ("symbol", *SIZES) if role in sheet.columns)
    if is_frame and is_ours:  # no export, so a symbol called Cash or Total is meant
        sheet.keep([k for k, row in enumerate(rows) if any(row)])
        return _amounts(sheet, decimal, used)
    kinds = ["remark" * _is_remark(sheet, row) for row in rows]
    for k in (sheet.columns[role] for role in used if role in sheet.columns):
        cells = zip(kinds, sheet.cells[k], strict=True)
        is_unit = [bool(kind) and len(cell.split()) < 4 and has_unit(cell) for kind, cell in cells]
        sheet.refuse(is_unit, f"this gives {sheet.table.label(k)} a unit. Give whole amounts, and remove that line")
    _set_aside(sheet, kinds)
    amounts = _amounts(sheet, decimal, used)
    rows = list(zip(*sheet.cells, strict=True))
    priced = zip(rows, amounts[0], *amounts[2:], strict=True)
    kinds = ["cash" if _is_cash(sheet, row, *own) else "" for row, *own in priced]
    names = sheet.cells[sheet.columns["symbol"]]
    is_part = np.array([bool(kind or not _may_be_total(name)) for kind, name in zip(kinds, names, strict=True)])
    for k in np.flatnonzero(~is_part).tolist():
        summed = [_summed(np.where(is_part, each, np.nan), k, each[k]) for each in (amounts.quantity, amounts.value)]
        kinds[k] = "total" if _is_total(sheet, rows[k], not np.isnan(amounts.quantity[k]), *summed) else ""
    kept = _set_aside(sheet, kinds)
    return Amounts(*(each[kept] for each in amounts))


def _amounts(sheet: Sheet, decimal: str | None, used: list[str]) -> Amounts:
    decimal = decimal or decimal_mark(sheet.table, [sheet.columns[role] for role in used if role in sheet.columns])
    return Amounts(*(_numbers(sheet, role, decimal, role in used) for role in Amounts._fields))


def _set_aside(sheet: Sheet, kinds: list[str]) -> list[int]:
    batch = sheet.table.sample
    for k, kind in enumerate(kinds):
        if kind:
            text = " ".join(cells[k] for cells in sheet.cells if not is_null(cells[k]))
            sheet.aside.append(Aside(f"{batch.where.split()[-1]} {batch.places[k]}", text, kind == "cash"))
    kept = [k for k, kind in enumerate(kinds) if not kind]
    sheet.keep(kept)
    return kept


def _numbers(sheet: Sheet, role: str, decimal: str, is_used: bool) -> Floats:
    """A column that only serves as a check may hold anything."""
    batch, k = sheet.table.sample, sheet.columns.get(role)
    if k is not None and is_used:
        return numbers(batch, k, decimal)
    if k is not None:
        cells = pa.array([cell if is_number(cell) else "" for cell in sheet.cells[k]])
        with suppress(InputError):
            return numbers(batch._replace(columns={k: cells}) if is_text(batch.columns[k]) else batch, k, decimal)
    return np.full(len(batch.places), np.nan)


def _is_blank(symbol: str) -> bool:
    return not symbol.strip("-") or symbol.lower() == "n/a"


def _may_be_total(symbol: str) -> bool:
    return _is_blank(symbol) or bool(TOTAL.search(symbol))


def _is_cash_label(cell: str) -> bool:
    return bool(OF_CASH.search(cell) and CASH.fullmatch(cell))


def _is_remark(sheet: Sheet, row: tuple[str, ...]) -> bool:
    sizes = [row[sheet.columns[role]] for role in ("quantity", "value") if role in sheet.columns]
    if any(map(is_number, sizes)):
        return False
    symbol = row[sheet.columns["symbol"]]
    if _is_blank(symbol) or is_prose(symbol):
        return True
    if not symbol.isupper() and (TOTAL.search(symbol) or _is_cash_label(symbol)):
        return True
    is_cut = " " in symbol and not symbol.isupper()  # a sentence, cut at its commas
    return is_cut and is_prose(" ".join(row)) and not any(map(is_number, row))


def _is_cash(sheet: Sheet, row: tuple[str, ...], quantity: float, value: float, price: float) -> bool:
    symbol, book = row[sheet.columns["symbol"]], sheet.columns.get("portfolio")
    is_par = price == 1 or (np.isnan(price) and quantity == value)
    is_uncounted = bool(np.isnan(quantity))
    is_bare = is_uncounted and "quantity" in sheet.columns and not sheet.is_value_plain
    if _is_cash_label(symbol):
        return not symbol.isalpha() or is_par or is_bare or (symbol.istitle() and np.isnan(price))
    if not (is_par or is_bare or _is_blank(symbol) or MONEY_FUND.fullmatch(symbol)):
        return False
    labels = [cell for k, cell in enumerate(row) if k != book or _is_blank(symbol)]
    if any(map(SWEEP.search, labels)):
        return True
    if _is_blank(symbol) or re.fullmatch(MONEY, symbol):
        return (is_par and not _is_blank(symbol)) or ((is_par or is_uncounted) and any(map(_is_cash_label, labels)))
    return (is_par or is_bare) and bool(MONEY_FUND.fullmatch(symbol))


def _summed(parts: Floats, row: int, total: float) -> int:
    """The longest run of parts, just above the row or just below it, that adds up to the total."""
    runs = [np.cumsum(each[~np.isnan(each)]) for each in (parts[:row][::-1], parts[row + 1 :])]
    return max(int(np.flatnonzero(np.isclose(each, total, rtol=1e-4)).max(initial=-1)) + 1 for each in runs)


def _is_total(sheet: Sheet, row: tuple[str, ...], is_counted: bool, quantities: int, values: int) -> bool:
    """The row has no symbol or one like Total, and is the sum of so many `quantities` and `values`."""
    symbol, summed = row[sheet.columns["symbol"]], max(quantities, values)
    is_bare = not is_counted and "quantity" in sheet.columns and not sheet.is_value_plain
    if not _is_blank(symbol):
        is_label = bool(OF_TOTAL.fullmatch(symbol)) and symbol.lower() not in ("total", "sum")
        has_no_book = "portfolio" in sheet.columns and not row[sheet.columns["portfolio"]]
        is_uncounted = symbol.istitle() and not is_counted and bool(OF_TOTAL.fullmatch(symbol))
        return is_label or is_bare or has_no_book or is_uncounted or summed > symbol.isupper()
    book = sheet.columns.get("portfolio")
    labels = [cell for k, cell in enumerate(row) if TOTAL.search(cell) and (k != book or not _holds(sheet, k, cell))]
    if any(map(OF_TOTAL.fullmatch, labels)) or (labels and (summed or is_bare)):
        return True
    return values > (0 if is_bare else 1)


def _holds(sheet: Sheet, column: int, book: str) -> bool:
    pairs = zip(sheet.cells[column], sheet.cells[sheet.columns["symbol"]], strict=True)
    return any(own == book and not _may_be_total(symbol) for own, symbol in pairs)
