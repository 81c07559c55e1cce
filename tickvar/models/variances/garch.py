"""Short-memory models in a power of volatility."""

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters import power
from tickvar.filters.recursion import VARIANCE
from tickvar.models.parameters import Parameter, Params, lagged, numbered
from tickvar.models.variance import Variance, mean_square

OMEGA = Parameter("omega", 0.03, 1e-8, 100.0, unit=2)
ALPHA = Parameter("alpha", 0.08, 0.0, 1.0)
BETA = Parameter("beta", 0.89, 0.0, 1.0)


class Garch(Variance):
    """The standard short-memory model.

    h = omega + alpha ε² + beta h₋₁
    """

    name = "garch"
    step = power.short_step
    takes_order = True

    def declare(self) -> list[Parameter]:
        return [OMEGA, *lagged(ALPHA, self.order[0]), *lagged(BETA, self.order[1])]

    def by_lag(self, params: Params, name: str) -> Floats:
        return np.array([params.get(each, 0.0) for each in numbered(name, max(self.order))])

    def terms(self, params: Params) -> tuple[Floats, Floats, Floats]:
        """By lag: the weight of a rise, of a fall, and of the past level."""
        alpha = self.by_lag(params, "alpha")
        return alpha, alpha, self.by_lag(params, "beta")

    def typical_terms(self, params: Params, shocks: Floats) -> tuple[float, Floats]:
        """The level before the sample, and what each lag adds to it."""
        level = mean_square(shocks)
        rise, fall, beta = self.terms(params)
        return level, (0.5 * (rise + fall) + beta) * level

    def constants(self, params: Params, law: Floats) -> Floats:
        head = params.get("omega", 0.0), params.get("delta", 2.0), 0.0
        return np.concatenate([head, np.array(self.terms(params)).T.ravel()])

    def start(self, params: Params, shocks: Floats) -> Floats:
        coming = np.cumsum(self.typical_terms(params, shocks)[1][::-1])[::-1]
        state = np.zeros(power.PENDING + len(coming))
        state[power.LEVEL] = params.get("omega", 0.0) + coming[0]
        state[power.PENDING : -1] = coming[1:]
        state[VARIANCE] = state[power.LEVEL] ** (2 / params.get("delta", 2.0))
        return state

    def persistence(self, params: Params) -> float:
        rise, fall, beta = self.terms(params)
        return float((0.5 * (rise + fall) + beta).sum())

    def margins(self, params: Params) -> list[float]:
        return [1.0 - self.persistence(params)]


MODELS = [Garch]
