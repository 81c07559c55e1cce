"""The currency of each position, from a column of them. Signs, headers and headings must not contradict it."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tickvar.arrays import Bools, Floats
from tickvar.bars.currencies import CODES, currency_code, whole_unit
from tickvar.errors import InputError
from tickvar.portfolio.input.position_columns import MONEY, Sheet, apart, is_null, is_number, key_of

# What a sign or a word may stand for, the likeliest first.
SIGNS = {
    "$": "USD AUD CAD HKD NZD SGD TWD MXN ARS CLP COP",
    "¥": "JPY CNY CNH",
    **{"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₽": "RUB", "₺": "TRY", "₪": "ILS", "฿": "THB"},
    **{"US$": "USD", "A$": "AUD", "AU$": "AUD", "C$": "CAD", "CA$": "CAD", "HK$": "HKD", "NZ$": "NZD", "S$": "SGD"},
    **{"R$": "BRL", "EURO": "EUR", "STERLING": "GBP", "YEN": "JPY", "FRANC": "CHF", "YUAN": "CNY", "RUPEE": "INR"},
    **{"US DOLLAR": "USD", "CANADIAN DOLLAR": "CAD", "AUSTRALIAN DOLLAR": "AUD", "HONG KONG DOLLAR": "HKD"},
}
SIGN = rf"[A-Z]{{1,2}}\$|{MONEY}"
WORD = "|".join(each for each in SIGNS if each[-1].isalpha())
MARK = (
    rf"[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪฿]|(?<![A-Za-z])(?:{CODES.replace(' ', '|')}|GBp|ZAc|(?i:{WORD})(?=s?\b))(?![A-Za-rt-z])"
)
HEADING = re.compile(r"(?:Total )?([A-Z]{3})(?: Total)?[^A-Za-z]*")
NAMED = re.compile(r"curr?ency|ccy|crncy|^curr?$|währung|devise")
NOT_OF_PRICE = re.compile(
    r"base|report|account|acct|portfolio|fund|settle|hedge|home|value|cost|pnl|div|commission|fee"
)
SEVERAL = "Pass --base-currency, or give each position as a value in one"


def one_currency(sheet: Sheet) -> list[str]:
    """Each row's code, or "", where nothing can be converted and so several are refused."""
    columns = sheet.columns
    only_values = "quantity" not in columns or all(map(is_null, sheet.cells[columns["quantity"]]))
    roles = ["quantity", "value"] + ["price"] * (not only_values and sheet.given.get("currency") != "")
    for k in (columns[role] for role in roles if role in columns):
        signs = {cell: re.search(SIGN, _normal(cell)) for cell in set(sheet.cells[k])}
        _refuse_several(sheet, k, [sign[0] if (sign := signs[cell]) else "" for cell in sheet.cells[k]])
    is_converted = only_values and "value" in columns and re.search(MONEY, sheet.table.header.names[columns["value"]])
    found = [] if is_converted else _found(sheet)
    for k in [columns["currency"], *found] if "currency" in columns else found:
        _refuse_several(sheet, k, sheet.cells[k])
    if "currency" not in sheet.given and not is_converted:
        said = {own[1] for each in sheet.aside if not each.is_cash and (own := HEADING.fullmatch(each.text))}
        if len(said := {code for code in said if re.fullmatch(MONEY, code)}) > 1:
            cure = "Add a currency column and pass --base-currency, or convert to one"
            raise InputError(f"{sheet.table.name} has several currencies: {', '.join(sorted(said))}. {cure}.")
    if len({tuple(sheet.cells[k]) for k in _of_price(sheet, found)}) != 1:
        return [""] * len(sheet.cells[0])
    return _codes(sheet.cells[_of_price(sheet, found)[0]])


def beside_base(sheet: Sheet, base: str, declared: list[str | None], is_value: Bools) -> tuple[list[str], Floats]:
    """Each row's code, or "". And where a market value may be in another currency than its price, the price's unit.

    That is 1, or 0.01 for pence; elsewhere NaN. `declared` has the currencies that the instruments give.
    """
    found = _found(sheet)
    codes = _stated(sheet, _of_price(sheet, found), base)
    known = [code or other or "" for code, other in zip(codes, declared, strict=True)]
    is_foreign = [code not in ("", base) for code in known]
    for what, role, marks in _marks(sheet, base, [k for k in found if k != sheet.columns.get("currency")]):
        for row, (mark, code) in enumerate(zip(marks, known, strict=True)):
            if not mark:
                continue
            meant = SIGNS.get(mark.upper(), _code(mark) or mark).split()
            is_of_size = role == "quantity" or (role in ("value", "all") and is_value[row])
            if not code and meant[0] != base:
                cause = f"{what} shows {mark}, but the position has no currency"
                raise _error(sheet, row, f"{cause}. Add a currency column, with that of each symbol's price")
            if code and code not in meant and is_of_size:
                cure = f"Give a quantity, or the value in {code} with nothing that says otherwise"
                raise _error(sheet, row, f"{what} shows {mark}, but the symbol is priced in {code}. {cure}")
            if not code and (is_of_size or role == "price"):
                codes[row] = base  # so that it cannot take another currency from another row
            is_foreign[row] |= (code or base) not in meant
    return codes, np.where(is_foreign, [whole_unit(code)[1] for code in known], np.nan)


