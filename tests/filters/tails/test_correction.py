import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tickvar
from tests.support import bars_of, clustered_returns, market_data
from tickvar.filters.tails import correction, pooled
from tickvar.replay.demo import TIMEZONE, simulated_markets


def loss(returns, long, short):
    return sum((each * ((each > 0) - 0.01)).mean() for each in (-returns - long, returns - short))


def broken(rows):
    return rows.violation_long_99 | rows.violation_short_99


def test_the_features_are_as_the_manual_defines_them(new_engine):
    bars = simulated_markets(3).query("symbol == 'SIM-COIN'").reset_index(drop=True)
    engine = new_engine("garch", timezone=TIMEZONE)
    rows = engine.run(bars)[1000:]
    bars, returns = bars[1000:], rows.log_return
    width = (rows.var_long_99 + rows.var_short_99) / (rows.multiplier_long_99 + rows.multiplier_short_99)
    z, before = returns / width, bars.close * np.exp(-returns)
    true_range = np.log(np.maximum(bars.high, before) / np.minimum(bars.low, before))
    observed = {
        "size": z.abs().clip(upper=1) - 0.25,
        "excess": np.log(z.abs().clip(0.6, 4) / 0.6) - 0.02,
        "far_excess": (z.abs() - 1.5).clip(0, 2.5),
        "far_return": z.clip(-4, 4) - z.clip(-1.5, 1.5),
        "wick": ((true_range - returns.abs()) / width).clip(upper=1.5) - 0.12,
        "zero": (returns == 0) - 0.1,
        "closure": 0 * z,
        "return": z.clip(-1.5, 1.5),
        "position": (np.log(bars.high * bars.low / bars.close**2) / width).clip(-1.5, 1.5),
    }
    expected = {}
    for name in correction.MEANS:
        source, life = (name, 1e-9) if name in observed else name.rsplit("_", 1)
        expected[name] = observed[source].ewm(halflife=float(life), adjust=False).mean().iloc[-1]
    expected |= {"trend_3": abs(expected["return_3"]) - 0.09, "trend_15": abs(expected["return_15"]) - 0.04}
    found = dict(zip(correction.NAMES, engine._core.symbols["SIM-COIN"].head.correction.running, strict=True))
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_violations_do_not_cluster_round_a_model_that_is_too_slow(new_engine):
    shocks, returns = np.random.default_rng(0).standard_t(8, 100_000), np.zeros(100_000)
    for t in range(1, len(returns)):
        returns[t] = shocks[t] * np.sqrt(0.7 + 0.2 * returns[t - 1] ** 2)
    rows = new_engine("ewma", "t", refit_every=0).run(bars_of(2e-4 * returns))[30_000:]
    own = rows.log_return.abs() > rows.var_long_99 / rows.multiplier_long_99
    assert own[own.shift(fill_value=False)].mean() > 2.5 * own.mean()
    assert broken(rows)[broken(rows).shift(fill_value=False)].mean() < 1.5 * 0.02


def test_pooled_slopes_that_do_not_suit_a_symbol_lose_its_trust_and_cost_it_little(new_engine):
    returns = 2e-4 * np.random.default_rng(0).standard_t(5, 100_000)
    engine = new_engine("garch", refit_every=20_000)
    rows, true = engine.run(bars_of(returns))[30_000:], 2e-4 * stats.t.isf(0.01, 5)
    assert engine._core.symbols["SIM"].head.correction.trust < 0.8
    assert loss(rows.log_return, rows.var_long_99, rows.var_short_99) < 1.02 * loss(rows.log_return, true, true)


def test_news_at_the_same_time_each_week_is_expected_on_that_day_alone(new_engine):
    rng, minutes = np.random.default_rng(0), np.arange(1, 8 * 10_080)
    is_news = (minutes % 30 == 0) & (minutes // 30 % 7 == 0)  # each half hour of the day has it on one day in seven
    returns = 2e-4 * rng.standard_t(6, len(minutes)) * np.where(is_news, 6, 1)
    rows = new_engine("garch", refit_every=0).run(bars_of(returns))[1:]
    var = rows.var_long_99.where(rows.index > 5 * 10_080)
    assert var[is_news].median() > 1.3 * var[(minutes % 30 == 0) & ~is_news].median()


@pytest.mark.parametrize("freq", ["h", "D"])
def test_long_bars_are_not_taken_for_round_minutes(new_engine, freq):
    returns = clustered_returns(900)
    minutes, long = (bars_of(returns, times=pd.date_range("2020", periods=901, freq=each)) for each in ("min", freq))
    assert (new_engine().run(long).var_long_99 / new_engine().run(minutes).var_long_99).median() < 1.1


def test_the_sp500_is_never_in_basels_red_zone(new_engine):
    rows = new_engine().run(tickvar.read_bars(market_data("daily/sp500_close.csv"))).query("ready")
    assert rows.violation_long_99.rolling(250).sum().max() < 10
    assert rows.violation_long_99.mean() == pytest.approx(0.01, rel=0.1)


def test_the_regression_that_makes_the_coefficients_finds_known_ones():
    market_data("bars")
    from benchmarks.pooled import Sample, _regress

    rng, true = np.random.default_rng(0), np.array([0.2, -0.1, 0.0])
    features = rng.normal(size=(400_000, 3))
    losses = np.exp(features @ true) * rng.standard_t(5, len(features)) / stats.t.isf(0.01, 5)
    sample = Sample(features, losses, np.full(len(losses), 100 / len(losses)))
    assert _regress([sample], 0.01, np.full(3, 1e-6)) == pytest.approx(true, abs=0.02)


def test_every_feature_has_coefficients():
    assert [line.split(",")[0] for line in pooled.PATH.read_text().splitlines()[1:]] == [
        *correction.NAMES,
        *pooled.TERMS,
    ]
    assert pooled.shipped().slopes.all(axis=1).any(axis=0).all()
