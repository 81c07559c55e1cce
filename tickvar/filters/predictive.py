"""The distribution that a fitted model predicts for the next return, before seasonality and calibration."""

import math

from tickvar.arrays import Floats
from tickvar.filters.distributions import empirical, mixture, table
from tickvar.filters.distributions.empirical import RollingSample
from tickvar.filters.distributions.table import LONG, SAMPLE, Table
from tickvar.filters.layout import MAX_TAILS, EngineLayout
from tickvar.filters.volatility import interface
from tickvar.filters.volatility.interface import Component, Mean, ModelState, VarianceState, call_step, step_mean
from tickvar.jit import Record, Records, Slots, field, kernel, view


class Predictive(Record):
    mean: float
    sigma: float = field(start=math.nan)  # before any return there is nothing to forecast from
    var: Floats = field((MAX_TAILS, 2))  # by tail and side, in sigmas from the mean
    es: Floats = field((MAX_TAILS, 2))


@kernel
def update_model(layout: EngineLayout, model: ModelState, value: float, inputs: Floats) -> None:
    """Move the model on by one bar: its return and any further inputs."""
    shock, state = step_mean(Mean(model.mean), value), VarianceState(model.state)
    if Table(model.distribution).kind == SAMPLE and (layout.plain or value != 0.0):
        empirical.add(RollingSample(model.distribution), (shock - state.shift) / math.sqrt(state.variance))
    call_step(layout.step, Slots(model.constants), state, shock, Slots(inputs))


@kernel
def _standardised_components(layout: EngineLayout, model: ModelState, sigma: float) -> Records[Component]:
    scratch = view(layout, layout.components)
    components = scratch[: interface.call_mix(layout.mix, Slots(model.constants), VarianceState(model.state), scratch)]
    for each in components:
        each.mean, each.sigma = each.mean / sigma, each.sigma / sigma
    return components


@kernel
def predict(layout: EngineLayout, model: ModelState, predictive: Predictive) -> None:
    """Bring `predictive` up to date. A smooth distribution's own tails stand from one fit to the next."""
    state = VarianceState(model.state)
    predictive.mean, predictive.sigma = Mean(model.mean).expected + state.shift, math.sqrt(state.variance)
    if layout.mix:
        components = _standardised_components(layout, model, predictive.sigma)
        for k in range(layout.tail_count):
            for side in range(2):
                solved = mixture.var_and_es(
                    model.distribution, components, side, layout.tails[k], predictive.var[k, side]
                )
                predictive.var[k, side], predictive.es[k, side] = solved
    elif Table(model.distribution).kind == SAMPLE:
        for k in range(layout.tail_count):
            for side in range(2):
                solved = empirical.var_and_es(RollingSample(model.distribution), side, layout.tails[k])
                predictive.var[k, side], predictive.es[k, side] = solved


@kernel
def cdf(layout: EngineLayout, model: ModelState, predictive: Predictive, z: float, draw: float) -> float:
    """At `z` sigmas from the mean."""
    if layout.mix:
        components = _standardised_components(layout, model, predictive.sigma)
        return min(mixture.measure(model.distribution, components, LONG, -z)[0], 1.0)
    if Table(model.distribution).kind == SAMPLE:
        return empirical.probability(RollingSample(model.distribution), z, draw)
    return table.tail(model.distribution, LONG, -z)
