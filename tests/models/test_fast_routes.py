"""The quick ways to a likelihood, its slopes and its peak, each beside the plain way."""

import numpy as np
import pytest
from scipy import stats

import tickvar
from tests.support import clustered_returns
from tickvar.models.estimation import optimizer
from tickvar.models.estimation.likelihood import Likelihood, Sample
from tickvar.models.estimation.parameter_space import ParameterSpace
from tickvar.models.model import Model

MOVED = {"gamma": -0.04, "psi": 0.2, "jump_mean": -0.4, "gamma_jump": 0.03, "alpha_jump": -0.02, "skew": 0.1}


@pytest.mark.parametrize("outlier", [1, 40])
@pytest.mark.parametrize(
    ("name", "dist"),
    [
        ("gjr", "t"),
        ("igarch", "ged"),
        ("hygarch", "t"),
        ("egarch", "skewt"),
        ("auto", "t"),
        ("egarch-jump", "normal"),
        ("rs-garch", "t"),
        ("rs-figarch", "normal"),
    ],
)
def test_slopes_and_their_outer_product_equal_those_of_differences(name, dist, outlier):
    model, returns = Model.named(name, dist, "zero", 50), clustered_returns(701, size=1.0)
    returns[::9], returns[300] = 0.0, -outlier
    inputs = np.full((len(returns), model.variance.inputs), np.nan)
    likelihood = Likelihood(model, Sample(returns, inputs, burn_in=3, for_forecasts=True))
    space = ParameterSpace(likelihood, {})
    point = space.point({key: MOVED.get(key, value) for key, value in model.defaults().items()})
    moves = 1e-6 * np.eye(len(point))
    rows = np.array([space.terms(point + move) - space.terms(point - move) for move in moves]) / 2e-6
    totals = [(space.at(point + move).total - space.at(point - move).total) / 2e-6 for move in moves]
    scores, sizes = space.at(point).scores, np.maximum(np.linalg.norm(rows, axis=1), 1.0)
    np.testing.assert_allclose(scores.gradient / sizes, totals / sizes, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(
        *(each / np.outer(sizes, sizes) for each in (scores.outer_product(), rows @ rows.T)), atol=1e-3
    )


@pytest.mark.parametrize("count", [1, 2, 63, 64, 65])
def test_garch_in_pairs_equals_its_step_at_any_length(count):
    model, shocks = Model.named("gjr", "t", "zero"), clustered_returns(100, size=1.0)[:count]
    params, inputs = model.defaults() | {"gamma": 0.04}, np.empty((count, 0))
    quick = model.variance.path(params, np.zeros(0), shocks, inputs).variances
    np.testing.assert_allclose(quick, model.run(params, shocks, inputs).sigmas ** 2, rtol=1e-13)


@pytest.mark.parametrize("later_size", [1.0, 1e-20, 1e20], ids=["usual", "underflow", "overflow"])
def test_students_sum_by_products_equals_scipys_however_far_the_variance_moves(later_size):
    random, student = np.random.default_rng(0), Model.named("garch", "t", "zero").distribution
    variances = random.lognormal(size=1000) * np.repeat([1.0, later_size], 500)
    shocks = np.sqrt(variances) * random.standard_t(3, size=1000)
    expected = stats.t(5, scale=np.sqrt(0.6 * variances)).logpdf(shocks).sum()
    assert student.densities({"nu": 5.0}, shocks, variances).total == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("name", ["garch", "gjr", "egarch", "figarch"])
def test_free_steps_reach_the_peak_that_slsqp_alone_does(monkeypatch, name):
    returns = clustered_returns(3000)
    quick = tickvar.fit(returns, name)
    monkeypatch.setattr(optimizer, "MAX_FREE_STEPS", 0)
    assert quick.converged
    assert quick.loglik == pytest.approx(tickvar.fit(returns, name).loglik, abs=1e-5)
