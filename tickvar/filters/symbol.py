"""The part of a symbol's state that has the same size in every engine."""

import math

from tickvar.arrays import Ints
from tickvar.calendars.sessions import Sessions
from tickvar.calendars.units import DAY, NAT
from tickvar.filters.events.aftermath import Aftermath
from tickvar.filters.events.announcement_effects import Effects
from tickvar.filters.input_checks import RangeCheck, VolumeCheck
from tickvar.filters.layout import MAX_LEVELS, EngineLayout
from tickvar.filters.monitoring import Monitor
from tickvar.filters.predictive import Predictive
from tickvar.filters.seasonality import Seasonality
from tickvar.filters.tails.calibration import Calibration, RiskForecast
from tickvar.filters.tails.correction import Correction
from tickvar.filters.volatility.interface import ModelState
from tickvar.filters.warmup import Warmup
from tickvar.jit import Handle, Record, field, kernel, view

BLOCKS, BLOCK_BARS = 10, 250  # recent violations are counted in blocks, of which the oldest is dropped whole

# A price that is unchanged for this many bars is halted or stale, and is no evidence of calm. Calibration waits
# longer, because a thin market's long runs of zeros belong in its violation rate.
HALT_BARS, CALIBRATION_HALT_BARS = 30, 300
LEAP_GAP = 14 * DAY  # and three bars
SIZE_CHECKS = 30  # returns that are compared with those of a given fit


class Symbol(Record):
    market: Handle = field(is_saved=False)
    key: int = field(is_saved=False)  # of its name
    market_key: int  # of its zone and calendar; 0 for the usual ones
    shift: float = field(low=0)
    time: int
    local: int  # the same instant on the market's clock
    next_time: int = field(start=NAT)
    next_local: int
    close: float = field(start=math.nan)  # without the shift
    sum_abs_returns: float
    unchanged_bars: int = field(low=0)  # since the price last moved
    outside: float  # the share of recent bars that the calendar did not expect
    strays: int = field(low=0)  # and how many of the latest in a row
    bars: int = field(low=0)  # accepted
    steps: int = field(low=0)  # given to the model, and kept in the window
    scored: int = field(low=0)
    fit: int = field(low=0)  # parameter sets used so far
    fitted_steps: int = field(low=0)  # `steps` and `time` at the end of the window that gave the parameters in force
    fitted_time: int
    phase: int = field(low=0)  # places this symbol's refits within the cadence
    refits_refused: int = field(low=0)
    due: int = field(low=0)  # `steps` at which the pipeline hands control back, for a refit
    undo_until: int = field(low=0)  # `bars` until which a leap in time may yet prove false
    unscored: Ints = field(MAX_LEVELS, low=0)  # of `scored`, those that came before each level was added
    violations: Ints = field((MAX_LEVELS, 2), low=0)
    uncalibrated: Ints = field((MAX_LEVELS, 2), low=0)
    recent: Ints = field((BLOCKS, MAX_LEVELS, 2), dtype="i2", low=0, high=BLOCK_BARS)
    predictive: Predictive
    forecast: RiskForecast
    calibration: Calibration
    correction: Correction
    warmup: Warmup
    ranges: RangeCheck
    volumes: VolumeCheck
    seasonality: Seasonality
    sessions: Sessions
    after_gap: Aftermath
    announced: Effects
    monitor: Monitor


@kernel
def model_of(layout: EngineLayout, symbol: Symbol) -> ModelState:
    mean, constants = view(symbol, layout.mean), view(symbol, layout.constants)
    return ModelState(mean, constants, view(symbol, layout.state), view(symbol, layout.distribution))
