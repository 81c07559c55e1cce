"""A multiscale EWMA: volatility as a weighted sum of running sizes at many half-lives.

    σ = (omega + Σ weightᵢ · volatility featureᵢ) · exp(Σ slopeⱼ · log-scale featureⱼ)
    mean = Σ coefficientₖ · mean featureₖ

That gives long memory for a few dozen operations a bar. The features do not depend on the parameters, so a fit works
them out once.
"""

import math

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility.interface import RangeInputs, VarianceState
from tickvar.filters.volatility.multistep import Steps
from tickvar.jit import Slots, field, kernel, weighted_sum

RANGE_LIVES, MOVE_LIVES, SQUARE_LIVES = (1, 5, 25, 150, 1500), (1, 5, 25, 150), (10, 100)
VOLATILITY_NAMES = (
    *(f"range_{life}" for life in RANGE_LIVES),
    *(f"move_{life}" for life in MOVE_LIVES),
    *(f"square_{life}" for life in SQUARE_LIVES),
    "nonzero",
)
LOG_SCALE_NAMES = ("leverage", "trend", "volume_1", "volume_10")
MEAN_NAMES = ("lag_1", "lag_2", "drift", "position")
NAMES = (*VOLATILITY_NAMES, *LOG_SCALE_NAMES, *MEAN_NAMES)
FIRST_LOG_SCALE, FIRST_MEAN, FEATURE_COUNT = len(VOLATILITY_NAMES), len(NAMES) - len(MEAN_NAMES), len(NAMES)
FIRST_SQUARE = len(RANGE_LIVES) + len(MOVE_LIVES)


def _rates(*lives: float) -> Floats:
    return np.array([1 - 0.5 ** (1 / life) for life in lives])


RANGE_RATES, MOVE_RATES, SQUARE_RATES = _rates(*RANGE_LIVES), _rates(*MOVE_LIVES), _rates(*SQUARE_LIVES)
RATE_1, RATE_3, RATE_10, RATE_30, RATE_150 = _rates(1, 3, 10, 30, 150)
RATES = np.concatenate([RANGE_RATES, MOVE_RATES, SQUARE_RATES, [RATE_30]])
MAX_SURPRISE = 30.0
MEAN_STEPS = 64  # after which nothing is left of the model's own mean


class Features(Slots):
    """The features, or their weights, in the order of NAMES."""

    ranges: Floats = field(len(RANGE_LIVES))
    moves: Floats = field(len(MOVE_LIVES))
    squares: Floats = field(len(SQUARE_LIVES))
    nonzero: float
    leverage: float
    trend: float
    volume_1: float
    volume_10: float
    lag_1: float
    lag_2: float
    drift: float
    position: float


class AutoConstants(Slots):
    weights: Floats = field(FEATURE_COUNT)
    omega: float


class AutoState(VarianceState):
    features: Floats = field(FEATURE_COUNT)
    direction: float
    range_ratio: float  # a bar's usual range, over its move
    mean_volume_1: float
    mean_volume_10: float
    mean_volume_150: float


class AutoCoefficients(AutoConstants):
    usual_log_scale: float
    position_slope: float  # on the return
    ratios: Floats  # each volatility feature's usual multiple of σ


@kernel
def _learn_volume(state: AutoState, features: Features, volume: float) -> None:
    """How busy the last bars were, against the last few hours. Square roots shorten volume's long tail."""
    volume = volume if volume >= 0 else state.mean_volume_150
    if state.mean_volume_150 <= 1e-100:
        state.mean_volume_1 = state.mean_volume_10 = state.mean_volume_150 = volume
    state.mean_volume_1 += RATE_1 * (volume - state.mean_volume_1)
    state.mean_volume_10 += RATE_10 * (volume - state.mean_volume_10)
    state.mean_volume_150 += RATE_150 * (volume - state.mean_volume_150)
    if state.mean_volume_150 > 1e-100:
        features.volume_1 = min(math.log((state.mean_volume_1 / state.mean_volume_150 + 0.1) / 1.1), 2.0)
        features.volume_10 = min(math.log((state.mean_volume_10 / state.mean_volume_150 + 0.1) / 1.1), 2.0)


