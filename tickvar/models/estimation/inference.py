"""Standard errors of a fit, and whether one model nests another."""

from itertools import combinations_with_replacement

import numpy as np

from tickvar.arrays import Floats
from tickvar.models import catalogue
from tickvar.models.estimation.likelihood import Likelihood
from tickvar.models.estimation.parameter_space import ParameterSpace
from tickvar.models.model import Model
from tickvar.models.parameters import Params

KINDS = ("hessian", "outer_product", "sandwich")
STEP = 0.03  # in standard errors: small for a smooth likelihood, yet wide enough to average over the kinks of |z|
DAILY_STEP = 0.5  # the place of the news function's kink shows only in the few days that a step carries across it


def standard_errors(likelihood: Likelihood, params: Params, fixed: Params) -> dict[str, dict[str, float]]:
    """By kind, then by name. NaN marks a parameter that is fixed, on a bound, or not identified."""
    errors = {kind: dict.fromkeys(params, np.nan) for kind in KINDS}
    whole = ParameterSpace(likelihood, fixed)
    if not whole.free:
        return errors
    point = whole.point(params)
    with np.errstate(divide="ignore"):
        steps = (DAILY_STEP if likelihood.model.variance.daily else STEP) / np.sqrt(
            np.diag(whole.at(point).scores.outer_product())
        )
    inside = (point - 2 * steps > whole.low) & (point + 2 * steps < whole.high)
    if not inside.any():
        return errors
    moves = np.diag(np.where(inside, steps, 0.0))[inside]
    names = [each.name for each, free in zip(whole.free, inside, strict=True) if free]

    def values(at: Floats) -> Floats:
        moved = whole.params(at)
        return np.array([moved[name] for name in names])

    def terms_and_prior(at: Floats) -> Floats:
        return np.append(whole.terms(at), likelihood.log_prior(whole.params(at)))

    # Derivatives are per move, so the matrices are well scaled whatever the parameters' units.
    scores = np.array([whole.terms(point + move) - whole.terms(point - move) for move in moves]) / 2
    to_user = np.array([values(point + move) - values(point - move) for move in moves]).T / 2
    hessian = np.empty((len(moves), len(moves)))
    for i, j in combinations_with_replacement(range(len(moves)), 2):
        corners = (a * b * terms_and_prior(point + a * moves[i] + b * moves[j]) for a in (1, -1) for b in (1, -1))
        hessian[i, j] = hessian[j, i] = -np.sum(sum(corners)) / 4
    outer, bread = scores @ scores.T, _inverse(hessian)
    for kind, covariance in zip(KINDS, (bread, _inverse(outer), bread @ outer @ bread), strict=True):
        errors[kind].update(zip(names, np.sqrt(np.diag(to_user @ covariance @ to_user.T)).tolist(), strict=True))
    return errors


def _inverse(information: Floats) -> Floats:
    """All NaN unless the matrix is positive definite, as it is at a true optimum."""
    if np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 1e-10 * np.abs(information).max():
        return np.asarray(np.linalg.inv(information), dtype=np.float64)
    return np.full_like(information, np.nan)


def is_nested(small: Model, large: Model) -> bool:
    """Whether `small` is `large` with some parameters held, perhaps at a limit."""
    means = set(catalogue.MEANS[small.mean]) <= set(catalogue.MEANS[large.mean])
    dists = small.dist in (large.dist, large.distribution.nests, "normal")
    orders = small.order[0] <= large.order[0] and small.order[1] <= large.order[1]
    return means and dists and orders and small.lags == large.lags and small.name in _within(large.name)


def _within(name: str) -> set[str]:
    kind = catalogue.VARIANCES[name]
    return {name}.union(*(_within(simpler) for simpler in (*kind.nests, *kind.contains)))
