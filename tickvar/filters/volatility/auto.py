"""Volatility as a weighted sum of running sizes at many half-lives: long memory for a few dozen operations a bar.

    σ = (omega + Σ weightᵢ · sizeᵢ) · exp(Σ slopeⱼ · tiltⱼ),    mean = Σ coefficientₖ · leadₖ

The sizes, tilts and leads are the features. They do not depend on the parameters, so a fit works them out once.
"""

import math

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility.interface import OWN, SHIFT, VARIANCE
from tickvar.jit.compiler import kernel

RANGE_LIVES, MOVE_LIVES, SQUARE_LIVES = (1, 5, 25, 150, 1500), (1, 5, 25, 150), (10, 100)
SIZE_NAMES = (
    *(f"range_{life}" for life in RANGE_LIVES),
    *(f"move_{life}" for life in MOVE_LIVES),
    *(f"square_{life}" for life in SQUARE_LIVES),
    "nonzero",
)
TILT_NAMES = ("leverage", "trend", "volume_1", "volume_10")
LEAD_NAMES = ("lag_1", "lag_2", "drift", "position")

# The features, in the order of their weights in the constants, after which comes omega. Then the rest of the state.
RANGES = OWN
MOVES = RANGES + len(RANGE_LIVES)
SQUARES = MOVES + len(MOVE_LIVES)
NONZERO = SQUARES + len(SQUARE_LIVES)
LEVERAGE, TREND, BUSY_1, BUSY_10, LAG_1, LAG_2, DRIFT, POSITION, END = range(NONZERO + 1, NONZERO + 10)
DIRECTION, RANGE_RATIO, VOLUME_1, VOLUME_10, VOLUME_150, HIGH, LOW, VOLUME, SIZE = range(END, END + 9)
OMEGA = END - OWN


def _rates(*lives: float) -> Floats:
    return np.array([1 - 0.5 ** (1 / life) for life in lives])


RANGE_RATES, MOVE_RATES, SQUARE_RATES = _rates(*RANGE_LIVES), _rates(*MOVE_LIVES), _rates(*SQUARE_LIVES)
RATE_1, RATE_3, RATE_10, RATE_30, RATE_150 = _rates(1, 3, 10, 30, 150)
MOST_SURPRISE = 30.0


@kernel
def _learn_volume(state: Floats) -> None:
    """How busy the last bars were, against the last few hours. Roots tame volume's long tail."""
    volume = state[VOLUME] if state[VOLUME] >= 0 else state[VOLUME_150]
    if state[VOLUME_150] <= 1e-100:
        state[VOLUME_1] = state[VOLUME_10] = state[VOLUME_150] = volume
    state[VOLUME_1] += RATE_1 * (volume - state[VOLUME_1])
    state[VOLUME_10] += RATE_10 * (volume - state[VOLUME_10])
    state[VOLUME_150] += RATE_150 * (volume - state[VOLUME_150])
    if state[VOLUME_150] > 1e-100:
        state[BUSY_1] = min(math.log((state[VOLUME_1] / state[VOLUME_150] + 0.1) / 1.1), 2.0)
        state[BUSY_10] = min(math.log((state[VOLUME_10] / state[VOLUME_150] + 0.1) / 1.1), 2.0)


@kernel
def step(constants: Floats, state: Floats, shock: float) -> float:
    most = MOST_SURPRISE * max(state[RANGES + 2], state[RANGES + 4], state[NONZERO])
    shock = min(max(shock, -most), most)
    move, span, position = abs(shock), abs(shock) * state[RANGE_RATIO], 0.0
    if state[HIGH] >= state[LOW]:  # both are known, and are measured from the close
        span = min(max(state[HIGH], -shock) - min(state[LOW], -shock), most)
        position = min(max(state[HIGH] + state[LOW], -most), most)
        # A bar that lacks them is then given the usual range for its move, so that VaR does not sag.
        state[RANGE_RATIO] = min((state[RANGES + 3] + 1e-100) / (state[MOVES + 3] + 1e-100), 5.0)
    for i in range(len(RANGE_RATES)):
        state[RANGES + i] += RANGE_RATES[i] * (span - state[RANGES + i])
    for i in range(len(MOVE_RATES)):
        state[MOVES + i] += MOVE_RATES[i] * (move - state[MOVES + i])
    for i in range(len(SQUARE_RATES)):
        state[SQUARES + i] = math.sqrt(state[SQUARES + i] ** 2 + SQUARE_RATES[i] * (move**2 - state[SQUARES + i] ** 2))
    if move > 0:
        state[NONZERO] += RATE_30 * (move - state[NONZERO])

    state[DIRECTION] += RATE_10 * (shock - state[DIRECTION])
    state[LEVERAGE] = min(max(6.5 * state[DIRECTION] / (state[RANGES + 2] + state[RANGES + 3] + 1e-100), -4.0), 4.0)
    state[TREND] = abs(state[LEVERAGE])
    _learn_volume(state)
    state[LAG_1], state[LAG_2], state[POSITION] = shock, state[LAG_1], position
    state[DRIFT] += RATE_3 * (shock - state[DRIFT])
    forecast(constants, state)
    return 0.0


@kernel
def forecast(constants: Floats, state: Floats) -> None:
    spread, tilt, shift = constants[OMEGA], 0.0, 0.0
    for slot in range(RANGES, LEVERAGE):
        spread += constants[slot - OWN] * state[slot]
    for slot in range(LEVERAGE, LAG_1):
        tilt += constants[slot - OWN] * state[slot]
    for slot in range(LAG_1, END):
        shift += constants[slot - OWN] * state[slot]
    state[VARIANCE], state[SHIFT] = (spread * math.exp(tilt)) ** 2, shift
