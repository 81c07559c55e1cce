"""Long memory in a power of volatility, as an ARCH(∞) sum."""

from tickvar.arrays import Floats
from tickvar.filters.volatility import garch
from tickvar.filters.volatility.garch import PowerCoefficients, PowerConstants, expected_levels, raised, variance_of
from tickvar.filters.volatility.interface import VarianceState
from tickvar.filters.volatility.multistep import Steps, add_past
from tickvar.jit import Slots, entry, field, kernel, push, weighted_sum


class FigarchConstants(PowerConstants):
    """Its omega is already divided by 1 − beta."""

    padding: Floats = field(5)  # so that the weights start a cache line
    weights: Floats


class FigarchState(VarianceState):
    head: int
    ring: Floats  # of the news


@kernel
def step(constants: FigarchConstants, state: FigarchState, shock: float, inputs: Slots) -> float:
    """σ^delta = omega + Σ λₖ (|ε₋ₖ| − gamma ε₋ₖ)^delta"""
    state.head = head = push(state.ring, state.head, raised(abs(shock) - constants.gamma * shock, constants.delta))
    level = max(constants.omega + weighted_sum(constants.weights, state.ring[head:]), garch.FLOOR * constants.omega)
    state.variance = variance_of(level, constants.delta)
    return 0.0


@kernel
def multistep(coefficients: PowerCoefficients, state: FigarchState, steps: Steps) -> None:
    add_past(coefficients.weights, state.ring[state.head :], steps.variances)
    expected_levels(coefficients, steps)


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
