"""The two methods that every other should beat.

>>> import tickvar
>>> fit = tickvar.fit([1, -2] * 100, "ewma", "normal", "zero", fixed=dict(decay=0.5))
>>> fit.forecast(2).round(3)  # (4 + 1/2 + 4/4 + …) / 2
array([3., 3.])
"""

from tickvar.arrays import Floats
from tickvar.filters.volatility import garch
from tickvar.models.parameters import Parameter, Params
from tickvar.models.volatility.garch import OMEGA, Garch


class Ewma(Garch):
    """RiskMetrics: an exponential average of squared returns. A baseline.

    h = (1 − decay) ε² + decay h₋₁
    """

    name = "ewma"
    multistep = garch.multistep
    takes_order = False
    contains = ()
    default_dist = "normal"

    def declare(self) -> list[Parameter]:
        return [Parameter("decay", 0.94, 0.0, 0.999999, held=True)]

    def lag_weights(self, params: Params) -> tuple[Floats, Floats, Floats]:
        return super().lag_weights({"alpha": 1 - params["decay"], "beta": params["decay"]})


class Historical(Garch):
    """Historical simulation: the quantiles of the returns in the window, rolled on every bar. A baseline."""

    name = "historical"
    multistep = garch.multistep
    takes_order = False
    contains = ()
    default_dist = "empirical"
    default_window = 2000

    def declare(self) -> list[Parameter]:
        return [OMEGA._replace(start=1.0, high=1e4)]

    def unsupported(self, dist: str) -> str | None:
        return None if dist == "empirical" else "it is nothing but the returns' own distribution. Use empirical."


MODELS = [Ewma, Historical]
