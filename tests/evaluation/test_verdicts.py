"""The verdict: what it must find, what it must leave alone, and the tests that only it needs."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import tickvar
from benchmarks.verdicts import CORRECT, WRONG, flagged, market, rows_of
from tests.evaluation.test_backtest import TRUE_ES, TRUE_VAR, desk, judged
from tests.support import bars_of
from tickvar.evaluation.backtest import run_tests
from tickvar.evaluation.forecast_columns import Columns
from tickvar.evaluation.series import read_series
from tickvar.reporting.backtest import backtest_document
from tickvar.reporting.page import render
from tickvar.stats.monte_carlo import simulated_p
from tickvar.stats.traffic_light import worst_year_p
from tickvar.stats.verdicts import LIMITS, verdict


@pytest.mark.parametrize(
    ("case", "sample", "symbols"),
    [
        ("99% long alone", "250 days", 200),
        ("the same, tails of t(3)", "2,000 minutes", 100),
        ("seven levels, 90% to 99.99%", "2,500 days", 40),
        ("the same, normal, with two horizons", "20,000 minutes", 20),
    ],
)
def test_at_most_one_correct_symbol_in_twenty_is_flagged(case, sample, symbols):
    assert flagged(partial(CORRECT[case], sample), symbols).total() <= 0.05 * symbols


@pytest.mark.parametrize("case", WRONG)
def test_a_wrong_forecaster_is_flagged_and_a_brief_run_says_the_same(case):
    rows = WRONG[case](market("20,000 minutes", 0))
    brief = pd.DataFrame(run_tests(read_series(rows, Columns(), None).symbols[0], is_brief=True).scores)
    words = ["grade", "verdict", "explanation"]
    pd.testing.assert_frame_equal(brief[words], tickvar.backtest(rows)[words])
    assert brief.grade.isin(["fail", "watch"]).any()


def test_no_verdict_depends_on_other_symbols():
    rows = [rows_of(market("2,000 minutes", seed)).assign(symbol=f"S{seed}") for seed in range(3)]
    rows[0]["log_return"] *= 1.15
    together = tickvar.backtest(pd.concat(rows))
    pd.testing.assert_frame_equal(together[together.symbol == "S0"], tickvar.backtest(rows[0]))


def test_the_verdict_reads_every_test_but_only_a_large_fault():
    tests = {name.removesuffix("_size") for name in judged(desk(100)).index if name.endswith("_size")}
    assert tests == {*LIMITS, "kupiec", "published"}
    for test, limit in LIMITS.items():
        figures = {"bars": 100_000, "violations": 1000, "consecutive_violations": 60, f"{test}_p": 1e-9}
        grades = [verdict(figures | {f"{test}_size": share * limit}, 0.01, 4).grade for share in (0.99, 1.5)]
        assert (test, grades) == (test, ["pass", "watch"])


def test_one_breach_that_brings_the_mean_to_thirty_times_the_es_fails():
    found = judged(desk(8000, pnl=lambda t: t.pnl.mask(t.index == 5000, -2400 * TRUE_ES)), es="ES")
    assert (found.grade, found.verdict, found.worst_breach) == ("fail", "ES too small", pytest.approx(2400))
    assert "expected shortfall" in found.explanation


def test_violations_that_only_the_dynamic_quantile_test_foresees():
    noise = np.random.default_rng(1).choice([stats.norm.isf(0.018), stats.norm.isf(0.002)], 20_000)
    found = judged(desk(VaR=noise))
    assert (found.verdict, found.dynamic_quantile_size) == ("predictable violations", pytest.approx(0.8, abs=0.15))


def test_a_var_that_ignores_what_an_ewma_knows_loses_to_it():
    log_scale = signal.lfilter([0.03], [1, -0.999], np.random.default_rng(1).normal(size=20_000))
    table = desk(pnl=lambda t: t.pnl * np.exp(log_scale), VaR=lambda t: -t.pnl.quantile(0.01))
    assert "times that of a RiskMetrics EWMA" in judged(table).explanation


def test_the_benchmark_is_riskmetrics_on_the_returns_before():
    table, own, rival = desk(300), 0.0, 0.0
    for t in range(20, 300):
        variance = np.average(table.pnl[:t] ** 2, weights=0.94 ** np.arange(t)[::-1])
        for var in (TRUE_VAR, stats.norm.ppf(0.99) * np.sqrt(variance)):
            excess = -table.pnl[t] - var
            own, rival = rival, own + max(0.99 * excess, -0.01 * excess)
    assert judged(table).benchmark_size == pytest.approx(own / rival)


def test_a_spell_of_far_too_high_a_var_is_named_and_still_prices_do_not_end_it():
    table = desk(pnl=lambda t: t.pnl.mask(t.index % 2 == 0, 0.0), VaR=stats.norm.isf(0.02))
    table.loc[1000:1389, "VaR"] *= 20
    table.loc[[999, 1391], "pnl"] = 1.0
    found = judged(table)
    assert (found.verdict, found.overstatement_size) == ("far too high at times", 195)
    assert found.overstatement_end == f"{table.timestamp[1389]:%Y-%m-%d %H:%M}"


def test_one_days_published_var_twenty_times_too_high():
    rows = rows_of(market("2,500 days", 0))
    rows.loc[700, "next_var_long_99"] *= 20
    found = tickvar.backtest(rows)
    assert found.published_high_days.tolist() == [1, 0, 0, 0]
    assert found.verdict[0] == "far too high at times"


def test_basels_count_is_that_of_a_rolling_window_and_only_for_days():
    table = desk(2500, timestamp=pd.bdate_range("2010-01-04", periods=2500))
    table.loc[1000:1200:17, "pnl"] = -2.5
    found, counts = judged(table), (-table.pnl > table.VaR).rolling(250).sum()
    assert (found.last_250_violations, found.worst_250_violations) == (counts.iloc[-1], counts.max())
    assert (found.worst_250_zone, found.worst_250_end) == ("red", f"{table.timestamp[counts.idxmax()]:%Y-%m-%d}")
    assert "within 250 days" in found.explanation
    read = read_series(table, Columns("pnl", ["VaR"], [0.99]), None).symbols
    (section,) = backtest_document([run_tests(each) for each in read], "desk", {}).sections
    assert "Basel's 250 days" in {each.title for each in section.tables}
    assert "Violations in the last 250 days at 99%" in {each.title for each in section.blocks(1000)}
    assert all(pd.isna(judged(each).worst_250_violations) for each in (table[:249], desk(2500)))


def test_the_bound_on_the_worst_year_is_close_above_a_simulation():
    totals = (np.random.default_rng(0).random((4000, 2500)) < 0.01).cumsum(axis=1, dtype=np.int16)
    share = ((totals[:, 250:] - totals[:, :-250]).max(axis=1) >= 10).mean()
    assert share < worst_year_p(10, 2500, 0.01) < 3 * share


def test_a_p_value_beyond_the_simulations_falls_but_stays_above_the_truth():
    null = np.random.default_rng(0).chisquare(6, 999)
    for observed in (40, 60, 100):
        assert stats.chi2.sf(observed, 6) < simulated_p(observed, null) < 0.001


DEGENERATE = {
    "nothing moves": (0.0, 0.0, 0.0),
    "still prices break a negative VaR": (0.0, np.resize([1.0, 1.0, -1.0], 300), 1.0),
    "every bar breaks": (-2.0, 1.0, 1.5),
    "no ES": (np.resize([-2.0, 1.0], 300), 1.0, 0.0),
    "huge": (np.resize([-1e200, 1e200, 1.0], 300), np.resize([1e199, 1.0], 300), 1e-200),
    "tiny": (np.resize([-1e-300, 1e-320, 0.0], 300), np.resize([1e-310, 0.0], 300), 1e-305),
}


@pytest.mark.parametrize("bars", [1, 2, 30, 300])
@pytest.mark.parametrize("step", ["min", "D"])
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_rows_give_a_verdict_and_a_page_and_no_warning(case, step, bars):
    columns = dict(zip(("log_return", "var_long_99", "es_long_99"), DEGENERATE[case], strict=True))
    rows = pd.DataFrame({"timestamp": pd.date_range("2024-01-01", periods=300, freq=step), "pit": 0.0} | columns)[:bars]
    with warnings.catch_warnings(action="error", category=RuntimeWarning), np.errstate(all="raise"):
        (word,) = tickvar.backtest(rows).verdict
        page = render(backtest_document([run_tests(read_series(rows, Columns(), None).symbols[0])], "rows", {}))
    assert f"99% long: {word}." in page


def test_a_bouncing_penny_share_is_compared_with_no_warning():
    bars = bars_of(np.zeros(1500)).assign(close=0.05 + 0.01 * (np.random.default_rng(0).random(1501) < 0.5))
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert len(tickvar.compare(bars, "ewma,historical")) == 2
