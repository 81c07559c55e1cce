"""A linear correction to the log of each calibrated quantile, from what the latest bars did to their forecasts.

    correction = pooled term + trust · Σ pooled slopeⱼ · xⱼ + Σ own slopeⱼ · xⱼ + own term for the side

The pooled coefficients were fitted to many markets, once for the warm-up and once round a model. The rest is each
symbol's own, and is learned by online quantile regression. The features x depend on no coefficient.
docs/calibration.md defines them.
"""

import math

import numpy as np

from tickvar.arrays import Floats, Singles
from tickvar.calendars.units import MINUTE, WEEK_MINUTES
from tickvar.filters.distributions.table import LONG, SHORT
from tickvar.filters.layout import ANCHOR_99, ANCHOR_COUNT, FEATURE_COUNT, EngineLayout
from tickvar.filters.tails.calibration import RiskForecast
from tickvar.jit import Record, field, kernel, summing_kernel

# What `observe` sees in a bar, and its usual value. Features are measured from that, so a new symbol's start at zero.
OBSERVED = {"size": 0.25, "excess": 0.02, "far_excess": 0, "wick": 0.12, "zero": 0.1, "closure": 0}
OBSERVED |= {"return": 0, "far_return": 0, "position": 0}
USUAL_TRENDS = (0.09, 0.04)
NEAR, FAR, MAX_SIZE, MAX_MOVE = 0.6, 1.5, 4.0, 1.5  # in multiples of the model's own 99% VaR

# Running means of those, named with their half-lives in bars. One with none is the last bar's alone.
MEANS = (
    *("size_3", "excess", "excess_15", "far_excess", "wick", "wick_15", "zero_5", "closure", "closure_5"),
    *("return", "return_3", "return_15", "return_100", "far_return", "position"),
)
NAMES = ("half_hour", "hour", "week", "trend_3", "trend_15", *MEANS)
HALF_HOUR, HOUR, WEEK, TREND_3, TREND_15, FIRST_MEAN = range(6)
EXCESS, RETURN_3, RETURN_15 = (NAMES.index(name) for name in ("excess", "return_3", "return_15"))
FIRST_SIGNED = NAMES.index("return")  # from here on, a feature raises one side's VaR as it lowers the other's
_PARTS = [(name, "") if name in OBSERVED else name.rsplit("_", 1) for name in MEANS]
SOURCES = np.array([list(OBSERVED).index(source) for source, _ in _PARTS])
USUAL = np.array([OBSERVED[source] for source, _ in _PARTS])
RATES = np.array([1 - 0.5 ** (1 / int(life)) if life else 1.0 for _, life in _PARTS])

MARK = 5 * MINUTE  # news keeps to round times, which longer bars do not single out
MARKS = WEEK_MINUTES * MINUTE // MARK
WEEK_RATE, TYPICAL_PRIOR, TYPICAL_SPAN = 0.2, 100.0, 4000.0
SIDE_RATES = ((0.01, 0.01, 0.01), (0.03, 0.03, 0.06))  # at first; by stage and anchor
SLOPE_RATES, MAX_FEATURE = (8e-5, 1.2e-4, 1e-4), 8.0
TRUST_RATE, MAX_TRUST = 0.03, 1.5
LOWEST, HIGHEST = -1.0, 2.0
# Like Basel's plus factor: on daily bars, each recent violation at 99% beyond the expected number adds this much.
PLUS_FACTOR, YEAR = 0.06, 250.0


class Correction(Record):
    seen: float = field(low=0)
    running: Floats = field(FEATURE_COUNT)  # the features as they stand
    typical: Floats = field(FEATURE_COUNT)
    features: Floats = field(FEATURE_COUNT)  # of the bar last described, in standard deviations
    winsorised: Floats = field(FEATURE_COUNT)  # for the symbol's own slopes, whose noise a rare feature would magnify
    mark: int = field(start=-1, low=-1, high=MARKS - 1)  # its place in `week`, if it has one
    pooled: Floats = field((ANCHOR_COUNT, 2))  # what the pooled slopes give it, by anchor and side
    stage: int = field(low=0, high=1)  # 0 in warm-up, 1 round a model
    learned: float = field(low=0)  # bars in this stage
    trust: float = field(start=1.0, low=0, high=MAX_TRUST)
    by_side: Floats = field((ANCHOR_COUNT, 2))
    slopes: Floats = field((ANCHOR_COUNT, FEATURE_COUNT))
    violations: Floats = field(2, low=0)  # at 99%, by side, fading over a year of days
    week: Singles = field(MARKS, dtype="f4")  # the mean excess at each mark, less the typical one


@kernel
def describe(layout: EngineLayout, own: Correction, local: int, bar: int, is_usual: bool, stage: int) -> None:
    """Say which bar the next call of `correct` is for. One that spans a closure or an announcement has no features."""
    if stage != own.stage:
        own.stage, own.learned = stage, 0.0
        for anchor in range(ANCHOR_COUNT):
            own.by_side[anchor, LONG] = own.by_side[anchor, SHORT] = 0.0
    is_marked = is_usual and bar <= MARK and local % MARK < bar
    own.mark = local // MARK % MARKS if is_marked else -1
    own.running[HALF_HOUR] = is_marked and own.mark % 6 == 0
    own.running[HOUR] = is_marked and own.mark % 12 == 0
    own.running[WEEK] = own.week[own.mark] if is_marked else 0.0
    centred, shown = 1.0 * stage, 1.0 * is_usual
    for j in range(FEATURE_COUNT):
        own.features[j] = (own.running[j] - centred * own.typical[j]) * layout.feature_scales[j] * shown
        own.winsorised[j] = min(max(own.features[j], -MAX_FEATURE), MAX_FEATURE)


