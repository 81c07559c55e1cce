"""What a bar is, and what makes one unacceptable."""

import math
from typing import NamedTuple

from tickvar.arrays import Floats
from tickvar.calendars.units import NAT
from tickvar.jit import as_tuple, kernel


class Bar(NamedTuple):
    """The numbers that come with a symbol and a timestamp. NaN is unknown."""

    close: float
    open: float
    high: float
    low: float
    volume: float
    adjustment: float  # multiplies the previous close, on the bar of a split, dividend or roll
    split: float  # the new shares for each old one; 0 and 1 are none
    realized: float  # a daily bar's realized variance; it stays last, as messages read it apart


BAR_FIELDS, BAR_SIZE = Bar._fields, len(Bar._fields)
SPLIT = BAR_FIELDS.index("split")
TICK_FIELDS = ("price", "size", "bid", "ask")
BAR_COLUMNS = (*BAR_FIELDS[1:4], BAR_FIELDS[0], *BAR_FIELDS[4:])  # as tables have them: open, high, low, close
UNNAMED = "series"  # the symbol of bars that name none

# Status codes. LEAP is not yet taken, as this timestamp or the last is in doubt. DUE is accepted, with something to see
# to before the symbol's next bar: a refit to begin or adopt, or a warning.
LEAP, ACCEPTED, DUE, REJECTED = range(-1, 3)
REASONS = ("missing_timestamp", "missing_price", "nonpositive_price", "bad_adjustment", "repeated_timestamp", "late")
NO_TIME, NO_PRICE, NONPOSITIVE, BAD_ADJUSTMENT, REPEATED, LATE = range(REJECTED, REJECTED + len(REASONS))

NONPOSITIVE_PRICE = REASONS[NONPOSITIVE - REJECTED]


def reason_of(status: int) -> str:
    return REASONS[status - REJECTED]


@kernel
def bar_at(bars: Floats, index: int) -> Bar:
    """From an array with a row for each of BAR_FIELDS."""
    return Bar(*as_tuple(bars[:, index], BAR_SIZE))


@kernel
def normalised(bar: Bar, shift: float) -> Bar:
    """With its prices shifted, NaN for no split, and the adjustment that a split implies unless one is given."""
    split = math.nan if bar.split == 0.0 or bar.split == 1.0 else bar.split
    adjustment = 1.0 / split if math.isnan(bar.adjustment) else bar.adjustment
    close, open_, high, low = bar.close + shift, bar.open + shift, bar.high + shift, bar.low + shift
    return Bar(close, open_, high, low, bar.volume, adjustment, split, bar.realized)


@kernel
def has_bad_adjustment(bar: Bar) -> bool:
    return bar.adjustment <= 0.0 or math.isinf(bar.adjustment) or bar.split < 0.0 or math.isinf(bar.split)


@kernel
def check_bar(bar: Bar, time: int, previous: int) -> int:
    """The status of a normalised bar whose symbol's last came at `previous`, or NAT."""
    if time == NAT:
        return NO_TIME
    if not math.isfinite(bar.close):
        return NO_PRICE
    if bar.close <= 0.0:
        return NONPOSITIVE
    if has_bad_adjustment(bar):
        return BAD_ADJUSTMENT
    return REPEATED if time == previous else LATE if time < previous else ACCEPTED
