"""A filter for a log volatility h that is never seen, but measured once a day.

    h = level + Σ bₖ (h₋ₖ − level) + news₋₁ + shock_sd·η

The measurement is the day's log realized volatility, h + noise_sd·u, and on a day without one the return, which is
normal with the standard deviation return_ratio·exp(h). The distribution of h is kept normal by matching two moments
after each measurement and each piece of news. Where the model is linear, that is Kalman's filter.
"""

import math

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import LOG_ROOT_TWO_PI
from tickvar.filters.volatility.interface import RealizedInputs, VarianceState
from tickvar.jit import Slots, kernel, weighted_sum

REVISED = 16  # days whose h a measurement revises; older ones stand as they were last estimated
# News is linear inside a logarithm, so a gap that the realized variance never saw must not count without limit.
MAX_Z, MAX_RAW_NEWS = 10.0, 2.0
# One realized volatility from a stale feed, or from a bad print, would otherwise move the VaR a thousandfold.
MAX_LEAP, TYPICAL_WEIGHT = 20.0, 0.1

NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
LOG_NODE_WEIGHTS = np.log(NODE_WEIGHTS) + 0.5 * NODES**2


class MeasurementConstants(Slots):
    ratio: float  # return_ratio
    noise_sd: float
    shock_sd: float


class StochasticConstants(MeasurementConstants):
    level: float
    gamma: float
    alpha: float
    kink_slope: float
    kink: float
    news_mean: float
    raw_gamma: float  # these two weigh the shock itself, and not its standardised form
    raw_alpha: float
    weights: Floats


class DailyState(VarianceState):
    forecast: float  # the mean and variance of the coming day's h
    forecast_variance: float
    last: float  # and of the last day's
    last_variance: float
    used: float  # the realized volatility that measured that day, or 0
    typical: float  # its running geometric mean


class StochasticState(DailyState):
    memory: Floats  # the covariances of the latest REVISED values of h; a row of scratch; h − level, newest first


@kernel
def _capped(mean: float, sd: float, cap: float) -> tuple[float, float]:
    """The mean of min(z, cap) for a lognormal z with this `mean`, and the part of that which comes from z < cap."""
    edge = math.log(cap / mean) / sd
    below = 0.5 * mean * math.erfc((0.5 * sd - edge) / math.sqrt(2.0))
    return below + 0.5 * cap * math.erfc((0.5 * sd + edge) / math.sqrt(2.0)), below


@kernel
def raw_news(constants: StochasticConstants, shock: float) -> float:
    """The news that does not depend on h."""
    raw = constants.raw_gamma * shock + constants.raw_alpha * abs(shock)
    return min(max(raw, -MAX_RAW_NEWS), MAX_RAW_NEWS) - constants.news_mean


@kernel
def news_weights(constants: StochasticConstants, shock: float) -> tuple[float, float]:
    """The weights of |z| and of min(|z|, kink) in the news of a shock of this sign."""
    if shock > 0.0:
        return constants.alpha + constants.gamma, constants.kink_slope
    return constants.alpha - constants.gamma, 0.0


@kernel
def regress_news(constants: StochasticConstants, shock: float, mean: float, variance: float) -> tuple[float, float]:
    """The least-squares line of the news on a normal h: its value at the `mean`, and its slope."""
    size, sd = abs(shock) / constants.ratio * math.exp(0.5 * variance - mean), math.sqrt(variance) + 1e-12
    value, slope = raw_news(constants, shock), 0.0
    whole, small = news_weights(constants, shock)
    for weight, cap in ((whole, MAX_Z), (small, constants.kink)):
        if weight != 0.0 and size > 0.0:
            expected, below = _capped(size, sd, cap)
            value, slope = value + weight * expected, slope - weight * below
    return value, slope


