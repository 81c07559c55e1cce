"""From a span's variance to its VaR and ES: the shape of its tails, and what matured spans teach about size and shape.

Scored windows may not overlap, and so are few. Learning has no such rule: it keeps several trial spans open at once.
"""

import math

import numpy as np

from tickvar.arrays import Record
from tickvar.filters import calibration
from tickvar.filters import seasonality as clock
from tickvar.filters.calibration import CALIBRATION, FEATURES
from tickvar.filters.distributions.table import LONG, SHORT
from tickvar.filters.forecast import minute_of_day
from tickvar.filters.predictive import MOST_TAILS, OUTLOOK
from tickvar.filters.records import FIGURES
from tickvar.horizons.term_structure import Sums
from tickvar.jit.compiler import kernel

TRIALS = 16
DAYTIME, NIGHT = range(2)
USUAL_SIZE, MOST_SIZE = math.sqrt(0.5), 5.0  # the mean of |z| for Student's t of 4 degrees, and a limit in such means
SIZE_PRIOR, SIZE_MEMORY = 4.0, 300.0  # in windows
MOST_LOG_SIZE = 3.0
# What a window counts for in calibration, in bars. One move breaks many trials at once, so more would overshoot.
WINDOW_WEIGHT = 3.0

TRIAL = np.dtype(
    [
        ("due", "i8"),
        ("is_open", "i8"),
        ("bucket", "i8"),
        ("origin", "f8"),  # the log price at its start
        ("centre", "f8"),
        ("spread", "f8"),
        ("shares", "f8", 2),
        ("features", "f8", FEATURES),
        ("var", "f8", (MOST_TAILS, 2)),
        ("es", "f8", 2),  # at the outermost tail
    ],
    align=True,
)

# One horizon's forecast, and all that it has learned.
SPREAD = np.dtype(
    [
        ("sizes", "f8", 2),  # log factors on the standard deviation of trading, and of closures
        ("seen", "f8", 2),  # windows' worth of evidence for each
        ("shares", "f8", 2),  # how much each counts in the forecast
        ("outlook", OUTLOOK),
        ("figures", FIGURES),
        ("calibration", CALIBRATION),
    ],
    align=True,
)


@kernel
def forecast(plan: Record, symbol: Record, own: Record, sums: Sums) -> None:
    """Work out `own.figures`."""
    figures, one, ahead, limit = own.figures, symbol.outlook, own.outlook, plan.horizons.limit
    is_bent, unit, day, night = symbol.fit and not plan.plain, 1.0, 1.0, 0.0
    if sums.nights:
        night = sums.nights * (one.spread * clock.mood(symbol.clock)) ** 2
    reach = 1.0 - 1.0 / math.sqrt(sums.bars)  # what makes a sum larger or smaller than its bars' needs a few to show
    if is_bent:
        # Under very heavy tails a fitted variance says little of the usual move, and leaps from one fit to the next.
        anchor = plan.horizons.anchor
        unit = max((one.var[anchor, LONG] + one.var[anchor, SHORT]) / (2.0 * limit[0, anchor]), 0.01)
        day, night = math.exp(2.0 * reach * own.sizes[DAYTIME]), night * math.exp(2.0 * own.sizes[NIGHT])
    variance = day * sums.variance + night
    night_share = night / variance if night else 0.0
    own.shares[DAYTIME], own.shares[NIGHT] = reach * (1.0 - night_share), night_share
    figures.centre, figures.spread = sums.mean, unit * math.sqrt(variance)

    # The tails move from one bar's towards the limit's as more bars share the variance, but slowly, as they cluster.
    kept = math.sqrt(math.sqrt(day * day * sums.squares + night * night) / variance) if variance > 0 else 1.0
    for k in range(plan.tail_count):
        for side in range(2):
            ahead.var[k, side] = limit[0, k] + kept * (one.var[k, side] / unit - limit[0, k])
            ahead.es[k, side] = limit[1, k] + kept * (one.es[k, side] / unit - limit[1, k])
    if is_bent:
        bucket = minute_of_day(symbol.next_local) // 30 if symbol.sessions.bar < clock.DAILY else 0
        bucket = calibration.CLOSURES if night_share > 0.5 else bucket
        usual = math.sqrt(sums.variance / sums.bars) / one.spread if sums.variance > 0 else 1.0
        calibration.describe(own.calibration, bucket, one.spread * unit, usual, 1.0)
        calibration.bend(plan, own.calibration, ahead, figures)
    calibration.finish(plan, ahead, figures, is_bent)


@kernel
def begin(plan: Record, own: Record, trial: Record) -> None:
    """Keep what the forecast that stands will need to learn from its outcome."""
    figures = own.figures
    trial.centre, trial.spread, trial.bucket = figures.centre, figures.spread, own.calibration.bucket
    for feature in range(FEATURES):
        trial.features[feature] = own.calibration.features[feature] + own.calibration.typical[feature]
    for side in range(2):
        trial.shares[side], trial.es[side] = own.shares[side], figures.es[plan.tail_count - 1, side]
        for k in range(plan.tail_count):
            trial.var[k, side] = figures.var[k, side]


@kernel
def learn(plan: Record, own: Record, trial: Record, value: float, weight: float) -> None:
    """Take in a trial's return, which counts for `weight` of a window. This spends `own.figures`."""
    surprise = min(abs(value - trial.centre) / (USUAL_SIZE * trial.spread), MOST_SIZE) - 1.0
    for part in range(2):
        own.seen[part] += weight * trial.shares[part] ** 2
        own.sizes[part] += weight * trial.shares[part] * surprise / min(own.seen[part] + SIZE_PRIOR, SIZE_MEMORY)
        own.sizes[part] = min(max(own.sizes[part], -MOST_LOG_SIZE), MOST_LOG_SIZE)
    own.calibration.bucket = trial.bucket
    for feature in range(FEATURES):
        own.calibration.features[feature] = trial.features[feature] - own.calibration.typical[feature]
    for side in range(2):
        own.figures.es[plan.tail_count - 1, side] = trial.es[side]
        for k in range(plan.tail_count):
            own.figures.var[k, side] = trial.var[k, side]
    calibration.learn(plan, own.calibration, own.figures, value, False, WINDOW_WEIGHT * weight)
