"""The recursion in log variance: EGARCH, with short or long memory."""

import math

from tickvar.arrays import Floats
from tickvar.filters.volatility.interface import VarianceState
from tickvar.filters.volatility.multistep import Steps, add_past, add_scaled
from tickvar.jit import Slots, kernel, push, weighted_sum

MEAN_SIZE = math.sqrt(2 / math.pi)  # C: the mean of |z| for a normal z


# News is linear in z inside a logarithm, so one return of 500 sigma would move the variance by e^±50.
# Ordinary data stays far inside these limits.
MIN_NEWS, MAX_NEWS = -2.0, 8.0
MAX_DEVIATION = 14.0  # volatility stays within about 1,000 times its central level


class EgarchConstants(Slots):
    omega: float
    psi: float
    kink_slope: float
    kink: float
    kink_mean: float
    order: int
    lags: Floats  # gamma and alpha for each of `order` lags of news; then the weights of past log variances


class EgarchState(VarianceState):
    last_news: float
    head: int
    lags: Floats  # what earlier bars add to each of the next `order` news; then the ring of log h − omega


class EgarchCoefficients(Slots):
    omega: float
    psi: float
    order: int
    weights: Floats


def kink_mean(kink: float) -> float:
    """The mean of min(max(z, 0), kink) for a normal z."""
    return -math.expm1(-0.5 * kink**2) / math.sqrt(2 * math.pi) + 0.5 * kink * math.erfc(kink / math.sqrt(2))


@kernel
def update(constants: EgarchConstants, state: EgarchState, z: float, added: float) -> None:
    """log h = omega + Σ bᵢ (log h₋ᵢ − omega) + g₋₁ + psi g₋₂, where `added` is a further term of g₋₁."""
    order, slopes, pending, size = constants.order, constants.lags, state.lags, abs(z) - MEAN_SIZE
    news = pending[0] + slopes[0] * z + slopes[1] * size + added
    news += constants.kink_slope * (min(max(z, 0.0), constants.kink) - constants.kink_mean)
    news = min(max(news, MIN_NEWS), MAX_NEWS)
    for lag in range(1, order):
        pending[lag - 1] = pending[lag] + (slopes[2 * lag] * z + slopes[2 * lag + 1] * size)

    weights, ring = constants.lags[2 * order :], state.lags[order:]
    memory = weighted_sum(weights, ring[state.head :])
    deviation = min(max(memory + constants.psi * state.last_news + news, -MAX_DEVIATION), MAX_DEVIATION)
    state.head, state.last_news = push(ring, state.head, deviation), news
    state.variance = math.exp(constants.omega + deviation)


@kernel
def step(constants: EgarchConstants, state: EgarchState, shock: float, inputs: Slots) -> float:
    update(constants, state, shock / math.sqrt(state.variance), 0.0)
    return 0.0


@kernel
def add_known(coefficients: EgarchCoefficients, state: EgarchState, later: Floats) -> None:
    """What the past, the coming step's variance included, adds to log h − omega in each step after that one."""
    pending, ring = state.lags[: coefficients.order], state.lags[coefficients.order :]
    add_past(coefficients.weights, ring[state.head :], later)
    later[0] += state.last_news * coefficients.psi
    add_scaled(pending, 1.0, later)
    add_scaled(pending, coefficients.psi, later[1:])


@kernel
def variance_from_log(coefficients: EgarchCoefficients, deviation: float) -> float:
    return math.exp(coefficients.omega + min(max(deviation, -MAX_DEVIATION), MAX_DEVIATION))


@kernel
def multistep(coefficients: EgarchCoefficients, state: EgarchState, steps: Steps) -> None:
    """E h = exp(log h if no more news came) · Π E exp(ψⱼ g), where the convexity is the log of that product."""
    logs = steps.variances
    add_known(coefficients, state, logs[1:])
    for k in range(1, len(logs)):
        add_scaled(coefficients.weights, logs[k], logs[k + 1 :])
        logs[k] = variance_from_log(coefficients, logs[k] + steps.convexity[k])
