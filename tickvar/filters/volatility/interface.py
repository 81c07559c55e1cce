"""What the engine, the likelihood and the simulator ask of any variance model.

A model is two float arrays, `constants` (from its parameters) and `state`, and one or two kernels:

    step(constants, state, shock) -> float
        Take in one shock (the return less its mean) and leave the next forecast in `state[VARIANCE]` and
        `state[SHIFT]`. A mixture returns the shock's log density under the old forecast; others return 0.
    mix(constants, state, parts) -> int
        Mixtures only: write the next shock's components to the rows of `parts`, and return their number.

A model that reads more of a bar than its return finds three inputs in the last slots of `state`, NaN where unknown
and scaled like the return: the logs of the high and of the low over the close, and the root of the volume. A model
with one input finds the last alone, and is given the day's realized variance in the volume's place.
"""

from typing import Any

import numpy as np
from numba import carray, types

from tickvar.arrays import Floats
from tickvar.jit.compiler import address_of, entry, kernel
from tickvar.jit.memory import caller, floats_at, pointer

VARIANCE, SHIFT, OWN = range(3)  # slots of every state; a model's own begin with those that it reports in rows
WEIGHT, CENTRE, SPREAD = range(3)  # columns of `parts`
MOST_PARTS = 51
MU, AR, MA, EXPECTED = range(4)  # slots of the mean

# Arrays cross as an address and a size, which fit in registers.
_STEP = types.float64(*[types.int64] * 4, types.float64)
_MIX = types.int64(*[types.int64] * 5)
_call_step, _call_mix = caller(_STEP), caller(_MIX)
HOOK: Any = None


def _step(constants: int, constant_count: int, state: int, state_size: int, shock: float) -> Any:
    return HOOK(floats_at(constants, constant_count), floats_at(state, state_size), shock)


def _mix(constants: int, constant_count: int, state: int, state_size: int, parts: int) -> Any:
    scratch = carray(pointer(parts), (MOST_PARTS, 3), np.float64)
    return HOOK(floats_at(constants, constant_count), floats_at(state, state_size), scratch)


def step_address(step: Any) -> int:
    return address_of(_step, _STEP, step)


def mix_address(mix: Any) -> int:
    return address_of(_mix, _MIX, mix)


@kernel
def _at(array: Floats) -> np.int64:
    return np.int64(array.ctypes.data)


@kernel
def call_step(step: int, constants: Floats, state: Floats, shock: float) -> float:
    density: float = _call_step(step, (_at(constants), len(constants), _at(state), len(state), shock))
    return density


@kernel
def call_mix(mix: int, constants: Floats, state: Floats, parts: Floats) -> int:
    count: int = _call_mix(mix, (_at(constants), len(constants), _at(state), len(state), _at(parts)))
    return count


@kernel
def step_mean(mean: Floats, value: float) -> float:
    """Return the shock in `value`, and forecast the next one: mu + ar·r + ma·ε."""
    shock: float = value - mean[EXPECTED]
    mean[EXPECTED] = mean[MU] + mean[AR] * value + mean[MA] * shock
    return shock


@kernel
def load_inputs(state: Floats, inputs: Floats) -> None:
    """Put a bar's further inputs where the step looks for them."""
    first = len(state) - len(inputs)
    for i in range(len(inputs)):
        state[first + i] = inputs[i]


@entry
def trace_mean(mean: Floats, returns: Floats, shocks: Floats) -> None:
    """Fill `shocks` with each return less its forecast mean."""
    for t in range(len(returns)):
        shocks[t] = step_mean(mean, returns[t])


@entry
def trace(
    step: int, constants: Floats, state: Floats, shocks: Floats, inputs: Floats, slots: Floats, densities: Floats
) -> None:
    """Run a step over `shocks`, keeping in `slots[:, t]` the first slots of the state as it stood before shock t."""
    for t in range(len(shocks)):
        for slot in range(len(slots)):
            slots[slot, t] = state[slot]
        load_inputs(state, inputs[t])
        densities[t] = call_step(step, constants, state, shocks[t])
