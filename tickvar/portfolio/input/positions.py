"""A change of position, whether it comes from a file or from a topic."""

import math
from operator import attrgetter
from typing import NamedTuple

from tickvar.bars.currencies import currency_code
from tickvar.bars.instruments import Instrument
from tickvar.calendars.units import NAT
from tickvar.errors import InputError

LONGEST_NAME = 128  # bytes
LARGEST_SIZE = 1e30
WHEN = attrgetter("time")


class Change(NamedTuple):
    """From `time` on, the portfolio holds so much of the symbol, in place of what it held."""

    time: int  # NAT for a position held from the start
    portfolio: str
    symbol: str
    size: float
    is_quantity: bool  # or else the size is a constant value
    currency: str = ""  # of the symbol's price, if the position declares it
    multiplier: float | None = None  # if it gives one; the size has it in already
    stamped: int = NAT  # of a row that takes effect later than it says, as when its file is edited


def change_of(
    time: int,
    portfolio: str,
    symbol: str,
    quantity: float | None,
    multiplier: float | None,
    value: float | None,
    instrument: Instrument,
    currency: str | None = None,
) -> Change:
    """Check a position. The error says what is wrong and the cure, and leaves the place to the caller."""
    for kind, name in (("portfolio", portfolio), ("symbol", symbol)):
        if not 0 < len(name.encode(errors="replace")) <= LONGEST_NAME or "\0" in name:
            raise InputError(f"the {kind} is {name[:40]!r}. Give it a name of 1 to {LONGEST_NAME} bytes.")
    if (quantity is None) == (value is None):
        both = "both a quantity and a value" if value is not None else "neither a quantity nor a value"
        raise InputError(f"there is {both}. Give one of them; 0 closes a position.")
    if multiplier is not None and not 0 < multiplier < math.inf:
        raise InputError(f"the multiplier is {multiplier:g}. Give a positive one, and a negative quantity if short.")
    if value is not None and multiplier not in (None, 1):
        raise InputError("a value has a multiplier. Give the whole value, or a quantity in its place.")
    if value and instrument.shift:
        raise InputError(f"{symbol!r} has a shift, so its price may be zero. Give a quantity in place of the value.")
    size = value if quantity is None else quantity * (multiplier or instrument.multiplier or 1.0)
    if size is None or not abs(size) < LARGEST_SIZE:
        raise InputError(f"the size is {size}. Give a finite amount.")
    code = currency_code(currency) if currency else ""
    if code and instrument.currency not in (None, code):
        cause = f"{symbol!r} is in {code} here, but in {instrument.currency} in --instruments"
        raise InputError(f"{cause}. Give both the currency of its price in the bars, or leave one out.")
    return Change(time, portfolio, symbol, size, quantity is not None, code, None if quantity is None else multiplier)
