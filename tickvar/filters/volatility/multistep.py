"""Each model's expected variance, many steps ahead.

    project(terms, state, convexity, path)
        Fill `path[VARIANCE]` with the expected variance of each coming shock. A model with a mean of its own also fills
        `path[SHIFT]`, which arrives as zeros, as do the two rows after it, which are scratch.

`terms` and `convexity` change only with the parameters, and `tickvar.models.forecasting` makes them. Most recursions are
linear in something other than the variance; `convexity[k]` is what their uncertainty after k steps adds to it.
"""

import math
from typing import Any

import numpy as np
from numba import carray, types

from tickvar.arrays import Floats
from tickvar.filters.volatility import auto as cascade
from tickvar.filters.volatility import egarch as exponential
from tickvar.filters.volatility import garch as power
from tickvar.filters.volatility import jumps, regimes
from tickvar.filters.volatility.interface import AR, EXPECTED, MA, MU, OWN, SHIFT, VARIANCE
from tickvar.jit.compiler import address_of, entry, kernel
from tickvar.jit.memory import caller, floats_at, pointer
from tickvar.jit.ring import weighted_sum

SCRATCH, ROWS = 2, 4
FEWEST_STEPS = 16  # so that a row of scratch can hold the cascade's sizes

# The terms of a recursion in a power, whose news is GAIN times the level on average; and of one in logs.
OMEGA, DELTA, GAIN, WEIGHTS = range(4)
PSI, ORDER = DELTA, GAIN
# Before those, the terms of jumps. The mean of the news is a table over the jumps' share of the variance.
LAMBDA0, RHO, JUMP_SIZE, MEAN_NEWS = range(4)
SHARES = 33
# Of regimes: the chain, then each regime's own.
P11, P22, REGIMES = range(3)
ALPHA, BETA = 1, 2
# Of the cascade: the model's constants, then these.
USUAL_TILT, POSITION_SLOPE, RATIOS = range(cascade.OMEGA + 1, cascade.OMEGA + 4)
RATES = np.concatenate([cascade.RANGE_RATES, cascade.MOVE_RATES, cascade.SQUARE_RATES, [cascade.RATE_30]])
LEAD_STEPS = 64  # after which nothing is left of the cascade's mean

_PROJECT = types.int64(*[types.int64] * 7)
_call = caller(_PROJECT)
HOOK: Any = None


def _project(terms: int, term_count: int, state: int, state_size: int, convexity: int, path: int, steps: int) -> int:
    rows = carray(pointer(path), (ROWS, steps), np.float64)
    HOOK(floats_at(terms, term_count), floats_at(state, state_size), floats_at(convexity, steps), rows)
    return 0


def project_address(hook: Any) -> int:
    return address_of(_project, _PROJECT, hook)


@kernel
def _at(array: Floats) -> np.int64:
    return np.int64(array.ctypes.data)


@entry
def project(hook: int, terms: Floats, state: Floats, convexity: Floats, memory: Floats, steps: int) -> None:
    """Leave the rows of the path, each of `steps`, one after another at the start of `memory`."""
    for i in range(ROWS * steps):
        memory[i] = 0.0
    _call(hook, (_at(terms), len(terms), _at(state), len(state), _at(convexity), _at(memory), steps))
    for k in range(steps):  # an explosive model's forecast is huge, but still a number
        memory[k] = memory[k] if memory[k] < 1e100 else 1e100
    memory[0] = state[VARIANCE]


@entry
def follow_mean(mean: Floats, shifts: Floats) -> None:
    """Turn expected shocks into expected returns, in place."""
    expected = mean[EXPECTED]
    for k in range(len(shifts)):
        value = expected + shifts[k]
        expected = mean[MU] + mean[AR] * value + mean[MA] * shifts[k]
        shifts[k] = value


@kernel
def _pass_on(weights: Floats, value: float, later: Floats) -> None:
    for lag in range(min(len(weights), len(later))):
        later[lag] += weights[lag] * value


@entry
def feed_back(weights: Floats, path: Floats) -> None:
    """xₖ += Σ weightₗ xₖ₋ₗ, in place."""
    for k in range(len(path)):
        _pass_on(weights, path[k], path[k + 1 :])


@kernel
def _remembered(weights: Floats, ring: Floats, head: float, path: Floats) -> None:
    """Add to each coming step what the values in the ring will give it."""
    for k in range(min(len(path), len(weights))):
        path[k] += weighted_sum(weights[k:], ring[int(head) :])


