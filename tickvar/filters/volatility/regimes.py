"""Two variance recursions side by side, and Hamilton's filter for which of them is in force."""

import math

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import log_density
from tickvar.filters.volatility import figarch, garch
from tickvar.filters.volatility.figarch import FigarchConstants, FigarchState
from tickvar.filters.volatility.garch import GarchConstants, GarchState
from tickvar.filters.volatility.interface import Component, VarianceState
from tickvar.filters.volatility.multistep import Steps, add_past, add_scaled, halves
from tickvar.jit import Records, Slots, kernel

Pair = tuple[float, float]  # an amount for each regime


class Chain(Slots):
    p11: float
    p22: float


class RegimeConstants(Chain):
    own_size: int
    rest: Floats  # each regime's constants, of that size; then the distribution


class RegimeState(VarianceState):
    first: float  # the probabilities of the regimes in the last bar
    second: float
    started: float
    regimes: Floats  # half for each


class RegimeCoefficients(Chain):
    regimes: Floats  # half for each


class ShortCoefficients(Slots):
    omega: float
    alpha: float
    beta: float


class LongCoefficients(Slots):
    """Of regime j."""

    omega: float
    weights: Floats  # λₖ Pᵏ[i, j] for each regime i, and then λₖ


@kernel
def predicted(chain: Chain, first: float) -> float:
    """The probability of the first regime, a bar after it had the probability `first`."""
    return chain.p11 * first + (1.0 - chain.p22) * (1.0 - first)


@kernel
def observe(distribution: Floats, prior: float, first: float, second: float, shock: float) -> tuple[float, float]:
    """The shock's log density given the two variances, and the probability that the first regime produced it."""
    first, second = 1.0 / math.sqrt(first), 1.0 / math.sqrt(second)
    logs = log_density(distribution, shock * first), log_density(distribution, shock * second)
    # Only the ratio of the densities is exponentiated, so that a 50-sigma shock underflows nothing.
    ratio = math.exp(-abs(logs[0] - logs[1]))
    one = prior * first * (1.0 if logs[0] > logs[1] else ratio)
    two = (1.0 - prior) * second * (ratio if logs[0] > logs[1] else 1.0)
    return max(logs[0], logs[1]) + math.log(one + two), one / (one + two)


@kernel
def own_constants(constants: RegimeConstants, regime: int) -> Floats:
    return constants.rest[regime * constants.own_size : (regime + 1) * constants.own_size]


@kernel
def _variance(state: RegimeState, regime: int) -> float:
    return VarianceState(halves(state.regimes)[regime]).variance


@kernel
def _filter(constants: RegimeConstants, state: RegimeState, shock: float) -> float:
    distribution, prior = constants.rest[2 * constants.own_size :], predicted(constants, state.first)
    density, posterior = observe(distribution, prior, _variance(state, 0), _variance(state, 1), shock)
    # The variances that met the first shock were guesses, so it only starts the recursions.
    state.first = posterior if state.started else prior
    state.second, state.started = 1.0 - state.first, 1.0
    return density


@kernel
def _blend(constants: RegimeConstants, state: RegimeState) -> None:
    first = predicted(constants, state.first)
    state.variance = first * _variance(state, 0) + (1.0 - first) * _variance(state, 1)


@kernel
def short_step(constants: RegimeConstants, state: RegimeState, shock: float, inputs: Slots) -> float:
    density = _filter(constants, state, shock)
    for regime, own in enumerate(halves(state.regimes)):
        garch.step(GarchConstants(own_constants(constants, regime)), GarchState(own), shock, inputs)
    _blend(constants, state)
    return density


@kernel
def long_step(constants: RegimeConstants, state: RegimeState, shock: float, inputs: Slots) -> float:
    density = _filter(constants, state, shock)
    for regime, own in enumerate(halves(state.regimes)):
        figarch.step(FigarchConstants(own_constants(constants, regime)), FigarchState(own), shock, inputs)
    _blend(constants, state)
    return density


@kernel
def mix(constants: RegimeConstants, state: RegimeState, components: Records[Component]) -> int:
    """The two regimes, under their predicted probabilities."""
    first = predicted(constants, state.first)
    for regime in range(2):
        each = components[regime]
        each.weight, each.mean, each.sigma = 1.0 - first if regime else first, 0.0, math.sqrt(_variance(state, regime))
    return 2


@kernel
def _switched(chain: Chain, first: float, second: float) -> Pair:
    """Two amounts after a move of the chain."""
    return chain.p11 * first + (1.0 - chain.p22) * second, (1.0 - chain.p11) * first + chain.p22 * second


@kernel
def _expected_garch(chain: Chain, own: ShortCoefficients, shares: Pair, squares: Pair, variances: Pair) -> Pair:
    first = own.omega * shares[0] + own.alpha * squares[0] + own.beta * variances[0]
    return _switched(chain, first, own.omega * shares[1] + own.alpha * squares[1] + own.beta * variances[1])


@kernel
def short_multistep(coefficients: RegimeCoefficients, state: RegimeState, steps: Steps) -> None:
    """`calm[j]` and `wild[j]` are the expectations of each recursion's variance, times 1 while regime j is in force."""
    (one, two), shares = halves(coefficients.regimes), _switched(coefficients, state.first, 1.0 - state.first)
    calm = shares[0] * _variance(state, 0), shares[1] * _variance(state, 0)
    wild = shares[0] * _variance(state, 1), shares[1] * _variance(state, 1)
    for k in range(len(steps.variances)):
        squares = calm[0], wild[1]
        steps.variances[k] = squares[0] + squares[1]
        calm = _expected_garch(coefficients, ShortCoefficients(one), shares, squares, calm)
        wild = _expected_garch(coefficients, ShortCoefficients(two), shares, squares, wild)
        shares = _switched(coefficients, shares[0], shares[1])


@kernel
def long_multistep(coefficients: RegimeCoefficients, state: RegimeState, steps: Steps) -> None:
    """E[ε²; regime j] = P(j) (omega + Σ λₖ past ε²) + Σ λₖ Pᵏ[i, j] E[ε²₋ₖ; regime i], with regime j's omega and λ."""
    (one, two), squares = halves(coefficients.regimes), halves(steps.scratch)
    owns = LongCoefficients(one), LongCoefficients(two)
    lags = len(owns[0].weights) // 3
    for j in range(2):
        past, shares = FigarchState(halves(state.regimes)[j]), (state.first, 1.0 - state.first)
        add_past(owns[j].weights[2 * lags :], past.ring[past.head :], squares[j])
        for k in range(len(steps.variances)):
            shares = _switched(coefficients, shares[0], shares[1])
            squares[j][k] = shares[j] * (owns[j].omega + squares[j][k])
    for k in range(len(steps.variances)):
        steps.variances[k] = squares[0][k] + squares[1][k]
        for j in range(2):
            for i in range(2):
                add_scaled(owns[j].weights[i * lags : (i + 1) * lags], squares[i][k], squares[j][k + 1 :])
