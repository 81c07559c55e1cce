"""Poisson jumps of autoregressive intensity, on top of the recursion in log variance (Wang and Hsu)."""

import math

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import LOG_ROOT_TWO_PI
from tickvar.filters.volatility import egarch
from tickvar.filters.volatility.egarch import EgarchCoefficients, EgarchConstants, EgarchState
from tickvar.filters.volatility.interface import MAX_COMPONENTS, Component, VarianceState
from tickvar.filters.volatility.multistep import Steps, add_scaled
from tickvar.jit import Records, Slots, field, kernel

MAX_INTENSITY = 15.0  # so that more than 50 jumps in a bar stays negligible
NEGLIGIBLE = 1e-12
SHARES = 33


class JumpConstants(Slots):
    lambda0: float
    rho: float
    excitation: float
    jump_mean: float
    jump_sd: float
    gamma_jump: float
    alpha_jump: float
    smooth: EgarchConstants


class JumpState(VarianceState):
    intensity: float
    jump_probability: float
    smooth: EgarchState


class JumpCoefficients(Slots):
    lambda0: float
    rho: float
    jump_size: float  # jump_mean² + jump_sd²
    mean_news: Floats = field(SHARES)  # by the jumps' share of the variance, from 0 to 1
    smooth: EgarchCoefficients


@kernel
def posterior(constants: JumpConstants, intensity: float, smooth: float, shock: float) -> tuple[float, float, float]:
    """Bayes' rule over the number of jumps: the shock's log density, E[n], and P(n = 0)."""
    # Every term is kept relative to the largest exponential so far, so that a 50-sigma shock underflows nothing.
    peak, height = -math.inf, 0.0
    total = count = calm = 0.0
    weight = 1.0  # λⁿ/n!
    for jumps in range(MAX_COMPONENTS):
        precision = 1.0 / (smooth + jumps * constants.jump_sd**2)
        term = weight * math.sqrt(precision)
        if jumps > intensity and (term <= NEGLIGIBLE * total * height or weight < 1e-250):
            break
        exponent = -0.5 * precision * (shock - constants.jump_mean * (jumps - intensity)) ** 2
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
def step(constants: JumpConstants, state: JumpState, shock: float, inputs: Slots) -> float:
    """λ = lambda0 + rho λ₋₁ + excitation (E[n₋₁] − λ₋₁), and E[n₋₁] shifts the weights of the news."""
    smooth, intensity = state.smooth, state.intensity
    log_density, expected, calm = posterior(constants, intensity, smooth.variance, shock)
    z = shock / math.sqrt(state.variance)
    added = expected * (constants.gamma_jump * z + constants.alpha_jump * (abs(z) - egarch.MEAN_SIZE))
    egarch.update(constants.smooth, smooth, z, added)

    intensity = constants.lambda0 + constants.rho * intensity + constants.excitation * (expected - intensity)
    state.intensity, state.jump_probability = min(max(intensity, 0.0), MAX_INTENSITY), 1.0 - calm
    state.variance = smooth.variance + (constants.jump_mean**2 + constants.jump_sd**2) * state.intensity
    return log_density


@kernel
def mix(constants: JumpConstants, state: JumpState, components: Records[Component]) -> int:
    """One normal for each number of jumps."""
    intensity = state.intensity
    weight = math.exp(-intensity)
    for jumps in range(MAX_COMPONENTS):
        if jumps > intensity and weight < NEGLIGIBLE:
            return jumps
        each = components[jumps]
        each.weight, each.mean = weight, constants.jump_mean * (jumps - intensity)
        each.sigma = math.sqrt(state.smooth.variance + jumps * constants.jump_sd**2)
        weight *= intensity / (jumps + 1)
    return MAX_COMPONENTS


@kernel
def multistep(coefficients: JumpCoefficients, state: JumpState, steps: Steps) -> None:
    """E λ = lambda0 + rho E λ₋₁. Jumps make z other than normal, so the news has a mean, which their share decides."""
    logs, own, table = steps.variances, coefficients.smooth, coefficients.mean_news
    intensity, smooth, last_news = state.intensity, state.smooth.variance, 0.0
    egarch.add_known(own, state.smooth, logs[1:])
    for k in range(1, len(logs)):
        place = (SHARES - 1.000001) * (1.0 - smooth / (smooth + coefficients.jump_size * intensity))
        node = min(max(int(place), 0), SHARES - 2)
        news = table[node] + (place % 1.0) * (table[node + 1] - table[node])
        deviation, last_news = logs[k] + news + own.psi * last_news, news
        add_scaled(own.weights, deviation, logs[k + 1 :])
        smooth = egarch.variance_from_log(own, deviation + steps.convexity[k])
        intensity = min(coefficients.lambda0 + coefficients.rho * intensity, MAX_INTENSITY)
        logs[k] = smooth + coefficients.jump_size * intensity
