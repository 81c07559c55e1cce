"""Nonlinear asymmetric GARCH.

>>> import tickvar
>>> fit = tickvar.fit([1, -2] * 100, "ngarch", "normal", "zero", fixed=dict(omega=0.1, alpha=0.1, theta=1, beta=0.7))
>>> fit.forecast(500)[-1:].round(3)  # it tends to omega / (1 − alpha (1 + theta²) − beta)
array([1.])
"""

from tickvar.arrays import Floats
from tickvar.filters.volatility import ngarch
from tickvar.filters.volatility.interface import VarianceState
from tickvar.filters.volatility.ngarch import NgarchConstants
from tickvar.models.parameters import Moments, Parameter, Params
from tickvar.models.volatility.base import Variance, mean_square
from tickvar.models.volatility.garch import ALPHA, BETA, OMEGA


class Ngarch(Variance):
    """GARCH in which a fall counts for more than a rise, the more so in a wild market (Engle and Ng 1993).

    h = omega + alpha (ε − theta σ₋₁)² + beta h₋₁
    """

    name = "ngarch"
    step = ngarch.step
    multistep = ngarch.multistep
    nests = ("garch",)

    def declare(self) -> list[Parameter]:
        return [OMEGA, ALPHA, Parameter("theta", 0.0, -10.0, 10.0), BETA]

    def starts(self) -> list[dict[str, float]]:
        """The second is stationary whatever theta is fixed at."""
        return [usual := super().starts()[0], usual | {"alpha": 0.001}]

    def constants(self, params: Params, table: Floats) -> Floats:
        return NgarchConstants.pack(**{each.name: params[each.name] for each in self.parameters})

    def start(self, params: Params, shocks: Floats) -> Floats:
        return VarianceState.pack(variance=params["omega"] + self.persistence(params) * mean_square(shocks))

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        return params["alpha"] * (1 + params["theta"] ** 2) + params["beta"]

    def margins(self, params: Params) -> list[float]:
        return [1.0 - self.persistence(params)]

    def is_linear(self, params: Params) -> bool:
        return True


MODELS = [Ngarch]
