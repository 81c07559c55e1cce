"""What the engine, the likelihood and the simulator ask of any variance model.

A model is two float arrays, `constants` (from its parameters) and `state`, and one or two kernels:

    step(constants, state, shock) -> float
        Take in one shock (the return less its mean) and leave the next forecast in `state[VARIANCE]` and
        `state[SHIFT]`. A mixture returns the shock's log density under the old forecast; others return 0.
    mix(constants, state, parts) -> int
        Mixtures only: write the next shock's components to the rows of `parts`, and return their number.

A model that reads more of a bar than its return finds those inputs in the last slots of `state`.
"""

from numba import types

from tickvar.arrays import Floats
from tickvar.filters.compiler import entry, kernel
from tickvar.filters.pointers import VECTOR, caller

VARIANCE, SHIFT, OWN = range(3)  # slots of every state; a model's own begin with those that it reports in rows
WEIGHT, CENTRE, SPREAD = range(3)  # columns of `parts`
MOST_PARTS = 51
MU, AR, MA, EXPECTED = range(4)  # slots of the mean

STEP = types.float64(VECTOR, VECTOR, types.float64)
MIX = types.int64(VECTOR, VECTOR, types.float64[:, ::1])
call_step = caller(STEP)
call_mix = caller(MIX)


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
        densities[t] = call_step(step, (constants, state, shocks[t]))