def _found(sheet: Sheet) -> list[int]:
    """The columns without a role that hold currencies."""
    found = []
    for k in [] if "currency" in sheet.given else sheet.others:
        filled, key = [cell for cell in sheet.cells[k] if not is_null(cell)], key_of(sheet.table.header.names[k])
        codes = {cell for cell in set(filled) if re.fullmatch(MONEY, cell, re.IGNORECASE)}
        is_coded = 2 * sum(cell in codes for cell in filled) > len(filled) - (len(codes) > 1)
        is_words = NAMED.search(key) and not any(map(is_number, filled)) and "hedge" not in key
        if filled and (is_coded or is_words) and sheet.cells[k] != sheet.cells[sheet.columns["symbol"]]:
            found.append(k)
    return found


def _of_price(sheet: Sheet, found: list[int]) -> list[int]:
    if "currency" in sheet.columns:
        return [sheet.columns["currency"]]
    return [k for k in found if not NOT_OF_PRICE.search(key_of(sheet.table.header.names[k]))]


def _stated(sheet: Sheet, columns: list[int], base: str) -> list[str]:
    if not columns:
        return [""] * len(sheet.cells[0])
    cells, batch = sheet.cells[sheet.columns.setdefault("currency", columns[0])], sheet.table.sample
    codes = [base if cell else "" for cell in cells] if base == "USD" and set(cells) <= {"$", ""} else _codes(cells)
    is_odd = [bool(cell.strip("-")) and not code for cell, code in zip(cells, codes, strict=True)]
    batch.refuse(batch.columns[columns[0]], is_odd, "is no currency. Give its code, such as USD, or GBX for pence")
    for k in columns[1:]:
        cure = " or ".join(sheet.option("currency", each) for each in (columns[0], k))
        sheet.refuse(np.array(_codes(sheet.cells[k])) != codes, f"two columns disagree on the currency. Pass {cure}")
    return codes


def _marks(sheet: Sheet, base: str, others: list[int]) -> Iterator[tuple[str, str, list[str]]]:
    """Whatever else shows a currency: where it is, the role of the amounts that it speaks of, and its mark by row."""
    table, count, is_ignored = sheet.table, len(sheet.cells[0]), sheet.given.get("currency") == ""
    roles = {k: role for role, k in sheet.columns.items() if role in ("quantity", "value", "price")}
    if is_ignored:
        roles = {
            k: role
            for k, role in roles.items()
            if role == "quantity" or (role == "value" and (sheet.is_value_plain or "quantity" not in sheet.columns))
        }
    else:
        roles |= {k: "" for k in sheet.others if sheet.names[k].role in ("value", "price")}
    for k, role in roles.items():
        name = re.sub(r"(?i)(?<![a-z])base(?![a-z])", base, apart(table.header.names[k].replace("GBp", "GBX")))
        for mark in re.findall(MARK, name.upper())[:1]:
            yield table.label(k), role, [mark] * count
        marks = {cell: "".join(re.findall(MARK, _normal(cell))[:1]) for cell in set(sheet.cells[k])}
        yield table.label(k), role, [marks[cell] for cell in sheet.cells[k]]
    for k in others:
        yield table.label(k), "all", ["" if is_null(cell) else _normal(cell) for cell in sheet.cells[k]]
    for each in sheet.aside:
        for mark in () if each.is_cash or is_ignored else dict.fromkeys(re.findall(MARK, _normal(each.text))):
            yield f"{each.text[:50]!r} ({each.place})", "" if HEADING.fullmatch(each.text) else "all", [mark] * count


def _error(sheet: Sheet, row: int, complaint: str) -> InputError:
    return InputError(f"{sheet.table.sample.where} {sheet.table.sample.places[row]}: {complaint}.")


def _normal(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell)


def _code(cell: str) -> str:
    """Empty unless it is a code, or the sign of only one currency."""
    if meant := SIGNS.get(_normal(cell)) if not cell[-1:].isalpha() else None:
        return "" if " " in meant else meant
    with suppress(InputError):
        return "" if is_null(cell) else currency_code(_normal(cell))
    return ""


def _codes(cells: list[str]) -> list[str]:
    codes = {cell: _code(cell) for cell in set(cells)}
    return [codes[cell] for cell in cells]


def _refuse_several(sheet: Sheet, column: int, cells: list[str]) -> None:
    def spelt(cell: str) -> str:
        return cell if cell in ("GBp", "ZAc") else (key_of(cell) if len(cell) > 2 else cell).upper()

    codes = {cell: spelt(cell) for cell in dict.fromkeys(cells) if not is_null(cell)}
    if len(distinct := [code for code in dict.fromkeys(codes.values()) if code]) > 1:
        cause = f"{sheet.table.label(column)} has several currencies: {', '.join(sorted(distinct)[:5])}"
        sheet.refuse([codes.get(cell) == distinct[1] for cell in cells], f"{cause}. {SEVERAL}")
