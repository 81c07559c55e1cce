"""Component GARCH.

>>> import tickvar
>>> held = dict(omega=0.02, rho=0.99, phi=0.02, alpha=0.1, beta=0.6)
>>> fit = tickvar.fit([1, -2] * 100, "cgarch", "normal", "zero", fixed=held)
>>> fit.forecast(2000)[-1:].round(3)  # it tends to omega / (1 − rho)
array([2.])
"""

from tickvar.arrays import Floats
from tickvar.filters.volatility import cgarch
from tickvar.filters.volatility.cgarch import CgarchConstants, CgarchState
from tickvar.models.parameters import Moments, Parameter, Params
from tickvar.models.volatility.base import Variance, mean_square
from tickvar.models.volatility.garch import ALPHA, BETA, OMEGA


class Cgarch(Variance):
    """GARCH round a long-run variance q that itself moves, more slowly (Engle and Lee 1999).

    q = omega + rho q₋₁ + phi (ε² − h₋₁)
    h = q + alpha (ε² − q₋₁) + beta (h₋₁ − q₋₁)
    """

    name = "cgarch"
    step = cgarch.step
    multistep = cgarch.multistep
    nests = ("garch",)

    def declare(self) -> list[Parameter]:
        long_run = OMEGA._replace(start=0.01), Parameter("rho", 0.99, 0.0, 1.0), Parameter("phi", 0.03, 0.0, 1.0)
        return [*long_run, ALPHA, BETA._replace(start=0.7)]

    def constants(self, params: Params, table: Floats) -> Floats:
        return CgarchConstants.pack(**{each.name: params[each.name] for each in self.parameters})

    def start(self, params: Params, shocks: Floats) -> Floats:
        """Before the sample, ε², h and q all stand at its mean square."""
        first = params["omega"] + params["rho"] * mean_square(shocks)
        return CgarchState.pack(variance=first, long_run=first)

    def embed(self, simpler: str, params: Params) -> list[dict[str, float]]:
        """With no transitory part, q is a GARCH(1,1). The second start adds one."""
        rho, phi = params["alpha"] + params["beta"], params["alpha"]
        same = {**params, "rho": rho, "phi": phi, "alpha": 0.0, "beta": (phi + rho) / 2}
        return [same, same | {"phi": phi / 2, "alpha": phi / 2, "beta": 0.7 * rho - phi / 4}]

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        return params["rho"]

    def margins(self, params: Params) -> list[float]:
        """The long-run component is the more persistent, and the variance stays positive."""
        return [params["rho"] - params["alpha"] - params["beta"], params["beta"] - params["phi"]]

    def is_linear(self, params: Params) -> bool:
        return True


MODELS = [Cgarch]
