"""A fitted model's running state, and the distribution that it forecasts for the next return."""

import math
from typing import NamedTuple

import numpy as np
from numba import carray

from tickvar.arrays import Floats, Record
from tickvar.filters.distributions import empirical as sample
from tickvar.filters.distributions import mixture
from tickvar.filters.distributions import table as standard
from tickvar.filters.distributions.table import KIND, LONG, SAMPLE
from tickvar.filters.volatility.interface import (
    CENTRE,
    EXPECTED,
    MOST_PARTS,
    SHIFT,
    SPREAD,
    VARIANCE,
    call_mix,
    call_step,
    load_inputs,
    step_mean,
)
from tickvar.jit.compiler import kernel
from tickvar.jit.memory import pointer

MOST_TAILS = 24

OUTLOOK = np.dtype(
    [
        ("centre", "f8"),
        ("spread", "f8"),  # the standard deviation
        # By tail and side, in spreads from the centre.
        ("var", "f8", (MOST_TAILS, 2)),
        ("es", "f8", (MOST_TAILS, 2)),
    ],
    align=True,
)


class Running(NamedTuple):
    """The arrays of one model with one set of parameters."""

    mean: Floats
    constants: Floats
    state: Floats
    law: Floats


@kernel
def absorb(plan: Record, model: Running, value: float, inputs: Floats) -> None:
    """Move the model on by one bar: its return and any further inputs."""
    shock = step_mean(model.mean, value)
    if model.law[KIND] == SAMPLE and (plan.plain or value != 0.0):
        sample.add(model.law, (shock - model.state[SHIFT]) / math.sqrt(model.state[VARIANCE]))
    load_inputs(model.state, inputs)
    call_step(plan.step, model.constants, model.state, shock)


@kernel
def _standard_parts(plan: Record, model: Running, spread: float) -> Floats:
    scratch: Floats = carray(pointer(plan.parts), (MOST_PARTS, 3), np.float64)
    parts = scratch[: call_mix(plan.mix, model.constants, model.state, scratch)]
    for i in range(len(parts)):
        parts[i, CENTRE] /= spread
        parts[i, SPREAD] /= spread
    return parts


@kernel
def look_ahead(plan: Record, model: Running, outlook: Record) -> None:
    """Bring `outlook` up to date. A smooth law's own tails stand from one fit to the next."""
    outlook.centre = model.mean[EXPECTED] + model.state[SHIFT]
    outlook.spread = math.sqrt(model.state[VARIANCE])
    if plan.mix:
        parts = _standard_parts(plan, model, outlook.spread)
        for k in range(plan.tail_count):
            for side in range(2):
                solved = mixture.var_and_es(model.law, parts, side, plan.tails[k], outlook.var[k, side])
                outlook.var[k, side], outlook.es[k, side] = solved
    elif model.law[KIND] == SAMPLE:
        for k in range(plan.tail_count):
            for side in range(2):
                outlook.var[k, side], outlook.es[k, side] = sample.var_and_es(model.law, side, plan.tails[k])


@kernel
def probability(plan: Record, model: Running, outlook: Record, z: float, draw: float) -> float:
    """The forecast CDF at `z` spreads from the centre."""
    if plan.mix:
        return min(mixture.measure(model.law, _standard_parts(plan, model, outlook.spread), LONG, -z)[0], 1.0)
    if model.law[KIND] == SAMPLE:
        return sample.probability(model.law, z, draw)
    return standard.tail(model.law, LONG, -z)
