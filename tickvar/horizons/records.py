"""The memory of horizons: what an engine's symbols share, and what each symbol has."""

from tickvar.arrays import Floats, Ints
from tickvar.filters.layout import MAX_LEVELS, MAX_TAILS
from tickvar.filters.rows import HorizonFields, LevelFields
from tickvar.filters.tails.calibration import RiskForecast
from tickvar.filters.volatility.multistep import PLACES_A_STEP
from tickvar.horizons.bar_schedule import BarSchedule
from tickvar.horizons.tails import TRAINING_WINDOWS, HorizonRisk, TrainingWindow
from tickvar.horizons.term_structure import STEPS, TermStructure
from tickvar.jit import Handle, Part, Record, Records, field

MAX_HORIZONS = 8
TO_CLOSE = 0  # in place of a length. One below it is that many sessions.


class SharedByHorizons(Record):
    log_price: float  # the sum of the returns, which no split disturbs
    event_returns: float  # its part from expected closures and announced bars
    shortest_gap: int = field(low=0)
    time: int  # of the last bar
    schedule: BarSchedule
    term_structure: TermStructure


class Horizon(Record):
    unfit: bool  # the symbol's bars are too long for it
    end: int  # the timestamp expected to end it, from the last bar
    next_due: int  # a window from that bar ends with the first at or after this time
    next_due_bars: int = field(low=0)  # or if this is not 0, once the symbol has had so many
    scored: int = field(low=0)
    unscored: Ints = field(MAX_LEVELS, low=0)  # windows that began before each level was added
    violations: Ints = field((MAX_LEVELS, 2), low=0)
    is_open: bool  # with the six after it: the window that will be scored next
    start: int
    due: int
    due_bars: int = field(low=0)
    origin: float
    var: Floats = field((MAX_LEVELS, 2))
    es: Floats = field((MAX_LEVELS, 2))
    latest: int = field(low=0, high=TRAINING_WINDOWS - 1)  # training window, and the symbol's bars at its start
    latest_bars: int
    max_bars: float = field(low=0, high=2**53)  # that the horizon has lately held
    risk: HorizonRisk
    training: Records[TrainingWindow] = field(TRAINING_WINDOWS)


class HorizonLayout(Record):
    multistep: Handle
    lengths: Ints = field(MAX_HORIZONS)
    reach: int  # the longest that a horizon can be, without the weekends and holidays that sessions pass over
    counts_sessions: bool
    anchor: int  # the place of the innermost among the tails
    limit: Floats = field((2, MAX_TAILS))
    event: RiskForecast  # scratch
    scratch: Floats = field((PLACES_A_STEP + 1) * STEPS)
    rows: Part[Records[HorizonFields]]  # in the engine's block
    row_levels: Part[Records[LevelFields]]  # by horizon, then level
    shared: Part[Records[SharedByHorizons]]  # in a symbol's block
    horizons: Part[Records[Horizon]]
    coefficients: Part[Floats]
