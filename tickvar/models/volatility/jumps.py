"""Log variance, plus Poisson jumps whose intensity feeds on recent jumps.

>>> import tickvar
>>> smooth = dict(omega=0, phi=0, psi=0, gamma=0, alpha=0, gamma_jump=0, alpha_jump=0)
>>> jumping = dict(lambda0=0.1, rho=0.5, excitation=0, jump_mean=0, jump_sd=2)
>>> tickvar.fit([1, -2] * 100, "egarch-jump", mean="zero", fixed=smooth | jumping).forecast(1)  # 1 + 0.2 · 2²
array([1.8])
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import LOG_ROOT_TWO_PI
from tickvar.filters.volatility import jumps
from tickvar.filters.volatility.egarch import MAX_DEVIATION, MAX_NEWS, MEAN_SIZE, MIN_NEWS, EgarchState
from tickvar.filters.volatility.interface import MAX_COMPONENTS, VarianceState, call_step
from tickvar.filters.volatility.jumps import MAX_INTENSITY, JumpCoefficients, JumpConstants, JumpState
from tickvar.jit import Handle, Slots, entry, kernel
from tickvar.models.parameters import Parameter, Params, starting_values
from tickvar.models.volatility.base import MultistepCase
from tickvar.models.volatility.egarch import Egarch, Fiegarch
from tickvar.models.volatility.multistep import SHOCK_SIZES

JUMPS = (
    Parameter("lambda0", 0.02, 0.0, 2.0),
    Parameter("rho", 0.8, 0.0, 0.999),
    Parameter("excitation", 0.2, 0.0, 0.999),
    Parameter("jump_mean", 0.0, -10.0, 10.0, unit=1),
    Parameter("jump_sd", 1.5, 0.01, 50.0, unit=1),
    Parameter("gamma_jump", 0.0, -2.0, 2.0),
    Parameter("alpha_jump", 0.0, -2.0, 2.0),
)
FOR_FORECASTS: dict[str, dict[str, Any]] = {
    # A jump's size does not follow the volatility. Jumps that are commoner than a VaR's tail would hold that VaR still,
    # and an intensity that persists would take over from the variance, and then stop at its cap in a crisis.
    "lambda0": {"ceiling": 0.0005},
    "rho": {"ceiling": 0.5},
    "excitation": {"ceiling": 0.5},
    # Once jumps have no size, nothing in the likelihood leads a later search back to them.
    "jump_sd": {"floor": 2.0},
    # The variance must answer to the size of returns, and psi near −1 would undo that a bar later.
    "alpha": {"floor": 0.1},
    "psi": {"prior": 0.2},
    # A window holds few jumps, and would fit these to them so closely that the next one blows the variance up.
    "jump_mean": {"prior": 0.1},
    "gamma_jump": {"prior": 0.01},
    "alpha_jump": {"prior": 0.01},
}
# The likelihood has an optimum for rare, large jumps, and others for many small ones that stand in for slow changes.
OTHER_STARTS = (
    {"lambda0": 0.003, "rho": 0.7, "excitation": 0.1, "jump_sd": 4.0},
    {"lambda0": 0.02, "rho": 0.99, "excitation": 0.4, "jump_sd": 0.45, "psi": 0.8, "alpha": 0.03, "omega": -1.0},
)


def _jump_size(params: Params) -> float:
    return params["jump_mean"] ** 2 + params["jump_sd"] ** 2


class EgarchJump(Egarch):
    """EGARCH plus jumps that come in clusters (Wang and Hsu 2006).

    ε = σ z + (n normal jumps) − jump_mean·λ, with n Poisson of intensity
    λ = lambda0 + rho λ₋₁ + excitation (E[n₋₁] − λ₋₁)
    """

    name = "egarch-jump"
    multistep = jumps.multistep
    step = jumps.step
    mix = jumps.mix
    nests: ClassVar[Sequence[str]] = ("egarch",)
    neutral: ClassVar[Params] = {"lambda0": 0.0, "d": 0.0}
    default_dist = "normal"
    reported: ClassVar[dict[str, str]] = {
        "jump_intensity": "The expected number of jumps in the coming bar.",
        "jump_probability": "The probability that the last bar held a jump.",
    }

    def declare(self) -> list[Parameter]:
        return [each._replace(**FOR_FORECASTS.get(each.name, {})) for each in (*super().declare(), *JUMPS)]

    def unsupported(self, dist: str) -> str | None:
        return None if dist == "normal" else "its tails come from the jumps, which are added to a normal. Use normal."

    def constants(self, params: Params, table: Floats) -> Floats:
        own = {each.name: params[each.name] for each in JUMPS}
        return JumpConstants.pack(**own, smooth=super().constants(params, table))

    def start(self, params: Params, shocks: Floats) -> Floats:
        smooth, intensity = super().start(params, shocks), min(params["lambda0"] / (1 - params["rho"]), MAX_INTENSITY)
        variance = EgarchState(smooth).variance + _jump_size(params) * intensity
        return JumpState.pack(variance=variance, intensity=intensity, smooth=smooth)

    def has_valid_indices(self, constants: Floats, state: Floats, coefficients: Floats | None) -> bool:
        smooth = None if coefficients is None else JumpCoefficients(coefficients).smooth.array
        return super().has_valid_indices(JumpConstants(constants).smooth.array, JumpState(state).smooth.array, smooth)

    def multistep_coefficients(self, case: MultistepCase) -> tuple[Floats, Floats]:
        params, z, counts = case.params, np.append(-SHOCK_SIZES, SHOCK_SIZES), np.arange(MAX_COMPONENTS)[:, None]
        size, intensity = _jump_size(params), min(max(params["lambda0"] / (1 - params["rho"]), 1e-9), MAX_INTENSITY)
        prior = np.cumprod(np.append(1.0, intensity / counts[1:]))[:, None]

        def news_at(share: float) -> tuple[Floats, Floats]:
            """Where jumps hold this share of a variance of 1."""
            unit = math.sqrt(share / (size * intensity))
            variances = 1 - share + counts * (unit * params["jump_sd"]) ** 2
            squares = (z - unit * params["jump_mean"] * (counts - intensity)) ** 2
            joint = prior * np.exp(-0.5 * squares / variances) / np.sqrt(variances) + 1e-300
            slopes = params["gamma_jump"] * z + params["alpha_jump"] * (np.abs(z) - MEAN_SIZE)
            weights = np.abs(z) * joint.sum(axis=0)
            return self.news(params, z, slopes * (counts * joint).sum(0) / joint.sum(0)), weights / weights.sum()

        shares = np.minimum(np.linspace(0, 1, jumps.SHARES), 0.999)
        means = [float(news.sum(axis=0) @ weights) for news, weights in map(news_at, shares)]
        news, weights = news_at(min(size * intensity / (size * intensity + math.exp(params["omega"])), 0.999))
        smooth, convexity = self.log_coefficients(case, news - (news @ weights)[:, None], weights)
        own = {"lambda0": params["lambda0"], "rho": params["rho"], "jump_size": size, "mean_news": means}
        return JumpCoefficients.pack(**own, smooth=smooth), convexity

    def density_changes(self, params: Params, table: Floats, shocks: Floats, moves: Sequence[Params]) -> Floats | None:
        if {each.name for each in self.parameters} != set(_Move.slots):
            return None
        state, out = self.start(params, shocks), np.empty((len(shocks), len(moves)))
        changes = np.array([[move[name] - params[name] for name in _Move.slots] for move in moves])
        firsts = (JumpState(self.start(move, shocks)).intensity - JumpState(state).intensity for move in moves)
        moved = np.array([_StateChange.pack(intensity=first) for first in firsts])
        _trace_changes(self.step_handle, self.constants(params, table), state, shocks, changes, moved, out)
        return out.T

    def margins(self, params: Params) -> list[float]:
        return [*super().margins(params), params["rho"] - params["excitation"]]

    def starts(self) -> list[dict[str, float]]:
        first = starting_values(self.parameters)
        return [first, *(first | start for start in OTHER_STARTS)]


class FiegarchJump(EgarchJump, Fiegarch):
    """FIEGARCH plus jumps that come in clusters (Wang and Hsu 2006)."""

    name = "fiegarch-jump"
    multistep = jumps.multistep
    nests = ("fiegarch", "egarch-jump")
    # Its derivatives are differences, too coarse for a peak so narrow: the search would use every round, and fail.
    max_log_density = 9.0

    def starts(self) -> list[dict[str, float]]:
        return [starting_values(self.parameters)]


# EGARCH(1,1) with jumps, to first order: one pass beside the step gives the derivatives by every parameter.

MIN_INTENSITY = 1e-9  # at none at all, one large shock would make the derivative overflow
Gradient = tuple[float, float, float, float]  # by the log of the smooth variance, the intensity, jump_mean and jump_sd


class _Move(Slots):
    """A small change of the parameters."""

    lambda0: float
    rho: float
    excitation: float
    jump_mean: float
    jump_sd: float
    gamma_jump: float
    alpha_jump: float
    omega: float
    psi: float
    gamma: float
    alpha: float
    phi: float


class _StateChange(Slots):
    log_smooth: float
    intensity: float
    news: float


@kernel
def _added(total: Gradient, weight: float, more: Gradient) -> Gradient:
    return (
        total[0] + weight * more[0],
        total[1] + weight * more[1],
        total[2] + weight * more[2],
        total[3] + weight * more[3],
    )


@kernel
def _posterior_gradients(
    constants: JumpConstants, intensity: float, smooth: float, shock: float, log_density: float
) -> tuple[float, Gradient, Gradient]:
    """E[n], and the gradients of the log density and of E[n]: a score's posterior mean, and its covariance with n."""
    if intensity < MIN_INTENSITY:
        intensity = MIN_INTENSITY
        log_density = jumps.posterior(constants, intensity, smooth, shock)[0]
    mean, jump_sd = constants.jump_mean, constants.jump_sd
    scores = products = (0.0, 0.0, 0.0, 0.0)
    weight, expected, left = 1.0, 0.0, 1.0
    for count in range(MAX_COMPONENTS):
        precision, miss = 1.0 / (smooth + count * jump_sd**2), shock - mean * (count - intensity)
        pull, exponent = miss * precision, -0.5 * precision * miss**2 - intensity - LOG_ROOT_TWO_PI - log_density
        share = weight * math.sqrt(precision) * math.exp(exponent)
        by_variance = 0.5 * (pull**2 - precision)
        score = (
            smooth * by_variance,
            count / intensity - 1.0 - mean * pull,
            (count - intensity) * pull,
            2.0 * count * jump_sd * by_variance,
        )
        scores, products = _added(scores, share, score), _added(products, count * share, score)
        weight, expected, left = weight * intensity / (count + 1), expected + count * share, left - share
        if (count and left < 1e-9 * min(intensity, 1.0) + 1e-11) or weight < 1e-250:
            break
    return expected, scores, _added(products, -expected, scores)


