"""The default model."""

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility import auto as cascade
from tickvar.filters.volatility.interface import OWN, VARIANCE, trace
from tickvar.models.cache import remembered
from tickvar.models.parameters import Moments, Parameter, Params, starting_values
from tickvar.models.volatility.base import Path, Tangents, Variance, tamed_sizes

NAMES = (*cascade.SIZE_NAMES, *cascade.TILT_NAMES, *cascade.LEAD_NAMES)
GROUPS = np.cumsum([len(cascade.SIZE_NAMES), len(cascade.TILT_NAMES)])


class Auto(Variance):
    """The default: long memory in moves, ranges and volume, with a mean of its own.

    σ = (omega + Σ weight · running size) · exp(Σ slope · tilt); `tickvar.filters.volatility.auto` has the features.
    """

    name = "auto"
    step = cascade.step
    inputs = 3
    default_window = 10_000

    def declare(self) -> list[Parameter]:
        return [
            Parameter("omega", 0.05, 1e-3, 10.0, unit=1, prior=0.05),
            *(Parameter(name, 0.09, 0.0, 3.0, prior=0.1) for name in cascade.SIZE_NAMES),
            *(Parameter(name, 0.0, -1.0, 1.0, prior=0.1) for name in cascade.TILT_NAMES),
            *(Parameter(name, 0.0, -1.0, 1.0, prior=0.06) for name in cascade.LEAD_NAMES),
        ]

    def constants(self, params: Params, law: Floats) -> Floats:
        return np.array([params[name] for name in (*NAMES, "omega")])

    def start(self, params: Params, shocks: Floats) -> Floats:
        state, size = np.zeros(cascade.SIZE), tamed_sizes(shocks)[:2000].mean() or tamed_sizes(shocks).mean()
        state[cascade.HIGH :] = np.nan
        state[cascade.RANGES : cascade.LEVERAGE], state[cascade.RANGE_RATIO] = size, 1.0
        state[VARIANCE] = (params["omega"] + size * sum(params[name] for name in cascade.SIZE_NAMES)) ** 2
        return state

    @remembered(1)
    def features(self, shocks: Floats, inputs: Floats) -> list[Floats]:
        """The sizes, tilts and leads before each shock."""
        anything, slots = starting_values(self.parameters), np.empty((cascade.END, len(shocks)))
        constants, state = self.constants(anything, shocks), self.start(anything, shocks)
        trace(self.step_address, constants, state, shocks, inputs, slots, np.empty(len(shocks)))
        return np.split(slots[OWN:], GROUPS)

    def path(self, params: Params, law: Floats, shocks: Floats, inputs: Floats) -> Path:
        groups = zip(np.split(self.constants(params, law)[:-1], GROUPS), self.features(shocks, inputs), strict=True)
        size, tilt, shift = (weights @ features for weights, features in groups)
        return Path(((params["omega"] + size) * np.exp(tilt)) ** 2, shift)

    def tangents(self, params: Params, shocks: Floats, inputs: Floats, path: Path) -> Tangents:
        sizes, tilts, leads = self.features(shocks, inputs)
        by_size = 2 / (params["omega"] + self.constants(params, shocks)[: len(sizes)] @ sizes)
        rows = np.empty((1 + len(sizes) + len(tilts), len(shocks)))
        rows[0] = by_size
        np.multiply(by_size, sizes, out=rows[1 : -len(tilts)])
        np.multiply(2, tilts, out=rows[-len(tilts) :])
        return Tangents(rows, leads)

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        """Of volatility, on closes alone and with the tilts at rest."""
        size = sum(moments(1.0)) if moments else 0.8
        return sum(params[name] * (1.0 if name.startswith("square") else size) for name in cascade.SIZE_NAMES)


MODELS = [Auto]
