"""The memory that the portfolio kernels work on.

Horizon 0 is one bar, and the user's follow. A view is a set of forecasts: BOOKED is those in force for the bars being
booked, and AHEAD + horizon is those for what comes next. Levels go from the lowest up.
"""

import math
from typing import NamedTuple

import numpy as np

from tickvar.arrays import Floats, Ints, Singles
from tickvar.calendars.sessions import Sessions
from tickvar.calendars.timezones import Zone
from tickvar.calendars.units import NAT
from tickvar.jit import Record, Records, field

BOOKED, AHEAD = range(2)
LONG, SHORT, LONG_ES, SHORT_ES = range(4)  # a symbol's forecasts: losses for each unit of a position's value
STATUSES = ("trading", "closed", "missing", "stale", "unknown")
TRADING, CLOSED, MISSING, STALE, UNKNOWN = range(5)
ALIGNED, UNEVEN, GAPPED = range(3)  # the returns all span the same time; or do not; or some are missing
NEXT_VAR, NEXT_ES, VAR, ES, WORST_SCENARIO, GROSS, NET, DAY_LOSS = range(8)  # what a limit measures
CLEAR, WARNED, BREACHED = range(3)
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
    squares: float = field(low=0)  # decaying sums of its squared returns, and of the days that they spanned
    days: float = field(low=0)
    returns: int = field(low=0)  # how many they have had
    currency: int = field(is_saved=False)  # a place among the conversions
    is_margined: bool = field(is_saved=False)


class Conversion(Record):
    """A unit of a currency is worth unit × Π price^power in the base, over at most two exchange rates."""

    unit: float = field(start=1)  # NaN while no rate is known
    slots: Ints = field(2, start=-1)
    powers: Floats = field(2)
    before: float  # its worth before the returns in hand and after them, and each rate's part in the difference
    after: float
    changes: Floats = field(2)


class Holding(Record):
    """A position in a symbol, or the exposure that a portfolio's positions have to an exchange rate."""

    portfolio: int = field(low=0)
    slot: int = field(low=0)
    is_rate: bool
    is_quantity: bool
    since: int = field(start=NAT)
    size: float = field(low=-np.finfo(float).max)  # its portfolio's own: a value, or if `is_quantity` a number of units

    units: float = field(is_saved=False)  # with those of the portfolios below: so many units, and so much in values
    amount: float = field(is_saved=False)
    is_held: bool = field(is_saved=False)
    is_counted: bool = field(is_saved=False)  # a rate that is also a position is one symbol
    in_parent: int = field(start=-1, is_saved=False)  # places among the holdings
    rates: Ints = field(2, start=-1, is_saved=False)

    status: int = field(start=UNKNOWN, low=TRADING, high=UNKNOWN)
    value: float  # in the base currency, like all that follow
    at_risk: float  # what its symbol's returns apply to: the value at the shifted price
    was_at_risk: float = field(is_saved=False)  # before the bars of this timestamp
    pnl: float
    worst_pnl: float = field(is_saved=False)  # in its portfolio's worst scenario
    gain: float = field(is_saved=False)  # scratch for `valuation.convert_gains`
    principal: float = field(is_saved=False)
    offsets: Floats = field(
        3, low=-2, high=2
    )  # by timing: to its symbol's correlation with the portfolio, in the tails

    is_unknown: bool  # this and the rest are for the view in hand
    growth: float = field(is_saved=False)  # of a forecast whose bar is overdue
    exposure: float
    width: float = field(is_saved=False)  # of its symbol, at the reference level; 0 if that is unknown
    start: float
    end: float
    covariance: float = field(is_saved=False)  # (Rw)ᵢ
    share: float  # of the variance, for each unit of exposure