@summing_kernel
def _sums(slopes: Floats, anchor: int, features: Floats) -> tuple[float, float]:
    """For a long position and a short one."""
    both = signed = 0.0
    for j in range(FIRST_SIGNED):
        both += slopes[anchor, j] * features[j]
    for j in range(FIRST_SIGNED, FEATURE_COUNT):
        signed += slopes[anchor, j] * features[j]
    return both - signed, both + signed


@kernel
def _clipped(correction: float) -> float:
    return min(max(correction, LOWEST), HIGHEST)


@kernel
def correct(layout: EngineLayout, own: Correction, forecast: RiskForecast, is_closure: bool, is_daily: bool) -> None:
    """Put the correction into `forecast`. Each anchor's includes what was learned at those inside it."""
    learned = 0.0, 0.0
    for anchor in range(ANCHOR_COUNT):
        pooled = _sums(layout.pooled_slopes[own.stage], anchor, own.features)
        long, short = _sums(own.slopes, anchor, own.winsorised)
        learned = learned[LONG] + long + own.by_side[anchor, LONG], learned[SHORT] + short + own.by_side[anchor, SHORT]
        for side in range(2):
            own.pooled[anchor, side] = pooled[side]
            total = layout.pooled_terms[own.stage, anchor, int(is_closure)] + own.trust * pooled[side] + learned[side]
            if is_daily and anchor >= ANCHOR_99:
                total += PLUS_FACTOR * max(own.violations[side] - 0.01 * YEAR, 0.0)
            forecast.correction[anchor, side] = _clipped(total)


@kernel
def over_closure(layout: EngineLayout, own: Correction, forecast: RiskForecast) -> None:
    """As `correct` would for a later bar that spans a closure, and so has no features."""
    for side in range(2):
        learned = 0.0
        for anchor in range(ANCHOR_COUNT):
            learned += own.by_side[anchor, side]
            forecast.correction[anchor, side] = _clipped(layout.pooled_terms[own.stage, anchor, 1] + learned)


@kernel
def _learn_slopes(own: Correction, anchor: int, long: float, short: float) -> None:
    trust = own.trust + TRUST_RATE * (long * own.pooled[anchor, LONG] + short * own.pooled[anchor, SHORT])
    own.trust = min(max(trust, 0.0), MAX_TRUST)
    both, signed = SLOPE_RATES[anchor] * (long + short), SLOPE_RATES[anchor] * (short - long)
    for j in range(FEATURE_COUNT):
        own.slopes[anchor, j] += own.winsorised[j] * (both if j < FIRST_SIGNED else signed)


@kernel
def learn(layout: EngineLayout, own: Correction, forecast: RiskForecast, value: float) -> None:
    """Take in the return that `forecast` was for."""
    own.learned += 1.0
    for anchor in range(ANCHOR_COUNT):
        k = layout.anchor_tails[anchor]
        tail, broken = layout.tails[k], (-value > forecast.var[k, LONG], value > forecast.var[k, SHORT])
        # This rate falls as that of a mean does, and in the end leaves the work to the steady one of `calibration`.
        rate = 1.0 / (1.0 / SIDE_RATES[own.stage][anchor] + 2.0 * tail * own.learned)
        for side in range(2):
            own.by_side[anchor, side] += rate * (broken[side] - tail)
            if anchor == ANCHOR_99:
                own.violations[side] += broken[side] - own.violations[side] * (1.0 / YEAR)
        if own.stage:
            _learn_slopes(own, anchor, broken[LONG] - tail, broken[SHORT] - tail)


@kernel
def _within_max_move(value: float) -> float:
    return min(max(value, -MAX_MOVE), MAX_MOVE)


@kernel
def observe(own: Correction, shock: float, wick: float, position: float, is_zero: bool, is_closure: bool) -> None:
    """Take in a bar. Sizes are multiples of the model's own 99% VaR; `wick` is the true range less the move."""
    size = min(abs(shock), MAX_SIZE)
    excess = math.log(size / NEAR) if size > NEAR else 0.0
    far = max(size - FAR, 0.0)
    signed = _within_max_move(shock), math.copysign(far, shock), _within_max_move(position)
    observed = (min(size, 1.0), excess, far, min(wick, MAX_MOVE), 1.0 * is_zero, 1.0 * is_closure, *signed)
    for j in range(len(RATES)):
        own.running[FIRST_MEAN + j] += RATES[j] * (observed[SOURCES[j]] - USUAL[j] - own.running[FIRST_MEAN + j])
    own.running[TREND_3] = abs(own.running[RETURN_3]) - USUAL_TRENDS[0]
    own.running[TREND_15] = abs(own.running[RETURN_15]) - USUAL_TRENDS[1]
    if own.mark >= 0:
        own.week[own.mark] += WEEK_RATE * (own.running[EXCESS] - own.typical[EXCESS] - own.week[own.mark])
    own.seen += 1.0
    rate = 1.0 / min(own.seen + TYPICAL_PRIOR, TYPICAL_SPAN)
    for j in range(FIRST_SIGNED):
        own.typical[j] += rate * (own.running[j] - own.typical[j])
