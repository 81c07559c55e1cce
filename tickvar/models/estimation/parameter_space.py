"""The coordinates of a search, and what is known at a point in them."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tickvar.arrays import Floats
from tickvar.models.estimation.likelihood import Likelihood
from tickvar.models.parameters import Params

SLACK = 1e-7  # by which a constraint may be missed


class Scores(NamedTuple):
    """Derivatives along each coordinate: of the whole objective, and of every return's log density."""

    gradient: Floats
    changes: Callable[[], Floats]  # of the log densities, over the `steps`
    steps: Floats

    def outer_product(self) -> Floats:
        rows = self.changes()
        return np.asarray(np.matvec(rows, rows) / np.outer(self.steps, self.steps))  # quicker than @, for few rows


class ParameterSpace:
    """Coordinates for the free parameters that are the same whatever the size of the returns."""

    def __init__(self, likelihood: Likelihood, fixed: Params) -> None:
        self.likelihood, self.model, self.fixed = likelihood, likelihood.model, dict(fixed)
        self.free = [each for each in self.model.parameters if each.name not in fixed]
        self.names = [each.name for each in self.free]
        self._reciprocal = np.array([each.reciprocal for each in self.free], dtype=bool)
        bounds = (likelihood.narrowed({each.name: getattr(each, end) for each in self.free}) for end in ("low", "high"))
        ends = [self._flip(np.array(list(each.values()))) for each in bounds]
        self.low, self.high = np.minimum(*ends), np.maximum(*ends)
        # Information that keeps steps short along a parameter which the data says nothing about.
        priors = np.array([each.prior if each in likelihood.priors else 1.0 for each in self.free])
        self.ridge = np.minimum((self.high - self.low) / 2, priors) ** -2.0
        self.steps = np.array([each.step for each in self.free])
        self.identity = np.eye(len(self.free))
        self._last: Point | None = None

    def _flip(self, values: Floats) -> Floats:
        return np.divide(1.0, values, out=values.copy(), where=self._reciprocal)

    def point(self, params: Params) -> Floats:
        standard = self.model.rescale(params, 1 / self.likelihood.sample.scale)
        return np.clip(self._flip(np.array([standard[each.name] for each in self.free])), self.low, self.high)

    def params(self, point: Floats) -> dict[str, float]:
        return self.each_params(point[None])[0]

    def each_params(self, points: Floats) -> list[dict[str, float]]:
        standards = (dict(zip(self.names, values, strict=True)) for values in self._flip(points).tolist())
        return [self.model.rescale(self.fixed | each, self.likelihood.sample.scale) | self.fixed for each in standards]

    def terms(self, point: Floats) -> Floats:
        return self.likelihood.terms(self.params(point))

    def at(self, point: Floats) -> "Point":
        if self._last is None or self._last.point.tobytes() != point.tobytes():
            self._last = Point(self, point)
        return self._last


class Point:
    """What is known at one point, each part worked out when first asked for."""

    def __init__(self, space: ParameterSpace, point: Floats) -> None:
        self.space, self.point, self.params = space, point, space.params(point)
        self.margins = space.model.margins(self.params)
        self.allowed = all(margin >= -SLACK for margin in self.margins)

    @cached_property
    def total(self) -> float:
        return self.space.likelihood.total(self.params)

    @cached_property
    def _moves(self) -> tuple[Floats, list[dict[str, float]]]:
        """A small step along each coordinate, and the parameters that it leads to."""
        steps = self.space.steps * np.maximum(np.abs(self.point), 0.05)
        steps = np.where(self.point + steps > self.space.high, -steps, steps)
        return steps, self.space.each_params(self.point + self.space.identity * steps)

    @cached_property
    def scores(self) -> Scores:
        likelihood, (steps, moves) = self.space.likelihood, self._moves
        totals, rows = likelihood.changes(self.params, dict(zip(self.space.names, moves, strict=True)))
        if likelihood.priors:
            totals = totals + (
                np.array([likelihood.log_prior(move) for move in moves]) - likelihood.log_prior(self.params)
            )
        return Scores(totals / steps, rows, steps)

    @cached_property
    def normals(self) -> Floats:
        """The Jacobian of the margins, a row for each coordinate."""
        steps, moves = self._moves
        return np.asarray(
            (np.array([self.space.model.margins(move) for move in moves]) - self.margins) / steps[:, None]
        )