@kernel
def _weigh_return(size: float, mean: float, variance: float) -> tuple[float, float, float]:
    """Bayes' rule for h, given a draw of this `size` from N(0, exp(2h)), by quadrature round the mode."""
    # The mode needs Lambert's W. Winitzki's approximation is near enough to place the nodes.
    log = math.log1p(2.0 * variance * (size * math.exp(variance - mean)) ** 2)
    lambert = log * (1.0 - math.log1p(log) / (2.0 + log))
    mode, width = 0.5 * lambert - variance, math.sqrt(variance / (1.0 + lambert))
    square = (size * math.exp(-mean - mode)) ** 2
    peak, total, first, second = -0.5 * (mode * mode / variance + square) - mode, 0.0, 0.0, 0.0
    for i in range(len(NODES)):
        move = width * NODES[i]
        height = -0.5 * ((mode + move) ** 2 / variance + square * math.exp(-2.0 * move)) - mode - move
        weight = math.exp(height - peak + LOG_NODE_WEIGHTS[i])
        total, first, second = total + weight, first + weight * move, second + weight * move * move
    density = math.log(total * width / math.sqrt(variance)) + peak - mean - 2.0 * LOG_ROOT_TWO_PI
    return mean + mode + first / total, second / total - (first / total) ** 2, density


@kernel
def _credible(state: DailyState, realized: float) -> float:
    """Today's realized volatility; 0 if it is unknown, or too far from the typical one."""
    if not realized > 0.0:
        return 0.0
    typical = state.typical or realized
    leap = realized / typical
    # A leap that is not believed still counts a little, so that a lasting one is believed in the end.
    state.typical = typical * min(max(leap, 1.0 / MAX_LEAP), MAX_LEAP) ** TYPICAL_WEIGHT
    return realized if 1.0 / MAX_LEAP < leap < MAX_LEAP else 0.0


@kernel
def measure(constants: MeasurementConstants, state: DailyState, shock: float, realized: float) -> float:
    """Turn the forecast of today's h into the estimate `last`, and return the log density of what measured it."""
    mean, variance, realized = state.forecast, state.forecast_variance, _credible(state, realized)
    state.used = realized
    if realized > 0.0:
        error, total = math.log(realized) - mean, variance + constants.noise_sd**2
        state.last, state.last_variance = mean + variance / total * error, variance / total * constants.noise_sd**2
        return -0.5 * (error * error / total + math.log(total)) - LOG_ROOT_TWO_PI
    state.last, state.last_variance, density = _weigh_return(abs(shock) / constants.ratio, mean, variance)
    return density - math.log(constants.ratio)


@kernel
def forecast(constants: MeasurementConstants, state: DailyState, mean: float, variance: float) -> None:
    """Record the distribution of tomorrow's h, and the variance of the return that follows from it."""
    state.forecast, state.forecast_variance = mean, variance
    state.variance = constants.ratio**2 * math.exp(2.0 * (mean + variance))


@kernel
def shift_in(values: Floats, value: float) -> None:
    for lag in range(len(values) - 1, 0, -1):
        values[lag] = values[lag - 1]
    values[0] = value


@kernel
def step_on_returns(constants: StochasticConstants, state: StochasticState, shock: float, inputs: Slots) -> float:
    return _step(constants, state, shock, math.nan)


@kernel
def step_on_realized(
    constants: StochasticConstants, state: StochasticState, shock: float, inputs: RealizedInputs
) -> float:
    return _step(constants, state, shock, inputs.realized)


@kernel
def _step(constants: StochasticConstants, state: StochasticState, shock: float, realized: float) -> float:
    weights, density = constants.weights, measure(constants, state, shock, realized)
    count = min(len(weights), REVISED)
    covariances, column = state.memory, state.memory[count**2 : count**2 + count]
    past = state.memory[count**2 + count :]

    # Earlier days move with today, each by its regression on it.
    moved, learned = state.last - state.forecast, state.forecast_variance - state.last_variance
    for i in range(count):
        column[i] = covariances[i] / state.forecast_variance
        past[i] += column[i] * moved
    for i in range(count):
        for j in range(count):
            covariances[i * count + j] -= column[i] * column[j] * learned

    news, slope = regress_news(constants, shock, state.last, state.last_variance)
    for i in range(count):
        column[i] = weighted_sum(weights[:count], covariances[i * count :]) + slope * covariances[i]
    variance = weighted_sum(column, weights) + slope * column[0] + constants.shock_sd**2
    for i in range(count - 1, 0, -1):
        for j in range(1, count):
            covariances[i * count + j] = covariances[(i - 1) * count + j - 1]
        covariances[i * count] = column[i - 1]
    for j in range(1, count):
        covariances[j] = column[j - 1]
    covariances[0] = variance
    shift_in(past, weighted_sum(weights, past) + news)
    forecast(constants, state, constants.level + past[0], variance)
    return density
