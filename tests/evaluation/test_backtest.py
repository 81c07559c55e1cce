import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tickvar
from tests.support import bars_of, clustered_returns

NAMED = {"returns": "pnl", "var": "VaR", "level": 0.99}
TRUE_VAR, TRUE_ES = 2.326348, 2.665214


def desk(count=20_000, seed=0, **columns):
    times = pd.date_range("2024-01-01", periods=count, freq="min", tz="UTC")
    pnl = np.random.default_rng(seed).normal(size=count)
    return pd.DataFrame({"timestamp": times, "pnl": pnl, "VaR": TRUE_VAR, "ES": TRUE_ES}).assign(**columns)


def judged(table, **options):
    return tickvar.backtest(table, **NAMED | options).iloc[0]


@pytest.mark.parametrize("first", ["import tickvar", "import tickvar.stats.duration", "import tickvar.replay.summary"])
def test_the_function_and_the_subpackage_share_a_name_in_any_order(first):
    later = "from tickvar.stats.kupiec import kupiec; from tickvar import backtest; import tickvar.stats.losses"
    subprocess.run([sys.executable, "-c", f"{first}; {later}; assert callable(tickvar.backtest)"], check=True)


def test_our_rows_need_no_options_and_agree_with_the_engines_counts(new_engine):
    bars = pd.concat([bars_of(clustered_returns(2500, seed), name) for seed, name in enumerate("AB")])
    rows = new_engine("garch", levels=(0.975,)).run(bars.sort_values("timestamp"))
    found = tickvar.backtest(rows).set_index(["symbol", "side"])
    for (symbol, side), each in found.iterrows():
        own = rows[(rows.symbol == symbol) & rows.ready]
        assert (each.bars, each.violations) == (len(own), own[f"violation_{side}_97_5"].sum())
        assert (each.published_bars, each.published_violations) == (each.bars, each.violations)
        assert each.kolmogorov_smirnov_p == pytest.approx(stats.kstest(own.pit, "uniform").pvalue)
    assert len(found) == 4


@pytest.mark.parametrize(
    ("columns", "verdict"),
    [
        ({}, "holds"),
        ({"VaR": 2.0}, "understates risk"),
        ({"VaR": 2.7}, "overstates risk"),
        ({"VaR": 50.0}, "overstates risk"),
        ({"VaR": 0.01, "pnl": -1.0}, "understates risk"),
        ({"pnl": lambda t: t.pnl.mask(t.pnl < -TRUE_VAR, 1.5 * t.pnl)}, "ES too small"),
        ({"pnl": lambda t: t.pnl[t.index // 2].to_numpy()}, "clustered"),
        ({"pnl": lambda t: t.pnl * np.where(t.timestamp.dt.hour == 14, 1.6, 0.92)}, "uneven by hour"),
    ],
)
def test_the_verdict_names_the_fault(columns, verdict):
    assert judged(desk(**columns), es="ES").verdict == verdict


def test_a_small_error_in_many_bars_is_significant_and_still_holds():
    found = judged(desk(1_000_000, VaR=2.3))
    assert (found.kupiec_p < 1e-6, found.zone, found.verdict) == (True, "red", "holds")
    assert found.kupiec_size == pytest.approx(stats.norm.sf(2.3) / 0.01, rel=0.03)


def test_a_few_bars_prove_nothing():
    assert [judged(desk(count)).verdict for count in (1, 3, 100)] == ["too few bars"] * 3


def test_one_pair_of_violations_is_no_cluster():
    found = judged(
        desk(9000, pnl=lambda t: t.pnl.clip(-2).mask(t.index.isin([*range(500, 9000, 1100), 501]), -4)), level=0.999
    )
    assert (found.independence_p < 0.01, found.verdict) == (True, "holds")


def test_a_short_side_mirrors_a_long_one():
    table = desk(3000, pit=lambda t: stats.norm.cdf(t.pnl))
    long = judged(table.assign(VaR=-TRUE_VAR, ES=-TRUE_ES), es="ES", pit="pit", quantiles=True)
    short = judged(table.assign(pnl=-table.pnl, pit=1 - table.pit), es="ES", pit="pit", side="short")
    pd.testing.assert_series_equal(long.drop("side"), short.drop("side"), rtol=1e-5)


def test_the_time_of_day_is_on_the_markets_clock():
    table = desk(2880, pnl=lambda t: np.where(t.timestamp.dt.strftime("%H:%M") == "14:45", -9.0, 0.0))
    slots = tickvar.backtest(table, **NAMED, timezone="America/New_York", by_time_of_day=True)
    assert slots.query("violations > 0")[["time_of_day", "bars", "violations"]].values.tolist() == [["09:30", 60, 2]]


def test_what_was_published_is_the_same_symbols_row_before():
    own = {"log_return": -1.0, "var_long_99": 2.0, "next_var_long_99": [0.5, 2.0, 0.5, 0.5], "scored": [1, 2, 3, 9]}
    rows = pd.concat([pd.DataFrame(own).assign(symbol="A"), pd.DataFrame(own).assign(symbol="B", next_var_long_99=3.0)])
    found = tickvar.backtest(rows.sort_index(kind="stable"))
    assert found[["violations", "published_bars", "published_violations"]].values.tolist() == [[0, 2, 1], [0, 2, 0]]


def test_calibration_does_not_hide_a_broken_model():
    rows = desk().rename(columns={"pnl": "log_return", "VaR": "var_long_99"})
    found = tickvar.backtest(rows.assign(multiplier_long_99=1.8, uncalibrated_rate_long_99=0.09)).iloc[0]
    assert (found.verdict, found.multiplier) == ("leans on calibration", 1.8)


def test_a_foreign_file_in_any_order_and_dialect(tmp_path):
    table = desk(500, timestamp=pd.date_range("2020-01-01", periods=500), Book="Rates")
    table[::-1].to_csv(tmp_path / "desk.csv", sep=";", decimal=",", date_format="%d.%m.%Y", index=False)
    found = judged(tmp_path / "desk.csv", level=0.95, columns="symbol=Book")
    pd.testing.assert_series_equal(found, judged(table, level=0.95, symbol="Rates"))


@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        ("2024-01-03,oops,2,0.5", {}, "desk.csv, line 4: 'oops' is not a number"),
        ("2024-01-03,1,inf,0.5", {}, "line 4: 'inf' is not finite"),
        ("2024-01-03,1,2,50", {"pit": "u"}, "line 4: .* is no probability"),
        ("2024-01-02,1,2,0.5", {}, "line 4: the symbol already has a row"),
        ("", {"quantiles": True}, "Leave out --quantiles"),
        ("", {"var": "pnl"}, "pass --quantiles"),
        ("", {"var": "risk"}, "no column 'risk'.*'VaR'"),
        ("", {"level": 99}, "For 99%, give 0.99"),
        ("", {"level": ()}, "Give --level"),
        ("", {"var": (), "level": ()}, "no column like var_long_99"),
    ],
)
def test_bad_input_is_named(tmp_path, line, options, message):
    (tmp_path / "desk.csv").write_text(f"date,pnl,VaR,u\n2024-01-01,-1,2,0.5\n2024-01-02,-1,2,0.5\n{line}\n")
    with pytest.raises(tickvar.InputError, match=message):
        judged(tmp_path / "desk.csv", **options)


def test_gaps_and_odd_units_are_told(caplog):
    assert judged(desk(100, VaR=lambda t: (100 * t.VaR).mask(t.index == 6))).bars == 99
    assert "row 7: no return or no VaR" in caplog.text
    assert "same unit" in caplog.text
