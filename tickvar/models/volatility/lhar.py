"""The usual benchmark for forecasts of realized volatility (Corsi and Renò).

>>> import numpy as np, tickvar
>>> realized = np.exp(np.sin(np.arange(300) / 9) + np.random.default_rng(0).normal(0, 0.1, 300))
>>> fit = tickvar.fit(np.sqrt(realized) * np.resize([1, -1], 300), "lhar", mean="zero", realized=realized)
>>> fit.converged, round(fit.params["return_ratio"], 1)
(True, 1.0)
"""

import math

from tickvar.arrays import Floats
from tickvar.filters.volatility import lhar
from tickvar.filters.volatility.interface import RealizedInputs
from tickvar.filters.volatility.lhar import LharConstants, LharState
from tickvar.models.parameters import Moments, Parameter, Params
from tickvar.models.volatility.base import mean_square
from tickvar.models.volatility.daily_base import RETURN_RATIO, Daily

SPANS = ("day", "week", "month")


class Lhar(Daily):
    """Daily: a regression of log realized volatility on its last day, week and month, and on their falls.

    y = intercept + Σ weight · (mean of y) + Σ fall · min(mean of ε, 0) + shock_sd·η, over 1, 5 and 20 days
    """

    name = "lhar"
    step = measured_step = lhar.step
    reads = RealizedInputs

    def declare(self) -> list[Parameter]:
        return [
            Parameter("intercept", 0.0, -30.0, 30.0),
            *(Parameter(span, 0.3, -2.0, 2.0) for span in SPANS),
            *(Parameter(f"fall_{span}", 0.0, -5.0, 5.0, unit=-1) for span in SPANS),
            Parameter("shock_sd", 0.25, 0.005, 3.0),
            RETURN_RATIO,
        ]

    def constants(self, params: Params, table: Floats) -> Floats:
        own = {"ratio": params["return_ratio"], "shock_sd": params["shock_sd"], "intercept": params["intercept"]}
        averages, falls = ([params[prefix + span] for span in SPANS] for prefix in ("", "fall_"))
        return LharConstants.pack(**own, averages=averages, falls=falls)

    def start(self, params: Params, shocks: Floats) -> Floats:
        """The first day's forecast is the shocks' own size, give or take a factor of e."""
        variance, typical = mean_square(shocks), self.typical(params, shocks)
        forecast = 0.5 * math.log(variance) - math.log(params["return_ratio"])
        return LharState.pack(variance=variance, forecast=forecast, forecast_variance=1.0, typical=typical)

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        intercept = params["intercept"] + (1 - self.persistence(params)) * math.log(factor)
        return super().rescale(params, factor) | {"intercept": intercept}

    def margins(self, params: Params) -> list[float]:
        return [0.9999 - self.persistence(params)]

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        return sum(params[span] for span in SPANS)


MODELS = [Lhar]
