"""What the engine, the likelihood and the simulator ask of any variance model.

A model is two float arrays, `constants` (from its parameters) and `state`, and kernels like the two below. Each
kernel names the slots of its arrays by the subclasses of `Slots` that it is annotated with.
"""

from typing import NamedTuple

from tickvar.arrays import Floats
from tickvar.jit import Handle, Record, Records, Slots, entry, indirect, kernel

MAX_COMPONENTS = 51


class VarianceState(Slots):
    """How every state begins: the forecast for the coming shock. The fields that a model reports in rows come next."""

    variance: float
    shift: float  # the model's own part of the mean


OWN = VarianceState.fixed_size


class RangeInputs(Slots):
    """What a model may read of a bar besides its return. Each is scaled like the return, and NaN if unknown."""

    high: float  # log(high / close)
    low: float  # log(low / close)
    volume: float  # its square root


class RealizedInputs(Slots):
    """What a daily model may read instead."""

    realized: float  # the square root of the day's realized variance


class Component(Record):
    weight: float
    mean: float
    sigma: float


class Mean(Slots):
    """The ARMA(1,1) mean, and its forecast."""

    mu: float
    ar: float
    ma: float
    expected: float


class ModelState(NamedTuple):
    """The arrays of one model with one set of parameters."""

    mean: Floats
    constants: Floats
    state: Floats
    distribution: Floats


@indirect
def call_step(constants: Slots, state: VarianceState, shock: float, inputs: Slots) -> float:
    """Take in a shock (the return less its mean), and forecast the next. A mixture returns the shock's log density."""
    raise NotImplementedError


@indirect
def call_mix(constants: Slots, state: VarianceState, components: Records[Component]) -> int:
    """Mixtures only: write the components of the coming shock, and return their number."""
    raise NotImplementedError


@kernel
def step_mean(mean: Mean, value: float) -> float:
    """Return the shock in `value`, and forecast the next return: mu + ar·r + ma·ε."""
    shock = value - mean.expected
    mean.expected = mean.mu + mean.ar * value + mean.ma * shock
    return shock


@entry
def trace_mean(mean: Floats, returns: Floats, shocks: Floats) -> None:
    """Fill `shocks` with each return less its forecast mean."""
    for t in range(len(returns)):
        shocks[t] = step_mean(Mean(mean), returns[t])


@entry
def trace(
    step: Handle, constants: Floats, state: Floats, shocks: Floats, inputs: Floats, slots: Floats, densities: Floats
) -> None:
    """Run a step over `shocks`, keeping in `slots[:, t]` the first slots of the state as it stood before shock t."""
    for t in range(len(shocks)):
        for slot in range(len(slots)):
            slots[slot, t] = state[slot]
        densities[t] = call_step(step, Slots(constants), VarianceState(state), shocks[t], Slots(inputs[t]))
