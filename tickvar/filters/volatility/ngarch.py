"""GARCH whose news is centred on a multiple of the volatility."""

import math

from tickvar.filters.volatility.interface import VarianceState
from tickvar.filters.volatility.multistep import Steps
from tickvar.jit import Slots, kernel


class NgarchConstants(Slots):
    omega: float
    alpha: float
    theta: float
    beta: float


@kernel
def step(constants: NgarchConstants, state: VarianceState, shock: float, inputs: Slots) -> float:
    """h = omega + alpha (ε − theta σ₋₁)² + beta h₋₁"""
    news = (shock - constants.theta * math.sqrt(state.variance)) ** 2
    state.variance = constants.omega + constants.alpha * news + constants.beta * state.variance
    return 0.0


@kernel
def multistep(constants: NgarchConstants, state: VarianceState, steps: Steps) -> None:
    """E h = omega + (alpha (1 + theta²) + beta) E h₋₁, for any z of mean 0 and variance 1."""
    variance, persistence = state.variance, constants.alpha * (1.0 + constants.theta**2) + constants.beta
    for k in range(len(steps.variances)):
        steps.variances[k], variance = variance, constants.omega + persistence * variance
