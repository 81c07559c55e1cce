"""A latent log volatility, measured by returns or by realized volatility (Asai, McAleer and Medeiros 2010).

>>> import tickvar
>>> fit = tickvar.fit([1, -2] * 100, "sv", "normal", "zero", fixed=dict(level=0, phi=0, shock_sd=0.5))
>>> fit.volatility[-1:].round(3)  # with no memory, exp(level + shock_sd²)
array([1.284])
"""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility import stochastic
from tickvar.filters.volatility.egarch import MEAN_SIZE, kink_mean
from tickvar.filters.volatility.figarch import fill_weights
from tickvar.filters.volatility.interface import RealizedInputs
from tickvar.filters.volatility.stochastic import DailyState, StochasticConstants, StochasticState
from tickvar.models.estimation.importance_sampling import Observations, Sampler
from tickvar.models.parameters import Moments, Parameter, Params
from tickvar.models.volatility.base import mean_square
from tickvar.models.volatility.daily_base import RETURN_RATIO, Daily

LEVEL = Parameter("level", 0.0, -30.0, 30.0)
PHI = Parameter("phi", 0.95, -0.9999, 0.9999)
SHOCK_SD = Parameter("shock_sd", 0.12, 0.005, 2.0)
GAMMA, ALPHA = Parameter("gamma", 0.0, -1.0, 1.0), Parameter("alpha", 0.0, -1.0, 1.0)
RAW_GAMMA, RAW_ALPHA = GAMMA._replace(unit=-1), ALPHA._replace(unit=-1)
KINK_SLOPE = Parameter("kink_slope", 0.0, -2.0, 2.0)
# Few days lie beyond a far kink, so the three slopes can then cancel one another. The prior keeps a fit off that ridge.
KINK = Parameter("kink", 1.0, 0.1, 3.0, prior=0.5, step=1e-4)
NOISE_SD = Parameter("noise_sd", 0.2, 0.0, 3.0)


class Sv(Daily):
    """Daily stochastic volatility: the log volatility has a shock of its own, and only returns are seen.

    h = level + phi (h₋₁ − level) + shock_sd·η
    """

    name = "sv"
    step: ClassVar[Callable[..., float]] = stochastic.step_on_returns
    measured_step = stochastic.step_on_realized
    news: ClassVar[Sequence[Parameter]] = ()

    def declare(self) -> list[Parameter]:
        return [LEVEL, PHI, *self.news, SHOCK_SD]

    def weights(self, params: Params) -> Floats:
        return np.array([params["phi"]])

    def constants(self, params: Params, table: Floats) -> Floats:
        news = {"raw_" * bool(each.unit) + each.name: params[each.name] for each in self.news}
        mean = news.get("alpha", 0.0) * MEAN_SIZE + news.get("kink_slope", 0.0) * kink_mean(news.get("kink", 0.0))
        own = {name: params.get(name, 0.0) for name in ("noise_sd", "shock_sd", "level")} | news
        ratio = params.get("return_ratio", 1.0)
        return StochasticConstants.pack(**own, ratio=ratio, news_mean=mean, weights=self.weights(params))

    def start(self, params: Params, shocks: Floats) -> Floats:
        """The past stands at the level, plus what a weight on the shocks' size adds to it in the long run."""
        lags = len(self.weights(params))
        revised = min(lags, stochastic.REVISED)
        variance = params["shock_sd"] ** 2 / (1 - params["phi"] ** 2)
        size = MEAN_SIZE * math.sqrt(mean_square(shocks)) if RAW_ALPHA in self.news else 0.0
        above = params.get("alpha", 0.0) * size / (1 - params["phi"])
        memory, forecast = np.zeros(revised * (revised + 1) + lags), params["level"] + above
        memory[0], memory[-lags] = variance, above
        of_return = params.get("return_ratio", 1.0) ** 2 * np.exp(2 * (forecast + variance))
        own = {"forecast": forecast, "forecast_variance": variance, "typical": self.typical(params, shocks)}
        return StochasticState.pack(variance=of_return, **own, memory=memory)

    def sampler(self, params: Params, shocks: Floats, logs: Floats, means: Floats, variances: Floats) -> Sampler:
        """For the days whose log realized volatilities are `logs`, from the filter's estimates of h."""
        state, precisions = DailyState(self.start(params, shocks)), np.full(len(shocks), params["shock_sd"] ** -2)
        precisions[0] = 1 / state.forecast_variance
        days = Observations(shocks, logs, precisions, state.forecast - params["level"])
        return Sampler(self.constants(params, shocks), days, means, variances)

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        return super().rescale(params, factor) | {"level": params["level"] + math.log(factor)}

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        return float(self.weights(params).sum())


class SvLeverage(Sv):
    """Daily stochastic volatility with leverage. Its news is gamma z."""

    name = "sv-leverage"
    news: ClassVar[Sequence[Parameter]] = (GAMMA,)
    nests: ClassVar[Sequence[str]] = ("sv",)


class SvReturn(Sv):
    """Daily stochastic volatility that the return itself moves. Its news is gamma ε + alpha |ε|."""

    name = "sv-return"
    news = (RAW_GAMMA, RAW_ALPHA)
    nests = ("sv",)


class SvMixed(Sv):
    """Daily stochastic volatility with leverage, and the return's size. Its news is gamma z + alpha |ε|."""

    name = "sv-mixed"
    news = (GAMMA, RAW_ALPHA)
    nests = ("sv-leverage",)


class SvEgarch(Sv):
    """Daily stochastic volatility with EGARCH's news, gamma z + alpha |z|."""

    name = "sv-egarch"
    news = (GAMMA, ALPHA)
    nests = ("sv-leverage",)


class RvAr(Sv):
    """Daily, from realized variance, which measures with noise a volatility of short memory.

    Its news is gamma z + alpha |z| + kink_slope·min(max(z, 0), kink), less its mean.
    """

    name = "rv-ar"
    step = stochastic.step_on_realized
    reads = RealizedInputs
    news = (GAMMA, ALPHA, KINK_SLOPE, KINK)

    def declare(self) -> list[Parameter]:
        return [*super().declare(), NOISE_SD, RETURN_RATIO]

    def unidentified(self, fixed: Params) -> dict[str, float]:
        return {"kink": KINK.start} if fixed.get("kink_slope") == 0 else {}


class RvArfima(RvAr):
    """Daily, from realized variance, which measures with noise a volatility of long memory.

    h = level + Σ bₖ (h₋ₖ − level) + news₋₁ + shock_sd·η, with b₁ = d + phi and bₖ = aₖ − phi aₖ₋₁
    """

    name = "rv-arfima"
    nests = ("rv-ar",)
    neutral: ClassVar[Params] = {"d": 0.0}

    def declare(self) -> list[Parameter]:
        return [LEVEL, Parameter("d", 0.45, 0.0, 0.999), PHI._replace(start=0.3), *super().declare()[2:]]

    def weights(self, params: Params) -> Floats:
        weights = np.empty(self.lags)
        fill_weights(weights, params["d"], params["phi"], 0.0, 1.0)
        return weights


MODELS = [Sv, SvLeverage, SvReturn, SvMixed, SvEgarch, RvAr, RvArfima]
