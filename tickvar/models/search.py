"""Climbing a likelihood from one start, within the model's bounds and constraints."""

from typing import NamedTuple

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.models.likelihood import Likelihood
from tickvar.models.parameters import Params

ROUNDS, STEPS_A_ROUND = 12, 15
SLACK = 1e-7  # by which a constraint may be missed


class Peak(NamedTuple):
    params: dict[str, float]
    loglik: float
    headroom: float  # the log-likelihood still to gain, by the slope that no bound or constraint blocks


class Space:
    """Coordinates for the free parameters that are the same whatever the size of the returns."""

    def __init__(self, likelihood: Likelihood, fixed: Params) -> None:
        self.likelihood, self.model, self.fixed = likelihood, likelihood.model, dict(fixed)
        self.free = [each for each in self.model.parameters if each.name not in fixed]
        self._reciprocal = np.array([each.reciprocal for each in self.free], dtype=bool)
        ends = [self._flip(np.array([getattr(each, end) for each in self.free])) for end in ("low", "high")]
        self.low, self.high = np.minimum(*ends), np.maximum(*ends)
        self._last: tuple[bytes, Floats] = (b"?", np.zeros(0))

    def _flip(self, values: Floats) -> Floats:
        return np.divide(1.0, values, out=values.copy(), where=self._reciprocal)

    def point(self, params: Params) -> Floats:
        standard = self.model.rescale(params, 1 / self.likelihood.sample.scale)
        return np.clip(self._flip(np.array([standard[each.name] for each in self.free])), self.low, self.high)

    def params(self, point: Floats) -> dict[str, float]:
        standard = dict(zip((each.name for each in self.free), self._flip(point).tolist(), strict=True))
        return self.model.rescale(self.fixed | standard, self.likelihood.sample.scale) | self.fixed

    def terms(self, point: Floats) -> Floats:
        if self._last[0] != point.tobytes():
            self._last = point.tobytes(), self.likelihood.terms(self.params(point))
        return self._last[1]

    def margins(self, point: Floats) -> Floats:
        return np.array(self.model.margins(self.params(point)))

    def slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """Forward differences, a row for each coordinate: of every return's log density, and of the margins."""
        terms, margins = self.terms(point), self.margins(point)
        scores, normals = np.empty((len(point), len(terms))), np.empty((len(point), len(margins)))
        # The distribution's parameters stand last and go first, while the variance path is still at hand.
        for i in reversed(range(len(point))):
            step = self.free[i].step * max(abs(point[i]), 0.05)
            step = step if point[i] + step <= self.high[i] else -step
            moved = point.copy()
            moved[i] += step
            params = self.params(moved)
            scores[i] = (self.likelihood.terms(params) - terms) * (1 / step)
            normals[i] = (np.array(self.model.margins(params)) - margins) / step
        return np.nan_to_num(scores, copy=False, posinf=0.0, neginf=0.0), normals


class _Round:
    """One run of SLSQP, in coordinates in which the outer product of the scores is the identity.

    SLSQP's first guess at the Hessian is the identity, so its first step is already a Newton step.
    """

    def __init__(self, space: Space, origin: Floats) -> None:
        self.space, self.origin, self.base = space, origin, space.terms(origin)
        self.best, self.gain = origin, 0.0 if self._allowed(origin) else -np.inf
        scores, normals = space.slopes(origin)
        self._slopes = origin.tobytes(), scores.sum(axis=1), normals
        # The ridge keeps steps short along a parameter that the data says nothing about.
        information = scores @ scores.T + np.diag(4.0 / np.minimum(space.high - space.low, 2.0) ** 2)
        sizes = np.sqrt(np.diag(information))
        values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
        self.axes = (vectors / np.sqrt(np.maximum(values, 1e-12))) @ vectors.T / sizes[:, None]
        self._reach = np.linalg.norm(self.axes, axis=1)

    def _allowed(self, point: Floats) -> bool:
        return bool((self.space.margins(point) >= -SLACK).all())

    def _point(self, y: Floats) -> Floats:
        return np.asarray(np.clip(self.origin + self.axes @ y, self.space.low, self.space.high))

    def _slopes_at(self, y: Floats) -> tuple[Floats, Floats]:
        point = self._point(y)
        if self._slopes[0] != point.tobytes():
            scores, normals = self.space.slopes(point)
            self._slopes = point.tobytes(), scores.sum(axis=1), normals
        return self._slopes[1:]

    def loss(self, y: Floats) -> float:
        point = self._point(y)
        gain = float((self.space.terms(point) - self.base).sum())
        if not np.isfinite(gain):
            return 1e10
        if gain > self.gain and self._allowed(point):
            self.best, self.gain = point, gain
        return -gain

    def gradient(self, y: Floats) -> Floats:
        return np.asarray(-self._slopes_at(y)[0] @ self.axes)

    def room(self, y: Floats) -> Floats:
        point, space = self.origin + self.axes @ y, self.space
        to_bounds = (point - space.low) / self._reach, (space.high - point) / self._reach
        return np.concatenate([*to_bounds, space.margins(self._point(y))])

    def normals(self, y: Floats) -> Floats:
        bounds = self.axes / self._reach[:, None]
        return np.vstack([bounds, -bounds, self._slopes_at(y)[1].T @ self.axes])

    def headroom(self) -> float:
        """Half the squared length of the slope at the origin, less what the constraints that bind there cancel."""
        here = np.zeros(len(self.origin))
        normals, gradient = self.normals(here), self.gradient(here)
        binding = normals[self.room(here) <= 1e-3 * np.linalg.norm(normals, axis=1)]
        left = scipy.optimize.nnls(binding.T, gradient)[1] if len(binding) else np.linalg.norm(gradient)
        return 0.5 * float(left) ** 2

    def run(self, tolerance: float) -> None:
        scipy.optimize.minimize(
            self.loss,
            np.zeros(len(self.origin)),
            jac=self.gradient,
            method="SLSQP",
            constraints={"type": "ineq", "fun": self.room, "jac": self.normals},
            options={"ftol": tolerance, "maxiter": STEPS_A_ROUND},
        )


def climb(likelihood: Likelihood, start: Params, fixed: Params, tolerance: float) -> Peak:
    """The best admissible point found from `start`; never a worse one than an admissible `start` itself."""
    space = Space(likelihood, fixed)
    point, headroom = space.point(start), 0.0
    if not np.isfinite(space.terms(point).sum()):
        return Peak(space.params(point), -np.inf, np.inf)
    stalled = False
    for rounds_left in range(ROUNDS if space.free else -1, -1, -1):
        attempt = _Round(space, point)
        headroom = attempt.headroom()
        if stalled or not rounds_left or (headroom < tolerance and attempt.gain == 0.0):
            break
        attempt.run(tolerance)
        if attempt.best is point:
            break
        point, stalled = attempt.best, abs(attempt.gain) < tolerance
    if space.free and (space.margins(point) < -SLACK).any():
        return Peak(space.params(point), -np.inf, np.inf)
    return Peak(space.params(point), float(space.terms(point).sum()), headroom)
