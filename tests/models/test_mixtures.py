"""Jumps and regimes: VaR, ES and pit come from the mixture itself."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

import tickvar
from tests.models import slow
from tests.support import bars_of, clustered_returns
from tickvar.models.catalogue import DISTRIBUTIONS
from tickvar.models.model import Model
from tickvar.models.saved_fit import SavedFit
from tickvar.models.simulation import simulate

SHOCKS = clustered_returns(300, size=1.0)
SHOCKS /= np.sqrt(np.mean(SHOCKS**2))  # so that the engine and the slow version start alike
REGIMES = Model.named("rs-garch", "normal", "zero")


def plain_rows(new_engine, model, params, returns):
    engine = new_engine(params=SavedFit.of(model, params, 1.0), refit_every=0, plain=True)
    return engine.run(bars_of(returns))[1:]


def test_jump_forecasts_are_those_of_the_poisson_mixture(new_engine):
    model = Model.named("fiegarch-jump", "normal", "zero", 50)
    params = model.defaults() | {"jump_mean": -0.8, "gamma_jump": -0.03}
    rows = plain_rows(new_engine, model, params, SHOCKS)
    for row, (weights, centres, spreads, calm) in zip(
        rows.itertuples(), slow.with_jumps(params, SHOCKS, 50), strict=True
    ):
        parts = stats.norm(centres, spreads)
        assert weights @ parts.cdf(-row.var_long_99) == pytest.approx(0.01, rel=1e-8)
        assert weights @ parts.sf(row.var_short_99_9) == pytest.approx(0.001, rel=1e-7)
        assert (row.pit, row.jump_probability) == pytest.approx((weights @ parts.cdf(row.log_return), 1 - calm))
    loss = integrate.quad(lambda x: -x * weights @ parts.pdf(x), -np.inf, -row.var_long_99)[0]
    assert row.es_long_99 == pytest.approx(loss / 0.01, rel=1e-7)
    assert rows.jump_intensity.iloc[-2] == pytest.approx(weights @ np.arange(51))


@pytest.mark.parametrize("dist", ["normal", "skewt", "nts"])
def test_regime_forecasts_are_those_of_the_predicted_mixture(new_engine, dist):
    model = Model.named("rs-garch", dist, "zero")
    params = model.defaults() | {name: -0.2 for name in ("skew", "nts_beta") if name in model.defaults()}
    rows, spreads = plain_rows(new_engine, model, params, SHOCKS), np.sqrt(slow.regime_variances(params, SHOCKS, 0))
    calm = (params["p11"] * rows.regime1_probability + (1 - params["p22"]) * rows.regime2_probability).shift()
    weights = np.column_stack([calm, 1 - calm])

    def mixed(curve, values, scales=1):
        return (weights * scales * curve(values.to_numpy()[:, None] / spreads, params)).sum(axis=1)[1:]

    distribution = DISTRIBUTIONS[dist]
    np.testing.assert_allclose(mixed(distribution.cdf, -rows.var_long_99), 0.01, rtol=1e-4)
    np.testing.assert_allclose(1 - mixed(distribution.cdf, rows.var_short_99), 0.01, rtol=1e-4)
    np.testing.assert_allclose(mixed(distribution.cdf, rows.log_return), rows.pit[1:], rtol=1e-4)
    np.testing.assert_allclose(
        mixed(distribution.partial_loss, -rows.var_long_99, spreads) / 0.01, rows.es_long_99[1:], rtol=1e-4
    )


@pytest.mark.parametrize("name", ["egarch-jump", "rs-garch", "rs-figarch"])
def test_a_50_sigma_return_underflows_nothing(new_engine, name):
    model, returns = Model.named(name, "normal", "zero"), np.concatenate([SHOCKS, [-150.0], SHOCKS])
    rows = plain_rows(new_engine, model, model.defaults(), returns)
    assert rows.log_return.iloc[300] < -50 * rows.volatility.iloc[300]
    assert np.isfinite(rows.select_dtypes(float)).all(axis=None)
    assert rows.iloc[300, -1] == pytest.approx(1)  # it was a jump, or the wild regime
    assert np.isfinite(tickvar.fit(returns, name, mean="zero", fixed=model.defaults()).loglik)


def test_smoothed_probabilities_equal_a_sum_over_every_path():
    params, shocks = REGIMES.defaults(), SHOCKS[:8] * [1, 1, 4, 3, 1, 1, 0.1, 1]
    chain = np.array([[0.98, 0.02], [0.1, 0.9]])
    densities = stats.norm.pdf(shocks[:, None], scale=np.sqrt(slow.regime_variances(params, shocks, 0)))
    paths = np.array(list(product((0, 1), repeat=8)))
    weights = np.array([5, 1])[paths[:, 0]] * (
        chain[paths[:, :-1], paths[:, 1:]] * densities[range(1, 8), paths[:, 1:]]
    ).prod(1)
    smoothed = REGIMES.variance.smoothed(params, DISTRIBUTIONS["normal"].table({}), shocks)
    np.testing.assert_allclose(smoothed[:, 1], weights @ paths / weights.sum())


def test_both_stationarity_conditions_cross_1_together():
    """A GARCH is a FIGARCH with d = 0, and here its wild regime alone would be explosive."""
    long = Model.named("rs-figarch", "normal", "zero")
    verdicts = set()
    for stay in np.linspace(0.5, 0.999, 25):
        short = REGIMES.defaults() | {"regime2_alpha": 0.3, "p22": stay}
        same = short | {f"regime{k}_phi": short[f"regime{k}_alpha"] + short[f"regime{k}_beta"] for k in (1, 2)}
        verdict = REGIMES.variance.persistence(short) < 1
        assert verdict == (long.variance.persistence(same | {"regime1_d": 0, "regime2_d": 0}) < 1)
        verdicts.add(verdict)
    assert verdicts == {True, False}


def test_a_second_regime_is_found_only_where_there_is_one():
    two = simulate(REGIMES, REGIMES.defaults() | {"regime2_omega": 1.5}, 600, seed=1)
    result = tickvar.fit(two, "rs-garch", mean="zero")
    assert result.second_regime_test(9).p_value == 0.1
    wild = result.smoothed_probabilities[:, 1] > 0.5
    assert two[wild].std() > two[~wild].std()
    garch = Model.named("garch", "normal", "zero")
    one = simulate(garch, garch.defaults(), 600, seed=1)
    assert tickvar.fit(one, "rs-garch", mean="zero").second_regime_test(9).p_value > 0.1
