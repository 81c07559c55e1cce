"""Exact derivatives of log h for EGARCH, which spare a fit one pass for each parameter.

It takes the path that the step gave, and fills one row of `rows` for each coefficient.
"""

import math

from tickvar.arrays import Floats
from tickvar.filters.volatility.egarch import LEAST_NEWS, MEAN_SIZE, MOST_DEVIATION, MOST_NEWS
from tickvar.jit.compiler import entry


@entry
def egarch(phi: float, psi: float, gamma: float, alpha: float, z: Floats, deviations: Floats, rows: Floats) -> None:
    """By omega, phi, psi, gamma and alpha. `deviations` are log h − omega."""
    slopes = news_slopes = (0.0, 0.0, 0.0, 0.0, 0.0)
    last_news = 0.0
    for t in range(len(z) - 1):
        for row, slope in enumerate(slopes):
            rows[row, t] = slope
        size = abs(z[t]) - MEAN_SIZE
        news = gamma * z[t] + alpha * size
        free = 1.0 if LEAST_NEWS < news < MOST_NEWS else 0.0
        back = -0.5 * free * (gamma + math.copysign(1.0, z[t]) * alpha) * z[t]  # a larger h makes a smaller z
        s, old = slopes, news_slopes
        new = back * s[0], back * s[1], back * s[2], back * s[3] + free * z[t], back * s[4] + free * size
        slopes = (
            phi * s[0] + new[0] + psi * old[0] + 1.0 - phi,
            phi * s[1] + new[1] + psi * old[1] + deviations[t],
            phi * s[2] + new[2] + psi * old[2] + last_news,
            phi * s[3] + new[3] + psi * old[3],
            phi * s[4] + new[4] + psi * old[4],
        )
        if abs(deviations[t + 1]) > MOST_DEVIATION - 1e-9:
            slopes = (1.0, 0.0, 0.0, 0.0, 0.0)
        news_slopes, last_news = new, min(max(news, LEAST_NEWS), MOST_NEWS)
    for row, slope in enumerate(slopes):
        rows[row, len(z) - 1] = slope