class Portfolio(Record):
    first: int  # the bounds of its holdings
    last: int
    parent: int = field(start=-1, is_saved=False)
    has_children: bool = field(is_saved=False)
    time: int = field(start=NAT)
    has_row: bool
    ready: bool
    has_mixed_bars: bool
    has_lost_price: bool  # a symbol that was priced is no longer
    positions: int = field(low=0)
    warming: int = field(low=0)
    gross: float
    net: float
    priced_gross: float
    priced_net: float
    day_loss: float
    is_day_partial: bool
    worst_scenario: int = field(start=-1, is_saved=False)
    worst_pnl: float = field(is_saved=False)  # of what is priced
    is_worst_partial: bool = field(is_saved=False)

    is_watched: bool
    breaches: int = field(low=0)
    most_used: int = field(start=-1, is_saved=False)  # the limit that the next four follow
    limit: float = field(start=math.inf)
    utilisation: float
    breached: bool
    is_partial: bool

    fast: float = field(start=TYPICAL)  # running sizes of its returns, and of its symbols', each over its forecast
    fast_own: float = field(start=TYPICAL)
    slow: float = field(start=TYPICAL)
    slow_own: float = field(start=TYPICAL)
    counts: Ints = field(len(STATUSES), low=0)
    by_timing: Floats = field(3)
    by_half_hour: Floats = field(48)
    tails_by_timing: Floats = field(2, low=0)  # how many large returns its holdings' offsets have seen
    seen_by_half_hour: Floats = field(48, low=0)


class TradingDay(Record):
    """A portfolio's hours, learned from its rows. Times are on the local clock."""

    sessions: Sessions
    last: int = field(start=NAT)
    close: int = field(start=NAT)
    start: int
    has_pause: bool  # or else the close is midnight


class Risk(Record):
    """Of a portfolio, at one horizon and level."""

    violation: bool
    violations: int = field(low=0)
    scored: int = field(low=0)
    unscored: int = field(low=0)  # of those, the ones that came before this level was added
    pnl: float
    var: float
    es: float
    next_var: float = field(start=math.nan)
    next_es: float = field(start=math.nan)
    priced_var: float  # the same two without the unknown symbols
    priced_es: float
    booked_var: float = field(start=math.nan)  # and those of the latest bar or window
    booked_es: float = field(start=math.nan)
    part_var: float  # its part in its parent's
    part_es: float
    next_net: float  # with the two after it: the `Widths` behind the forecast, at the lowest level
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
    value: float  # in its own currency; 0 once it has ended
    principal: float  # what exchange rates apply to
    width: float
    pnl: float


class Contribution(Record):
    var: float = field(start=math.nan)
    es: float = field(start=math.nan)
    marginal_var: float = field(is_saved=False)  # the same two for each unit that is at risk
    marginal_es: float = field(is_saved=False)
    standalone: float = field(start=math.nan, is_saved=False)
    incremental: float = field(start=math.nan, is_saved=False)


class LimitCheck(Record):
    """A limit, and how it stood when it was last checked."""

    number: int
    portfolio: int = field(start=-1)  # until that has had a position
    measure: int
    horizon: int
    level: int
    amount: float
    warn_at: float = field(start=math.inf)
    stage: int
    breaches: int
    time: int
    ready: bool
    value: float = field(start=math.nan)
    is_partial: bool
    event: int  # the stage that it has reached, or CLEAR for one that has left BREACHED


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
    days: Records[TradingDay]  # by portfolio


class Stress(NamedTuple):
    shocks: Floats  # by scenario and symbol; NaN where there is none
    propagate: bool
    pnl: Floats  # by scenario and holding
    is_partial: Ints  # by scenario: a shock could not be passed on, as its symbol has no volatility yet
    factor: Floats  # scratch: a square with a line for each shock of the largest scenario, and one more line
    shocked: Ints


class KernelParams(NamedTuple):
    tails: Floats
    rates: Floats  # how far a violation moves each level's calibration
    reference_level: int  # the one whose VaR measures a symbol's size
    quantile: float  # a normal's, at that level
    zone: Zone
    conversions: Records[Conversion]
    limits: Records[LimitCheck]
    clear_below: float
    stress: Stress
    in_detail: bool  # whether stand-alone and incremental VaR are wanted at the last timestamp
    work: Singles  # scratch: a few lines with a place for each symbol
    weights: Floats
    moves: Floats
    booked: Ints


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
    """Where a portfolio is copied whenever it has a row. Holdings are copied only if there is room."""

    portfolios: Records[Portfolio]
    risks: Records[Records[Records[Risk]]]
    holdings: Records[Holding]
    contributions: Records[Records[Records[Contribution]]]
    origins: Ints  # for each copy of a portfolio, its number and how many of its holdings were copied
    events: Records[LimitCheck]