@kernel
def _power(terms: Floats, convexity: Floats, levels: Floats) -> None:
    for k in range(len(levels)):
        level = max(terms[OMEGA] + levels[k], power.FLOOR * terms[OMEGA])
        _pass_on(terms[WEIGHTS:], terms[GAIN] * level, levels[k + 1 :])
        levels[k] = convexity[k] * power.variance_of(level, terms[DELTA])


@kernel
def short_power(terms: Floats, state: Floats, convexity: Floats, path: Floats) -> None:
    """E σ^delta = omega + Σ (alphaᵢ E news + betaᵢ) E σ₋ᵢ^delta"""
    levels = path[VARIANCE]
    levels[0] = state[power.LEVEL] - terms[OMEGA]
    _pass_on(state[power.PENDING :], 1.0, levels[1:])
    _power(terms, convexity, levels)


@kernel
def long_power(terms: Floats, state: Floats, convexity: Floats, path: Floats) -> None:
    """E σ^delta = omega + Σ λₖ news₋ₖ, with news that is still to come at its expectation."""
    _remembered(terms[WEIGHTS:], state[power.RING :], state[power.HEAD], path[VARIANCE])
    _power(terms, convexity, path[VARIANCE])


@kernel
def _known_logs(terms: Floats, state: Floats, later: Floats) -> None:
    """What the past, the coming step's variance included, adds to log h − omega in each step after that one."""
    ring = exponential.PENDING + int(terms[ORDER])
    _remembered(terms[WEIGHTS:], state[ring:], state[exponential.HEAD], later)
    _pass_on(state[exponential.LAST_NEWS : exponential.LAST_NEWS + 1], terms[PSI], later)
    _pass_on(state[exponential.PENDING : ring], 1.0, later)
    _pass_on(state[exponential.PENDING : ring], terms[PSI], later[1:])


@kernel
def _from_log(terms: Floats, deviation: float, log_convexity: float) -> float:
    most = exponential.MOST_DEVIATION
    return math.exp(terms[OMEGA] + min(max(deviation + log_convexity, -most), most))


@kernel
def logarithmic(terms: Floats, state: Floats, convexity: Floats, path: Floats) -> None:
    """E h = exp(log h if no more news came) · Π E exp(ψⱼ g), where `convexity` is the log of that product."""
    logs = path[VARIANCE]
    _known_logs(terms, state, logs[1:])
    for k in range(1, len(logs)):
        _pass_on(terms[WEIGHTS:], logs[k], logs[k + 1 :])
        logs[k] = _from_log(terms, logs[k], convexity[k])


@kernel
def jumping(terms: Floats, state: Floats, convexity: Floats, path: Floats) -> None:
    """E λ = lambda0 + rho E λ₋₁. Jumps make z other than normal, so the news has a mean, which their share decides."""
    logs, own = path[VARIANCE], terms[MEAN_NEWS + SHARES :]
    intensity, smooth, last_news = state[jumps.INTENSITY], state[jumps.SMOOTH_STATE + VARIANCE], 0.0
    _known_logs(own, state[jumps.SMOOTH_STATE :], logs[1:])
    for k in range(1, len(logs)):
        place = (SHARES - 1.000001) * (1.0 - smooth / (smooth + terms[JUMP_SIZE] * intensity))
        node = MEAN_NEWS + min(max(int(place), 0), SHARES - 2)
        news = terms[node] + (place % 1.0) * (terms[node + 1] - terms[node])
        deviation, last_news = logs[k] + news + own[PSI] * last_news, news
        _pass_on(own[WEIGHTS:], deviation, logs[k + 1 :])
        smooth = _from_log(own, deviation, convexity[k])
        intensity = min(terms[LAMBDA0] + terms[RHO] * intensity, jumps.MOST_INTENSITY)
        logs[k] = smooth + terms[JUMP_SIZE] * intensity


@kernel
def _switched(terms: Floats, first: float, second: float) -> tuple[float, float]:
    """Two amounts, one in each regime, after a move of the chain."""
    return terms[P11] * first + (1.0 - terms[P22]) * second, (1.0 - terms[P11]) * first + terms[P22] * second


