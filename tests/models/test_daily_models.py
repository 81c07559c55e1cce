"""The likelihoods, fits and simulations of the daily models."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

import tickvar
from tests.models import slow
from tickvar.models import catalogue
from tickvar.models.estimation.daily import SimulatedLikelihood
from tickvar.models.model import Model
from tickvar.models.simulation import simulate_days

NEWS = {"gamma": -0.05, "alpha": 0.05, "kink_slope": -0.2, "kink": 0.9}
NO_NEWS = {"gamma": 0.0, "alpha": 0.0, "kink_slope": 0.0}
SHORT = {"level": -4.6, "phi": 0.93, "shock_sd": 0.15, "noise_sd": 0.3, "return_ratio": 1.2} | NEWS
LONG = SHORT | {"d": 0.47, "phi": 0.44}
FALLS = {"fall_day": -4.0, "fall_week": -6.0, "fall_month": -3.0}
LHAR = {"intercept": -0.9, "day": 0.35, "week": 0.3, "month": 0.17, "shock_sd": 0.25, "return_ratio": 1.2} | FALLS
OWN = {"rv-arfima": LONG, "lhar": LHAR, "sv-return": {"gamma": -4.0, "alpha": 1.5}, "sv-mixed": {"alpha": 1.5}}
LATENT = [name for name, kind in catalogue.VARIANCES.items() if kind.daily and name != "lhar"]


def own_data(name, count, lags=None, **changes):
    model = Model.named(name, None, "zero", lags)
    values = SHORT | OWN.get(name, {}) | changes
    params = {each.name: values[each.name] for each in model.parameters}
    returns, realized = simulate_days(model, params, count, seed=1, scale=0.01)
    return params, returns, realized if model.variance.realized else None


def logs_of(realized, count):
    return np.full(count, np.nan) if realized is None else 0.5 * np.log(realized)


def lag_matrix(params, count, lags):
    column = np.concatenate([[1], -slow.log_weights(params, lags), np.zeros(count)])[:count]
    return np.tril(linalg.toeplitz(column))


def test_with_no_news_the_simulated_likelihood_is_the_exact_gaussian_one():
    params, returns, realized = own_data("rv-arfima", 1200, **NO_NEWS)
    result = tickvar.fit(returns, "rv-arfima", mean="zero", realized=realized, fixed=params)
    sds = np.append(params["shock_sd"] / np.sqrt(1 - params["phi"] ** 2), np.full(1199, params["shock_sd"]))
    root = linalg.solve_triangular(lag_matrix(params, 1200, 1000), np.diag(sds), lower=True)
    factor = linalg.cholesky(root @ root.T + params["noise_sd"] ** 2 * np.eye(1200), lower=True)
    whitened = linalg.solve_triangular(factor, 0.5 * np.log(realized) - params["level"], lower=True)
    exact = stats.norm.logpdf(whitened).sum() - np.log(np.diag(factor)).sum()
    assert 0 < result.simulation_error < 0.02
    assert abs(result.loglik - exact) < 3 * result.simulation_error


def test_with_no_news_and_short_memory_the_fit_is_kalmans():
    _, returns, realized = own_data("rv-ar", 600, **NO_NEWS)
    result = tickvar.fit(returns, "rv-ar", mean="zero", realized=realized, fixed=NO_NEWS)
    peer = sm.tsa.SARIMAX(0.5 * np.log(realized), exog=np.ones(600), measurement_error=True)
    ours = [
        result.params["level"],
        result.params["phi"],
        result.params["noise_sd"] ** 2,
        result.params["shock_sd"] ** 2,
    ]
    assert result.loglik == pytest.approx(peer.loglike(np.array(ours)), abs=1e-5)
    theirs = peer.fit(ours, method="nm", maxiter=500, disp=False, cov_type="approx")
    assert theirs.llf - result.loglik < 0.01
    errors = [result.std_errors["hessian"][name] for name in ("level", "phi")]
    np.testing.assert_allclose(errors, theirs.bse[:2], rtol=0.02)
    assert result.aic == pytest.approx(theirs.aic, abs=0.02)


@pytest.mark.parametrize("name", [name for name in LATENT if name != "rv-arfima"])
def test_likelihood_and_forecasts_equal_those_of_numerical_integration(name):
    params, returns, realized = own_data(name, 300)
    if realized is not None:
        realized[[0, 7, *range(100, 130), 299]] = np.nan
    result = tickvar.fit(returns, name, mean="zero", realized=realized, fixed=params, burn_in=50)
    densities, variances = np.transpose(list(slow.on_a_grid(name, params, returns, logs_of(realized, 300))))
    assert result.simulation_error < 0.05
    assert abs(result.loglik - densities[50:].sum()) < 3 * result.simulation_error
    misses = np.abs(np.log(result.volatility / np.sqrt(variances)))
    assert misses.mean() < 0.01
    assert misses.max() < 0.06


def test_with_long_memory_and_news_the_likelihood_is_a_particle_filters():
    params, returns, realized = own_data("rv-arfima", 100, lags=30)
    realized[40:45] = np.nan
    result = tickvar.fit(returns, "rv-arfima", mean="zero", realized=realized, fixed=params, lags=30)
    particles = slow.by_particles(params, returns, logs_of(realized, 100), 30, count=30_000)
    assert result.loglik == pytest.approx(particles, abs=0.15)


def test_with_no_noise_a_simulation_and_the_likelihood_follow_the_equation():
    params, returns, realized = own_data("rv-arfima", 1500, lags=40, noise_sd=0.0)
    h = 0.5 * np.log(realized)
    news = slow.latent_news("rv-arfima", params, returns, h)
    errors = (lag_matrix(params, 1500, 40) @ (h - params["level"]))[40:] - news[39:-1]
    assert stats.kstest(errors / params["shock_sd"], "norm").pvalue > 0.01
    assert stats.kstest(returns / np.exp(h) / params["return_ratio"], "norm").pvalue > 0.01
    result = tickvar.fit(returns, "rv-arfima", mean="zero", realized=realized, fixed=params, lags=40, burn_in=40)
    assert result.simulation_error == 0
    assert result.loglik == pytest.approx(stats.norm.logpdf(errors, scale=params["shock_sd"]).sum(), abs=1e-6)


def test_the_stated_error_is_the_spread_over_seeds():
    params, returns, realized = own_data("rv-ar", 300)
    result = tickvar.fit(returns, "rv-ar", mean="zero", realized=realized, fixed=params)
    likelihood = SimulatedLikelihood(result._model, result._sample)
    logliks, errors = np.transpose([likelihood.pooled(params, seed) for seed in range(30)])
    assert errors.mean() == pytest.approx(logliks.std(ddof=1), rel=0.35)


@pytest.mark.parametrize("name", LATENT)
def test_a_fit_recovers_the_parameters_that_were_simulated(name):
    truth, returns, realized = own_data(name, 1000, lags=30)
    options = {"mean": "zero", "realized": realized, "lags": 30}
    result, at_truth = tickvar.fit(returns, name, **options), tickvar.fit(returns, name, fixed=truth, **options)
    assert result.converged
    assert 0 <= 2 * (result.loglik - at_truth.loglik) <= stats.chi2.ppf(0.9999, len(truth))
    assert result.params.get("return_ratio", 1.2) == pytest.approx(1.2, rel=0.1)


def test_the_kinds_of_standard_error_agree_on_a_models_own_data():
    _, returns, realized = own_data("rv-ar", 2000)
    errors = pd.DataFrame(tickvar.fit(returns, "rv-ar", realized=realized).std_errors)
    np.testing.assert_allclose(errors["hessian"], errors["outer_product"], rtol=0.3)


def test_lhar_is_least_squares():
    truth, returns, realized = own_data("lhar", 1500)
    result, logs = tickvar.fit(returns, "lhar", mean="zero", realized=realized, burn_in=20), 0.5 * np.log(realized)
    means = [pd.Series(each).rolling(span).mean().shift() for each in (logs, returns) for span in (1, 5, 20)]
    design = np.column_stack([np.ones(1500), *means[:3], *(each.clip(upper=0) for each in means[3:])])
    peer, names = sm.OLS(logs[20:], design[20:]).fit(), ["intercept", "day", "week", "month", *FALLS]
    assert np.abs(([result.params[name] for name in names] - peer.params) / peer.bse).max() < 0.01
    np.testing.assert_allclose([result.std_errors["hessian"][name] for name in names], peer.bse, rtol=0.01)
    assert result.loglik == pytest.approx(peer.llf, abs=1e-4)
    assert np.abs(([truth[name] for name in names] - peer.params) / peer.bse).max() < 3.5


@pytest.mark.parametrize("name", ["rv-ar", "lhar"])
def test_units_do_not_matter_and_a_mismatch_is_told(name, caplog):
    _, returns, realized = own_data(name, 400)
    usual, percent = (tickvar.fit(size * returns, name, realized=size**2 * realized) for size in (1, 100))
    assert not caplog.text
    mixed = tickvar.fit(returns, name, realized=1e4 * realized)
    assert "times the squared returns" in caplog.text
    np.testing.assert_allclose(percent.volatility, 100 * usual.volatility, rtol=0.005)
    np.testing.assert_allclose(mixed.volatility, usual.volatility, rtol=0.005)


def test_zero_negative_and_incredible_variances_count_as_missing(caplog):
    params, returns, realized = own_data("rv-ar", 200)

    def loglik(*odd):
        return tickvar.fit(returns, "rv-ar", mean="zero", realized=[*odd, *realized[3:]], fixed=params).loglik

    assert loglik(0.0, -1e-4, np.inf) == loglik(1e-12, 50.0, np.nan) == loglik(np.nan, np.nan, np.nan)
    assert "3 of 200 days have no realized variance" in caplog.text


def test_a_lasting_leap_in_the_variances_is_believed_in_the_end(caplog):
    params, returns, realized = own_data("rv-ar", 200)
    size = np.where(np.arange(200) < 100, 1, 0.01)
    tickvar.fit(size * returns, "rv-ar", mean="zero", realized=size**2 * realized, fixed=params, burn_in=1)
    assert 0 < int(caplog.messages[-1].partition(" of 200 days")[0]) < 10


def test_restrictions_are_tested_by_likelihood_ratio():
    _, returns, realized = own_data("rv-ar", 600)
    whole = tickvar.fit(returns, "rv-ar", realized=realized)
    for fixed, freedom in ((NO_NEWS, 4), ({"noise_sd": 0}, 1)):
        test = whole.likelihood_ratio(tickvar.fit(returns, "rv-ar", realized=realized, fixed=fixed))
        assert test.degrees_of_freedom == freedom
        assert test.p_value < 1e-4
    with pytest.raises(tickvar.InputError, match="different realized"):
        whole.likelihood_ratio(tickvar.fit(returns, "rv-ar", realized=realized[::-1], fixed=NO_NEWS))
    with pytest.raises(tickvar.InputError, match="no special case"):
        whole.likelihood_ratio(tickvar.fit(returns, "sv"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "rv-ar"}, "needs each day's realized variance"),
        ({"model": "sv", "realized": np.ones(200)}, "no use for realized"),
        ({"model": "lhar", "realized": np.ones(201)}, "one for each of the 200"),
        ({"model": "lhar", "realized": ["high"] * 200}, "not numbers"),
        ({"model": "lhar", "realized": np.ones(200)}, "50 different"),
        ({"model": "sv", "dist": "t"}, "empirical or normal"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(tickvar.InputError, match=message):
        tickvar.fit(np.random.default_rng(0).normal(size=200), **options)


def test_a_simulation_that_runs_away_is_refused():
    with pytest.raises(tickvar.InputError, match="runs away"):
        own_data("sv-return", 500, alpha=30.0)
