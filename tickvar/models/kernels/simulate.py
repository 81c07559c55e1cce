"""Returns drawn from a model, by the same step that filters them."""

import math

from tickvar.arrays import Floats
from tickvar.filters.predictive import Running
from tickvar.filters.volatility.interface import (
    CENTRE,
    EXPECTED,
    SHIFT,
    SPREAD,
    VARIANCE,
    WEIGHT,
    call_mix,
    call_step,
    step_mean,
)
from tickvar.jit.compiler import entry


@entry
def generate(step: int, mix: int, model: Running, parts: Floats, draws: Floats, picks: Floats, returns: Floats) -> None:
    """Fill `returns` from standardised `draws`; the uniform `picks` choose among a mixture's components."""
    for t in range(len(returns)):
        centre, spread = model.state[SHIFT], math.sqrt(model.state[VARIANCE])
        if mix:
            left = picks[t]
            for i in range(call_mix(mix, model.constants, model.state, parts)):
                centre, spread = parts[i, CENTRE], parts[i, SPREAD]
                left -= parts[i, WEIGHT]
                if left < 0.0:
                    break
        returns[t] = model.mean[EXPECTED] + centre + spread * draws[t]
        call_step(step, model.constants, model.state, step_mean(model.mean, returns[t]))
