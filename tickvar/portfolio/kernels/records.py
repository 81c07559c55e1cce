"""The memory that the portfolio kernels work on.

A span is what a figure covers: 0 is one bar, and the horizons follow. A view is a set of forecasts: BOOKED is those
in force for the bars being booked, and AHEAD + span is those for what comes next. Levels go from the lowest up.
"""

from typing import Any, NamedTuple

import numpy as np

from tickvar.arrays import Floats, Ints

BOOKED, AHEAD = range(2)
LONG, SHORT, LONG_ES, SHORT_ES = range(4)  # a symbol's figures: losses for each unit of a position's value
STATUSES = ("trading", "closed", "missing", "stale", "unknown")
TRADING, CLOSED, MISSING, STALE, UNKNOWN = range(5)
ALIGNED, UNEVEN, GAPPED = range(3)  # the returns all span the same time; or do not; or some are missing


def _record(integers: str, floats: str, *more: Any) -> np.dtype[Any]:
    fields = [(name, kind) for names, kind in ((integers, "i8"), (floats, "f8")) for name in names.split()]
    return np.dtype([*fields, *more], align=True)


# A symbol's latest bar. `move` is its simple return since `start`, and `booked` the stamp at which that counted.
# `still` counts the bars since the price moved, and `wait` is the time until the next is due.
QUOTE = _record("time start booked bar wait ready learned still", "close move shock")

# `size` is a value, or if `is_quantity` a number of units. `is_unknown` and the last four are for the view in hand.
HOLDING = _record("book slot is_quantity since status is_unknown", "size value pnl exposure start end share")

# `first` and `last` bound its holdings. The sizes are running means of its returns and of its symbols', each over its
# forecast. `event` is 1 at the stamp where it goes over its limit, and -1 where it comes back.
BOOK = _record(
    "first last time has_row ready has_mixed_bars is_watched breached breaches event",
    "gross net limit fast fast_own slow slow_own",
    ("counts", "i8", len(STATUSES)),
    ("by_timing", "f8", 3),
    ("by_half_hour", "f8", 48),
)

# By book, span and level. The open figures are those of the window that has yet to mature. A horizon keeps
# running sizes, like those of a book, at its lowest level.
MARK = _record(
    "violation violations scored",
    "pnl var es next_var next_es open_pnl open_var open_es open_net open_mixing seen term stretch size own",
)
LEG = _record("end", "value width pnl")  # by holding and span, of the open window; `value` is 0 once it has ended
SHARE = _record("", "var es")  # by holding, view and level


class State(NamedTuple):
    """Everything that must be saved to carry on."""

    quotes: Any
    figures: Floats  # by symbol, view, level and side
    ends: Ints  # by symbol and span: the stamp of the bar that is expected to end it
    correlations: Any
    holdings: Any
    legs: Any
    shares: Any
    books: Any
    marks: Any


class Rules(NamedTuple):
    tails: Floats
    rates: Floats  # how far a violation moves each level's calibration
    yardstick: int  # the level whose VaR measures a symbol's size
    quantile: float  # a normal's, at that level
    limit_level: int
    clear_below: float
    zone: Ints
    work: Any  # scratch: a few lines with a place for each symbol
    weights: Floats


class Rows(NamedTuple):
    """Forecast rows, in the order of the `stamps` at which they are booked. A slot of -1 only moves the clock."""

    stamps: Ints
    slots: Ints
    times: Ints
    ready: Ints
    closes: Floats
    moves: Floats
    ends: Ints
    figures: Floats


class Copies(NamedTuple):
    """Where a book is copied whenever it has a row or an event. Holdings are copied only if there is room."""

    books: Any
    marks: Any
    holdings: Any
    shares: Any
    origins: Ints  # for each copy of a book, its number and how many of its holdings were copied
