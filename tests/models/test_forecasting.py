"""Multi-step variances: against `arch` where it has closed forms, and against the models' own simulated futures."""

import copy

import numpy as np
import pytest
from arch import arch_model
from arch.univariate import EWMAVariance, ZeroMean

import tickvar
from tests.support import clustered_returns
from tickvar.filters.volatility.interface import MAX_COMPONENTS, Component
from tickvar.models import catalogue, forecasting
from tickvar.models.model import Model
from tickvar.models.simulation import generate, simulate

RETURNS = clustered_returns(2500, size=1.0)
PATHS, STEPS = 6000, 60
# Beside the defaults, so that every term counts.
TERMS = {
    "mu": 0.1,
    "ar": 0.4,
    "ma": -0.1,
    "delta": 1.3,
    "amplitude": 0.85,
    "kink_slope": -0.2,
    "psi": 0.3,
    "skew": -0.3,
}
TERMS |= {"theta": 0.5, "nu": 9.0, "gamma": 0.04, "gamma_2": -0.03, "alpha_2": 0.02, "beta_2": 0.01, "phi_2": -0.05}
TERMS |= {"jump_mean": -0.5, "jump_sd": 2.0, "gamma_jump": -0.02, "alpha_jump": -0.03, "regime2_d": 0.55}
TERMS |= {"lag_1": 0.15, "lag_2": -0.05, "drift": 0.1, "leverage": -0.03, "trend": 0.02}
# Beyond the simulation's own error, for the models whose forecast is an approximation. docs/horizons.md states them.
TOLERANCES = {"aparch": 0.01, "fiaparch": 0.01, "egarch-jump": 0.03, "fiegarch-jump": 0.03, "auto": 0.06}


@pytest.mark.parametrize(
    ("name", "order", "params", "theirs"),
    [
        ("arch", (2, 0), {"omega": 0.5, "alpha": 0.3, "alpha_2": 0.2}, {"vol": "ARCH", "p": 2}),
        ("garch", (2, 2), {"omega": 0.1, "alpha": 0.1, "alpha_2": 0.05, "beta": 0.5, "beta_2": 0.3}, {"p": 2, "q": 2}),
        ("gjr", (1, 1), {"omega": 0.05, "alpha": 0.03, "gamma": 0.1, "beta": 0.9}, {"o": 1}),
        ("figarch", None, {"omega": 0.05, "phi": 0.2, "d": 0.4, "beta": 0.5}, {"vol": "FIGARCH"}),
    ],
)
def test_variances_equal_those_of_arch(name, order, params, theirs):
    ours = tickvar.fit(RETURNS, model=name, dist="normal", mean="zero", order=order, fixed=params)
    expected = arch_model(RETURNS, mean="Zero", **theirs).fix(list(params.values())).forecast(horizon=1200)
    np.testing.assert_allclose(ours.forecast(1200), expected.residual_variance.iloc[-1], rtol=1e-9)


def test_ewma_stays_level_as_in_arch():
    expected = ZeroMean(RETURNS, volatility=EWMAVariance(0.94)).fix([]).forecast(horizon=5).variance.iloc[-1]
    np.testing.assert_allclose(tickvar.fit(RETURNS, model="ewma", mean="zero").forecast(5), expected, rtol=1e-9)


def futures(model, params, model_state):
    """By simulated path and step: the variance, and the squared deviation of the sum of returns so far."""
    random, variance = np.random.default_rng(1), model.variance
    even = np.tile((np.arange(PATHS) + 0.5) / PATHS, (STEPS, 1))  # every step meets the whole distribution
    draws = random.permuted(np.tile(model.distribution.quantile(even[0], params), (STEPS, 1)), axis=1).T.copy()
    picks = random.permuted(even, axis=1).T.copy()
    returns, variances = np.empty((2, PATHS, STEPS))
    parts, unknown = Component.blank(MAX_COMPONENTS), np.full((STEPS, variance.inputs), np.nan)
    for path, drawn in enumerate(draws):
        own = model_state._replace(mean=model_state.mean.copy(), state=model_state.state.copy())
        generate(variance.step_handle, variance.mix_handle, own, unknown[0], parts, drawn, picks[path], returns[path])
        shocks = model.shocks(params, returns[path], model_state.mean.copy())
        variances[path] = variance.run(model_state.constants, model_state.state.copy(), shocks, unknown).variances
    return variances, (returns - returns.mean(axis=0)).cumsum(axis=1) ** 2


@pytest.mark.parametrize("name", [name for name, kind in catalogue.VARIANCES.items() if not kind.daily])
def test_variances_equal_the_mean_of_simulated_futures(name):
    kind = catalogue.VARIANCES[name]
    dist = "skewt" if kind.default_dist == "t" else None
    model = Model.named(name, dist, "arma11", 40, (2, 2) if kind.takes_order and name != "arch" else None)
    params = {key: TERMS.get(key, value) for key, value in model.defaults().items()}
    params |= {"beta": 0.84} if name in ("garch", "gjr", "aparch") else {}
    past = simulate(model, params, 3000, seed=2)
    past[-3:] = np.array([-3, 2, -3]) * past.std()  # so that the forecast has somewhere to come back from
    model_state = model.run(params, past, np.full((len(past), kind.inputs), np.nan)).model_state
    for summed, paths in enumerate(futures(model, params, copy.deepcopy(model_state))):
        mean, error = paths.mean(axis=0), paths.std(axis=0) / np.sqrt(PATHS)
        miss = np.abs(forecasting.forecast(model, params, model_state, STEPS, summed) - mean)
        assert (miss <= 4 * error + TOLERANCES.get(name, 1e-9) * mean).all(), (miss / mean).max()


@pytest.mark.parametrize("steps", [0, 2.5, "3", 10**9])
def test_a_bad_number_of_steps_is_refused(steps):
    with pytest.raises(tickvar.InputError, match="steps"):
        tickvar.fit(RETURNS, model="ewma").forecast(steps)
