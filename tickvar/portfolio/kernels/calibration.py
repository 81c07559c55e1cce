"""What a book learns from its own profit and loss: its present size against the forecast, and its tail."""

import math
from typing import Any

from tickvar.arrays import Record
from tickvar.calendars.sessions import DAY, MINUTE
from tickvar.calendars.timezones import offset_at
from tickvar.jit.compiler import kernel
from tickvar.portfolio.kernels.aggregation import Spread
from tickvar.portfolio.kernels.records import ALIGNED, Rules

# Correlations move faster than a whole matrix can be estimated, but their effect on one book is a single number.
FAST, FAST_POWER, SLOW, SLOW_POWER = 8.0, 0.07, 80.0, 0.42
FIRST_WINDOWS, WINDOWS = 20.0, 200.0  # what the start counts for, and the memory, of a horizon's sizes
TYPICAL = 0.7  # where the running sizes start
TIMING_RATE, HALF_HOUR_RATE, STRETCH_RATE = 0.005, 0.002, 0.03
LEANING = 0.2
MOST_RATIO, MOST_TERM, MOST_EXCESS = 3.0, 2.0, 8.0


@kernel
def _log_ratio(size: float, own: float) -> float:
    return math.log(min(max((size + 1e-3) / (own + 1e-3), 1 / MOST_RATIO), MOST_RATIO))


@kernel
def _limited(term: float) -> float:
    return min(max(term, -MOST_TERM), MOST_TERM)


@kernel
def half_hour_of(rules: Rules, time: int) -> int:
    return int((time + offset_at(rules.zone, time)) % DAY // (30 * MINUTE))


@kernel
def usual_lift(book: Record, timing: int, half_hour: int) -> float:
    return float(book.by_timing[timing] + book.by_half_hour[half_hour])


@kernel
def lift(book: Record, timing: int, half_hour: int) -> float:
    """The log factor on a forecast for one bar."""
    present = SLOW_POWER * _log_ratio(book.slow, book.slow_own) + FAST_POWER * _log_ratio(book.fast, book.fast_own)
    return present + usual_lift(book, timing, half_hour)


@kernel
def span_lift(mark: Record) -> float:
    """The same for a horizon, over which symbols are more alike than over a bar."""
    return _log_ratio(mark.size, mark.own)


@kernel
def learn_span_size(mark: Record, size: float, own: float) -> None:
    rate = 1 / min(mark.seen + FIRST_WINDOWS, WINDOWS)
    mark.size, mark.own = mark.size + rate * (size - mark.size), mark.own + rate * (own - mark.own)


@kernel
def learn_size(book: Record, timing: int, half_hour: int, size: float, own: float) -> None:
    """Take in the sizes of the book's standardised return and, on average, of its symbols'.

    Each half hour has a factor, since symbols part ways at an open. So has each timing, since a bar may be missing
    because the price stood still or because the feed dropped it.
    """
    surprise = min((size + 1e-3) / (book.slow + 1e-3), 5.0) - 1.0
    # Against the book's running size nothing holds the factors' common level, so each also leans back towards 1.
    book.by_half_hour[half_hour] += HALF_HOUR_RATE * (surprise - LEANING * book.by_half_hour[half_hour])
    if timing != ALIGNED:
        surprise = min(size / (book.slow_own + 1e-3), 5.0) - 1.0
        book.by_timing[timing] = _limited(book.by_timing[timing] + TIMING_RATE * surprise)
    book.fast, book.fast_own = book.fast + (size - book.fast) / FAST, book.fast_own + (own - book.fast_own) / FAST
    book.slow, book.slow_own = book.slow + (size - book.slow) / SLOW, book.slow_own + (own - book.slow_own) / SLOW


@kernel
def open_window(marks: Any, spread: Spread) -> None:
    for mark in marks:
        mark.open_pnl, mark.open_var, mark.open_es = 0.0, mark.next_var, mark.next_es
        mark.open_net, mark.open_mixing = spread.net, spread.mixing


@kernel
def mature(rules: Rules, marks: Any, is_scored: bool, is_sound: bool) -> None:
    """Close the open window. Its loss moves each level's VaR towards the promised rate, as for a symbol."""
    for level, mark in enumerate(marks):
        mark.pnl, mark.var, mark.es, mark.open_var = mark.open_pnl, mark.open_var, mark.open_es, math.nan
        mark.violation = is_scored and -mark.pnl > mark.var
        mark.violations += mark.violation
        mark.scored += is_scored
        if is_scored and is_sound:
            mark.seen += mark.open_mixing
            tail = rules.tails[level]
            rate = rules.rates[level] * mark.open_mixing * (1 + 3 / (1 + mark.seen * tail / 10))
            mark.term = _limited(mark.term + rate * (mark.violation - tail))
            if mark.violation and mark.es > mark.var:
                ratio = min((-mark.pnl - mark.var) / (mark.es - mark.var), MOST_EXCESS)
                mark.stretch = _limited(mark.stretch + STRETCH_RATE * mark.open_mixing * (ratio - 1.0))
