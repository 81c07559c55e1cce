"""A model's forecasts beyond the next return: what its kernel in `tickvar.filters.volatility.multistep` needs of a fit."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.filters.predictive import Running
from tickvar.filters.volatility import auto as cascade
from tickvar.filters.volatility import egarch as exponential
from tickvar.filters.volatility import jumps
from tickvar.filters.volatility import multistep as kernels
from tickvar.filters.volatility.interface import AR, MA, MOST_PARTS, VARIANCE
from tickvar.models.model import Model
from tickvar.models.parameters import Params
from tickvar.models.volatility.auto import GROUPS, NAMES, Auto
from tickvar.models.volatility.egarch import Egarch
from tickvar.models.volatility.figarch import Figarch
from tickvar.models.volatility.garch import Garch
from tickvar.models.volatility.jumps import EgarchJump
from tickvar.models.volatility.regimes import RsFigarch, RsGarch, long_run_shares

MOST_STEPS = 100_000
MOST_CONVEXITY = 10.0
# Sizes of a standardised shock, even in logs. Under a power-law tail some moments would be infinite without an end.
SIZES = np.exp(np.arange(-9.0, math.log(60.0), 0.1))
DRAWS = 50_000


class Projection(NamedTuple):
    terms: Floats
    convexity: Floats
    carried: Floats  # what a shock of 1 has added to the sum of returns after each number of steps, itself included


class Case(NamedTuple):
    """A model with its parameters. `window` holds steps that it has met, if any: a return, then further inputs."""

    model: Model
    params: Params
    steps: int
    window: Floats | None


def _nodes(case: Case) -> tuple[Floats, Floats]:
    """Standardised shocks, and probabilities that make sums over them expectations."""
    z = np.append(-SIZES, SIZES)
    weights = np.abs(z) * np.exp(case.model.distribution.log_density(z, case.params))
    return z, weights / weights.sum()


def _response(impulse: Any, feedback: Floats, steps: int) -> Floats:
    path = np.append(impulse, np.zeros(steps))[:steps]
    kernels.feed_back(np.ascontiguousarray(feedback), path)
    return np.asarray(np.clip(np.nan_to_num(path), -1e50, 1e50))


def _running_sum(each_step: Floats) -> Floats:
    """Over the shocks before each step, of which the first step has none."""
    return np.append(0.0, np.cumsum(each_step[:-1]))


def _lognormal(response: Floats, news: Floats, weights: Floats, exponent: float) -> Floats:
    """E[xᵖ] ÷ E[x]ᵖ, if x is lognormal, and each step moves it by `response` times the news' relative surprise."""
    spread = (weights @ news**2) / (weights @ news) ** 2 - 1 if news.any() else 0.0
    logs = 0.5 * exponent * (exponent - 1) * _running_sum(np.log1p(spread * response**2))
    return np.exp(np.clip(logs, -math.log(MOST_CONVEXITY), math.log(MOST_CONVEXITY)))


def _in_a_power(case: Case, rise: Floats, fall: Floats, beta: Any) -> tuple[Floats, Floats]:
    """By lag, the expected weight of the level; and the convexity."""
    delta, (z, weights) = case.params.get("delta", 2.0), _nodes(case)
    if delta == 2:
        up, down = case.model.distribution.side_moments(2, case.params) if (rise != fall).any() else (0.5, 0.5)
        return up * rise + down * fall + beta, np.ones(case.steps)
    sizes = np.abs(z) ** delta
    news = (weights @ (sizes * (z > 0))) * rise + (weights @ (sizes * (z < 0))) * fall
    response, shocks = _response(news, news + beta, case.steps), sizes * np.where(z > 0, rise.sum(), fall.sum())
    return news + beta, _lognormal(response, shocks, weights, 2 / delta)


def _short_power(variance: Garch, case: Case) -> tuple[Floats, Floats]:
    weights, convexity = _in_a_power(case, *variance.terms(case.params))
    return np.append([case.params.get("omega", 0.0), case.params.get("delta", 2.0), 1.0], weights), convexity


def _long_power(variance: Figarch, case: Case) -> tuple[Floats, Floats]:
    params, weights = case.params, variance.weights(case.params)
    gamma, delta = params.get("gamma", 0.0), params.get("delta", 2.0)
    expected, convexity = _in_a_power(case, weights * (1 - gamma) ** delta, weights * (1 + gamma) ** delta, 0.0)
    gain = expected.sum() / weights.sum() if weights.any() else 1.0
    return np.append([params["omega"] / (1 - params["beta"]), delta, gain], weights), convexity