@kernel
def _along(gradient: Gradient, moved: Gradient) -> float:
    return gradient[0] * moved[0] + gradient[1] * moved[1] + gradient[2] * moved[2] + gradient[3] * moved[3]


@entry
def _trace_changes(
    step: Handle, constants: Floats, state: Floats, shocks: Floats, moves: Floats, changes: Floats, out: Floats
) -> None:
    """Fill `out[:, i]` with the change in each log density that `moves[i]` brings. `changes[i]` is the state's."""
    own, now = JumpConstants(constants), JumpState(state)
    omega, psi, mean, sd = own.smooth.omega, own.smooth.psi, own.jump_mean, own.jump_sd
    gamma, alpha, phi = own.smooth.lags[0], own.smooth.lags[1], own.smooth.lags[2]
    deviation = math.log(now.smooth.variance) - omega
    for t in range(len(shocks)):
        variance, smooth, intensity = now.variance, now.smooth.variance, now.intensity
        last_news, last_deviation = now.smooth.last_news, deviation
        log_density = call_step(step, Slots(constants), VarianceState(state), shocks[t], Slots(state[:0]))
        expected, of_density, of_expected = _posterior_gradients(own, intensity, smooth, shocks[t], log_density)
        z = shocks[t] / math.sqrt(variance)
        size, per = abs(z) - MEAN_SIZE, 1.0 / variance
        of_log_variance = smooth * per, (mean**2 + sd**2) * per, 2 * mean * intensity * per, 2 * sd * intensity * per
        by_expected = own.gamma_jump * z + own.alpha_jump * size
        by_log_variance = -0.5 * (gamma * z + alpha * abs(z) + expected * (by_expected + own.alpha_jump * MEAN_SIZE))
        # What stands at one of its limits does not move.
        deviation = math.log(now.smooth.variance) - omega
        news_moves, smooth_moves = MIN_NEWS < now.smooth.last_news < MAX_NEWS, abs(deviation) < MAX_DEVIATION - 1e-9
        intensity_moves = now.intensity < MAX_INTENSITY
        for i in range(len(moves)):
            by, change = _Move(moves[i]), _StateChange(changes[i])
            moved = change.log_smooth, change.intensity, by.jump_mean, by.jump_sd
            out[t, i], more_jumps = _along(of_density, moved), _along(of_expected, moved)
            news = (by.gamma + expected * by.gamma_jump) * z + (by.alpha + expected * by.alpha_jump) * size
            news = news_moves * (news + by_expected * more_jumps + by_log_variance * _along(of_log_variance, moved))
            memory = phi * (change.log_smooth - by.omega) + by.phi * last_deviation
            lagged_news = psi * change.news + by.psi * last_news
            change.log_smooth, change.news = by.omega + smooth_moves * (memory + lagged_news + news), news
            direct = by.lambda0 + by.rho * intensity + by.excitation * (expected - intensity)
            inherited = (own.rho - own.excitation) * change.intensity + own.excitation * more_jumps
            change.intensity = intensity_moves * (direct + inherited)


MODELS = [EgarchJump, FiegarchJump]
