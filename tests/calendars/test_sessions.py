"""When the next bar is expected, as the engine learns it from the stamps."""

import numpy as np
import pandas as pd
import pytest

from tests.support import bars_of, clustered_returns, session_times


def misses(new_engine, times, since):
    """The stamps from `since` on that came as a surprise."""
    engine = new_engine("garch", timezone=str(times.tz), warm_up=10**6)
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
