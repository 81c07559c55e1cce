"""The default model, which is tickvar's own. docs/seasonality.md has its equations in full.

>>> import tickvar
>>> held = dict(dict.fromkeys(NAMES, 0), omega=0.5, square_10=0.5)
>>> fit = tickvar.fit([1, -1] * 100, "auto", "normal", "zero", fixed=held)
>>> fit.forecast(1).round(3)  # (omega + square_10 · 1)²
array([1.])
"""

import math

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility import auto
from tickvar.filters.volatility.auto import NAMES, VOLATILITY_NAMES, AutoCoefficients, AutoConstants, AutoState
from tickvar.filters.volatility.interface import OWN, RangeInputs, trace
from tickvar.models.cache import cached_by_identity
from tickvar.models.parameters import Moments, Parameter, Params, starting_values
from tickvar.models.volatility.base import Jacobian, MultistepCase, Path, Variance, winsorised_sizes
from tickvar.models.volatility.multistep import lognormal_convexity, recursion_response

GROUPS = (auto.FIRST_LOG_SCALE, auto.FIRST_MEAN)
DRAWS = 50_000


class Auto(Variance):
    """The default: long memory in moves, ranges and volume, with a mean of its own.

    σ = (omega + Σ weight · running size) · exp(Σ slope · log-scale feature)
    """

    name = "auto"
    step = auto.step
    multistep = auto.multistep
    reads = RangeInputs
    default_window = 10_000

    def declare(self) -> list[Parameter]:
        return [
            Parameter("omega", 0.05, 1e-3, 10.0, unit=1, prior=0.05),
            *(Parameter(name, 0.09, 0.0, 3.0, prior=0.1) for name in VOLATILITY_NAMES),
            *(Parameter(name, 0.0, -1.0, 1.0, prior=0.1) for name in auto.LOG_SCALE_NAMES),
            *(Parameter(name, 0.0, -1.0, 1.0, prior=0.06) for name in auto.MEAN_NAMES),
        ]

    def constants(self, params: Params, table: Floats) -> Floats:
        return np.array([params[name] for name in (*NAMES, "omega")])

    def start(self, params: Params, shocks: Floats) -> Floats:
        size = winsorised_sizes(shocks)[:2000].mean() or winsorised_sizes(shocks).mean()
        features = np.where(np.arange(len(NAMES)) < auto.FIRST_LOG_SCALE, size, 0.0)
        variance = (params["omega"] + size * sum(params[name] for name in VOLATILITY_NAMES)) ** 2
        return AutoState.pack(variance=variance, features=features, range_ratio=1.0)

    @cached_by_identity(1)
    def features(self, shocks: Floats, inputs: Floats) -> list[Floats]:
        """The volatility, log-scale and mean features before each shock."""
        anything, slots = starting_values(self.parameters), np.empty((OWN + len(NAMES), len(shocks)))
        constants, state = self.constants(anything, shocks), self.start(anything, shocks)
        trace(self.step_handle, constants, state, shocks, inputs, slots, np.empty(len(shocks)))
        return np.split(slots[OWN:], GROUPS)

    def path(self, params: Params, table: Floats, shocks: Floats, inputs: Floats) -> Path:
        groups = zip(np.split(self.constants(params, table)[:-1], GROUPS), self.features(shocks, inputs), strict=True)
        size, log_scale, shift = (weights @ features for weights, features in groups)
        return Path(((params["omega"] + size) * np.exp(log_scale)) ** 2, shift)

    def jacobian(self, params: Params, shocks: Floats, inputs: Floats, path: Path) -> Jacobian:
        sizes, log_scales, means = self.features(shocks, inputs)
        by_size = 2 / (params["omega"] + self.constants(params, shocks)[: len(sizes)] @ sizes)
        rows = np.empty((1 + len(sizes) + len(log_scales), len(shocks)))
        rows[0] = by_size
        np.multiply(by_size, sizes, out=rows[1 : -len(log_scales)])
        np.multiply(2, log_scales, out=rows[-len(log_scales) :])
        return Jacobian(rows, means)

    def multistep_coefficients(self, case: MultistepCase) -> tuple[Floats, Floats]:
        """How the sizes stand to σ comes from the window: ranges, volumes and zeros have no model to take it from."""
        params, constants = case.params, AutoConstants(self.constants(case.params, np.zeros(0)))
        (by_size, by_log_scale, by_mean), shocks, inputs = np.split(constants.weights, GROUPS), case.shocks, case.inputs
        if shocks is None:
            z = case.distribution.quantile((np.arange(DRAWS) + 0.5) / DRAWS, params)
            np.random.default_rng(0).shuffle(z)
            inputs = np.full((DRAWS, self.inputs), np.nan)
            _, log_scales, means = self.features(z, inputs)
            shocks = z * np.exp(by_log_scale @ log_scales) + by_mean @ means
        sizes, log_scales, means = self.features(shocks, inputs)
        unscaled = np.ones(len(shocks)) if case.shocks is None else params["omega"] + by_size @ sizes
        ratios, last, position = sizes.mean(axis=1) / unscaled.mean(), means[0], means[-1]
        own = AutoCoefficients(AutoCoefficients.pack(weights=constants.weights, omega=constants.omega, ratios=ratios))
        own.usual_log_scale = math.log(np.exp(by_log_scale @ log_scales).mean())
        own.position_slope = (position @ last) / (last @ last or 1.0)

        rates = auto.RATES[:, None]
        feedback = (by_size * ratios) @ (rates * (1 - rates) ** np.minimum(np.arange(case.steps), 200 / rates))
        news = np.minimum(np.abs(shocks) / unscaled, auto.MAX_SURPRISE)
        response = recursion_response(feedback, feedback, case.steps)
        return own.array, lognormal_convexity(response, news, np.full(len(news), 1 / len(news)), 2.0)

    def impulse_response(self, params: Params, coefficients: Floats) -> Floats:
        feedback = params["drift"] * auto.RATE_3 * (1 - auto.RATE_3) ** np.arange(auto.MEAN_STEPS)
        feedback[0] += params["lag_1"] + params["position"] * AutoCoefficients(coefficients).position_slope
        feedback[1] += params["lag_2"]
        return recursion_response(1.0, feedback, auto.MEAN_STEPS)

    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        """Of volatility, on closes alone and with the log-scale features at rest."""
        size = sum(moments(1.0)) if moments else 0.8
        return sum(params[name] * (1.0 if name.startswith("square") else size) for name in VOLATILITY_NAMES)


MODELS = [Auto]