def _news(variance: Egarch, params: Params, z: Floats, added: Any = 0.0) -> Floats:
    """What each z adds to g, a row for each lag."""
    constants = Egarch.constants(variance, params, z)
    slopes = constants[exponential.TERMS :][: 2 * variance.order[0]].reshape(-1, 2)
    news: Floats = slopes @ np.array([z, np.abs(z) - exponential.MEAN_SIZE])
    kinked = np.clip(z, 0.0, constants[exponential.KINK]) - constants[exponential.KINK_MEAN]
    first = news[0] + constants[exponential.KINK_SLOPE] * kinked + added
    news[0] = np.clip(first, exponential.LEAST_NEWS, exponential.MOST_NEWS)
    return news


def _in_logs(variance: Egarch, case: Case, news: Floats, weights: Floats) -> tuple[Floats, Floats]:
    params, memory = case.params, variance.weights(case.params)
    response = _response([1.0, params["psi"]], memory, case.steps)
    lagged = np.column_stack([np.append(np.zeros(lag), response)[: case.steps] for lag in range(len(news))])
    effects = np.clip(lagged @ news, -exponential.MOST_DEVIATION, exponential.MOST_DEVIATION)
    terms = np.append([params["omega"], params["psi"], len(news)], memory)
    return terms, _running_sum(np.log(np.exp(effects) @ weights))


def _logarithmic(variance: Egarch, case: Case) -> tuple[Floats, Floats]:
    z, weights = _nodes(case)
    return _in_logs(variance, case, _news(variance, case.params, z), weights)


def _jumping(variance: EgarchJump, case: Case) -> tuple[Floats, Floats]:
    params, z, counts = case.params, np.append(-SIZES, SIZES), np.arange(MOST_PARTS)[:, None]
    size = params["jump_mean"] ** 2 + params["jump_sd"] ** 2
    intensity = min(max(params["lambda0"] / (1 - params["rho"]), 1e-9), jumps.MOST_INTENSITY)
    prior = np.cumprod(np.append(1.0, intensity / counts[1:]))[:, None]

    def news_at(share: float) -> tuple[Floats, Floats]:
        """Where jumps hold this share of a variance of 1."""
        unit = math.sqrt(share / (size * intensity))
        variances = 1 - share + counts * (unit * params["jump_sd"]) ** 2
        squares = (z - unit * params["jump_mean"] * (counts - intensity)) ** 2
        joint = prior * np.exp(-0.5 * squares / variances) / np.sqrt(variances) + 1e-300
        slopes = params["gamma_jump"] * z + params["alpha_jump"] * (np.abs(z) - exponential.MEAN_SIZE)
        weights = np.abs(z) * joint.sum(axis=0)
        return _news(variance, params, z, slopes * (counts * joint).sum(0) / joint.sum(0)), weights / weights.sum()

    shares = np.minimum(np.linspace(0, 1, kernels.SHARES), 0.999)
    means = [float(news.sum(axis=0) @ weights) for news, weights in map(news_at, shares)]
    news, weights = news_at(min(size * intensity / (size * intensity + math.exp(params["omega"])), 0.999))
    terms, convexity = _in_logs(variance, case, news - (news @ weights)[:, None], weights)
    return np.concatenate([[params["lambda0"], params["rho"], size], means, terms]), convexity


def _short_regimes(variance: RsGarch, case: Case) -> tuple[Floats, Floats]:
    own = [each[name] for each in variance.split(case.params) for name in ("omega", "alpha", "beta")]
    return np.array([case.params["p11"], case.params["p22"], *own]), np.ones(case.steps)


def _long_regimes(variance: RsFigarch, case: Case) -> tuple[Floats, Floats]:
    params = case.params
    fading = (params["p11"] + params["p22"] - 1) ** np.arange(1, variance.lags + 1)
    terms: list[Any] = [[params["p11"], params["p22"]]]
    for j, (own, share) in enumerate(zip(variance.split(params), long_run_shares(params), strict=True)):
        weights = Figarch(variance.lags).weights(own)
        reached = (weights * (share + fading * ((i == j) - share)) for i in range(2))
        terms += [[own["omega"] / (1 - own["beta"])], *reached, weights]
    return np.concatenate(terms), np.ones(case.steps)


def _cascading(variance: Auto, case: Case) -> tuple[Floats, Floats]:
    """How the sizes stand to σ comes from the window: ranges, volumes and zeros have no model to take it from."""
    params, constants = case.params, variance.constants(case.params, np.zeros(0))
    by_size, by_tilt, by_lead = np.split(constants[:-1], GROUPS)
    if case.window is None:
        z = case.model.distribution.quantile((np.arange(DRAWS) + 0.5) / DRAWS, params)
        np.random.default_rng(0).shuffle(z)
        inputs = np.full((DRAWS, variance.inputs), np.nan)
        _, tilts, leads = variance.features(z, inputs)
        shocks = z * np.exp(by_tilt @ tilts) + by_lead @ leads
    else:
        shocks, inputs = case.model.shocks(params, case.window[:, 0].copy()), case.window[:, 1:].copy()
    sizes, tilts, leads = variance.features(shocks, inputs)
    untilted = np.ones(len(shocks)) if case.window is None else params["omega"] + by_size @ sizes
    ratios = sizes.mean(axis=1) / untilted.mean()
    last, position = leads[0], leads[-1]
    own = math.log(np.exp(by_tilt @ tilts).mean()), (position @ last) / (last @ last or 1.0)

    rates = kernels.RATES[:, None]
    feedback = (by_size * ratios) @ (rates * (1 - rates) ** np.minimum(np.arange(case.steps), 200 / rates))
    news = np.minimum(np.abs(shocks) / untilted, cascade.MOST_SURPRISE)
    convexity = _lognormal(_response(feedback, feedback, case.steps), news, np.full(len(news), 1 / len(news)), 2.0)
    return np.concatenate([constants, own, ratios]), convexity


