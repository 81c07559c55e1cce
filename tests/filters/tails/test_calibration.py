import numpy as np
import pytest
from scipy import stats

from tests.support import bars_of, clustered_returns

HEAVY = 2e-4 * np.random.default_rng(0).standard_t(3, 120_000)


@pytest.fixture
def broken(new_engine):
    """A normal model of returns that have heavy tails."""
    return lambda returns=HEAVY, **options: new_engine("ewma", "normal", refit_every=0, **options).run(bars_of(returns))


def test_a_broken_model_keeps_its_promise_and_is_shown_to_be_broken(broken):
    rows = broken(levels=(0.9, 0.99, 0.999))
    late = rows[40_000:]
    for level, tail, tolerance in (("90", 0.1, 0.03), ("99", 0.01, 0.06), ("99_9", 0.001, 0.2)):
        assert late.filter(regex=f"^violation_(long|short)_{level}$").mean(axis=None) == pytest.approx(
            tail, rel=tolerance
        )
    assert rows.uncalibrated_rate_long_99_9.iloc[-1] > 0.005
    assert late.multiplier_long_99_9.median() > 1.7
    own = rows.log_return < -rows.var_long_99 / rows.multiplier_long_99
    assert rows.uncalibrated_rate_long_99.iloc[-1] == pytest.approx(own[rows.ready].mean())


def test_es_is_the_mean_loss_beyond_var(broken):
    rows = broken()[40_000:]
    hit = rows[rows.violation_long_99]
    assert (-hit.log_return / hit.es_long_99).mean() == pytest.approx(1, abs=0.07)


def test_es_is_the_mean_of_the_vars_beyond_it(new_engine):
    tails = np.geomspace(0.01, 1e-6, 20)
    engine = new_engine("garch", "normal", levels=1 - tails, refit_every=0)
    last = engine.run(bars_of(clustered_returns(6000))).iloc[-1]
    assert last.next_es_long_99 == pytest.approx(
        -np.trapezoid(last.filter(like="next_var_long"), tails) / 0.01, rel=0.03
    )


def test_var_never_falls_as_the_level_rises_and_pit_agrees(broken):
    levels = (0.6, 0.95, 0.9501, 0.99, 0.9901, 0.999, 0.9999)
    rows = broken(HEAVY[:40_000], levels=levels).query("ready")
    var, es = rows.filter(regex="^var_long").to_numpy(), rows.filter(regex="^es_long").to_numpy()
    assert (np.diff(var) > 0).all()
    assert (np.diff(es) > 0).all()
    assert (es >= var).all()
    np.testing.assert_array_equal(
        rows.pit.to_numpy()[:, None] < 1 - np.array(levels), rows.filter(regex="^violation_long")
    )


def test_var_at_the_usual_levels_does_not_depend_on_the_others_asked_for(broken):
    alone, together = (broken(HEAVY[:20_000], levels=levels) for levels in ((0.99,), (0.9, 0.99, 0.9999)))
    np.testing.assert_allclose(alone.var_long_99, together.var_long_99)


@pytest.mark.parametrize("model", ["auto", "garch"])
def test_a_market_of_mostly_zero_returns_keeps_its_promise_and_a_uniform_pit(new_engine, model):
    returns = clustered_returns(50_000) * (np.random.default_rng(1).random(50_000) < 0.2)
    rows = new_engine(model, refit_every=5000).run(bars_of(returns))[20_000:]
    assert (rows.violation_long_99 | rows.violation_short_99).mean() == pytest.approx(0.02, rel=0.1)
    assert stats.kstest(rows.pit, "uniform").statistic < 0.02
    assert (rows.log_return / rows.volatility).std() == pytest.approx(1, abs=0.15)
