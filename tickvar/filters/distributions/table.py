"""A standardised distribution as one float array, so that compiled code needs no special functions.

Its `kind` says which: the normal, in closed form; a table of any smooth distribution; or a rolling sample
(`tickvar.filters.distributions.empirical`). A `side` is LONG for the lower tail and SHORT for the upper, and a `loss`
is the distance from zero towards that side.
"""

import math

import numpy as np

from tickvar.arrays import Floats
from tickvar.jit import Slots, kernel

NORMAL, TABLE, SAMPLE = range(3)
LONG, SHORT = range(2)

# The table holds three curves in logs, for each side, at nodes that are even in log(1 + 4·loss). There a
# power-law tail is a straight line, so it can be continued past the last node.
LOG_TAIL, LOG_PARTIAL, LOG_DENSITY, CURVES = range(4)
NODES, SPACING, NODE_SCALE = 384, 0.02, 4.0
LOSSES = np.expm1(SPACING * np.arange(NODES)) / NODE_SCALE
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Table(Slots):
    kind: int
    curves: Floats  # by side, node and curve


@kernel
def towards(side: int, value: float) -> float:
    """A return as a loss to `side`, or the reverse."""
    return -value if side == LONG else value


@kernel
def _place(loss: float) -> float:
    return math.log(1.0 + NODE_SCALE * abs(loss)) / SPACING


@kernel
def _read(table: Floats, side: int, curve: int, place: float) -> float:
    """Cubic interpolation through the four nearest nodes."""
    node = max(int(min(NODES - 3.0, place)), 1)
    curves, at = Table(table).curves, (side * NODES + node) * CURVES + curve
    a, b, c, d = curves[at - CURVES], curves[at], curves[at + CURVES], curves[at + 2 * CURVES]
    x = place - node
    if x > 2.0:
        return float(d + (d - c) * (x - 2.0))
    cubic = (d - a + 3.0 * (b - c)) * (1 / 6)
    return float(b + x * (0.5 * (c - a) - cubic + x * (0.5 * (a + c) - b + x * cubic)))


@kernel
def log_density(table: Floats, z: float) -> float:
    if Table(table).kind == NORMAL:
        return -0.5 * z * z - LOG_ROOT_TWO_PI
    return _read(table, LONG if z < 0 else SHORT, LOG_DENSITY, _place(z))


@kernel
def tail(table: Floats, side: int, loss: float) -> float:
    """The probability of losing more than `loss`."""
    if Table(table).kind == NORMAL:
        return 0.5 * math.erfc(loss * math.sqrt(0.5))
    beyond = math.exp(_read(table, side if loss >= 0 else 1 - side, LOG_TAIL, _place(loss)))
    return beyond if loss >= 0 else 1.0 - beyond


@kernel
def density_and_partial(table: Floats, side: int, loss: float) -> tuple[float, float]:
    """The density at `loss`, and the integral of loss × density beyond it."""
    if Table(table).kind == NORMAL:
        density = math.exp(-0.5 * loss * loss - LOG_ROOT_TWO_PI)
        return density, density
    # The mean is zero, so the integral over one side of a point is the same as over the other.
    side, place = side if loss >= 0 else 1 - side, _place(loss)
    return math.exp(_read(table, side, LOG_DENSITY, place)), math.exp(_read(table, side, LOG_PARTIAL, place))


def is_table(array: Floats) -> bool:
    """Whether a saved array may be read as the normal, or as a table."""
    return Table(array).kind == (TABLE if len(array) > Table.fixed_size else NORMAL)
