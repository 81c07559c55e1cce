import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tickvar
from tests.support import SAMPLES, bars_of, clustered_returns, market_data
from tickvar.models import catalogue
from tickvar.models.estimation import optimizer
from tickvar.models.model import Model
from tickvar.models.simulation import simulate

RETURNS = clustered_returns(2000)


@pytest.mark.parametrize(
    ("name", "dist", "mean"),
    [("garch", "t", "arma11"), ("gjr", "ged", "ma1"), ("egarch", "skewt", "ar1"), ("figarch", "nts", "constant")],
)
def test_means_and_distributions_are_recovered_within_their_standard_errors(name, dist, mean):
    model = Model.named(name, dist, mean)
    moved = {"mu": 0.05, "ar": 0.4, "ma": 0.2, "skew": -0.2, "nts_beta": -0.1, "gamma": 0.03}
    truth = model.rescale({key: moved.get(key, value) for key, value in model.defaults().items()}, 3e-4)
    result = tickvar.fit(simulate(model, truth, 15_000, seed=2, scale=3e-4), name, dist, mean)
    for key, value in truth.items():
        assert abs(result.params[key] - value) < 3.5 * result.std_errors["sandwich"][key], key


@pytest.mark.parametrize("name", ["garch", "aparch", "egarch", "fiaparch"])
def test_the_size_of_the_returns_does_not_matter(name):
    small, large = (tickvar.fit(RETURNS * factor, name) for factor in (1, 1e4))
    assert large.loglik + len(RETURNS) * np.log(1e4) == pytest.approx(small.loglik, abs=1e-4)
    np.testing.assert_allclose(large.volatility, 1e4 * small.volatility, rtol=1e-3)


@pytest.mark.parametrize("series", ["spx_2018", "yandex_2015", "xrp_2017"])
@pytest.mark.parametrize(
    ("larger", "smaller"),
    [
        (("hygarch", "t"), ("figarch", "t")),
        (("fiaparch", "t"), ("figarch", "t")),
        (("fiegarch", "t"), ("egarch", "t")),
        (("egarch-jump", "normal"), ("egarch", "normal")),
        (("rs-figarch", "normal"), ("figarch", "normal")),
        (("garch", "skewt"), ("garch", "t")),
    ],
    ids="-".join,
)
def test_no_model_scores_below_one_that_it_nests(series, larger, smaller):
    returns = np.log(pd.read_parquet(market_data(f"bars/{series}.parquet")).close).diff()[30_000:31_500]
    assert tickvar.fit(returns, *larger).loglik >= tickvar.fit(returns, *smaller).loglik - 1e-4


def test_weights_outside_the_usual_box_are_admitted_and_negative_ones_are_not():
    tickvar.fit(RETURNS, "figarch", fixed={"phi": 0.9, "d": 0.2, "beta": 0.92})
    with pytest.raises(tickvar.InputError, match="No admissible"):
        tickvar.fit(RETURNS, "figarch", fixed={"phi": 0.1, "d": 0.2, "beta": 0.9})


def test_a_search_that_is_cut_short_does_not_claim_to_have_converged(monkeypatch):
    monkeypatch.setattr(optimizer, "ROUNDS", 0)
    assert not tickvar.fit(RETURNS, "garch").converged


def test_information_criteria_and_the_likelihood_ratio_count_free_parameters():
    large, small = tickvar.fit(RETURNS, "gjr", "skewt"), tickvar.fit(RETURNS, "garch", "t", fixed={"mu": 0})
    assert (large.aic, small.bic) == pytest.approx((14 - 2 * large.loglik, 4 * np.log(2000) - 2 * small.loglik))
    statistic = 2 * (large.loglik - small.loglik)
    assert large.likelihood_ratio(small) == pytest.approx((statistic, 3, stats.chi2.sf(statistic, 3)))
    assert small.persistence == pytest.approx(small.params["alpha"] + small.params["beta"])
    for other, message in (
        (tickvar.fit(RETURNS, "egarch"), "no special case"),
        (tickvar.fit(RETURNS[1:]), "different"),
    ):
        with pytest.raises(tickvar.InputError, match=message):
            large.likelihood_ratio(other)


@pytest.mark.parametrize(
    ("returns", "options", "message"),
    [
        (np.full(500, 0.01), {}, "constant"),
        (RETURNS[:50], {}, "at least 100"),
        (np.append(np.nan, RETURNS), {}, "position 0 is nan"),
        (RETURNS, {"fixed": {"alhpa": 0.1}}, "Did you mean alpha"),
        (RETURNS, {"fixed": {"nu": 1.5}}, "nu is 1.5"),
        (RETURNS, {"model": "egarch-jump", "dist": "t"}, "come from the jumps"),
        (RETURNS, {"model": "rs-garch", "dist": "empirical"}, "no one regime"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(returns, options, message):
    with pytest.raises(tickvar.InputError, match=message):
        tickvar.fit(returns, **options)


@pytest.mark.parametrize("dist", catalogue.DISTRIBUTIONS)
def test_a_saved_fit_forecasts_in_an_engine_as_it_did_in_the_fit(tmp_path, new_engine, dist):
    result = tickvar.fit(RETURNS, "igarch", dist, "arma11")
    result.save(tmp_path / "fit.json")
    rows = new_engine(params=tmp_path / "fit.json", refit_every=0, plain=True).run(bars_of(RETURNS))
    assert rows.ready[1:].all()
    np.testing.assert_allclose(rows.volatility[501:], result.volatility[500:], rtol=1e-7)
    assert 0.003 < rows.violation_long_99.mean() < 0.025


def test_a_fit_of_version_1_still_opens(new_engine):
    """The sample is a fit to generated returns."""
    params = json.loads((SAMPLES / "fit-v1.json").read_text())["params"]
    rows = new_engine(params=SAMPLES / "fit-v1.json", refit_every=0, plain=True).run(bars_of(RETURNS))
    expected = tickvar.fit(RETURNS, "gjr", "skewt", "ar1", fixed=params).volatility
    np.testing.assert_allclose(rows.volatility[501:], expected[500:], rtol=1e-7)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"version": 2}, {}, "Upgrade"),
        ({"params": {"mu": 0}}, {}, "needs a value"),
        ({}, {"model": "garch"}, "for gjr"),
    ],
)
def test_a_saved_fit_that_does_not_suit_is_refused(tmp_path, change, options, message):
    (tmp_path / "fit.json").write_text(json.dumps(json.loads((SAMPLES / "fit-v1.json").read_text()) | change))
    with pytest.raises(tickvar.InputError, match=message):
        tickvar.Engine(params=tmp_path / "fit.json", **options)
