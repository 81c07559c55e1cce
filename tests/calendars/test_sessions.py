"""When the next bar is expected, as the engine learns it from the stamps."""

import numpy as np
import pandas as pd
import pytest

from tests.support import bars_of, clustered_returns, session_times


def misses(new_engine, times, since, **options):
    """The stamps from `since` on that came as a surprise."""
    engine = new_engine("garch", warm_up=10**6, **{"timezone": str(times.tz)} | options)
    rows = engine.run(bars_of(clustered_returns(len(times) - 1), times=times))
    wrong = np.asarray(rows.next_timestamp.shift() != rows.timestamp) & (times >= since)
    return list(times[wrong].strftime("%m-%d %H:%M"))


@pytest.mark.parametrize(
    ("spans", "freq"),
    [
        ([("09:30", "15:59")], "min"),
        ([("09:30", "11:29"), ("13:00", "14:59")], "5min"),
        ([("09:30", "15:30")], "h"),
        ([("09:30", "09:59:50")], "10s"),
        ([("00:00", "00:00")], "D"),
    ],
)
def test_nights_lunches_and_weekends_are_foreseen_across_a_clock_change(new_engine, spans, freq):
    assert misses(new_engine, session_times("2024-02-19", "2024-03-22", spans, freq), "2024-02-27") == []


def test_a_holiday_surprises_once_and_is_not_expected_again(new_engine):
    times = session_times("2024-01-01", "2024-02-09", [("09:30", "15:59")])
    assert misses(new_engine, times[times.normalize() != "2024-01-24"], "2024-01-09") == ["01-25 09:30"]


def test_a_late_stamp_and_jitter_do_not_change_the_bar_size(new_engine):
    times = session_times("2024-01-01", "2024-01-31", [("09:30", "15:59")])
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(0, 4, len(times)) * (times < "2024-01-10"), "s")
    assert misses(new_engine, times + jitter, "2024-01-11") == []


def test_a_change_of_bar_size_is_learned(new_engine):
    minutes = pd.date_range("2024-01-01", periods=20_000, freq="min", tz="UTC")
    assert misses(new_engine, minutes[:15_000].append(minutes[15_000::5]), minutes[16_500]) == []


@pytest.mark.parametrize(("first", "surprises"), [("2024-11-25", []), ("2024-12-16", ["01-08 08:00"])])
def test_an_ordinary_day_after_holidays_on_its_weekday_is_believed_to_its_close(new_engine, first, surprises):
    times = session_times(first, "2025-01-10", [("08:00", "16:29")], zone="Europe/London")
    times = times[~times.strftime("%F").isin(["2024-12-25", "2025-01-01"])]
    assert misses(new_engine, times, "2025-01-06") == surprises
    rows = new_engine("garch", timezone="Europe/London", warm_up=10**6, horizons=["close"]).run(
        bars_of(clustered_returns(len(times) - 1), times=times)
    )
    assert set(rows.next_timestamp_close[times.strftime("%F") == "2025-01-08"][:-1]) == {
        pd.Timestamp("2025-01-08 16:29Z")
    }


def test_a_week_after_a_half_day_one_bar_expects_the_night(new_engine):
    times = session_times("2024-07-01", "2024-07-12", [("09:30", "15:59")])
    times = times[(times.strftime("%F") != "2024-07-03") | (times.hour < 13)]
    assert misses(new_engine, times, "2024-07-09") == ["07-10 13:00"]


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_hours_that_were_never_seen_cost_three_bars(new_engine, calendar):
    times = session_times("2024-01-22", "2024-02-12", [("09:30", "15:59")])
    times = times.append(session_times("2024-02-12", "2024-02-12", [("16:00", "17:00")]))
    assert misses(new_engine, times, "2024-02-12", calendar=calendar) == ["02-12 16:00", "02-12 16:01", "02-12 16:02"]


def test_a_closing_auction_ends_the_day_in_whichever_minute_it_prints(new_engine):
    days = pd.bdate_range("2024-01-08", periods=30).strftime("%F")
    prints = pd.DatetimeIndex([f"{day} 16:0{3 + n % 4}" for n, day in enumerate(days)], tz="America/New_York")
    times = session_times(days[0], days[-1], [("09:30", "15:59")]).union(prints)
    rows = new_engine("garch", timezone="America/New_York", warm_up=10**6).run(
        bars_of(np.zeros(len(times) - 1), times=times)
    )
    waits = (rows.next_timestamp - rows.timestamp)[times.isin(prints[8:])]
    assert (waits > pd.Timedelta("12h")).all()


def test_dates_that_are_read_in_utc_keep_their_weekends_when_the_markets_clock_changes(new_engine):
    times = pd.bdate_range("2024-02-05", "2024-04-05", tz="UTC")
    listed = pd.DataFrame({"symbol": ["SIM"], "timezone": ["America/New_York"]})
    assert misses(new_engine, times, "2024-02-19", instruments=listed) == []
