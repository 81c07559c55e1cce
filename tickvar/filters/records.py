"""The memory that the compiled pipeline works on: an engine's plan, a symbol's state, and a forecast row."""

import numpy as np

from tickvar.calendars.sessions import SESSIONS
from tickvar.filters.calibration import CALIBRATION
from tickvar.filters.predictive import MOST_TAILS, OUTLOOK
from tickvar.filters.seasonality import CLOCK

MOST_LEVELS, MOST_HORIZONS = 20, 8
BLOCKS, BLOCK_BARS = 10, 250  # recent violations are counted in blocks, of which the oldest is dropped whole

# A price that has stood still for this many bars is halted or stale, and is no evidence of calm. Calibration waits
# longer, because a thin market's long runs of zeros belong in its violation rate.
STILL_FOR_MODEL, STILL_FOR_CALIBRATION = 30, 300

MOST_VOLUME = 1e60  # beyond this it is taken as unknown: its root would not fit the window's single precision

ARRAYS = ("mean", "constants", "state", "law", "window", "window_inputs")
SPAN = np.dtype([("at", "i8"), ("size", "i8")], align=True)

# The part of a plan that `tickvar.horizons.update` reads.
HORIZONS = np.dtype(
    [
        ("advance", "i8"),  # 0 without horizons
        ("project", "i8"),
        ("count", "i8"),
        ("lengths", "i8", MOST_HORIZONS),
        ("reach", "i8"),  # the longest that a span can be
        ("first_field", "i8"),  # in a row
        # Where a symbol's records and terms lie, in bytes from the start of its state.
        *((name, "i8") for name in ("ahead_at", "at", "trials_at")),
        ("terms", SPAN),
        ("scratch", "i8"),
        ("anchor", "i8"),  # the place of the innermost among the tails
        ("limit", "f8", (2, MOST_TAILS)),  # the VaR and the ES, at unit variance, that a long span's tend to
    ],
    align=True,
)

# What all of an engine's symbols share. It holds addresses, so it is never saved.
PLAN = np.dtype(
    [
        ("step", "i8"),
        ("mix", "i8"),  # 0 unless the model is a mixture
        ("plain", "i8"),
        ("reported", "i8"),  # how many of the model's own slots go into rows
        ("inputs", "i8"),  # how many inputs a bar gives the model, besides its return
        ("level_count", "i8"),
        ("tail_count", "i8"),
        ("per_level", "i8"),  # fields in a row
        ("has_zone", "i8"),
        ("row", SPAN),  # where the latest row goes; the stamp expected next follows it, as an integer
        ("zone", SPAN),
        ("hours", SPAN),  # of size 0 without a calendar
        # Where a symbol's arrays of variable size lie, in bytes from the start of its state.
        *((name, SPAN) for name in ARRAYS),
        ("tails", "f8", MOST_TAILS),  # tail probabilities, largest first
        ("is_anchor", "i8", MOST_TAILS),
        ("rates", "f8", (MOST_TAILS, 3)),
        ("tail_of_level", "i8", MOST_LEVELS),
        ("parts", "i8"),  # the address of scratch for a mixture's components
        ("horizons", HORIZONS),
    ],
    align=True,
)

# The forecast for one span of time, as it is published.
FIGURES = np.dtype(
    [
        ("scale", "f8"),  # from the model's unit to the return's
        ("centre", "f8"),
        ("spread", "f8"),  # the standard deviation, if the price moves at all
        ("volatility", "f8"),
        ("multiplier", "f8", (MOST_TAILS, 2)),
        ("bent", "f8", (MOST_TAILS, 2)),  # calibrated VaR, in spreads from the centre
        ("var", "f8", (MOST_TAILS, 2)),
        ("es", "f8", (MOST_TAILS, 2)),
    ],
    align=True,
)

# The part of a symbol's state that has the same size in every engine.
SYMBOL = np.dtype(
    [
        ("time", "i8"),
        ("local", "i8"),  # the same instant on the market's clock
        ("next_time", "i8"),
        ("next_local", "i8"),
        ("close", "f8"),
        ("travel", "f8"),  # the sum of the returns' sizes
        ("still", "i8"),  # bars since the price last moved
        ("outside", "f8"),  # the share of recent bars that the calendar did not expect
        ("bars", "i8"),  # accepted
        ("steps", "i8"),  # given to the model, and kept in the window
        ("scored", "i8"),
        ("fit", "i8"),  # parameter sets used so far
        ("fitted_steps", "i8"),  # `steps` and `time` at the end of the window that gave the parameters in force
        ("fitted_time", "i8"),
        ("phase", "i8"),  # places this symbol's refits within the cadence
        ("refits_refused", "i8"),
        ("due", "i8"),  # `steps` at which the pipeline hands control back
        ("violations", "i8", (MOST_LEVELS, 2)),
        ("uncalibrated", "i8", (MOST_LEVELS, 2)),
        ("recent", "i2", (BLOCKS, MOST_LEVELS, 2)),
        ("outlook", OUTLOOK),
        ("figures", FIGURES),
        ("calibration", CALIBRATION),
        ("clock", CLOCK),
        ("sessions", SESSIONS),
    ],
    align=True,
)

# A row is floats. After these come a few for each level, in pairs of long and short, then the model's own.
LOG_RETURN, FIT, READY, VOLATILITY, PIT, SCORED, LEVELS = range(7)
VAR, ES, VIOLATION, VIOLATION_COUNT, NEXT_VAR, NEXT_ES, MULTIPLIER, UNCALIBRATED_RATE = range(0, 16, 2)
# Last come these for each horizon, with the pairs up to NEXT_ES for each level. SPAN_END holds an integer's bits.
SPAN_END, SPAN_RETURN, SPAN_SCORED, SPAN_LEVELS = range(4)
SPAN_PER_LEVEL = NEXT_ES + 2

# A bar is a stamp and these floats, NaN where unknown.
BAR_FIELDS = ("close", "open", "high", "low", "volume", "adjustment")
CLOSE, OPEN, HIGH, LOW, VOLUME, ADJUSTMENT = range(6)

# What became of a bar. DUE is accepted, with a refit to begin or adopt before the symbol's next.
ACCEPTED, DUE, REJECTED = range(3)
REASONS = ("missing_timestamp", "missing_price", "nonpositive_price", "bad_adjustment", "repeated_timestamp", "late")
NO_TIME, NO_PRICE, NONPOSITIVE, BAD_ADJUSTMENT, REPEATED, LATE = range(REJECTED, REJECTED + len(REASONS))
