"""A symbol's state: one block of plain numbers, of a size that the settings fix."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tickvar.arrays import Floats
from tickvar.filters.input_checks import LONG_SPELL
from tickvar.filters.symbol import Symbol
from tickvar.filters.volatility.interface import ModelState
from tickvar.horizons.records import Horizon
from tickvar.horizons.state import Horizons
from tickvar.jit import handle_of
from tickvar.models.model import Model
from tickvar.stream.refit.job import Fitted

NO_REFIT = 2**63 - 1
FAULTS = {"ranges": "a high and a low with no range of their own", "volumes": "a volume of 0"}


class SymbolState:
    """`block` is everything that must be saved to carry on. `head` is a view of its fixed part."""

    def __init__(self, name: str, block: Any, model: Model, horizons: Horizons | None) -> None:
        self.name, self.block, self._model, self._horizons = name, block, model, horizons
        self.head, self.handle = Symbol(block["head"][()]), handle_of(block)
        self.refit_seconds = math.nan
        self.is_warned = False  # of a horizon that its bars cannot have, or of the unit of its realized variances
        self._faults_told: set[str] = set()

    @property
    def params(self) -> dict[str, float]:
        return dict(zip((each.name for each in self._model.parameters), self.block["params"].tolist(), strict=True))

    @property
    def model_state(self) -> ModelState:
        return ModelState._make(self.block[name] for name in ModelState._fields)

    @property
    def horizons(self) -> list[Horizon]:
        return [Horizon(each) for each in self.block["horizons"]] if self._horizons else []

    def window(self) -> Floats:
        """A copy of the steps in the refit window, oldest first: a return, then the model's further inputs."""
        window, steps = np.column_stack([self.block["window"], self.block["window_inputs"]]), self.head.steps
        return window[:steps] if steps < len(window) else np.roll(window, -(steps % len(window)), axis=0)

    def new_faults(self) -> Iterator[str]:
        """A warning, once, for each input that has long looked broken."""
        for name, fault in FAULTS.items():
            if getattr(self.head, name).spell >= LONG_SPELL and name not in self._faults_told:
                self._faults_told.add(name)
                until = pd.Timestamp(self.head.time, tz="UTC").isoformat()
                yield (
                    f"{self.name!r} has had {fault} for {LONG_SPELL} bars up to {until}, while its price moved."
                    f" Such {name} are taken as unknown, and the VaR rests on the closes. Check the feed."
                )

    def copy_from(self, other: "SymbolState") -> None:
        self.block.reshape(1).view(np.uint8)[:] = other.block.reshape(1).view(np.uint8)

    def forget_counts(self) -> None:
        """Keep what has been learned, but count nothing so far, and score no window that has begun."""
        head = self.head
        head.scored = head.unscored[:] = head.violations[:] = head.uncalibrated[:] = head.recent[:] = 0
        self.block["head"]["monitor"] = 0
        for horizon in self.horizons:
            horizon.scored, horizon.unscored[:], horizon.violations[:], horizon.is_open = 0, 0, 0, False

    def install(self, fitted: Fitted) -> None:
        """Put in new parameters, with the model's state and the standardised tails that go with them."""
        self.block["params"], predictive, count = fitted.params, self.head.predictive, len(fitted.var)
        for own, new in zip(self.model_state, fitted.model_state, strict=True):
            own[:] = new
        predictive.var[:count], predictive.es[:count] = fitted.var, fitted.es
        self.head.fit += 1
        if self._horizons:
            self._horizons.install(
                self.block, self.params, self.model_state, self.window() if self.head.steps else None
            )