@kernel
def _halves(values: Floats) -> tuple[Floats, Floats]:
    return values[: len(values) // 2], values[len(values) // 2 :]


@kernel
def short_regimes(terms: Floats, state: Floats, convexity: Floats, path: Floats) -> None:
    """`calm[j]` and `wild[j]` are the expectations of each recursion's variance, times 1 while regime j rules."""
    (one, two), states = _halves(terms[REGIMES:]), _halves(state[regimes.REGIME_STATES :])
    rules = _switched(terms, state[regimes.FIRST], 1.0 - state[regimes.FIRST])
    calm = rules[0] * states[0][VARIANCE], rules[1] * states[0][VARIANCE]
    wild = rules[0] * states[1][VARIANCE], rules[1] * states[1][VARIANCE]
    for k in range(path.shape[1]):
        squares = calm[0], wild[1]
        path[VARIANCE, k] = squares[0] + squares[1]
        calm, wild = _garch(terms, one, rules, squares, calm), _garch(terms, two, rules, squares, wild)
        rules = _switched(terms, rules[0], rules[1])


@kernel
def _garch(terms: Floats, own: Floats, rules: Any, squares: Any, variances: Any) -> tuple[float, float]:
    first = own[OMEGA] * rules[0] + own[ALPHA] * squares[0] + own[BETA] * variances[0]
    return _switched(terms, first, own[OMEGA] * rules[1] + own[ALPHA] * squares[1] + own[BETA] * variances[1])


@kernel
def long_regimes(terms: Floats, state: Floats, convexity: Floats, path: Floats) -> None:
    """E[ε²; regime j] = P(j) (omega + Σ λₖ past ε²) + Σ λₖ Pᵏ[i, j] E[ε²₋ₖ; regime i], with regime j's omega and λ.

    A regime's terms are its omega, then its weights times Pᵏ[i, j] for each i, then the weights themselves.
    """
    owns, states = _halves(terms[REGIMES:]), _halves(state[regimes.REGIME_STATES :])
    lags = (len(owns[0]) - 1) // 3
    for j in range(2):
        squares, rules = path[SCRATCH + j], (state[regimes.FIRST], 1.0 - state[regimes.FIRST])
        _remembered(owns[j][1 + 2 * lags :], states[j][power.RING :], states[j][power.HEAD], squares)
        for k in range(len(squares)):
            rules = _switched(terms, rules[0], rules[1])
            squares[k] = rules[j] * (owns[j][OMEGA] + squares[k])
    for k in range(path.shape[1]):
        path[VARIANCE, k] = path[SCRATCH, k] + path[SCRATCH + 1, k]
        for j in range(2):
            for i in range(2):
                _pass_on(owns[j][1 + i * lags : 1 + (i + 1) * lags], path[SCRATCH + i, k], path[SCRATCH + j][k + 1 :])


@kernel
def _cascade_mean(terms: Floats, state: Floats, shifts: Floats) -> None:
    weights = terms[cascade.LAG_1 - OWN : cascade.END - OWN]
    shift, last, drift = state[SHIFT], state[cascade.LAG_1], state[cascade.DRIFT]
    for k in range(min(len(shifts), LEAD_STEPS)):
        shifts[k], drift = shift, drift + cascade.RATE_3 * (shift - drift)
        following = (weights[0] + weights[3] * terms[POSITION_SLOPE]) * shift + weights[1] * last + weights[2] * drift
        shift, last = following, shift


@kernel
def cascading(terms: Floats, state: Floats, convexity: Floats, path: Floats) -> None:
    """Each size runs towards its usual multiple of σ, and the tilt fades to its usual value as its features do."""
    _cascade_mean(terms, state, path[SHIFT])
    spreads = path[VARIANCE]
    quick = terms[cascade.BUSY_1 - OWN] * (state[cascade.BUSY_1] - state[cascade.BUSY_10])
    slow = weighted_sum(terms[cascade.LEVERAGE - OWN : cascade.LAG_1 - OWN], state[cascade.LEVERAGE :])
    slow -= quick + terms[USUAL_TILT]
    sizes, usual = path[SCRATCH], math.exp(terms[USUAL_TILT])
    for i in range(len(RATES)):
        sizes[i] = state[cascade.RANGES + i]
    for k in range(len(spreads)):
        spread = terms[cascade.OMEGA] + weighted_sum(terms[: len(RATES)], sizes)
        if abs(quick) + abs(slow) > 1e-6:
            spread *= math.exp(quick + slow)
            quick, slow = quick * (1.0 - cascade.RATE_1), slow * (1.0 - cascade.RATE_10)
        for i in range(len(RATES)):
            size, target = sizes[i], terms[RATIOS + i] * spread
            if cascade.SQUARES <= cascade.RANGES + i < cascade.NONZERO:
                sizes[i] = math.sqrt(size**2 + RATES[i] * (target**2 - size**2))
            else:
                sizes[i] = size + RATES[i] * (target - size)
        spreads[k] = convexity[k] * (usual * spread) ** 2
