"""The clock, on generated markets whose rhythm is known."""

import numpy as np
import pandas as pd
import pytest

from tests.support import bars_of, clustered_returns, session_times
from tickvar import InputError

NEW_YORK = "America/New_York"


def market(times, seed=0):
    """Bars whose open is four times as wild as the afternoon, and whose nights are twelve times; and those scales."""
    minute = np.asarray(times.hour * 60 + times.minute - 570)[1:]
    scale = np.where((minute == 0) & (times.second[1:] == 0), 12, 1 + 3 * np.exp(-minute / 30))
    return bars_of(2e-4 * scale * np.random.default_rng(seed).normal(size=len(scale)), times=times), scale


@pytest.mark.parametrize("freq", ["min", "5min", "30s"])
def test_volatility_follows_the_time_of_day_and_the_night(new_engine, freq):
    bars, scale = market(session_times("2024-01-02", "2024-06-28", [("09:30", "15:59:30")], freq))
    rows = new_engine("garch", timezone=NEW_YORK, refit_every=5000).run(bars)[1:]
    late = slice(len(rows) // 2, None)
    ratio = (rows.volatility / (2e-4 * scale))[late].groupby(np.digitize(scale[late], [1.1, 2, 3, 5])).mean()
    np.testing.assert_allclose(ratio[:4], 1, atol=0.15)
    assert ratio[4] == pytest.approx(1, abs=0.25)


def test_the_last_bar_of_a_session_publishes_the_overnight_figure(new_engine):
    bars, _ = market(session_times("2024-01-02", "2024-02-29", [("09:30", "15:59")]))
    rows = new_engine("garch", timezone=NEW_YORK).run(bars)[-3901:]
    last = rows.index[rows.timestamp.dt.strftime("%H:%M") == "20:59"][:-1]
    assert (rows.next_var_long_99[last] > 6 * rows.var_long_99[last]).all()
    np.testing.assert_array_equal(rows.next_var_long_99[last], rows.var_long_99[last + 1])


@pytest.mark.parametrize(("first", "change"), [("2024-01-02", "2024-03-10"), ("2024-08-26", "2024-11-03")])
def test_without_a_time_zone_a_clock_change_catches_nothing_out(new_engine, first, change):
    last = pd.Timestamp(change) + pd.Timedelta(days=12)
    bars, _ = market(session_times(first, last, [("09:30", "15:59")]))
    told, untold = (new_engine("garch", timezone=zone).run(bars) for zone in (NEW_YORK, None))
    after = told.timestamp > change
    np.testing.assert_allclose(untold.var_long_99[after], told.var_long_99[after], rtol=0.15)
    assert untold.next_timestamp[after].equals(told.next_timestamp[after])


def test_missing_bars_carry_the_risk_of_their_length(new_engine):
    random = np.random.default_rng(1)
    bars = bars_of(2e-4 * random.normal(size=60_000))
    rows = new_engine("garch", refit_every=5000).run(bars[random.random(len(bars)) < 0.5])[15_000:]
    by_length = rows.volatility.groupby(rows.timestamp.diff().dt.seconds // 60).mean()[:5]
    np.testing.assert_allclose(by_length, 2e-4 * np.sqrt(by_length.index), rtol=0.1)


def test_the_clock_steps_aside_for_daily_bars(new_engine):
    bars = bars_of(clustered_returns(1500, size=0.01), times=pd.bdate_range("2015-01-01", periods=1501, tz=NEW_YORK))
    wrapped, plain = (new_engine("garch", timezone=NEW_YORK, plain=plain).run(bars) for plain in (False, True))
    np.testing.assert_allclose(wrapped.volatility[wrapped.ready], plain.volatility[plain.ready])


def test_a_halt_is_no_evidence_of_calm(new_engine):
    returns = np.concatenate([clustered_returns(3000), np.zeros(2000)])
    rows = new_engine().run(bars_of(returns))
    assert rows.next_var_long_99.iloc[-1] > 0.25 * rows.var_long_99[2000:3000].median()


@pytest.mark.parametrize(
    ("calendar", "stamps", "expected"),
    [
        ("XNYS", ["2024-07-03 12:58", "2024-07-03 12:59"], "2024-07-05 09:30-04:00"),
        ("XNYS", ["2024-07-02 12:58", "2024-07-02 12:59"], "2024-07-02 13:00-04:00"),
        ("XNYS", ["2024-07-02", "2024-07-03"], "2024-07-05 00:00-04:00"),
        ("XNYS", ["2024-03-07", "2024-03-08"], "2024-03-11 00:00-04:00"),
        ("XNYS", pd.date_range("2024-07-02 04:00", "2024-07-02 15:59", freq="min"), "2024-07-02 16:00-04:00"),
        ("XHKG", ["2024-07-02 11:58", "2024-07-02 11:59"], "2024-07-02 13:00+08:00"),
    ],
    ids=["half day and holiday", "full day", "daily", "clock change", "extended hours", "lunch"],
)
def test_a_calendar_knows_the_next_bar_at_once(new_engine, calendar, stamps, expected):
    engine = new_engine("garch", calendar=calendar)
    rows = engine.run(bars_of(clustered_returns(len(stamps) - 1), times=pd.to_datetime(stamps)))
    assert rows.next_timestamp.iloc[-1] == pd.Timestamp(expected)


def test_an_unknown_calendar_is_refused(new_engine):
    with pytest.raises(InputError, match="XNYS"):
        new_engine(calendar="Wall Street")


@pytest.mark.parametrize(("model", "place"), [("auto", 10), ("figarch", 10), ("figarch", 1500)])
def test_a_bad_print_is_soon_forgotten(new_engine, model, place):
    bars, _ = market(session_times("2024-01-02", "2024-01-12", [("09:30", "15:59")]))
    spoilt = bars.assign(close=bars.close / np.where(bars.index == place, 100, 1))
    clean, rows = (new_engine(model, timezone=NEW_YORK).run(each)[2000:] for each in (bars, spoilt))
    assert (rows.var_long_99 / clean.var_long_99).between(0.4, 2.5).all()
