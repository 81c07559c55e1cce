"""A variance that returns quickly to a long-run component, which itself moves slowly."""

from tickvar.filters.volatility.garch import FLOOR
from tickvar.filters.volatility.interface import VarianceState
from tickvar.filters.volatility.multistep import Steps
from tickvar.jit import Slots, kernel


class CgarchConstants(Slots):
    omega: float
    rho: float
    phi: float
    alpha: float
    beta: float


class CgarchState(VarianceState):
    long_run: float  # q


@kernel
def step(constants: CgarchConstants, state: CgarchState, shock: float, inputs: Slots) -> float:
    """q = omega + rho q₋₁ + phi (ε² − h₋₁), and h = q + alpha (ε² − q₋₁) + beta (h₋₁ − q₋₁)"""
    transitory = constants.alpha * (shock**2 - state.long_run) + constants.beta * (state.variance - state.long_run)
    state.long_run = constants.omega + constants.rho * state.long_run + constants.phi * (shock**2 - state.variance)
    # The constraints keep h positive, but a search probes beyond them.
    state.variance = max(state.long_run + transitory, FLOOR * constants.omega)
    return 0.0


@kernel
def multistep(constants: CgarchConstants, state: CgarchState, steps: Steps) -> None:
    """E q = omega + rho E q₋₁, and E (h − q) fades at the rate alpha + beta."""
    long_run, transitory = state.long_run, state.variance - state.long_run
    for k in range(len(steps.variances)):
        steps.variances[k] = long_run + transitory
        long_run = constants.omega + constants.rho * long_run
        transitory *= constants.alpha + constants.beta
