"""What in the rest of a table disproves a reading of it."""

import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.units import DAY, HOUR
from tickvar.errors import InputError
from tickvar.io.external_sort import Rows, by_symbol
from tickvar.io.formats.table import Batch, Table
from tickvar.io.parsing.aliases import words_of
from tickvar.io.parsing.content import Roles, cells_of

BOOK_SIDES = {"bid", "ask", "bids", "asks", "offer", "best_bid", "best_ask"}
BOOK_ACTIONS = {"add", "insert", "modify", "update", "cancel", "delete", "remove", "snapshot"}


def check_trades(table: Table, fields: Roles) -> None:
    """Refuse an order book. Some feeds call a trade's side bid or ask too, but those number their trades."""
    names = table.header.names
    words = [words_of(name) for name in names]
    is_numbered = any("trade" in each or "sequential" in each or each == {"id"} for each in words)
    for k in (k for k in range(len(names)) if k not in fields.values()):
        cells = {cell.lower() for cell in cells_of(table.sample.columns[k])}
        is_side = bool(cells & BOOK_SIDES) and not (is_numbered and cells <= BOOK_SIDES)
        is_action = bool(cells & BOOK_ACTIONS) or ("action" in words[k] and bool(cells & {"a", "c", "m"}))
        is_level = bool(words[k] & {"level", "depth"}) and len(cells) > 1 and all(map(str.isdecimal, cells))
        if is_side or is_action or is_level or ("snapshot" in words[k] and not is_numbered):
            held = ", ".join(map(repr, sorted(cell[:20] for cell in cells)[:4]))
            cause = f"{table.label(k)} holds {held}, so the rows are orders or levels of a book, and not trades"
            raise InputError(f"{table.name}: {cause}. Give trades alone, or the best bid and ask in two columns.")


def check_range(table: Table, batch: Batch, fields: Roles, rows: Rows) -> None:
    """A few such bars are bad prints, whose range the engine ignores."""
    if "high" in fields and "low" in fields:
        below = (rows.values["high"] < rows.values["low"]) & (rows.values["high"] > 0)
        if np.count_nonzero(below) > max(len(below) / 10, len(below) > 1):
            cure = "Name the columns rightly with --columns, or read the closes alone with --columns open=,high=,low="
            complaint = f"in {table.label(fields['high'])} is below {table.label(fields['low'])}. {cure}"
            batch.refuse(batch.columns[fields["high"]], below, complaint)


def check_thousands(batch: Batch, column: int, rows: Rows, role: str) -> None:
    """998 and then 1.004: a price that falls a thousandfold as it gains a point has passed a thousand."""
    prices = rows.values[role]
    if not (np.fmax.reduce(prices) >= 500 and np.fmin.reduce(prices) < 2):
        return
    order = np.arange(len(prices))[by_symbol(rows.codes)]
    low, high = np.sort([prices[order[1:]], prices[order[:-1]]], axis=0)
    crosses = (np.diff(rows.codes[order]) == 0) & (high < 1000) & (high % 1 == 0) & (low >= 1) & (low < high / 500)
    wrong = np.zeros(len(prices), bool)
    wrong[np.where(prices[order[1:]] < 2, order[1:], order[:-1])[crosses]] = True
    cure = "Pass --decimal , if the point marks thousands, or else --decimal ."
    batch.refuse(batch.columns[column], wrong, f"is a thousandth of the price beside it. {cure}")


def check_trading_day(table: Table, date: int, rows: Rows) -> None:
    """An evening session is booked to the next trading day, whose date with that hour is a day or more too late."""
    if not (words_of(table.header.names[date]) & {"trading", "trade", "session", "business", "交易日", "交易日期"}):
        return
    rows = rows.take(by_symbol(rows.codes))
    steps: Ints = np.diff(rows.times)[(np.diff(rows.codes) == 0) & (np.diff(rows.times // DAY) == 0)]
    if (steps < -8 * HOUR).any() and 2 * np.sum(steps < 0) <= np.sum(steps >= 0) and (steps[steps < 0] < -HOUR).all():
        cause = f"{table.label(date)} is a trading day that begins the evening before, so it does not date those rows"
        raise InputError(f"{table.name}: {cause}. Add the calendar's date, and name it with --columns date=NAME.")
