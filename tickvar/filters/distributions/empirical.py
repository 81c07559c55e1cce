"""The empirical law: the latest standardised returns, kept both in order of arrival and sorted."""

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import BODY, KIND, LONG, SAMPLE, towards
from tickvar.jit.compiler import kernel
from tickvar.jit.search import count_below

SEEN, VALUES = BODY, BODY + 1


def sample_law(values: Floats, capacity: int) -> Floats:
    """A law that starts from the last `capacity` of `values` and rolls on from there."""
    values = values[-capacity:]
    law = np.zeros(VALUES + 2 * capacity)
    law[KIND], law[SEEN] = SAMPLE, len(values)
    law[VALUES:].reshape(2, capacity)[:, : len(values)] = values, np.sort(values)
    return law


@kernel
def _ordered(law: Floats) -> Floats:
    capacity = (len(law) - VALUES) // 2
    return law[VALUES + capacity : VALUES + capacity + min(int(law[SEEN]), capacity)]


@kernel
def add(law: Floats, value: float) -> None:
    """Take in a value; a full sample gives up its oldest."""
    capacity, seen = (len(law) - VALUES) // 2, int(law[SEEN])
    oldest = VALUES + seen % capacity
    hole = count_below(_ordered(law), law[oldest], False) if seen >= capacity else seen
    place = count_below(_ordered(law), value, False)
    law[oldest], law[SEEN] = value, seen + 1
    moved = _ordered(law)[min(hole, place) : max(hole + 1, place)]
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
def var_and_es(law: Floats, side: int, tail: float) -> tuple[float, float]:
    """The quantile, linear between order statistics as numpy's is, and the mean of that curve beyond it."""
    ordered = _ordered(law)
    place = tail * (len(ordered) - 1)
    whole = int(place)
    outer, inner = _worst(ordered, side, whole), _worst(ordered, side, whole + 1)
    var = outer + (place - whole) * (inner - outer)
    area = 0.5 * ((place - whole) * (outer + var) + outer - _worst(ordered, side, 0))
    for rank in range(whole):
        area += _worst(ordered, side, rank)
    return var, max(area / place, var)


@kernel
def probability(law: Floats, value: float, draw: float) -> float:
    """The inverse of that quantile curve. `draw`, uniform on (0, 1), places a value that ties with others."""
    ordered = _ordered(law)
    below, through, last = count_below(ordered, value, False), count_below(ordered, value, True), len(ordered) - 1
    if through == 0:
        return 0.0
    if below > last:
        return 1.0
    if through > below:
        return (below + draw * (through - 1 - below)) / last
    return float(below - (ordered[below] - value) / (ordered[below] - ordered[below - 1])) / last
