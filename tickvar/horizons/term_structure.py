"""A symbol's expected variance and return at each coming step, and their sums over a part of its bar schedule.

The model forecasts the nearest steps on every bar, and the far ones only now and then. In between, a revision of the
last near step is passed on to the far ones in the proportions of the model's response to a shock. For a recursion that
is linear in the variance, that is exact.
"""

from typing import NamedTuple

from tickvar.arrays import Floats
from tickvar.filters.symbol import Symbol
from tickvar.filters.volatility.interface import Mean, ModelState
from tickvar.filters.volatility.multistep import MIN_STEPS, PLACES_A_STEP, follow_mean, forecast_steps
from tickvar.horizons.bar_schedule import SINGLE_BARS, BarSchedule
from tickvar.jit import Handle, Record, field, kernel, summing_kernel

NEAR = 32
STALE = 64  # steps after which the far ones are forecast again
MAX_REVISION = 2.0  # or sooner where revising is not exact, once the last near step has moved by this factor
STEPS = SINGLE_BARS + STALE


class TermStructure(Record):
    fit: int  # when the far steps were forecast, and how many
    steps: int = field(low=0)
    count: int = field(low=0, high=SINGLE_BARS)
    joint: float  # the variance that the last near step had then
    variances: Floats = field(STEPS)  # from that time on
    # The rest comes with the parameters.
    is_linear: bool
    convexity: Floats = field(STEPS)
    cumulative_response: Floats = field(STEPS, start=1.0)  # last step first, as a horizon's sum meets them
    response: Floats = field(STEPS)  # from the last near step on, and relative to it


class Sums(NamedTuple):
    """Of the returns over a horizon, in their own unit. Closures are not in `variance`, but in `nights`."""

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
def _extend_means(mean: Mean, last: float, far: Floats) -> None:
    """The expected returns after `last`, which soon reach their level."""
    level = mean.mu / (1.0 - mean.ar)
    for k in range(len(far)):
        far[k] = level
    deviation = last - level
    for k in range(len(far)):
        deviation *= mean.ar
        if abs(deviation) < 1e-20:
            break
        far[k] += deviation


@kernel
def expected_steps(
    multistep: Handle,
    coefficients: Floats,
    symbol: Symbol,
    model: ModelState,
    own: TermStructure,
    scratch: Floats,
    count: int,
) -> tuple[Floats, Floats]:
    """The variances and the expected returns of at least the next `count` steps."""
    near, means = max(min(count, NEAR), MIN_STEPS), scratch[PLACES_A_STEP * STEPS :]
    count, age = max(count, near), symbol.steps - own.steps
    if not symbol.fit:
        for k in range(count):
            own.variances[k], means[k] = symbol.predictive.sigma**2, 0.0
        return own.variances[:count], means[:count]

    forecast_steps(multistep, coefficients, model.state, own.convexity, scratch, near)
    for k in range(near):
        means[k] = scratch[near + k]
    follow_mean(model.mean, means[:near])
    _extend_means(Mean(model.mean), means[near - 1], means[near:count])
    if count == near:
        return scratch[:near], means[:near]
    joint = scratch[NEAR - 1]
    is_stale = own.fit != symbol.fit or own.count != count or age >= STALE
    if is_stale or not (own.is_linear or 1 / MAX_REVISION < joint / own.joint < MAX_REVISION):
        forecast_steps(multistep, coefficients, model.state, own.convexity, scratch, count + STALE)
        own.fit, own.steps, own.count, own.joint = symbol.fit, symbol.steps, count, joint
        age, near = 0, count + STALE
    else:
        far = own.variances[age + NEAR : count + STALE]
        _revise(far, own.response[1:], joint - own.variances[age + NEAR - 1])
    for k in range(near):
        own.variances[age + k] = scratch[k]
    return own.variances[age : age + count], means[:count]


@summing_kernel
def _single_bars(
    scales: Floats, following: Floats, nights: Floats, variances: Floats, means: Floats, responses: Floats, most: float
) -> Sums:
    mean = variance = squares = night = 0.0
    for k in range(len(nights)):
        # A shock moves its own return, and through the mean those after it.
        part = min(variances[k], most) * (scales[k] + following[k] * (responses[k] - 1.0)) ** 2
        mean, night = mean + scales[k] * means[k], night + nights[k]
        variance, squares = variance + part, squares + part * part
    return Sums(float(len(nights)), mean, variance, squares, night)


@kernel
def sums_until(
    own: TermStructure, schedule: BarSchedule, variances: Floats, means: Floats, last: int, spare: int, most: float
) -> Sums:
    """Up to segment `last`, less its `spare` bars. No step's variance counts for more than `most`."""
    first = schedule.next
    count = min(min(last + 1, SINGLE_BARS) - first, len(variances))
    scales, nights = schedule.scales[first:], schedule.nights[first : first + count]
    responses = own.cumulative_response[STEPS - count :]
    bars, mean, variance, squares, night = _single_bars(scales, scales[1:], nights, variances, means, responses, most)
    level = min(variances[count - 1], most) * responses[0] ** 2
    for segment in range(first + count, last + 1):  # so far ahead, the forecast is taken as level
        length, part = schedule.bars[segment] - (spare if segment == last else 0), level * schedule.scales[segment] ** 2
        bars, mean = bars + length, mean + length * schedule.scales[segment] * means[count - 1]
        night = night + schedule.nights[segment]
        variance, squares = variance + length * part, squares + length * part * part
    return Sums(bars, mean, variance, squares, night)
