"""A feed's ranges and volumes can break while its prices are fine. What looks broken is taken as unknown.

Each check adds up the log of how unlikely the latest bars are for this symbol, so a thin market keeps its own habits.
"""

import math

from tickvar.arrays import Floats
from tickvar.jit import Record, field, kernel

SPAN, MIN_SEEN = 1000.0, 30.0  # in bars that moved
COLLAPSED, MAX_RATIO = math.log(1e4), 20.0
# Of the log of the volume's root: the span of its level, and the fall and the rise that a CUSUM test looks for.
LEVEL_SPAN, UNIT_CHANGES = 200.0, (-0.9, 1.8)
MAX_DEVIATION = 2.0
DOUBTED, CHANGED, MIN_VARIANCE = 3.0, 10.0, 0.04
LONG_SPELL = 60  # after which the user is told


class RangeCheck(Record):
    """The arrays are for two faults: a high that equals the low, and a range that is no more than the move."""

    seen: float = field(low=0)
    shares: Floats = field(2, low=0, high=1)  # of the bars that usually look so
    evidence: Floats = field(2, low=0)
    mean_range: float = field(low=0)
    mean_move: float = field(low=0)
    spell: int = field(low=0)  # bars in a row that were taken as unknown


class VolumeCheck(Record):
    """The arrays are for a smaller unit and a larger one."""

    seen: float = field(low=0)
    level: float  # the running mean of the log
    span: float = field(low=0)  # the bars that it rests on
    first_level: float
    variance: float = field(low=0)
    is_missing: bool  # the last bar that moved had a volume of zero
    evidence: Floats = field(2, low=0)
    deviations: Floats = field(2)  # from the level, summed since the evidence was last zero
    bars: Floats = field(2, low=0)
    spell: int = field(low=0)  # bars that have moved since a volume was last above zero, if one ever was


@kernel
def is_range_sound(own: RangeCheck, move: float, true_range: float, is_flat: bool) -> bool:
    """Take in a bar that has a high and a low. `is_flat` says that they are equal."""
    if true_range > 0.0:
        looks = is_flat, true_range <= move * (1.0 + 1e-9)
        for fault in range(2):
            share = own.shares[fault] + 1.0 / (own.seen + 2.0)
            is_odd = looks[fault] and own.seen >= MIN_SEEN and share < 1.0
            own.evidence[fault] = own.evidence[fault] - math.log(share) if is_odd else 0.0
    own.spell = own.spell + 1 if max(own.evidence[0], own.evidence[1]) > COLLAPSED else 0
    if own.spell:
        return False
    if true_range > 0.0:
        own.seen = min(own.seen + 1.0, SPAN)
        for fault in range(2):
            own.shares[fault] += (looks[fault] - own.shares[fault]) / own.seen
        most = MAX_RATIO * max(own.mean_range, move)  # one false high or low must not mark the ratio for days
        own.mean_range += (min(true_range, most) - own.mean_range) / own.seen
        own.mean_move += (move - own.mean_move) / own.seen
    return True


@kernel
def range_ratio(own: RangeCheck) -> float:
    """A bar's usual true range, over its move."""
    return min(own.mean_range / own.mean_move, MAX_RATIO) if own.mean_move > 0.0 else 1.0


@kernel
def _test_unit(own: VolumeCheck, deviation: float) -> None:
    for side, change in enumerate(UNIT_CHANGES):
        # No one bar can settle it.
        ratio = min(change * (deviation - 0.5 * change) / max(own.variance, MIN_VARIANCE), 0.35 * CHANGED)
        own.evidence[side] = max(own.evidence[side] + ratio, 0.0)
        is_running = own.evidence[side] > 0.0
        own.deviations[side] = (own.deviations[side] + deviation) * is_running
        own.bars[side] = (own.bars[side] + 1.0) * is_running
        if own.evidence[side] > CHANGED:
            own.level, own.span = own.level + own.deviations[side] / own.bars[side], own.bars[side]
            own.evidence[side] = own.deviations[side] = own.bars[side] = 0.0


@kernel
def checked_volume(own: VolumeCheck, root: float, has_moved: bool) -> float:
    """The root of a bar's volume over its running level, in the first bars' unit; NaN if it is in doubt."""
    if root == 0.0:  # a bar that moved was traded
        own.is_missing = has_moved or own.is_missing
        own.spell += has_moved and own.seen > 0
        return math.nan if own.is_missing else 0.0
    if math.isnan(root):
        return root
    logged, own.is_missing, own.spell = math.log(root), False, 0
    own.seen += 1.0
    if own.seen > MIN_SEEN:
        _test_unit(own, logged - own.level)
    if own.evidence[0] > DOUBTED:
        return math.nan
    if own.seen == 1.0:
        own.level = logged
    # The first bars in a far larger unit would otherwise make hours of the later ones look small.
    deviation = min(max(logged - own.level, -MAX_DEVIATION), MAX_DEVIATION)
    own.variance += (deviation * deviation - own.variance) / min(own.seen, SPAN)
    own.span = min(own.span + 1.0, LEVEL_SPAN)
    own.level += deviation / own.span
    if own.seen <= MIN_SEEN:
        own.first_level = own.level
        return root
    return math.exp(own.first_level + deviation)
