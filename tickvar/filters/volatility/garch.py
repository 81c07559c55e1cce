"""Recursions in a power of volatility: GARCH and its relatives, with short or long memory."""

import math

from tickvar.arrays import Floats
from tickvar.filters.volatility.interface import OWN, VARIANCE
from tickvar.jit.compiler import entry, kernel
from tickvar.jit.ring import push, weighted_sum

OMEGA, DELTA, GAMMA, TERMS = range(4)  # constants; the terms are (rise, fall, beta) a lag
WEIGHTS = 8  # or from here, which is one cache line on, the ARCH(∞) weights
FLOOR = 0.5  # of omega, for a weight that is negative by rounding, or while a search probes a constraint
LEAST_LEVEL = 1e-100  # without an omega, a flat price would take the variance to zero
RISE, FALL, BETA, PER_LAG = range(4)
LEVEL, PENDING = OWN, OWN + 1  # short memory: σ^delta, and what earlier bars add to each coming one
HEAD, RING = OWN, OWN + 1  # long memory


@kernel
def raised(size: float, exponent: float) -> float:
    return size * size if exponent == 2.0 else math.pow(size, exponent)


@kernel
def variance_of(level: float, delta: float) -> float:
    return level if delta == 2.0 else math.pow(level, 2.0 / delta)


@kernel
def short_step(constants: Floats, state: Floats, shock: float) -> float:
    """σ^delta = omega + Σ (rise or fall)ᵢ |ε₋ᵢ|^delta + Σ betaᵢ σ₋ᵢ^delta"""
    news = raised(abs(shock), constants[DELTA])
    side = FALL if shock < 0 else RISE
    level = state[LEVEL]
    state[LEVEL] = constants[OMEGA] + state[PENDING] + constants[TERMS + side] * news + constants[TERMS + BETA] * level
    for lag in range(1, len(state) - PENDING):
        terms = TERMS + PER_LAG * lag
        added = constants[terms + side] * news + constants[terms + BETA] * level
        state[PENDING + lag - 1] = state[PENDING + lag] + added
    state[LEVEL] = max(state[LEVEL], LEAST_LEVEL)
    state[VARIANCE] = variance_of(state[LEVEL], constants[DELTA])
    return 0.0


@kernel
def long_step(constants: Floats, state: Floats, shock: float) -> float:
    """σ^delta = omega + Σ λₖ (|ε₋ₖ| − gamma ε₋ₖ)^delta, with omega already divided by 1 − beta."""
    ring = state[RING:]
    head = push(ring, int(state[HEAD]), raised(abs(shock) - constants[GAMMA] * shock, constants[DELTA]))
    state[HEAD] = head
    level = max(constants[OMEGA] + weighted_sum(constants[WEIGHTS:], ring[head:]), FLOOR * constants[OMEGA])
    state[VARIANCE] = variance_of(level, constants[DELTA])
    return 0.0


@entry
def fill_weights(weights: Floats, d: float, phi: float, beta: float, amplitude: float) -> None:
    """λ₁ = phi − beta + a₁ and λₖ = beta λₖ₋₁ + aₖ − phi aₖ₋₁, where a₁ = amplitude·d and aₖ = aₖ₋₁ (k−1−d)/k."""
    fraction = amplitude * d
    weights[0] = phi - beta + fraction
    for lag in range(1, len(weights)):
        following = fraction * ((lag - d) / (lag + 1))
        weight = beta * weights[lag - 1] + (following - phi * fraction)
        weights[lag] = weight if abs(weight) > 1e-100 else 0.0  # subnormal numbers are slow to multiply
        fraction = following
