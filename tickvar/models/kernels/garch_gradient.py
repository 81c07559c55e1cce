"""GARCH(1,1) over a whole sample, forwards for its variances and backwards for their slopes."""

from tickvar.arrays import Floats
from tickvar.filters.volatility.garch import LEAST_LEVEL
from tickvar.jit.compiler import entry, kernel, summing_kernel


@summing_kernel
def _news(omega: float, rise: float, fall: float, shocks: Floats, news: Floats) -> None:
    for t in range(len(shocks)):
        news[t] = max(omega + (fall if shocks[t] < 0 else rise) * shocks[t] ** 2, LEAST_LEVEL)


@kernel
def _accumulate(beta: float, values: Floats) -> None:
    """Add to each value beta times the one before. Two at a time, as each must wait for the last."""
    total = values[0]
    for pair in range((len(values) - 1) // 2):
        first, second = values[2 * pair + 1], values[2 * pair + 2]
        values[2 * pair + 1] = first + beta * total
        values[2 * pair + 2] = total = (second + beta * first) + beta**2 * total
    if len(values) % 2 == 0:
        values[-1] += beta * total


@summing_kernel
def _products(later: Floats, shocks: Floats, variances: Floats) -> tuple[float, float, float, float]:
    omega = rise = fall = beta = 0.0
    for t in range(len(later)):
        news = later[t] * shocks[t] ** 2
        omega, beta = omega + later[t], beta + later[t] * variances[t]
        rise, fall = rise + (0.0 if shocks[t] < 0 else news), fall + (news if shocks[t] < 0 else 0.0)
    return omega, rise, fall, beta


@entry
def fill_path(omega: float, rise: float, fall: float, beta: float, first: float, shocks: Floats, out: Floats) -> None:
    """h = omega + (rise or fall) ε²₋₁ + beta h₋₁, from the `first` variance on."""
    out[0] = first
    _news(omega, rise, fall, shocks[:-1], out[1:])
    _accumulate(beta, out)


@entry
def slopes(beta: float, shocks: Floats, variances: Floats, by_variance: Floats) -> tuple[float, ...]:
    """The slopes of Σ by_variance · h by those five numbers. `by_variance` is used up."""
    _accumulate(beta, by_variance[::-1])  # each variance also counts through all that follow it
    return (*_products(by_variance[1:], shocks, variances), by_variance[0])
