"""Poisson jumps of autoregressive intensity, on top of the recursion in log variance (Wang and Hsu)."""

import math

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import LOG_ROOT_TWO_PI
from tickvar.filters.volatility import egarch as exponential
from tickvar.filters.volatility.interface import CENTRE, MOST_PARTS, OWN, SPREAD, VARIANCE, WEIGHT
from tickvar.jit.compiler import kernel

# The constants and the state of the recursion in log variance follow our own.
LAMBDA0, RHO, EXCITATION, JUMP_MEAN, JUMP_SD, GAMMA_JUMP, ALPHA_JUMP, SMOOTH_CONSTANTS = range(8)
INTENSITY, JUMP_PROBABILITY, SMOOTH_STATE = range(OWN, OWN + 3)

MOST_INTENSITY = 15.0  # so that more than 50 jumps in a bar stays negligible
NEGLIGIBLE = 1e-12


@kernel
def posterior(constants: Floats, intensity: float, smooth: float, shock: float) -> tuple[float, float, float]:
    """Bayes' rule over the number of jumps: the shock's log density, E[n], and P(n = 0)."""
    # Every term is kept relative to the largest exponential so far, so that a 50-sigma shock underflows nothing.
    peak, height = -math.inf, 0.0
    total = count = calm = 0.0
    weight = 1.0  # λⁿ/n!
    for jumps in range(MOST_PARTS):
        precision = 1.0 / (smooth + jumps * constants[JUMP_SD] ** 2)
        term = weight * math.sqrt(precision)
        if jumps > intensity and (term <= NEGLIGIBLE * total * height or weight < 1e-250):
            break
        exponent = -0.5 * precision * (shock - constants[JUMP_MEAN] * (jumps - intensity)) ** 2
        if exponent > peak:
            shrink = math.exp(peak - exponent)
            total, count, calm = total * shrink, count * shrink, calm * shrink
            peak, height = exponent, math.exp(exponent)
        else:
            term *= math.exp(exponent - peak)
        total, count = total + term, count + jumps * term
        calm = calm if jumps else term
        weight *= intensity / (jumps + 1)
    return math.log(total) + peak - intensity - LOG_ROOT_TWO_PI, count / total, calm / total


@kernel
def step(constants: Floats, state: Floats, shock: float) -> float:
    """λ = lambda0 + rho λ₋₁ + excitation (E[n₋₁] − λ₋₁), and E[n₋₁] shifts the weights of the news."""
    smooth, intensity = state[SMOOTH_STATE:], state[INTENSITY]
    log_density, expected, calm = posterior(constants, intensity, smooth[VARIANCE], shock)
    z = shock / math.sqrt(state[VARIANCE])
    added = expected * (constants[GAMMA_JUMP] * z + constants[ALPHA_JUMP] * (abs(z) - exponential.MEAN_SIZE))
    exponential.absorb(constants[SMOOTH_CONSTANTS:], smooth, z, added)

    intensity = constants[LAMBDA0] + constants[RHO] * intensity + constants[EXCITATION] * (expected - intensity)
    state[INTENSITY], state[JUMP_PROBABILITY] = min(max(intensity, 0.0), MOST_INTENSITY), 1.0 - calm
    state[VARIANCE] = smooth[VARIANCE] + (constants[JUMP_MEAN] ** 2 + constants[JUMP_SD] ** 2) * state[INTENSITY]
    return log_density


@kernel
def mix(constants: Floats, state: Floats, parts: Floats) -> int:
    """One normal for each number of jumps."""
    intensity = state[INTENSITY]
    weight = math.exp(-intensity)
    for jumps in range(MOST_PARTS):
        if jumps > intensity and weight < NEGLIGIBLE:
            return jumps
        parts[jumps, WEIGHT], parts[jumps, CENTRE] = weight, constants[JUMP_MEAN] * (jumps - intensity)
        parts[jumps, SPREAD] = math.sqrt(state[SMOOTH_STATE + VARIANCE] + jumps * constants[JUMP_SD] ** 2)
        weight *= intensity / (jumps + 1)
    return MOST_PARTS
