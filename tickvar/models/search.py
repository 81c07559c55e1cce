"""Climbing a likelihood from one start, within the model's bounds and constraints."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.models.likelihood import Likelihood, Scores
from tickvar.models.parameters import Params

ROUNDS, STEPS_A_ROUND = 12, 15
STUCK = 0.01  # headroom that a round should have been able to use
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
        # Information that keeps steps short along a parameter which the data says nothing about.
        priors = np.array([each.prior if each in likelihood.priors else 1.0 for each in self.free])
        self.ridge = np.minimum((self.high - self.low) / 2, priors) ** -2.0
        self.steps = np.array([each.step for each in self.free])
        self._last: _Place | None = None

    def _flip(self, values: Floats) -> Floats:
        return np.divide(1.0, values, out=values.copy(), where=self._reciprocal)

    def point(self, params: Params) -> Floats:
        standard = self.model.rescale(params, 1 / self.likelihood.sample.scale)
        return np.clip(self._flip(np.array([standard[each.name] for each in self.free])), self.low, self.high)

    def params(self, point: Floats) -> dict[str, float]:
        standard = dict(zip((each.name for each in self.free), self._flip(point).tolist(), strict=True))
        return self.model.rescale(self.fixed | standard, self.likelihood.sample.scale) | self.fixed

    def terms(self, point: Floats) -> Floats:
        return self.at(point).terms

    def at(self, point: Floats) -> "_Place":
        if self._last is None or not np.array_equal(self._last.point, point):
            self._last = _Place(self, point)
        return self._last


class _Place:
    """What is known at one point, each part worked out when first asked for."""

    def __init__(self, space: Space, point: Floats) -> None:
        self.space, self.point, self.params = space, point, space.params(point)
        self.margins = np.array(space.model.margins(self.params))
        self.allowed = bool((self.margins >= -SLACK).all())

    @cached_property
    def terms(self) -> Floats:
        return self.space.likelihood.terms(self.params)

    @cached_property
    def log_prior(self) -> float:
        return self.space.likelihood.log_prior(self.params)

    @cached_property
    def slopes(self) -> tuple[Scores, Floats]:
        """Along each coordinate: of every return's log density, and of the margins."""
        space, point = self.space, self.point
        steps = space.steps * np.maximum(np.abs(point), 0.05)
        steps[point + steps > space.high] *= -1
        moves = [space.params(moved) for moved in point + np.diag(steps)]
        weights, rows, prior = space.likelihood.scores(self.params, self.terms, moves)
        normals = np.array([space.model.margins(move) for move in moves]) - self.margins
        return Scores(weights / steps[:, None], rows, prior / steps), normals / steps[:, None]


class _Round:
    """One run of SLSQP, in coordinates in which the outer product of the scores is the identity.

    SLSQP's first guess at the Hessian is the identity, so its first step is already a Newton step.
    """

    def __init__(self, space: Space, origin: _Place) -> None:
        self.space, self.origin = space, origin
        self.best, self.gain = origin, 0.0 if origin.allowed else -np.inf
        information = origin.slopes[0].outer_product() + np.diag(space.ridge)
        sizes = np.sqrt(np.diag(information))
        values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
        self.axes = (vectors / np.sqrt(np.maximum(values, 1e-12))) @ vectors.T / sizes[:, None]
        self._reach = np.linalg.norm(self.axes, axis=1)

    def _at(self, y: Floats) -> _Place:
        if not y.any():
            return self.origin
        return self.space.at(np.minimum(np.maximum(self.origin.point + self.axes @ y, self.space.low), self.space.high))

    def loss(self, y: Floats) -> float:
        place = self._at(y)
        gain = float((place.terms - self.origin.terms).sum()) + place.log_prior - self.origin.log_prior
        if not np.isfinite(gain):
            return 1e10
        if gain > self.gain and place.allowed:
            self.best, self.gain = place, gain
        return -gain

    def gradient(self, y: Floats) -> Floats:
        return np.asarray(-self._at(y).slopes[0].total() @ self.axes)

    def room(self, y: Floats) -> Floats:
        point, space = self.origin.point + self.axes @ y, self.space
        to_bounds = (point - space.low) / self._reach, (space.high - point) / self._reach
        return np.concatenate([*to_bounds, self._at(y).margins])

    def normals(self, y: Floats) -> Floats:
        bounds = self.axes / self._reach[:, None]
        return np.vstack([bounds, -bounds, self._at(y).slopes[1].T @ self.axes])

    def headroom(self) -> float:
        """Half the squared length of the slope at the origin, less what the constraints that bind there cancel."""
        here = np.zeros(len(self.axes))
        normals, gradient = self.normals(here), self.gradient(here)
        binding = normals[self.room(here) <= 1e-3 * np.linalg.norm(normals, axis=1)]
        left = scipy.optimize.nnls(binding.T, gradient)[1] if len(binding) else np.linalg.norm(gradient)
        return 0.5 * float(left) ** 2

    def run(self, tolerance: float) -> None:
        scipy.optimize.minimize(
            self.loss,
            np.zeros(len(self.axes)),
            jac=self.gradient,
            method="SLSQP",
            constraints={"type": "ineq", "fun": self.room, "jac": self.normals},
            options={"ftol": tolerance, "maxiter": STEPS_A_ROUND},
        )


def climb(likelihood: Likelihood, start: Params, fixed: Params, tolerance: float) -> Peak:
    """The best admissible point found from `start`; never a worse one than an admissible `start` itself."""
    space = Space(likelihood, fixed)
    place, headroom, stalled = space.at(space.point(start)), 0.0, False
    if not np.isfinite(place.terms.sum()):
        return Peak(place.params, -np.inf, np.inf)
    for rounds_left in range(ROUNDS if space.free else -1, -1, -1):
        attempt = _Round(space, place)
        headroom = attempt.headroom()
        if stalled or not rounds_left or (headroom < tolerance and place.allowed):
            break
        attempt.run(tolerance)
        if attempt.gain < tolerance and headroom > STUCK:
            attempt.axes *= 0.01 / np.sqrt(1 + headroom)  # on a cliff, even SLSQP's shortest step may be too long
            attempt.run(tolerance * 1e-3)
        if attempt.best is place:
            break
        place, stalled = attempt.best, abs(attempt.gain) < tolerance
    if space.free and not place.allowed:
        return Peak(place.params, -np.inf, np.inf)
    return Peak(place.params, float(place.terms.sum()) + place.log_prior, headroom)
