"""The empirical distribution: the latest standardised returns, kept both in order of arrival and sorted."""

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import LONG, SAMPLE, towards
from tickvar.jit import Slots, count_below, kernel


class RollingSample(Slots):
    kind: int
    seen: int
    values: Floats  # half in order of arrival, as a ring, and half sorted


def rolling_sample(values: Floats, capacity: int) -> Floats:
    """One that starts from the last `capacity` of `values`."""
    values, both = values[-capacity:], np.zeros((2, capacity))
    both[:, : len(values)] = values, np.sort(values)
    return RollingSample.pack(kind=SAMPLE, seen=len(values), values=both.ravel())


@kernel
def _ordered(sample: RollingSample) -> Floats:
    capacity = len(sample.values) // 2
    return sample.values[capacity : capacity + min(sample.seen, capacity)]


@kernel
def add(sample: RollingSample, value: float) -> None:
    """Take in a value; a full sample gives up its oldest."""
    capacity, seen = len(sample.values) // 2, sample.seen
    oldest = seen % capacity
    hole = count_below(_ordered(sample), sample.values[oldest], False) if seen >= capacity else seen
    place = count_below(_ordered(sample), value, False)
    sample.values[oldest], sample.seen = value, seen + 1
    moved = _ordered(sample)[min(hole, place) : max(hole + 1, place)]
    last = len(moved) - 1
    if place > hole:
        for i in range(last):
            moved[i] = moved[i + 1]
        moved[last] = value
    else:
        for i in range(last, 0, -1):
            moved[i] = moved[i - 1]
        moved[0] = value


@kernel
def _worst(ordered: Floats, side: int, rank: int) -> float:
    return towards(side, ordered[rank if side == LONG else len(ordered) - 1 - rank])


@kernel
def var_and_es(sample: RollingSample, side: int, tail: float) -> tuple[float, float]:
    """The quantile, linear between order statistics as numpy's is, and the mean of that curve beyond it."""
    ordered = _ordered(sample)
    place = tail * (len(ordered) - 1)
    whole = int(place)
    outer, inner = _worst(ordered, side, whole), _worst(ordered, side, whole + 1)
    var = outer + (place - whole) * (inner - outer)
    area = 0.5 * ((place - whole) * (outer + var) + outer - _worst(ordered, side, 0))
    for rank in range(whole):
        area += _worst(ordered, side, rank)
    return var, max(area / place, var)


@kernel
def probability(sample: RollingSample, value: float, draw: float) -> float:
    """The inverse of that quantile curve. `draw`, uniform on (0, 1), places a value that ties with others."""
    ordered = _ordered(sample)
    below, through, last = count_below(ordered, value, False), count_below(ordered, value, True), len(ordered) - 1
    if through == 0:
        return 0.0
    if below > last:
        return 1.0
    if through > below:
        return (below + draw * (through - 1 - below)) / last
    return float(below - (ordered[below] - value) / (ordered[below] - ordered[below - 1])) / last
