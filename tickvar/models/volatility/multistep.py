"""What the models' multi-step coefficients share: expectations over a shock, and responses to one."""

import math
from typing import Any

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility.multistep import feed_back
from tickvar.models.volatility.base import MultistepCase

MAX_CONVEXITY = 10.0
# Sizes of a standardised shock, even in logs. Under a power-law tail some moments would be infinite without an end.
SHOCK_SIZES = np.exp(np.arange(-9.0, math.log(60.0), 0.1))


def quadrature(case: MultistepCase) -> tuple[Floats, Floats]:
    """Standardised shocks, and probabilities that make sums over them expectations."""
    z = np.append(-SHOCK_SIZES, SHOCK_SIZES)
    weights = np.abs(z) * np.exp(case.distribution.log_density(z, case.params))
    return z, weights / weights.sum()


def recursion_response(impulse: Any, feedback: Floats, steps: int) -> Floats:
    """The response of xₖ = impulseₖ + Σ feedbackₗ xₖ₋ₗ."""
    path = np.append(impulse, np.zeros(steps))[:steps]
    feed_back(np.ascontiguousarray(feedback), path)
    return np.asarray(np.clip(np.nan_to_num(path), -1e50, 1e50))


def sum_before(each_step: Floats) -> Floats:
    """Over the shocks before each step, of which the first step has none."""
    return np.append(0.0, np.cumsum(each_step[:-1]))


def lognormal_convexity(response: Floats, news: Floats, weights: Floats, exponent: float) -> Floats:
    """E[xᵖ] ÷ E[x]ᵖ, if x is lognormal, and each step moves it by `response` times the news' relative surprise."""
    spread = (weights @ news**2) / (weights @ news) ** 2 - 1 if news.any() else 0.0
    logs = 0.5 * exponent * (exponent - 1) * sum_before(np.log1p(spread * response**2))
    return np.exp(np.clip(logs, -math.log(MAX_CONVEXITY), math.log(MAX_CONVEXITY)))


def power_weights(case: MultistepCase, rise: Floats, fall: Floats, beta: Any) -> tuple[Floats, Floats]:
    """By lag, the expected weight of the level; and the convexity."""
    delta, (z, weights) = case.params.get("delta", 2.0), quadrature(case)
    if delta == 2:
        up, down = case.distribution.side_moments(2, case.params) if (rise != fall).any() else (0.5, 0.5)
        return up * rise + down * fall + beta, np.ones(case.steps)
    sizes = np.abs(z) ** delta
    news = (weights @ (sizes * (z > 0))) * rise + (weights @ (sizes * (z < 0))) * fall
    response = recursion_response(news, news + beta, case.steps)
    shocks = sizes * np.where(z > 0, rise.sum(), fall.sum())
    return news + beta, lognormal_convexity(response, shocks, weights, 2 / delta)
