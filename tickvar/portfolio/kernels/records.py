"""The memory that the portfolio kernels work on.

Horizon 0 is one bar, and the user's follow. A view is a set of forecasts: BOOKED is those in force for the bars being
booked, and AHEAD + horizon is those for what comes next. Levels go from the lowest up.
"""

import math
from typing import NamedTuple

import numpy as np

from tickvar.arrays import Floats, Ints, Singles
from tickvar.calendars.timezones import Zone
from tickvar.calendars.units import NAT
from tickvar.jit import Record, Records, field

BOOKED, AHEAD = range(2)
LONG, SHORT, LONG_ES, SHORT_ES = range(4)  # a symbol's forecasts: losses for each unit of a position's value
STATUSES = ("trading", "closed", "missing", "stale", "unknown")
TRADING, CLOSED, MISSING, STALE, UNKNOWN = range(5)
ALIGNED, UNEVEN, GAPPED = range(3)  # the returns all span the same time; or do not; or some are missing
TYPICAL = 0.7  # where the running sizes start


class Quote(Record):
    """A symbol's latest bar."""

    time: int = field(start=NAT)
    start: int = field(start=NAT)
    booked: int = field(start=NAT)  # the timestamp at which it counted
    bar: int
    wait: int  # until the next is due
    ready: bool
    learned: int = field(low=0)
    unchanged_bars: int = field(low=0)
    rejected: int = field(start=NAT)  # the latest bar whose price was not positive, and when that counted
    rejected_booked: int = field(start=NAT)
    close: float = field(start=math.nan)
    shift: float = field(low=0)
    move: float = field(start=math.nan)  # the simple return of its shifted price since `start`
    shock: float = field(start=math.nan)


class Holding(Record):
    portfolio: int = field(low=0)
    slot: int = field(low=0)
    is_quantity: bool
    since: int = field(start=NAT)
    status: int = field(start=UNKNOWN, low=TRADING, high=UNKNOWN)
    size: float = field(low=-np.finfo(float).max)  # a value, or if `is_quantity` a number of units
    value: float
    at_risk: float  # what its symbol's returns apply to: the value at the shifted price
    pnl: float
    is_unknown: bool  # this and the rest are for the view in hand
    exposure: float
    start: float
    end: float
    share: float


class Portfolio(Record):
    first: int  # the bounds of its holdings
    last: int
    time: int = field(start=NAT)
    has_row: bool
    ready: bool
    has_mixed_bars: bool
    is_watched: bool
    breached: bool
    breaches: int = field(low=0)
    event: int = field(low=-1, high=1)  # 1 at the timestamp where it goes over its limit, and -1 where it comes back
    gross: float
    net: float
    limit: float = field(start=math.inf)
    fast: float = field(start=TYPICAL)  # running sizes of its returns, and of its symbols', each over its forecast
    fast_own: float = field(start=TYPICAL)
    slow: float = field(start=TYPICAL)
    slow_own: float = field(start=TYPICAL)
    counts: Ints = field(len(STATUSES), low=0)
    by_timing: Floats = field(3)
    by_half_hour: Floats = field(48)


class Risk(Record):
    """Of a portfolio, at one horizon and level."""

    violation: bool
    violations: int = field(low=0)
    scored: int = field(low=0)
    pnl: float
    var: float
    es: float
    next_var: float = field(start=math.nan)
    next_es: float = field(start=math.nan)
    next_net: float  # with the two after it: the `Widths` behind them, at the lowest level
    next_diversification: float
    next_is_aligned: bool
    open_pnl: float  # of the window that has yet to end
    open_var: float = field(start=math.nan)
    open_es: float
    open_net: float
    open_diversification: float
    seen: float
    log_correction: float
    log_es_multiplier: float
    size: float = field(start=TYPICAL)  # a horizon's running sizes, at its lowest level
    own: float = field(start=TYPICAL)


class OpenWindow(Record):
    """A holding's part in one."""

    end: int
    value: float  # 0 once it has ended
    width: float
    pnl: float


class Contribution(Record):
    var: float = field(start=math.nan)
    es: float = field(start=math.nan)


class State(NamedTuple):
    """Everything that must be saved to carry on."""

    quotes: Records[Quote]
    forecasts: Floats  # by symbol, view, level and side
    ends: Ints  # by symbol and horizon: the timestamp of the bar that is expected to end it
    correlations: Singles
    holdings: Records[Holding]
    windows: Records[Records[OpenWindow]]  # by holding and horizon
    contributions: Records[Records[Records[Contribution]]]  # by holding, view and level
    portfolios: Records[Portfolio]
    risks: Records[Records[Records[Risk]]]  # by portfolio, horizon and level


class KernelParams(NamedTuple):
    tails: Floats
    rates: Floats  # how far a violation moves each level's calibration
    reference_level: int  # the one whose VaR measures a symbol's size
    quantile: float  # a normal's, at that level
    limit_level: int
    clear_below: float
    zone: Zone
    work: Singles  # scratch: a few lines with a place for each symbol
    weights: Floats


class Rows(NamedTuple):
    """Forecast rows, in the order of the `timestamps` at which they are booked. A slot of -1 only moves the clock.

    A close of NaN stands for a bar whose price was rejected.
    """

    timestamps: Ints
    slots: Ints
    times: Ints
    ready: Ints
    closes: Floats
    shifts: Floats
    moves: Floats
    ends: Ints
    forecasts: Floats


class OutputBuffers(NamedTuple):
    """Where a portfolio is copied whenever it has a row or an event. Holdings are copied only if there is room."""

    portfolios: Records[Portfolio]
    risks: Records[Records[Records[Risk]]]
    holdings: Records[Holding]
    contributions: Records[Records[Records[Contribution]]]
    origins: Ints  # for each copy of a portfolio, its number and how many of its holdings were copied