def _own_response(case: Case, terms: Floats) -> Floats:
    """The shocks that are expected after one of 1, where the model has a mean of its own."""
    if not isinstance(case.model.variance, Auto):
        return _response(1.0, np.zeros(0), case.steps)
    lag_1, lag_2, drift, position = (case.params[name] for name in NAMES[GROUPS[-1] :])
    feedback = drift * cascade.RATE_3 * (1 - cascade.RATE_3) ** np.arange(kernels.LEAD_STEPS)
    feedback[:2] += lag_1 + position * terms[kernels.POSITION_SLOPE], lag_2
    return _response(_response(1.0, feedback, kernels.LEAD_STEPS), np.zeros(0), case.steps)


# The first class that a model belongs to decides.
FAMILIES: dict[type, tuple[Any, Callable[[Any, Case], tuple[Floats, Floats]]]] = {
    Auto: (kernels.cascading, _cascading),
    EgarchJump: (kernels.jumping, _jumping),
    Egarch: (kernels.logarithmic, _logarithmic),
    Figarch: (kernels.long_power, _long_power),
    Garch: (kernels.short_power, _short_power),
    RsGarch: (kernels.short_regimes, _short_regimes),
    RsFigarch: (kernels.long_regimes, _long_regimes),
}


def family(model: Model) -> tuple[Any, Callable[[Any, Case], tuple[Floats, Floats]]]:
    found = [each for kind, each in FAMILIES.items() if isinstance(model.variance, kind)]
    if model.variance.daily or not found:
        raise InputError(
            f"{model.name} forecasts one bar ahead and no further. Choose a model such as auto or figarch."
        )
    return found[0]


def is_linear(model: Model, params: Params) -> bool:
    """Whether every shock revises the variances after it in the same proportions."""
    variance = model.variance
    if not isinstance(variance, Garch | Figarch) or params.get("delta", 2.0) != 2:
        return False
    return variance.order[0] == 1 or "gamma" not in params


def hook_address(model: Model) -> int:
    return kernels.project_address(family(model)[0])


def prepare(model: Model, params: Params, steps: int, window: Floats | None = None) -> Projection:
    case = Case(model, params, steps, window)
    terms, convexity = family(model)[1](model.variance, case)
    returns, mean = _own_response(case, terms), np.zeros_like(model.start_mean(params))
    mean[[AR, MA]] = model.start_mean(params)[[AR, MA]]
    kernels.follow_mean(mean, returns)
    return Projection(terms, convexity, np.cumsum(returns))


def variances(model: Model, projection: Projection, state: Floats) -> Floats:
    """The expected variance of each coming shock."""
    steps = len(projection.convexity)
    memory = np.empty((kernels.ROWS, steps))
    kernels.project(hook_address(model), projection.terms, state, projection.convexity, memory.ravel(), steps)
    return np.array(memory[VARIANCE])


def response(model: Model, projection: Projection, state: Floats, constants: Floats) -> Floats:
    """What a large shock, rather than a small one, adds to each of the variances after it."""
    paths = []
    for size in (2.0, 0.5):
        after, shocks = state.copy(), np.array([-size * math.sqrt(state[VARIANCE])])
        model.variance.run(constants.copy(), after, shocks, np.full((1, model.variance.inputs), np.nan))
        paths.append(variances(model, projection, after))
    return np.where(np.abs(paths[0] - paths[1]) > 1e-9 * paths[0], paths[0] - paths[1], 0.0)


def forecast(model: Model, params: Params, running: Running, steps: int, summed: bool) -> Floats:
    """The variance of each of the next `steps` shocks; or if `summed`, of the sum of the returns up to each."""
    if not isinstance(steps, numbers.Integral) or not 1 <= steps <= MOST_STEPS:
        raise InputError(f"steps is {steps!r}. Give a whole number from 1 to {MOST_STEPS:,}.")
    projection = prepare(model, params, max(steps, kernels.FEWEST_STEPS))
    each = variances(model, projection, running.state)
    return (np.convolve(each, projection.carried**2) if summed else each)[:steps]
