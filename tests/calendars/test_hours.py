"""Regular hours, against the minutes that exchange-calendars lists."""

from concurrent.futures import ThreadPoolExecutor

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import bars_of, run_tickvar

MINUTES = pd.date_range("2024-11-25", "2025-01-04", freq="min", tz="UTC", unit="ns")
BARS = bars_of(np.zeros(len(MINUTES) - 1), times=MINUTES)


def listed(calendar):
    return MINUTES.intersection(exchange_calendars.get_calendar(calendar, start="2024-01-02").minutes).tolist()


@pytest.mark.parametrize("bar", [None, "1min"])
@pytest.mark.parametrize(
    ("calendar", "hours"), [("XNYS", "09:30-16:00"), ("XLON", "08:00-16:30"), ("XHKG", "09:30-12:00,13:00-16:00")]
)
def test_half_days_and_holidays_are_cut(calendar, hours, bar):
    assert tickvar.read_bars(BARS, calendar=calendar, regular_hours=hours, bar=bar).timestamp.tolist() == listed(
        calendar
    )


def test_extended_hours_end_as_much_earlier_as_the_exchanges_do():
    kept = tickvar.read_bars(BARS, calendar="XNYS", regular_hours="04:00-20:00").timestamp.dt.tz_convert(
        "America/New_York"
    )
    last = kept.groupby(kept.dt.strftime("%F")).max().dt.strftime("%R")
    assert (last["2024-11-27"], last["2024-11-29"]) == ("19:59", "16:59")


def test_each_symbol_keeps_the_hours_of_its_own_calendar(tmp_path):
    calendars = {"7203": "XTKS", "VOD": "XLON", "SPY": "XNYS"}
    pd.concat(BARS.assign(symbol=name) for name in calendars).to_parquet(tmp_path / "bars.parquet")
    pd.DataFrame(calendars.items(), columns=["symbol", "calendar"]).to_csv(tmp_path / "listed.csv", index=False)
    options = "--instruments", "listed.csv", "--regular-hours", "calendar", "--out", "kept.parquet"
    run_tickvar("convert", "bars.parquet", *options, cwd=tmp_path)
    kept = pd.read_parquet(tmp_path / "kept.parquet")
    for name, calendar in calendars.items():
        assert kept.timestamp[kept.symbol == name].tolist() == listed(calendar)


def test_hours_by_calendar_need_one():
    with pytest.raises(tickvar.InputError, match="Give --calendar"):
        tickvar.read_bars(BARS, regular_hours="calendar")


def test_threads_may_meet_a_market_at_the_same_moment():
    def first_bar(_):
        return tickvar.read_bars(BARS[:3000], "Asia/Kathmandu", bar="1d").timestamp[1]

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(first_bar, range(4))) == {pd.Timestamp("2024-11-26", tz="Asia/Kathmandu")}
