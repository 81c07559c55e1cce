"""Short memory in a power of volatility: GARCH and its relatives. Their level is σ^delta."""

import math

from tickvar.arrays import Floats
from tickvar.filters.volatility.interface import VarianceState
from tickvar.filters.volatility.multistep import Steps, add_scaled
from tickvar.jit import Slots, kernel

FLOOR = 0.5  # of omega, for a weight that is negative by rounding, or while a search probes a constraint
MIN_LEVEL = 1e-100  # without an omega, a flat price would take the variance to zero


class PowerConstants(Slots):
    omega: float
    delta: float
    gamma: float  # for long memory only


class GarchConstants(PowerConstants):
    lags: Floats  # for each: the weight of a rise, of a fall, and of the past level


class GarchState(VarianceState):
    level: float
    pending: Floats  # what earlier bars add to each coming level


class PowerCoefficients(Slots):
    omega: float
    delta: float
    gain: float  # the mean of the news, over the level
    weights: Floats


@kernel
def raised(size: float, exponent: float) -> float:
    return size * size if exponent == 2.0 else math.pow(size, exponent)


@kernel
def variance_of(level: float, delta: float) -> float:
    return level if delta == 2.0 else math.pow(level, 2.0 / delta)


@kernel
def step(constants: GarchConstants, state: GarchState, shock: float, inputs: Slots) -> float:
    """σ^delta = omega + Σ (rise or fall)ᵢ |ε₋ᵢ|^delta + Σ betaᵢ σ₋ᵢ^delta"""
    news, level = raised(abs(shock), constants.delta), state.level
    lags, pending, side = constants.lags, state.pending, int(shock < 0)
    state.level = max(constants.omega + pending[0] + lags[side] * news + lags[2] * level, MIN_LEVEL)
    for lag in range(1, len(pending)):
        pending[lag - 1] = pending[lag] + (lags[3 * lag + side] * news + lags[3 * lag + 2] * level)
    state.variance = variance_of(state.level, constants.delta)
    return 0.0


@kernel
def expected_levels(coefficients: PowerCoefficients, steps: Steps) -> None:
    """From what the past adds to each level, to the variances. News that is still to come is at its expectation."""
    levels = steps.variances
    for k in range(len(levels)):
        level = max(coefficients.omega + levels[k], FLOOR * coefficients.omega)
        add_scaled(coefficients.weights, coefficients.gain * level, levels[k + 1 :])
        levels[k] = steps.convexity[k] * variance_of(level, coefficients.delta)


@kernel
def multistep(coefficients: PowerCoefficients, state: GarchState, steps: Steps) -> None:
    """E σ^delta = omega + Σ (alphaᵢ E news + betaᵢ) E σ₋ᵢ^delta"""
    steps.variances[0] = state.level - coefficients.omega
    add_scaled(state.pending, 1.0, steps.variances[1:])
    expected_levels(coefficients, steps)
