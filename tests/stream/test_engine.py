from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tickvar
from tests.models import slow
from tests.support import bars_of, clustered_returns, market_data

BARS = bars_of(clustered_returns(1500))


@pytest.mark.parametrize(
    ("reason", "change"),
    [
        ("missing_price", {"close": np.nan}),
        ("missing_price", {"close": np.inf}),
        ("nonpositive_price", {"close": 0.0}),
        ("nonpositive_price", {"close": -3.0}),
        ("bad_adjustment", {"adjustment": 0.0}),
        ("missing_timestamp", {"timestamp": pd.Series(pd.NaT, [1200], "datetime64[us, UTC]")}),
        ("repeated_timestamp", {"timestamp": BARS.timestamp[1199]}),
        ("late", {"timestamp": BARS.timestamp[5]}),
    ],
)
def test_a_bad_bar_is_counted_and_leaves_the_state_untouched(new_engine, reason, change):
    engine = new_engine("garch")
    rows = engine.run(pd.concat([BARS[:1200], BARS[1200:1201].assign(**change), BARS[1200:]]))
    assert engine.rejected == {reason: 1}
    pd.testing.assert_frame_equal(rows, new_engine("garch").run(BARS), check_exact=True)


def test_a_split_with_its_adjustment_is_no_loss(new_engine):
    split = BARS.assign(close=BARS.close / np.where(BARS.index >= 700, 4, 1))
    split.loc[700, "adjustment"] = 0.25
    rows, expected = new_engine("garch").run(split), new_engine("garch").run(BARS)
    np.testing.assert_allclose(rows.log_return, expected.log_return, atol=1e-14)


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-01T14:30:00Z",
        "2024-03-01 09:30",
        datetime(2024, 3, 1, 9, 30),
        datetime(2024, 3, 1, 14, 30, tzinfo=UTC),
        np.datetime64("2024-03-01T09:30"),
        1709303400,
        1709303400.0,
        1709303400_000,
        np.int64(1709303400_000_000_000),
    ],
)
def test_every_form_of_a_timestamp_means_the_same_instant(new_engine, stamp):
    engine, instant = new_engine("garch", timezone="America/New_York"), pd.Timestamp("2024-03-01 14:30Z")
    assert engine.update("A", stamp, 1).timestamp == instant
    assert engine.run(pd.DataFrame({"timestamp": [stamp], "close": [1]})).timestamp[0] == instant


def test_the_repeated_hour_of_a_clock_change_is_told_apart_by_order(new_engine):
    times = pd.date_range("2024-11-03 00:00", periods=240, freq="min", tz="America/New_York")
    rows = new_engine("garch", timezone="America/New_York").run(BARS[:240].assign(timestamp=times.tz_localize(None)))
    assert list(rows.timestamp) == list(times)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "figarh"}, "Did you mean figarch"),
        ({"levels": (0.01,)}, "For 99%, give 0.99"),
        ({"levels": "0.99,0.999"}, "Give numbers"),
        ({"model": "garch", "order": 2}, "Give p,q"),
        ({"levels": ()}, "0 levels"),
        ({"timezone": "New York"}, "IANA"),
        ({"window": 5}, "window is 5"),
        ({"refit_every": -1}, "refit_every is -1"),
        ({"model": "figarch", "order": (2, 1)}, "takes no order"),
    ],
)
def test_bad_settings_are_refused_with_the_cure(options, message):
    with pytest.raises(tickvar.InputError, match=message):
        tickvar.Engine(**options)


def test_a_date_that_could_be_read_two_ways_is_refused(new_engine):
    with pytest.raises(tickvar.InputError, match="ISO 8601"):
        new_engine("garch").update("A", "03/04/2024", 1.0)


@pytest.mark.parametrize("field", ["close", "high", "adjustment"])
@pytest.mark.parametrize("value", ["much", [1.0], 1j], ids=["text", "list", "complex"])
def test_a_bar_that_is_not_numbers_is_refused_and_not_taken(new_engine, field, value):
    engine = new_engine("garch")
    with pytest.raises(tickvar.InputError, match="not a number"):
        engine.update("A", 1709303400, **{"close": 1, field: value})
    assert engine.update("A", 1709303400, np.float32(2), high=3, low=Decimal(1)).close == 2


def test_no_bars_give_no_rows(new_engine):
    assert list(new_engine("garch").run(BARS[:0])) == list(new_engine("garch").run(BARS[:5]))


def test_the_fallback_is_an_exponential_average_with_t4_tails(new_engine):
    rows, distribution = new_engine("garch", plain=True).run(BARS[:900]), stats.t(4, scale=np.sqrt(0.5))
    assert not rows.ready.any()
    assert not rows.scored.any()
    average = np.sqrt((rows.log_return**2).ewm(alpha=0.03).mean().shift())
    rows = rows[700:]
    np.testing.assert_allclose(rows.volatility, average[700:], rtol=1e-6)
    np.testing.assert_allclose(rows.var_short_99_9, distribution.isf(0.001) * rows.volatility)
    np.testing.assert_allclose(
        rows.es_long_99, distribution.expect(lb=distribution.isf(0.01), conditional=True) * rows.volatility
    )
    np.testing.assert_allclose(rows.pit, distribution.cdf(rows.log_return / rows.volatility))


def test_after_a_refit_the_forecast_is_the_one_that_the_new_parameters_imply(new_engine):
    returns = clustered_returns(4000)
    engine = new_engine("figarch", "t", plain=True, lags=300, window=1500, refit_every=700)
    rows = engine.run(bars_of(returns))
    params = dict(zip(["omega", "phi", "d", "beta", "nu"], engine._core.symbols["SIM"].block["params"], strict=True))
    latest = rows[rows.fit == rows.fit.iloc[-1]]
    assert latest.fit.iloc[0] >= 4
    spread = np.sqrt(slow.figarch(params, returns, 300))[-len(latest) :]
    distribution = stats.t(params["nu"], scale=np.sqrt(1 - 2 / params["nu"]))
    np.testing.assert_allclose(latest.var_long_99, distribution.isf(0.01) * spread, rtol=1e-8)
    np.testing.assert_allclose(
        latest.es_short_99, distribution.expect(lb=distribution.isf(0.01), conditional=True) * spread, rtol=1e-7
    )
    np.testing.assert_allclose(latest.pit, distribution.cdf(latest.log_return / spread), rtol=1e-6)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("model", ["garch", "fiegarch"])
def test_a_market_locked_limit_down_gives_finite_var_that_recovers(new_engine, model, plain):
    bars = tickvar.read_bars(market_data("stress/nasdaq_futures_march_2020.parquet"))
    rows = new_engine(model, plain=plain, window=2000, refit_every=2000, timezone="America/Chicago").run(bars)
    assert np.isfinite(rows[rows.ready].filter(regex="var_|es_")).all(axis=None)
    assert 0.003 < rows.violation_long_99[-5000:].mean() < 0.025
