"""A symbol's expected variance and return at each coming step, and their sums over a span of its itinerary.

The model projects the nearest steps on every bar, and the far ones only now and then. In between, a revision of the
last near step is passed on to the far ones in the proportions of the model's response to a shock. For a recursion that
is linear in the variance, that is exact.
"""

from typing import NamedTuple

import numpy as np

from tickvar.arrays import Floats, Record
from tickvar.filters.predictive import Running
from tickvar.filters.volatility import multistep as projection
from tickvar.filters.volatility.interface import AR, MU
from tickvar.horizons.bar_schedule import SINGLE
from tickvar.jit.compiler import kernel, summing_kernel

NEAR = 32
STALE = 64  # steps after which the far ones are projected again
MOST_REVISION = 2.0  # or sooner where revising is not exact, once the last near step has moved by this factor
STEPS = SINGLE + STALE

CURVE = np.dtype(
    [
        # When the far steps were projected, and how many.
        ("fit", "i8"),
        ("steps", "i8"),
        ("count", "i8"),
        ("joint", "f8"),  # the variance that the last near step had then
        ("variances", "f8", STEPS),  # from that time on
        # The rest comes with the parameters.
        ("is_linear", "i8"),
        ("convexity", "f8", STEPS),
        ("carried", "f8", STEPS),  # last step first, as a span's sum meets them
        ("response", "f8", STEPS),  # from the last near step on, and relative to it
    ],
    align=True,
)


class Sums(NamedTuple):
    """Of the returns over a span, in their own unit. Closures are not in `variance`, but in `nights`."""

    bars: float
    mean: float
    variance: float
    squares: float  # Σ (each bar's part of the variance)²
    nights: float  # Σ scale²


@kernel
def _revise(far: Floats, response: Floats, change: float) -> None:
    for k in range(len(far)):
        far[k] = max(far[k] + change * response[k], 0.01 * far[k])


@kernel
def _settle(mean: Floats, last: float, far: Floats) -> None:
    """The expected returns after `last`, which soon reach their level."""
    level = mean[MU] / (1.0 - mean[AR])
    for k in range(len(far)):
        far[k] = level
    deviation = last - level
    for k in range(len(far)):
        deviation *= mean[AR]
        if abs(deviation) < 1e-20:
            break
        far[k] += deviation


@kernel
def look_ahead(
    hook: int, terms: Floats, symbol: Record, model: Running, curve: Record, scratch: Floats, count: int
) -> tuple[Floats, Floats]:
    """The variances and the expected returns of at least the next `count` steps."""
    near, means = max(min(count, NEAR), projection.FEWEST_STEPS), scratch[projection.ROWS * STEPS :]
    count, age = max(count, near), symbol.steps - curve.steps
    if not symbol.fit:
        for k in range(count):
            curve.variances[k], means[k] = symbol.outlook.spread**2, 0.0
        return curve.variances[:count], means[:count]

    projection.project(hook, terms, model.state, curve.convexity, scratch, near)
    for k in range(near):
        means[k] = scratch[near + k]
    projection.follow_mean(model.mean, means[:near])
    _settle(model.mean, means[near - 1], means[near:count])
    if count == near:
        return scratch[:near], means[:near]
    joint = scratch[NEAR - 1]
    is_stale = curve.fit != symbol.fit or curve.count != count or age >= STALE
    if is_stale or not (curve.is_linear or 1 / MOST_REVISION < joint / curve.joint < MOST_REVISION):
        projection.project(hook, terms, model.state, curve.convexity, scratch, count + STALE)
        curve.fit, curve.steps, curve.count, curve.joint = symbol.fit, symbol.steps, count, joint
        age, near = 0, count + STALE
    else:
        _revise(
            curve.variances[age + NEAR : count + STALE], curve.response[1:], joint - curve.variances[age + NEAR - 1]
        )
    for k in range(near):
        curve.variances[age + k] = scratch[k]
    return curve.variances[age : age + count], means[:count]


@summing_kernel
def _single_bars(
    scales: Floats, following: Floats, nights: Floats, variances: Floats, means: Floats, carried: Floats, most: float
) -> Sums:
    mean = variance = squares = night = 0.0
    for k in range(len(nights)):
        # A shock moves its own return, and through the mean those after it.
        part = min(variances[k], most) * (scales[k] + following[k] * (carried[k] - 1.0)) ** 2
        mean, night = mean + scales[k] * means[k], night + nights[k]
        variance, squares = variance + part, squares + part * part
    return Sums(float(len(nights)), mean, variance, squares, night)


@kernel
def over_span(
    curve: Record, route: Record, variances: Floats, means: Floats, last: int, spare: int, most: float
) -> Sums:
    """Up to leg `last`, less its `spare` bars. No step's variance counts for more than `most`."""
    first = route.next
    count = min(min(last + 1, SINGLE) - first, len(variances))
    scales, nights = route.scales[first:], route.nights[first : first + count]
    sums = _single_bars(scales, scales[1:], nights, variances, means, curve.carried[STEPS - count :], most)
    bars, mean, variance, squares, night = sums
    level = min(variances[count - 1], most) * curve.carried[STEPS - count] ** 2
    for leg in range(first + count, last + 1):  # so far ahead, the forecast is taken as level
        length, part = route.bars[leg] - (spare if leg == last else 0), level * route.scales[leg] ** 2
        bars, mean, night = (
            bars + length,
            mean + length * route.scales[leg] * means[count - 1],
            night + route.nights[leg],
        )
        variance, squares = variance + length * part, squares + length * part * part
    return Sums(bars, mean, variance, squares, night)
