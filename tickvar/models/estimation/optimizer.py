"""Maximising a likelihood from one start, within the model's bounds and constraints."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.models.estimation.likelihood import Likelihood
from tickvar.models.estimation.parameter_space import ParameterSpace, Point
from tickvar.models.parameters import Params

ROUNDS, STEPS_A_ROUND = 12, 15
STUCK = 0.01  # optimality gap that a round should have been able to use
MAX_FREE_STEPS, MAX_CUTS = 20, 3
NEAR = 100.0  # a gain of log-likelihood that is too small to change the scores' outer product by orders of magnitude


class Optimum(NamedTuple):
    params: dict[str, float]
    loglik: float
    optimality_gap: float  # the log-likelihood still to gain, by the gradient that no bound or constraint blocks


class _Run:
    """One quasi-Newton run, in coordinates in which the outer product of the scores is the identity.

    The first guess at the Hessian is the identity, so the first step is already a Newton step.
    """

    def __init__(self, space: ParameterSpace, origin: Point) -> None:
        self.space, self.origin = space, origin
        self.best, self.gain = origin, 0.0 if origin.allowed else -np.inf
        information = origin.scores.outer_product() + np.diag(space.ridge)
        sizes = np.sqrt(np.diag(information))
        values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
        self.axes = (vectors / np.sqrt(np.maximum(values, 1e-12))) @ vectors.T / sizes[:, None]
        self._last = b"", origin
        self._reach = np.linalg.norm(self.axes, axis=1)

    def _at(self, y: Floats) -> Point:
        if (key := y.tobytes()) != self._last[0]:
            point = np.minimum(np.maximum(self.origin.point + self.axes @ y, self.space.low), self.space.high)
            self._last = key, self.space.at(point) if y.any() else self.origin
        return self._last[1]

    def loss(self, y: Floats) -> float:
        current = self._at(y)
        gain = current.total - self.origin.total
        if not math.isfinite(gain):
            return 1e10
        if gain > self.gain and current.allowed:
            self.best, self.gain = current, gain
        return -gain

    def gradient(self, y: Floats) -> Floats:
        return np.asarray(-self._at(y).scores.gradient @ self.axes)

    def slack(self, y: Floats) -> Floats:
        point, space = self.origin.point + self.axes @ y, self.space
        to_bounds = (point - space.low) / self._reach, (space.high - point) / self._reach
        return np.concatenate([*to_bounds, self._at(y).margins])

    def normals(self, y: Floats) -> Floats:
        bounds = self.axes / self._reach[:, None]
        return np.concatenate([bounds, -bounds, self._at(y).normals.T @ self.axes])

    def optimality_gap(self) -> float:
        """Half the squared length of the gradient at the origin, less what the constraints that bind there cancel."""
        here = np.zeros(len(self.axes))
        normals, gradient = self.normals(here), self.gradient(here)
        binding = normals[self.slack(here) <= 1e-3 * np.linalg.norm(normals, axis=1)]
        left = scipy.optimize.nnls(binding.T, gradient)[1] if len(binding) else np.linalg.norm(gradient)
        return 0.5 * float(left) ** 2

    def run_freely(self, tolerance: float) -> float:
        """BFGS, for as long as bounds and constraints keep out of the way. Its steps cost half of what SLSQP's do.

        If it reaches an optimum so near that these axes still hold there, it gives the optimality gap; otherwise
        infinity.
        """
        y, loss, cuts = np.zeros(len(self.axes)), 0.0, 0
        gradient, inverse = self.gradient(y), self.space.identity
        for _ in range(MAX_FREE_STEPS):
            step = -inverse @ gradient
            if -gradient @ step < 0.5 * tolerance:
                return 0.5 * float(gradient @ gradient) if self.gain < NEAR and self.best is self._at(y) else math.inf
            share = next((each for each in (1.0, 0.5, 0.25, 0.125) if self._is_allowed(y + each * step)), 0.0)
            if not share or (cuts := cuts + (share < 1)) > MAX_CUTS:
                break
            step, promised = share * step, -share * float(gradient @ step)
            for _ in range(6):
                if (gained := loss - self.loss(y + step)) > 0.1 * promised:
                    break
                share = max(0.5 * promised / (promised - gained), 0.1)  # to the top of a parabola
                step, promised = share * step, share * promised
            else:
                break
            y, loss = y + step, loss - gained
            gradient, turn = (new := self.gradient(y)), new - gradient
            if (curvature := step @ turn) <= 0:
                break
            across = self.space.identity - step[:, None] * (turn / curvature)
            inverse = across @ inverse @ across.T + step[:, None] * (step / curvature)
        return math.inf

    def _is_allowed(self, y: Floats) -> bool:
        point = self.origin.point + self.axes @ y
        return bool(((self.space.low <= point) & (point <= self.space.high)).all()) and self._at(y).allowed

    def run(self, tolerance: float) -> None:
        self._last = b"", self.origin  # the axes may have changed
        scipy.optimize.minimize(
            self.loss,
            np.zeros(len(self.axes)),
            jac=self.gradient,
            method="SLSQP",
            constraints={"type": "ineq", "fun": self.slack, "jac": self.normals},
            options={"ftol": tolerance, "maxiter": STEPS_A_ROUND},
        )


@np.errstate(all="ignore")  # derivatives overflow where a recursion is unstable
def maximise(likelihood: Likelihood, start: Params, fixed: Params, tolerance: float) -> Optimum:
    """The best admissible point found from `start`; never a worse one than an admissible `start` itself."""
    space = ParameterSpace(likelihood, fixed)
    current, optimality_gap, stalled = space.at(space.point(start)), 0.0, False
    if not math.isfinite(current.total):
        return Optimum(current.params, -np.inf, np.inf)
    for rounds_left in range(ROUNDS if space.free else -1, -1, -1):
        attempt = _Run(space, current)
        # A mixture's steps are dear for other reasons, and which of its optima is reached depends on the way taken.
        if rounds_left == ROUNDS > 0 and current.allowed and not likelihood.is_mixture:
            if (optimality_gap := attempt.run_freely(tolerance)) < tolerance:
                return Optimum(attempt.best.params, attempt.best.total, optimality_gap)
            if attempt.gain >= tolerance:
                current = attempt.best
                continue
        optimality_gap = attempt.optimality_gap()
        if stalled or not rounds_left or (optimality_gap < tolerance and current.allowed):
            break
        attempt.run(tolerance)
        if attempt.gain < tolerance and optimality_gap > STUCK:
            attempt.axes *= 0.01 / np.sqrt(1 + optimality_gap)  # on a cliff, even SLSQP's shortest step may be too long
            attempt.run(tolerance * 1e-3)
        if attempt.best is current:
            break
        current, stalled = attempt.best, abs(attempt.gain) < tolerance
    if space.free and not current.allowed:
        return Optimum(current.params, -np.inf, np.inf)
    return Optimum(current.params, current.total, optimality_gap)
