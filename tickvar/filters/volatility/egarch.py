"""The recursion in log variance: EGARCH, with short or long memory."""

import math

from tickvar.arrays import Floats
from tickvar.filters.volatility.interface import OWN, VARIANCE
from tickvar.jit.compiler import kernel
from tickvar.jit.ring import push, weighted_sum

MEAN_SIZE = math.sqrt(2 / math.pi)  # C: the mean of |z| for a normal z

# Constants. The terms are (gamma, alpha) for each of ORDER lags of news, then the weights of past log variances.
OMEGA, PSI, KINK_SLOPE, KINK, KINK_MEAN, ORDER, TERMS = range(7)
# State. After PENDING, what earlier bars add to each coming one's news, comes the ring of log h − omega.
LAST_NEWS, HEAD, PENDING = range(OWN, OWN + 3)

# News is linear in z inside a logarithm, so one return of 500 sigma would move the variance by e^±50.
# Ordinary data stays far inside these limits.
LEAST_NEWS, MOST_NEWS = -2.0, 8.0
MOST_DEVIATION = 14.0  # volatility stays within about 1,000 times its central level


def kink_mean(kink: float) -> float:
    """The mean of min(max(z, 0), kink) for a normal z."""
    return -math.expm1(-0.5 * kink**2) / math.sqrt(2 * math.pi) + 0.5 * kink * math.erfc(kink / math.sqrt(2))


@kernel
def absorb(constants: Floats, state: Floats, z: float, added: float) -> None:
    """log h = omega + Σ bᵢ (log h₋ᵢ − omega) + g₋₁ + psi g₋₂, where `added` is a further term of g₋₁."""
    order = int(constants[ORDER])
    size = abs(z) - MEAN_SIZE
    news = state[PENDING] + constants[TERMS] * z + constants[TERMS + 1] * size + added
    news += constants[KINK_SLOPE] * (min(max(z, 0.0), constants[KINK]) - constants[KINK_MEAN])
    news = min(max(news, LEAST_NEWS), MOST_NEWS)
    for lag in range(1, order):
        later = constants[TERMS + 2 * lag] * z + constants[TERMS + 2 * lag + 1] * size
        state[PENDING + lag - 1] = state[PENDING + lag] + later

    ring, head = state[PENDING + order :], int(state[HEAD])
    memory = weighted_sum(constants[TERMS + 2 * order :], ring[head:])
    deviation = min(max(memory + constants[PSI] * state[LAST_NEWS] + news, -MOST_DEVIATION), MOST_DEVIATION)
    state[HEAD] = push(ring, head, deviation)
    state[LAST_NEWS] = news
    state[VARIANCE] = math.exp(constants[OMEGA] + deviation)


@kernel
def step(constants: Floats, state: Floats, shock: float) -> float:
    absorb(constants, state, shock / math.sqrt(state[VARIANCE]), 0.0)
    return 0.0