@kernel
def step(constants: AutoConstants, state: AutoState, shock: float, inputs: RangeInputs) -> float:
    features = Features(state.features)
    ranges, moves, squares = features.ranges, features.moves, features.squares
    most = MAX_SURPRISE * max(ranges[2], ranges[4], features.nonzero)
    shock = min(max(shock, -most), most)
    move, true_range, position = abs(shock), abs(shock) * state.range_ratio, 0.0
    if inputs.high >= inputs.low:  # both are known
        true_range = min(max(inputs.high, -shock) - min(inputs.low, -shock), most)
        position = min(max(inputs.high + inputs.low, -most), most)
        # A bar that lacks them is then given the usual range for its move, so that VaR does not sag.
        state.range_ratio = min((ranges[3] + 1e-100) / (moves[3] + 1e-100), 5.0)
    for i in range(len(RANGE_RATES)):
        ranges[i] += RANGE_RATES[i] * (true_range - ranges[i])
    for i in range(len(MOVE_RATES)):
        moves[i] += MOVE_RATES[i] * (move - moves[i])
    for i in range(len(SQUARE_RATES)):
        squares[i] = math.sqrt(squares[i] ** 2 + SQUARE_RATES[i] * (move**2 - squares[i] ** 2))
    if move > 0:
        features.nonzero += RATE_30 * (move - features.nonzero)

    state.direction += RATE_10 * (shock - state.direction)
    features.leverage = min(max(6.5 * state.direction / (ranges[2] + ranges[3] + 1e-100), -4.0), 4.0)
    features.trend = abs(features.leverage)
    _learn_volume(state, features, inputs.volume)
    features.lag_1, features.lag_2, features.position = shock, features.lag_1, position
    features.drift += RATE_3 * (shock - features.drift)

    sigma, log_scale, shift = constants.omega, 0.0, 0.0
    for i in range(FIRST_LOG_SCALE):
        sigma += constants.weights[i] * state.features[i]
    for i in range(FIRST_LOG_SCALE, FIRST_MEAN):
        log_scale += constants.weights[i] * state.features[i]
    for i in range(FIRST_MEAN, FEATURE_COUNT):
        shift += constants.weights[i] * state.features[i]
    state.variance, state.shift = (sigma * math.exp(log_scale)) ** 2, shift
    return 0.0


@kernel
def multistep(coefficients: AutoCoefficients, state: AutoState, steps: Steps) -> None:
    """Each running size tends to its usual multiple of σ, and the log scale to its usual value as its features fade."""
    weights, features = Features(coefficients.weights), Features(state.features)
    shift, last, drift = state.shift, features.lag_1, features.drift
    for k in range(min(len(steps.shifts), MEAN_STEPS)):
        steps.shifts[k], drift = shift, drift + RATE_3 * (shift - drift)
        latest = (weights.lag_1 + weights.position * coefficients.position_slope) * shift
        shift, last = latest + weights.lag_2 * last + weights.drift * drift, shift

    quick = weights.volume_1 * (features.volume_1 - features.volume_10)
    slow = weighted_sum(coefficients.weights[FIRST_LOG_SCALE:FIRST_MEAN], state.features[FIRST_LOG_SCALE:])
    slow -= quick + coefficients.usual_log_scale
    sizes, usual = steps.scratch, math.exp(coefficients.usual_log_scale)
    for i in range(len(RATES)):
        sizes[i] = state.features[i]
    for k in range(len(steps.variances)):
        sigma = coefficients.omega + weighted_sum(coefficients.weights[: len(RATES)], sizes)
        if abs(quick) + abs(slow) > 1e-6:
            sigma *= math.exp(quick + slow)
            quick, slow = quick * (1.0 - RATE_1), slow * (1.0 - RATE_10)
        for i in range(len(RATES)):
            size, target = sizes[i], coefficients.ratios[i] * sigma
            if FIRST_SQUARE <= i < FIRST_SQUARE + len(SQUARE_RATES):
                sizes[i] = math.sqrt(size**2 + RATES[i] * (target**2 - size**2))
            else:
                sizes[i] = size + RATES[i] * (target - size)
        steps.variances[k] = steps.convexity[k] * (usual * sigma) ** 2
