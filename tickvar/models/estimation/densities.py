"""The log densities of shocks of known variance, and their derivatives: the innermost work of a fit."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tickvar.arrays import Floats
from tickvar.models.parameters import Params

Curve = Callable[[Floats, Params], Floats]


class Changes(NamedTuple):
    """How the terms change along some moves. Most steps of a search need only the totals."""

    totals: Floats
    rows: Callable[[], Floats]  # for each move, the change of every term

    @classmethod
    def of(cls, rows: Floats) -> "Changes":
        return cls(rows.sum(axis=1), lambda: rows)


class Densities:
    """For any distribution, from its log density and that curve's slope. Each part is worked out when asked for."""

    def __init__(self, curve: Curve, slope: Curve, params: Params, shocks: Floats, variances: Floats) -> None:
        self._curve, self._slope = curve, slope
        self.params, self.shocks, self.variances = params, shocks, variances

    @cached_property
    def _sigmas(self) -> Floats:
        return np.sqrt(self.variances)

    @cached_property
    def _z(self) -> Floats:
        return self.shocks / self._sigmas

    @cached_property
    def _standard(self) -> Floats:
        return self._curve(self._z, self.params)

    @cached_property
    def terms(self) -> Floats:
        return np.asarray(self._standard - np.log(self._sigmas))

    @cached_property
    def total(self) -> float:
        return float(self.terms.sum())

    @cached_property
    def by_shock(self) -> Floats:
        return self._slope(self._z, self.params) / self._sigmas

    @cached_property
    def by_log_variance(self) -> Floats:
        return -0.5 - 0.5 * self.shocks * self.by_shock

    @cached_property
    def by_variance(self) -> Floats:
        return self.by_log_variance / self.variances

    def reshaped(self, move: Params) -> Changes:
        """How the terms change with a small move of the distribution's own parameters."""
        return Changes.of((self._curve(self._z, move) - self._standard)[None])
