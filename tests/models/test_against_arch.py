"""Variance paths at fixed parameters, beside the package `arch`, once start-up effects have died away."""

import numpy as np
import pytest
from arch import univariate as peer

import tickvar
from tests.support import clustered_returns

RETURNS = clustered_returns(3000, size=1.0)
FIGARCH = {"omega": 0.05, "phi": 0.2, "d": 0.45, "beta": 0.5}
GARCH = {"omega": 0.05, "alpha": 0.06, "alpha_2": 0.03, "beta": 0.5, "beta_2": 0.3}
EGARCH = {"omega": 0.2, "phi": 0.95, "psi": 0, "gamma": -0.05, "alpha": 0.2}
CASES = [
    ("arch", (2, 0), {"omega": 0.5, "alpha": 0.2, "alpha_2": 0.1}, peer.ARCH(2), None),
    ("garch", (2, 2), GARCH, peer.GARCH(2, 0, 2), None),
    ("igarch", None, {"omega": 0.01, "alpha": 0.1}, peer.GARCH(), [0.01, 0.1, 0.9]),
    ("gjr", None, {"omega": 0.05, "alpha": 0.04, "gamma": 0.1, "beta": 0.85}, peer.GARCH(1, 1, 1), None),
    (
        "aparch",
        None,
        {"omega": 0.05, "alpha": 0.1, "gamma": 0.3, "beta": 0.85, "delta": 1.4},
        peer.APARCH(1, 1, 1),
        None,
    ),
    ("ewma", None, {"decay": 0.94}, peer.EWMAVariance(0.94), []),
    ("figarch", None, FIGARCH, peer.FIGARCH(), None),
    ("fiaparch", None, FIGARCH | {"gamma": 0, "delta": 1.5}, peer.FIGARCH(power=1.5), [*FIGARCH.values()]),
    ("egarch", None, EGARCH, peer.EGARCH(1, 1, 1), [0.2 * 0.05, 0.2, -0.05, 0.95]),
    ("egarch", None, EGARCH | {"psi": -0.5}, peer.EGARCH(2, 2, 1), [0.2 * 0.05, 0.2, -0.1, -0.05, 0.025, 0.95]),
]


@pytest.mark.parametrize(("name", "order", "params", "process", "values"), CASES, ids=[case[0] for case in CASES])
def test_variance_paths_are_equal(name, order, params, process, values):
    ours = tickvar.fit(RETURNS, name, "normal", "zero", order=order, fixed=params).volatility
    theirs = peer.ZeroMean(RETURNS, volatility=process).fix([*params.values()] if values is None else values)
    np.testing.assert_allclose(ours[1500:], theirs.conditional_volatility[1500:], rtol=1e-9)


def test_an_autoregressive_mean_gives_the_same_residuals():
    params = {"mu": 0.1, "ar": -0.3, "omega": 0.05, "alpha": 0.1, "beta": 0.8}
    ours = tickvar.fit(RETURNS, "garch", "normal", "ar1", fixed=params).residuals
    theirs = peer.ARX(RETURNS, lags=1, volatility=peer.GARCH()).fix([*params.values()]).std_resid
    np.testing.assert_allclose(ours[500:], theirs[500:], rtol=1e-9)
