"""The expected variance many steps ahead: how a model's kernel for it is called, and what such kernels share."""

from typing import NamedTuple

from tickvar.arrays import Floats
from tickvar.filters.volatility.interface import Mean, VarianceState
from tickvar.jit import Handle, Slots, entry, indirect, kernel, weighted_sum

MIN_STEPS = 16  # so that scratch can hold a model's running averages


class Steps(NamedTuple):
    """One place for each coming shock. All but the first array arrive as zeros."""

    convexity: Floats  # what uncertainty adds to a recursion that is linear in something other than the variance
    variances: Floats
    shifts: Floats  # for a model with a mean of its own
    scratch: Floats  # two places a step


PLACES_A_STEP = 4


@indirect
def call_multistep(coefficients: Slots, state: VarianceState, steps: Steps) -> None:
    """Fill the variances. The `coefficients` and the convexity change only with the parameters."""
    raise NotImplementedError


@entry
def forecast_steps(
    multistep: Handle, coefficients: Floats, state: Floats, convexity: Floats, memory: Floats, count: int
) -> None:
    """Leave `count` variances at the start of `memory`, and as many shifts after them."""
    for i in range(PLACES_A_STEP * count):
        memory[i] = 0.0
    steps = Steps(convexity[:count], memory[:count], memory[count : 2 * count], memory[2 * count : 4 * count])
    call_multistep(multistep, Slots(coefficients), VarianceState(state), steps)
    for k in range(count):  # an explosive model's forecast is huge, but still a number
        memory[k] = memory[k] if memory[k] < 1e100 else 1e100
    memory[0] = VarianceState(state).variance


@entry
def follow_mean(mean: Floats, shifts: Floats) -> None:
    """Turn expected shocks into expected returns, in place."""
    own = Mean(mean)
    expected = own.expected
    for k in range(len(shifts)):
        value = expected + shifts[k]
        expected = own.mu + own.ar * value + own.ma * shifts[k]
        shifts[k] = value


@kernel
def add_scaled(weights: Floats, value: float, later: Floats) -> None:
    """laterₖ += weightₖ · value"""
    for lag in range(min(len(weights), len(later))):
        later[lag] += weights[lag] * value


@entry
def feed_back(weights: Floats, path: Floats) -> None:
    """xₖ += Σ weightₗ xₖ₋ₗ, in place."""
    for k in range(len(path)):
        add_scaled(weights, path[k], path[k + 1 :])


@kernel
def add_past(weights: Floats, past: Floats, path: Floats) -> None:
    """Add to each coming step what the `past` values, newest first, will give it."""
    for k in range(min(len(path), len(weights))):
        path[k] += weighted_sum(weights[k:], past)


@kernel
def halves(values: Floats) -> tuple[Floats, Floats]:
    return values[: len(values) // 2], values[len(values) // 2 :]
