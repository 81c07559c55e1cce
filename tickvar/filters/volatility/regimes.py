"""Two variance recursions side by side, and Hamilton's filter for which of them rules (Haas et al.; Zhang)."""

import math

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import log_density
from tickvar.filters.volatility import garch as power
from tickvar.filters.volatility.interface import CENTRE, OWN, SPREAD, VARIANCE, WEIGHT
from tickvar.jit.compiler import entry, kernel

# After these come the two regimes' own constants, each of REGIME_SIZE, and then the law.
P11, P22, REGIME_SIZE, REGIME_CONSTANTS = range(4)
# The probabilities of the regimes in the last bar; then the two regimes' own states.
FIRST, SECOND, STARTED, REGIME_STATES = range(OWN, OWN + 4)


@kernel
def _predicted(constants: Floats, first: float) -> float:
    return float(constants[P11] * first + (1.0 - constants[P22]) * (1.0 - first))


@kernel
def _observe(law: Floats, prior: float, first: float, second: float, shock: float) -> tuple[float, float]:
    """The shock's log density given the two variances, and the probability that the first regime produced it."""
    first, second = 1.0 / math.sqrt(first), 1.0 / math.sqrt(second)
    logs = log_density(law, shock * first), log_density(law, shock * second)
    # Only the ratio of the densities is exponentiated, so that a 50-sigma shock underflows nothing.
    ratio = math.exp(-abs(logs[0] - logs[1]))
    one = prior * first * (1.0 if logs[0] > logs[1] else ratio)
    two = (1.0 - prior) * second * (ratio if logs[0] > logs[1] else 1.0)
    return max(logs[0], logs[1]) + math.log(one + two), one / (one + two)


@kernel
def _own_constants(constants: Floats, regime: int) -> Floats:
    size = int(constants[REGIME_SIZE])
    return constants[REGIME_CONSTANTS + regime * size : REGIME_CONSTANTS + (regime + 1) * size]


@kernel
def _own_state(state: Floats, regime: int) -> Floats:
    size = (len(state) - REGIME_STATES) // 2
    return state[REGIME_STATES + regime * size : REGIME_STATES + (regime + 1) * size]


@kernel
def _filter(constants: Floats, state: Floats, shock: float) -> float:
    law, prior = constants[REGIME_CONSTANTS + 2 * int(constants[REGIME_SIZE]) :], _predicted(constants, state[FIRST])
    density, posterior = _observe(law, prior, _own_state(state, 0)[VARIANCE], _own_state(state, 1)[VARIANCE], shock)
    # The variances that met the first shock were guesses, so it only starts the recursions.
    state[FIRST] = posterior if state[STARTED] else prior
    state[SECOND], state[STARTED] = 1.0 - state[FIRST], 1.0
    return density


@kernel
def _blend(constants: Floats, state: Floats) -> None:
    first = _predicted(constants, state[FIRST])
    state[VARIANCE] = first * _own_state(state, 0)[VARIANCE] + (1.0 - first) * _own_state(state, 1)[VARIANCE]


@kernel
def short_step(constants: Floats, state: Floats, shock: float) -> float:
    density = _filter(constants, state, shock)
    for regime in range(2):
        power.short_step(_own_constants(constants, regime), _own_state(state, regime), shock)
    _blend(constants, state)
    return density


@kernel
def long_step(constants: Floats, state: Floats, shock: float) -> float:
    density = _filter(constants, state, shock)
    for regime in range(2):
        power.long_step(_own_constants(constants, regime), _own_state(state, regime), shock)
    _blend(constants, state)
    return density


@kernel
def mix(constants: Floats, state: Floats, parts: Floats) -> int:
    """The two regimes, under their predicted probabilities."""
    first = _predicted(constants, state[FIRST])
    for regime in range(2):
        parts[regime, WEIGHT], parts[regime, CENTRE] = 1.0 - first if regime else first, 0.0
        parts[regime, SPREAD] = math.sqrt(_own_state(state, regime)[VARIANCE])
    return 2


@entry
def trace_filter(chain: Floats, law: Floats, first: Floats, second: Floats, shocks: Floats, out: Floats) -> None:
    """Filter given paths of variance. The rows of `out` get log densities, and predicted and filtered P(regime 1)."""
    probability = (1.0 - chain[P22]) / (2.0 - chain[P11] - chain[P22])
    for t in range(len(shocks)):
        out[1, t] = _predicted(chain, probability)
        out[0, t], posterior = _observe(law, out[1, t], first[t], second[t], shocks[t])
        out[2, t] = probability = posterior if t else out[1, t]


@kernel
def _by_variance(law: Floats, variance: float, shock: float) -> float:
    """The slope of one regime's log density."""
    z = shock / math.sqrt(variance)
    return -0.5 * (1.0 + (log_density(law, z * 1.00001) - log_density(law, z * 0.99999)) / 2e-5) / variance


@entry
def trace_changes(
    chain: Floats, law: Floats, variances: Floats, shocks: Floats, chains: Floats, paths: Floats, out: Floats
) -> None:
    """That filter, to first order: `out[i]` gets the change in log densities from `chains[i]` and `paths[i]`.

    These are small changes of the chain and of the two regimes' `variances`. The last column of `chains` is scratch.
    """
    turnover = 2.0 - chain[P11] - chain[P22]
    probability, changed = (1.0 - chain[P22]) / turnover, chains[:, -1]
    for i in range(len(out)):
        changed[i] = (probability * chains[i, P11] - (1.0 - probability) * chains[i, P22]) / turnover
    for t in range(len(shocks)):
        prior = _predicted(chain, probability)
        posterior = _observe(law, prior, variances[0, t], variances[1, t], shocks[t])[1]
        by_first, by_second = (
            _by_variance(law, variances[0, t], shocks[t]),
            _by_variance(law, variances[1, t], shocks[t]),
        )
        odds_by_prior = 1.0 / (prior * (1.0 - prior))
        for i in range(len(out)):
            moved = (1.0 - turnover) * changed[i] + probability * chains[i, P11] - (1.0 - probability) * chains[i, P22]
            one, two, log_odds = by_first * paths[i, 0, t], by_second * paths[i, 1, t], odds_by_prior * moved
            out[i, t] = posterior * one + (1.0 - posterior) * two + (posterior - prior) * log_odds
            changed[i] = posterior * (1.0 - posterior) * (one - two + log_odds) if t else moved
        probability = posterior if t else prior
