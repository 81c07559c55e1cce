"""Tests of expected shortfall. A loss is minus the return for a long position, and the return for a short one.

Acerbi and Székely simulate their p-values from each bar's forecast distribution. A file of forecasts does not hold
it, so these come from the moments of the breaches. As theirs do, they look only for an ES that is too small.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from tickvar.arrays import Floats, Ints
from tickvar.stats.monte_carlo import by_simulation, earlier
from tickvar.stats.result import Outcome, chi_squared, two_sided

MIN_BREACHES = 5


class Breaches(NamedTuple):
    """The losses beyond the VaR, each over its ES: their number, their first three power sums, and the largest."""

    number: int
    total: float
    squares: float
    cubes: float
    worst: float

    @classmethod
    def of(cls, losses: Floats, var: Floats, es: Floats) -> "Breaches":
        """A bar whose ES is no loss has no such ratio."""
        counted = (losses > var) & (es > 0)
        ratios = losses[counted] / es[counted]
        sums = (float(np.sum(ratios**power)) for power in (1, 2, 3))
        return cls(len(ratios), next(sums), next(sums), next(sums), float(ratios.max()) if len(ratios) else math.nan)

    def z1(self) -> Outcome:
        """Z₁, of the depth of the breaches alone. The size is their mean over the ES, which is 1 − Z₁."""
        if not self.number:
            return Outcome()
        size, squares, cubes = np.divide((self.total, self.squares, self.cubes), self.number)
        variance = squares - size**2
        if self.number < MIN_BREACHES or not variance > 1e-9 * squares:
            return Outcome(float(1 - size), math.nan, float(size))
        t = (size - 1) * np.sqrt((self.number - 1) / variance)
        skew = (cubes - 3 * size * variance - size**3) / variance**1.5 / math.sqrt(self.number)
        # Hall's transformation: breaches are so skewed that a plain t test would almost never reject.
        corrected = t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6
        return Outcome(float(1 - size), float(scipy.special.stdtr(self.number - 1, -corrected)), float(size))

    def z2(self, bars: int, tail: float) -> Outcome:
        """Z₂, of their depth and number at once. The size is their sum over what was forecast, which is 1 − Z₂."""
        if not bars:
            return Outcome()
        size = self.total / (bars * tail)
        if size <= 0:
            return Outcome(1 - size, 1.0, size)
        # A gamma law with the mean and variance of a binomial number of breaches of this shape and of mean 1.
        shape = bars * tail / (self.number * self.squares / np.square(self.total) - tail)
        return Outcome(1 - size, float(scipy.special.gammaincc(shape, shape * size)), size)


def acerbi_szekely_1(losses: Floats, var: Floats, es: Floats) -> Outcome:
    return Breaches.of(losses, var, es).z1()


def acerbi_szekely_2(losses: Floats, var: Floats, es: Floats, tail: float) -> Outcome:
    return Breaches.of(losses, var, es).z2(int(np.count_nonzero(es > 0)), tail)


def worst_breach_p(worst: float, breaches: int) -> float:
    """An upper bound on the chance of a breach of `worst` times its ES, in a Pareto tail of index 3 like a market's.

    There the VaR is two thirds of the ES.
    """
    return min(breaches * (2 / (3 * worst)) ** 3, 1.0) if worst > 1 else 1.0


def du_escanciano(pit: Floats, tail: float) -> Outcome:
    """Whether the cumulative violation, max(1 − pit/tail, 0), has mean tail/2. The size is its mean over that."""
    if not len(pit):
        return Outcome()
    mean = float(np.maximum(1 - pit / tail, 0).mean())
    statistic = (mean - tail / 2) * math.sqrt(len(pit) / (tail * (1 / 3 - tail / 4)))
    return Outcome(statistic, two_sided(statistic), 2 * mean / tail)


def du_escanciano_conditional(pit: Floats, tail: float, lags: int = 5, min_size: float = -1.0) -> Outcome:
    """Box and Pierce's test on the cumulative violations. The size is their root mean square autocorrelation."""
    bars, places, centre = len(pit), np.flatnonzero(pit < tail), tail / 2
    if bars <= lags or not len(places):
        return Outcome()

    def statistic(places: Ints, marks: Floats) -> Floats:
        marks = marks * (places < bars)
        covariances = []
        for lag, before in enumerate(earlier(places, marks, lags)):
            sums = (marks * (before - centre * (places >= lag) - centre * (places < bars - lag))).sum(axis=1)
            covariances.append(sums / (bars - lag) + centre**2)
        found = bars * (np.divide(covariances[1:], covariances[0]) ** 2).sum(axis=0)
        return np.where(marks.any(axis=1), found, np.nan)

    observed = float(statistic(places[None], 1 - pit[places][None] / tail)[0])
    outcome = chi_squared(observed, lags, math.sqrt(observed / (bars * lags)))
    return by_simulation(
        outcome, lambda null: statistic(null, np.random.default_rng(1).random(null.shape)), bars, tail, min_size
    )
