import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.tsa import stattools

import tickvar
from tests.support import bars_of, clustered_returns

BARS = bars_of(clustered_returns(12_000))
OPTIONS = {"levels": (0.95,), "plain": True, "refit_every": 0, "window": 2000}


def test_the_true_model_wins_and_its_figures_are_those_of_its_own_rows(new_engine):
    found = tickvar.compare(BARS, ["historical", "garch:t"], rank_by="mse", **OPTIONS).set_index("model")
    assert found.verdict.to_dict() == {"garch:t": "best", "historical:empirical": "worse"}
    best, other = (new_engine(model, **OPTIONS).run(BARS).query("ready") for model in ("garch", "historical"))
    returns, winner = best.log_return, found.loc["garch:t"]
    assert winner.violations_short_95 == best.violation_short_95.sum()
    errors = returns + best.var_long_95
    assert winner.pinball_long_95 == pytest.approx(np.maximum(0.05 * errors, -0.95 * errors).mean())
    assert winner.mz_slope == pytest.approx(np.polyfit(best.volatility**2, returns**2, 1)[0])
    assert winner.aic == pytest.approx(tickvar.fit(returns[-2000:], "garch", "t", "zero").aic)
    peer = stattools.diebold_mariano_test(returns**2, other.volatility**2, best.volatility**2, harvey_adj=True)
    assert found.dm_statistic.iloc[1] == pytest.approx(peer.statistic)


def test_pairs_for_each_symbol_that_was_scored(caplog):
    bars = pd.concat([BARS[:1500], BARS[:50].assign(symbol="SHORT")])
    pairs = tickvar.compare(bars, "ewma,garch", pairwise=True, **OPTIONS)
    assert pairs.symbol.tolist() == ["SIM", "SIM"]
    assert pairs.dm_statistic[0] == pytest.approx(-pairs.dm_statistic[1])
    assert "'SHORT' ended within the warm-up" in caplog.text


def test_a_file_is_read_on_the_clock_of_its_calendar(tmp_path):
    path, wall = tmp_path / "bars.csv", pd.date_range("2024-03-04 09:30", periods=1500, freq="min")
    BARS[:1500].assign(timestamp=wall).to_csv(path, index=False)
    news = pd.DataFrame({"timestamp": [wall[1300].tz_localize("America/New_York")], "kind": ["rates"]})
    options = {"calendar": "XNYS", "announcements": news, "levels": (0.95,), "refit_every": 0}
    expected = tickvar.compare(tickvar.read_bars(path, "America/New_York"), "ewma,garch", **options)
    pd.testing.assert_frame_equal(tickvar.compare(path, "ewma,garch", **options), expected)


@pytest.mark.parametrize(
    ("models", "message"),
    [("garch", "at least two"), ("garch,garch:t", "each once"), ("garch,", "names no"), ("ewma,garch", "warm-up")],
)
def test_a_comparison_that_cannot_be_made(models, message):
    with pytest.raises(tickvar.InputError, match=message):
        tickvar.compare(BARS[:200], models)


def findings(returns, **options):
    return set(tickvar.diagnose(returns, **options).dropna(subset="finding").test)


def test_a_diagnosis_finds_what_was_put_in_and_no_more():
    noise = np.random.default_rng(0).normal(size=8000)
    assert findings(noise) == set()
    assert findings(signal.lfilter([1], [1, -0.15], noise)) == {"ljung_box"}
    assert findings(noise.cumsum()) == {"adf"}
    assert "zero_share" in findings(noise.round())
    assert "sign_bias" in findings(noise[1:] * np.where(noise[:-1] < 0, 1.3, 1))
    lasting = signal.fftconvolve(np.random.default_rng(1).normal(size=8000), np.arange(1, 8001) ** -0.6)[:8000]
    assert "whittle" in findings(noise * np.exp(0.3 * lasting))


def test_a_fit_takes_the_clusters_out_and_leaves_the_tails():
    returns = clustered_returns(8000)
    assert {"ljung_box", "jarque_bera"} <= findings(returns)
    assert findings(returns, model="garch") == {"jarque_bera"}


@pytest.mark.parametrize("returns", [np.zeros(500), np.ones(5), [np.nan] * 200, BARS])
def test_what_is_no_series_of_returns(returns):
    with pytest.raises(tickvar.InputError):
        tickvar.diagnose(returns)
