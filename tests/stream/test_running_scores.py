"""The live verdict, from running sums, beside a backtest of the same rows."""

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import bars_of, clustered_returns
from tickvar.stream.metrics import EngineCollector
from tickvar.stream.status import running_scores


def scores_of(engine):
    return pd.DataFrame(running_scores(engine._core.settings, engine._core.symbols["SIM"]))


def test_the_sums_give_the_figures_and_the_words_of_a_backtest(new_engine):
    returns = clustered_returns(16_000) * (np.arange(16_000) % 7 > 0)
    returns[12_000] = -0.15
    bars = bars_of(returns).sample(frac=0.9, random_state=0).sort_index()  # some come later than expected
    engine = new_engine("garch", refit_every=5000)
    expected, found = tickvar.backtest(engine.run(bars)), scores_of(engine)
    pd.testing.assert_frame_equal(found, expected[found.columns], rtol=1e-3)
    assert found.verdict[0] == "ES too small"
    assert found.published_violations[0] > found.violations[0]


def test_a_fault_leaves_with_its_period(new_engine):
    returns, engine = clustered_returns(21_500), new_engine("garch", refit_every=5000)
    returns[3000] = -0.15
    rows = engine.run((bars := bars_of(returns))[:21_000])
    assert (scores_of(engine).bars[0], scores_of(engine).grade[0]) == (rows.ready.sum(), "fail")
    rows = pd.concat([rows, engine.run(bars[21_000:])])
    found, latest = scores_of(engine).iloc[0], rows[rows.scored > 10_000]
    assert (found.bars, found.violations, found.grade) == (len(latest), latest.violation_long_99.sum(), "pass")


def test_forgotten_counts_start_afresh(new_engine):
    engine, bars = new_engine("garch"), bars_of(clustered_returns(3000))
    engine.run(bars[:2000])
    engine._core.symbols["SIM"].forget_counts()
    assert set(scores_of(engine).verdict) == {"not scored"}
    expected = tickvar.backtest(engine.run(bars[2000:]))
    np.testing.assert_allclose(scores_of(engine).benchmark_size, expected.benchmark_size)


def test_the_metric_names_the_fault_of_a_volatility_ten_times_too_large(new_engine):
    returns = clustered_returns(6000)
    wide = tickvar.fit(10 * returns, "garch", "normal", "zero", fixed={"alpha": 0, "beta": 0})
    engine = new_engine(params=wide, refit_every=0, levels=(0.99,))
    expected = tickvar.backtest(engine.run(bars_of(returns)))
    samples = {each.name: each.samples for each in EngineCollector(engine._core).collect()}
    assert [each.labels["verdict"] for each in samples["tickvar_verdict"]] == expected.verdict.tolist()
    assert [each.value for each in samples["tickvar_verdict"]] == [1, 1]
    assert [each.value for each in samples["tickvar_benchmark_loss_ratio"]] == pytest.approx(expected.benchmark_size)
