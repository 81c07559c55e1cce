"""EGARCH(1,1) with jumps, to first order: one pass beside the step gives the slopes by every parameter."""

import math

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import LOG_ROOT_TWO_PI
from tickvar.filters.volatility import egarch as exponential
from tickvar.filters.volatility import jumps
from tickvar.filters.volatility.egarch import LEAST_NEWS, MEAN_SIZE, MOST_DEVIATION, MOST_NEWS
from tickvar.filters.volatility.interface import MOST_PARTS, VARIANCE, call_step
from tickvar.filters.volatility.jumps import ALPHA_JUMP, EXCITATION, GAMMA_JUMP, JUMP_MEAN, JUMP_SD, LAMBDA0, RHO
from tickvar.jit.compiler import entry, kernel

# The rows of `changes`. The first seven stand as they do in the constants.
NAMES = (
    "lambda0",
    "rho",
    "excitation",
    "jump_mean",
    "jump_sd",
    "gamma_jump",
    "alpha_jump",
    "omega",
    "psi",
    "gamma",
    "alpha",
    "phi",
)
OMEGA, PSI, GAMMA, ALPHA, PHI = range(jumps.SMOOTH_CONSTANTS, len(NAMES))
LOG_SMOOTH, INTENSITY, NEWS, CARRIED = range(4)  # the rows of `carried`: changes of the state

LEAST_INTENSITY = 1e-9  # at none at all, one large shock would make the slope overflow

Slopes = tuple[float, float, float, float]  # by the log of the smooth variance, the intensity, jump_mean and jump_sd


@kernel
def _added(total: Slopes, weight: float, more: Slopes) -> Slopes:
    return (
        total[0] + weight * more[0],
        total[1] + weight * more[1],
        total[2] + weight * more[2],
        total[3] + weight * more[3],
    )


@kernel
def _posterior_slopes(
    constants: Floats, intensity: float, smooth: float, shock: float, log_density: float
) -> tuple[float, Slopes, Slopes]:
    """E[n], and the slopes of the log density and of E[n]: a score's posterior mean, and its covariance with n."""
    if intensity < LEAST_INTENSITY:
        intensity = LEAST_INTENSITY
        log_density = jumps.posterior(constants, intensity, smooth, shock)[0]
    mean, spread = constants[JUMP_MEAN], constants[JUMP_SD]
    scores = products = (0.0, 0.0, 0.0, 0.0)
    weight, expected, left = 1.0, 0.0, 1.0
    for count in range(MOST_PARTS):
        precision, miss = 1.0 / (smooth + count * spread**2), shock - mean * (count - intensity)
        pull, exponent = miss * precision, -0.5 * precision * miss**2 - intensity - LOG_ROOT_TWO_PI - log_density
        share = weight * math.sqrt(precision) * math.exp(exponent)
        by_variance = 0.5 * (pull**2 - precision)
        score = (
            smooth * by_variance,
            count / intensity - 1.0 - mean * pull,
            (count - intensity) * pull,
            2.0 * count * spread * by_variance,
        )
        scores, products = _added(scores, share, score), _added(products, count * share, score)
        weight, expected, left = weight * intensity / (count + 1), expected + count * share, left - share
        if (count and left < 1e-9 * min(intensity, 1.0) + 1e-11) or weight < 1e-250:
            break
    return expected, scores, _added(products, -expected, scores)


@kernel
def _along(slopes: Slopes, moved: Slopes) -> float:
    return slopes[0] * moved[0] + slopes[1] * moved[1] + slopes[2] * moved[2] + slopes[3] * moved[3]


@entry
def trace(
    step: int, constants: Floats, state: Floats, shocks: Floats, changes: Floats, carried: Floats, out: Floats
) -> None:
    """Fill `out[:, i]` with the change in each log density that the small `changes[:, i]` of the parameters bring."""
    own, smooth_state = constants[jumps.SMOOTH_CONSTANTS :], state[jumps.SMOOTH_STATE :]
    omega, psi, terms = own[exponential.OMEGA], own[exponential.PSI], own[exponential.TERMS :]
    gamma, alpha, phi = terms[0], terms[1], terms[2]
    mean, spread, excitation = constants[JUMP_MEAN], constants[JUMP_SD], constants[EXCITATION]
    deviation = math.log(smooth_state[VARIANCE]) - omega
    for t in range(len(shocks)):
        variance, smooth, intensity = state[VARIANCE], smooth_state[VARIANCE], state[jumps.INTENSITY]
        last_news, last_deviation = smooth_state[exponential.LAST_NEWS], deviation
        log_density = call_step(step, constants, state, shocks[t])
        expected, of_density, of_expected = _posterior_slopes(constants, intensity, smooth, shocks[t], log_density)
        z = shocks[t] / math.sqrt(variance)
        size, per = abs(z) - MEAN_SIZE, 1.0 / variance
        of_log_variance = (
            smooth * per,
            (mean**2 + spread**2) * per,
            2 * mean * intensity * per,
            2 * spread * intensity * per,
        )
        by_expected = constants[GAMMA_JUMP] * z + constants[ALPHA_JUMP] * size
        by_log_variance = -0.5 * (
            gamma * z + alpha * abs(z) + expected * (by_expected + constants[ALPHA_JUMP] * MEAN_SIZE)
        )
        # What stands at one of its limits does not move.
        deviation = math.log(smooth_state[VARIANCE]) - omega
        news_moves = LEAST_NEWS < smooth_state[exponential.LAST_NEWS] < MOST_NEWS
        smooth_moves = abs(deviation) < MOST_DEVIATION - 1e-9
        intensity_moves = state[jumps.INTENSITY] < jumps.MOST_INTENSITY
        for i in range(out.shape[1]):
            by = changes[:, i]
            moved = carried[LOG_SMOOTH, i], carried[INTENSITY, i], by[JUMP_MEAN], by[JUMP_SD]
            out[t, i], more_jumps = _along(of_density, moved), _along(of_expected, moved)
            news = (by[GAMMA] + expected * by[GAMMA_JUMP]) * z + (by[ALPHA] + expected * by[ALPHA_JUMP]) * size
            news = news_moves * (news + by_expected * more_jumps + by_log_variance * _along(of_log_variance, moved))
            memory = phi * (carried[LOG_SMOOTH, i] - by[OMEGA]) + by[PHI] * last_deviation
            echo = psi * carried[NEWS, i] + by[PSI] * last_news
            carried[LOG_SMOOTH, i], carried[NEWS, i] = by[OMEGA] + smooth_moves * (memory + echo + news), news
            direct = by[LAMBDA0] + by[RHO] * intensity + by[EXCITATION] * (expected - intensity)
            inherited = (constants[RHO] - excitation) * carried[INTENSITY, i] + excitation * more_jumps
            carried[INTENSITY, i] = intensity_moves * (direct + inherited)
