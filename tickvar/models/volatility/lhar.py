"""The usual benchmark for forecasts of realized volatility."""

import math

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility import lhar as heterogeneous
from tickvar.filters.volatility import stochastic as latent
from tickvar.filters.volatility.interface import VARIANCE
from tickvar.models.parameters import Moments, Parameter, Params
from tickvar.models.volatility.base import mean_square
from tickvar.models.volatility.daily_base import RETURN_RATIO, Daily

SPANS = ("day", "week", "month")


class Lhar(Daily):
    """Daily: a regression of log realized volatility on its last day, week and month, and on their falls.

    y = intercept + Σ weight · (mean of y) + Σ fall · min(mean of ε, 0) + shock_sd·η, over 1, 5 and 20 days
    """

    name = "lhar"
    step = heterogeneous.step
    realized = True
    inputs = 1

    def declare(self) -> list[Parameter]:
        return [
            Parameter("intercept", 0.0, -30.0, 30.0),
            *(Parameter(span, 0.3, -2.0, 2.0) for span in SPANS),
            *(Parameter(f"fall_{span}", 0.0, -5.0, 5.0, unit=-1) for span in SPANS),
            Parameter("shock_sd", 0.25, 0.005, 3.0),
            RETURN_RATIO,
        ]

    def constants(self, params: Params, law: Floats) -> Floats:
        weights = (params[prefix + span] for prefix in ("", "fall_") for span in SPANS)
        return np.array([params["return_ratio"], 0.0, params["shock_sd"], params["intercept"], *weights])

    def start(self, params: Params, shocks: Floats) -> Floats:
        """The first day's forecast is the shocks' own size, give or take a factor of e."""
        state = self.blank_state(heterogeneous.SIZE, params, shocks)
        state[VARIANCE], state[latent.DOUBT] = mean_square(shocks), 1.0
        state[latent.FORECAST] = 0.5 * math.log(state[VARIANCE]) - math.log(params["return_ratio"])
        return state

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        intercept = params["intercept"] + (1 - self.persistence(params)) * math.log(factor)
        return super().rescale(params, factor) | {"intercept": intercept}

    def margins(self, params: Params) -> list[float]:
        return [0.9999 - self.persistence(params)]

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        return sum(params[span] for span in SPANS)


MODELS = [Lhar]
