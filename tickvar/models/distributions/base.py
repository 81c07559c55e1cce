"""The base of every distribution of standardised shocks: mean 0, variance 1."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.distributions import table as tables
from tickvar.filters.distributions.table import Table, is_table
from tickvar.models.estimation.densities import Densities
from tickvar.models.parameters import Parameter, Params

TINY = 1e-300


class Distribution(ABC):
    """Only the lower tail is written out; the upper one is the lower tail of the mirror image."""

    name: ClassVar[str]
    parameters: ClassVar[Sequence[Parameter]] = ()
    nests: ClassVar[str | None] = None  # what it becomes with its further parameters at their starting values
    two_step: ClassVar[bool] = False  # fitted after the rest of the model, which is estimated as if normal
    from_residuals: ClassVar[bool] = False  # an engine's distribution is a rolling sample of them

    @abstractmethod
    def log_density(self, z: Floats, params: Params) -> Floats: ...

    @abstractmethod
    def cdf(self, z: Floats, params: Params) -> Floats: ...

    @abstractmethod
    def quantile(self, probabilities: Floats, params: Params) -> Floats: ...

    @abstractmethod
    def partial_loss(self, z: Floats, params: Params) -> Floats:
        """−E[Z; Z < z]"""

    def log_density_slope(self, z: Floats, params: Params) -> Floats:
        return (self.log_density(z + 1e-5, params) - self.log_density(z - 1e-5, params)) / 2e-5

    def densities(self, params: Params, shocks: Floats, variances: Floats) -> Densities:
        return Densities(self.log_density, self.log_density_slope, params, shocks, variances)

    def mirrored(self, params: Params) -> Params:
        """The parameters of −Z."""
        return params

    def margins(self, params: Params) -> list[float]:
        """Quantities that must not be negative, beyond what the bounds ensure."""
        return []

    def derived(self, params: Params) -> dict[str, float]:
        """The parameters in other authors' terms."""
        return {}

    def sample(self, count: int, params: Params, random: np.random.Generator) -> Floats:
        return self.quantile(random.uniform(2.0**-53, 1.0, count), params)

    def var_and_es(self, tails: Floats, params: Params) -> tuple[Floats, Floats]:
        """VaR and expected shortfall, each by tail probability and then by side."""
        sides = params, self.mirrored(params)
        quantiles = [self.quantile(tails, side) for side in sides]
        shortfalls = [self.partial_loss(z, side) / tails for z, side in zip(quantiles, sides, strict=True)]
        return -np.column_stack(quantiles), np.column_stack(shortfalls)

    def table(self, params: Params) -> Floats:
        """This distribution as compiled code reads it."""
        z, mirrored = -tables.LOSSES, self.mirrored(params)
        table = np.empty((1 if mirrored is params else 2, tables.NODES, tables.CURVES))
        for curves, side in zip(table, (params, mirrored), strict=False):
            curves[:, tables.LOG_TAIL] = np.log(np.maximum(self.cdf(z, side), TINY))
            curves[:, tables.LOG_PARTIAL] = np.log(np.maximum(self.partial_loss(z, side), TINY))
            curves[:, tables.LOG_DENSITY] = self.log_density(z, side)
        return Table.pack(kind=tables.TABLE, curves=table[[0, -1]].ravel())

    def side_moments(self, power: float, params: Params) -> tuple[float, float]:
        """E|Z|^power over the rises, and over the falls."""
        sizes = np.exp(np.linspace(-20.0, 40.0, 6001))
        up, down = (
            float(np.sum(0.01 * sizes ** (power + 1) * np.exp(self.log_density(z, params)))) for z in (sizes, -sizes)
        )
        return (up / (up + down), down / (up + down)) if power == 2 else (up, down)

    def table_size(self, window: int) -> int:
        return Table.fixed_size + 2 * tables.NODES * tables.CURVES

    def is_valid(self, table: Floats) -> bool:
        """Whether a saved array is safe for the kernels, which check no index."""
        return is_table(table)
