"""Probabilities, quantiles and expected shortfall of a mixture of shifted and scaled copies of one distribution."""

import math

from tickvar.arrays import Floats
from tickvar.filters.distributions import table
from tickvar.filters.volatility.interface import Component
from tickvar.jit import Records, kernel


@kernel
def measure(distribution: Floats, components: Records[Component], side: int, loss: float) -> tuple[float, float, float]:
    """The probability of losing more than `loss`, the density there, and the expected excess over it."""
    tail = density = excess = 0.0
    for each in components:
        weight, sigma = each.weight, each.sigma
        z = (loss - table.towards(side, each.mean)) / sigma
        beyond = table.tail(distribution, side, z)
        height, partial = table.density_and_partial(distribution, side, z)
        tail += weight * beyond
        density += weight * height / sigma
        excess += weight * sigma * (partial - z * beyond)
    return tail, density, excess


@kernel
def var_and_es(
    distribution: Floats, components: Records[Component], side: int, tail: float, guess: float
) -> tuple[float, float]:
    """Newton's method on the log tail, inside a shrinking bracket, for a mixture of mean 0 and variance 1."""
    low, high = -2.0, 1.0 / math.sqrt(tail)  # by Cantelli's inequality, for a tail below one half
    loss = guess if low < guess < high else 2.0
    for _ in range(100):
        beyond, density, excess = measure(distribution, components, side, loss)
        if beyond > tail:
            low = loss
        else:
            high = loss
        move = math.log(beyond / tail) * beyond / density
        if abs(move) < 1e-6 * abs(loss):
            break
        loss, move = (loss + move if low < loss + move < high else 0.5 * (low + high)), 0.0
    # loss + excess / tail is flat at the quantile, so the last small move does not change it.
    return loss + move, loss + excess / tail
