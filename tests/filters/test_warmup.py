import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from tests.support import bars_of, clustered_returns
from tickvar.filters.warmup import Warmup


def new_symbols(engine, make, count=40):
    rows = engine.run(pd.concat(bars_of(make(seed), str(seed)) for seed in range(count)))
    assert not rows.ready.any()
    return rows[rows.groupby("symbol").cumcount() >= 30]


def loss(rows):
    excesses = -rows.log_return - rows.var_long_99, rows.log_return - rows.var_short_99
    return sum((each * ((each > 0) - 0.01)).mean() for each in excesses)


@pytest.mark.parametrize("zeros", [0, 0.3])
def test_a_new_symbol_keeps_its_promise_and_its_pit_agrees(new_engine, zeros):
    def make(seed):
        return clustered_returns(999, seed) * (np.random.default_rng(seed + 99).random(999) >= zeros)

    rows = new_symbols(new_engine(), make)
    long, short = rows.log_return < -rows.var_long_99, rows.log_return > rows.var_short_99
    assert (long | short).mean() == pytest.approx(0.02, rel=0.35)
    np.testing.assert_array_equal(rows.pit < 0.01, long)
    assert (rows.es_long_99 > rows.var_long_99).all()


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (lambda seed: signal.lfilter([1], [1, -0.7, 0.2], clustered_returns(999, seed)), 0.87),
        (lambda seed: clustered_returns(999, seed) * (np.random.default_rng(seed + 99).random(999) > 0.7), 1.0),
    ],
    ids=["autocorrelated", "mostly zeros"],
)
def test_a_new_symbol_does_better_than_an_exponential_average(new_engine, make, most):
    own, plain = (new_symbols(new_engine(plain=plain), make) for plain in (False, True))
    assert loss(own) < most * loss(plain)


def test_a_plain_warm_up_is_an_exponential_average_with_students_t(new_engine):
    returns, variance = clustered_returns(300), 0.0
    for count, value in enumerate(returns, 1):
        variance += max(0.03, 1 / count) * (value**2 - variance)
    last = new_engine(plain=True).run(bars_of(returns)).iloc[-1]
    assert last.next_var_long_99 == pytest.approx(np.sqrt(variance / 2) * stats.t.isf(0.01, 4))


def test_state_that_lacks_the_running_sizes_makes_them_from_its_window(new_engine):
    bars, whole, cut = bars_of(clustered_returns(600)), new_engine(), new_engine()
    cut.run(bars[:500])
    cut._core.symbols["SIM"].block["head"]["warmup"] = Warmup.blank()
    np.testing.assert_allclose(cut.run(bars[500:]).volatility, whole.run(bars).volatility[500:], rtol=0.1)


def test_one_false_low_does_not_lower_a_new_symbols_var(new_engine):
    bars = bars_of(clustered_returns(900)).assign(high=lambda t: t.close * 1.0002, low=lambda t: t.close * 0.9998)
    false = bars.assign(low=bars.low.mask(bars.index == 50, 1e-3))
    ratios = new_engine().run(false).var_long_99 / new_engine().run(bars).var_long_99
    assert ratios[200:].median() == pytest.approx(1, abs=0.05)
