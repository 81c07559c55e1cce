"""A file of positions. docs/portfolios.md has the rules."""

import difflib
import logging
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.io.formats.small_table import read_small_table
from tickvar.io.formats.table import Table, is_text
from tickvar.io.options import ReadOptions
from tickvar.io.parsing import localize
from tickvar.io.parsing.numbers import decimal_mark, numbers, symbols
from tickvar.io.parsing.timestamps import TimestampParser
from tickvar.portfolio.positions import Change, change_of

log = logging.getLogger(__name__)

SIZES = ("quantity", "multiplier", "value")
ROLES = {name: name for name in ("portfolio", "symbol", "timestamp", "currency", *SIZES)}
ROLES |= {"book": "portfolio", "ticker": "symbol", "qty": "quantity", "shares": "quantity", "ccy": "currency"}
ROLES |= dict.fromkeys(("date", "time", "datetime"), "timestamp")
SIGNS = re.compile("side$|direction|long.*short|buy.*sell|^ls$|^bs$|^sign$")
HINTS = {"multiplier": "mult|(contract|lot)size|pointvalue|factor$", "timestamp": "date$|time$|^asof|^effective|from$"}
OTHER_UNIT = re.compile(r"\((?!([A-Z]{3}|[$€£¥])\)).*\)")  # as in ($m), but not a plain currency
OF_BARS = re.compile(r"[^.]*--(time-format|source-timezone|columns|encoding|separator).*$")


def read_positions(path: Path, choices: ReadOptions) -> list[Change]:
    """Every row, checked. Of the `choices`, only those on zones, dates and decimals apply."""
    try:
        return _read(path, choices)
    except InputError as error:  # a cure for files of bars may name an option that does nothing here
        cure = " Use UTF-8, plain numbers, and stamps such as 2024-03-01T09:30:00-05:00."
        raise InputError(OF_BARS.sub(cure, str(error))) from None


def _read(path: Path, choices: ReadOptions) -> list[Change]:
    table = read_small_table(path, _is_header)
    columns, rows = _columns(table), table.sample
    if not rows.places:
        raise InputError(f"{table.name} holds no positions. Add a row below the header.")
    decimal = choices.decimal or decimal_mark(table, [columns[role] for role in SIZES if role in columns])
    blank = np.full(len(rows.places), np.nan)
    sizes = [(numbers(rows, columns[role], decimal) if role in columns else blank).tolist() for role in SIZES]
    books, names = _texts(table, columns["portfolio"]), _texts(table, columns["symbol"])
    if "currency" in columns and len(currencies := set(_texts(table, columns["currency"])) - {""}) > 1:
        listed = ", ".join(sorted(currencies)[:5])
        raise InputError(f"{table.name} has several currencies: {listed}. Convert to one, and remove that column.")
    times = _times(table, columns["timestamp"], choices) if "timestamp" in columns else np.full(len(blank), NAT)

    for role, is_absent in (("multiplier", np.isnan(sizes[1])), ("timestamp", times == NAT)):
        if role in columns and is_text(cells := rows.columns[columns[role]]):  # such as #N/A, from a lookup that failed
            is_written = np.array([bool((cell or "").strip()) for cell in cells.to_pylist()])
            rows.refuse(cells, is_written & is_absent, f"is no {role}. Give one, or leave the cell empty")

    changes, first = [], dict[tuple[int, str, str], int]()
    for place, time, book, name, *size in zip(rows.places, times.tolist(), books, names, *sizes, strict=True):
        try:
            quantity, multiplier, value = (None if math.isnan(each) else each for each in size)
            changes.append(change_of(time, book, name, quantity, multiplier, value))
        except InputError as error:
            raise InputError(f"{rows.where} {place}: {error}") from None
        if (earlier := first.setdefault((time, book, name), place)) != place:
            cause = f"{name!r} is in {book!r} twice for the same time; the first is at {earlier}"
            raise InputError(f"{rows.where} {place}: {cause}. A row gives the whole position, so add them up.")
    if table.guessed_encoding:
        log.warning("%s: its names rest on a guess that the text is %s.", table.name, table.guessed_encoding)
    unread = ", ".join(
        table.label(k) for k, name in enumerate(table.header.names) if name and k not in columns.values()
    )
    counts = f"{len(changes):,} positions in {len(set(books)):,} portfolio{'s' * (len(set(books)) > 1)}"
    log.info("%s: %s%s.", table.name, counts, f"; not read: {unread}" if unread else "")
    return changes


def _word(name: str) -> str:
    return re.sub(r"\(.*\)|[\W_]", "", unicodedata.normalize("NFKC", name).lower())


def _is_header(cells: Sequence[str]) -> bool:
    return len({ROLES.get(_word(cell[:100])) for cell in cells} - {None}) > 1


def _columns(table: Table) -> dict[str, int]:
    """A column that was passed over could be a multiplier, a date or a sign, so a name that is close is refused."""
    columns: dict[str, int] = {}
    words = [_word(name) for name in table.header.names]
    for k, word in enumerate(words):
        if ROLES.get(word) in SIZES and OTHER_UNIT.search(table.header.names[k]):
            raise InputError(f"{table.name} has the column {table.label(k)}. Give whole amounts, under a plain name.")
        if SIGNS.search(word):
            raise InputError(f"{table.name} has the column {table.label(k)}. Remove it, and make short sizes negative.")
        if word in ROLES and columns.setdefault(ROLES[word], k) != k:
            both = f"{table.label(columns[ROLES[word]])} and {table.label(k)}"
            raise InputError(f"{table.name} has two columns for the {ROLES[word]}: {both}. Keep one.")
    for k, word in enumerate(words):
        near = difflib.get_close_matches(word, ROLES, 1, 0.8) + [each for each in HINTS if re.search(HINTS[each], word)]
        role = ROLES[near[0]] if near and word not in ROLES else None
        if role and role not in columns:
            raise InputError(f"{table.name} has the column {table.label(k)}. Name it {role}, or remove it.")
    missing = [role for role in ("portfolio", "symbol") if role not in columns]
    if missing or not ("quantity" in columns or "value" in columns):
        wanted = "Give the columns portfolio, symbol, and quantity or value"
        raise InputError(f"{table.name} has no {(*missing, 'quantity or value')[0]} among {table.listed()}. {wanted}.")
    return columns


def _texts(table: Table, column: int) -> list[str]:
    names, codes = symbols(table.sample, column)
    return [names[code] for code in codes.tolist()]


def _times(table: Table, column: int, choices: ReadOptions) -> Ints:
    """NAT where a row has no timestamp."""
    rows = table.sample
    timestamps = TimestampParser(table, [column], ReadOptions(choices.timezone, day_first=choices.day_first))
    times, zone = timestamps.read(rows), timestamps.named_zone or choices.zone
    if timestamps.zoned is not False:
        return times
    times, given = times.copy(), np.flatnonzero(times != NAT)
    times[given] = localize.placed(times[given], zone, rows, given)
    twice = np.isin(np.arange(len(times)), given) & (times == NAT)
    rows.refuse(rows.columns[column], twice, f"happened twice in {zone}. Give the stamps their offsets from UTC")
    return times
