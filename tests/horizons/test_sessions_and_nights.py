"""Horizons in sessions, the night's size in a horizon, and what a bar may cost."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import bars_of, clustered_returns, run_tickvar, session_times
from tickvar import InputError
from tickvar.horizons.bar_schedule import RUNS, SINGLE_BARS
from tickvar.horizons.records import SharedByHorizons

NEW_YORK = "America/New_York"


@pytest.fixture
def run(new_engine, fit):
    def rows_of(times, horizons, **options):
        nights = np.where(np.diff(times) > pd.Timedelta("3h"), 10.0, 1.0) if len(set(times.hour)) > 1 else 1.0
        engine = new_engine(params=fit, refit_every=0, horizons=horizons, **{"timezone": NEW_YORK} | options)
        return engine.run(bars_of(clustered_returns(len(times) - 1) * nights, times=times))

    return rows_of


@pytest.mark.parametrize("calendar", [None, "XNYS"])
@pytest.mark.parametrize(("freq", "last"), [("min", "15:59"), ("h", "15:30"), ("10s", "15:59:50")])
def test_sessions_end_at_the_same_time_of_day_over_weekends_and_a_clock_change(run, calendar, freq, last):
    times = session_times("2024-02-20", "2024-03-22", [("09:30", last)], freq)
    rows, day = run(times, ("1session", "10sessions"), calendar=calendar), len(times) // 24
    for name, count in (("1session", 1), ("10sessions", 10)):
        ends = rows[f"next_timestamp_{name}"][6 * day : -count * day]
        assert (ends.to_numpy() == rows.timestamp[(6 + count) * day :].to_numpy()).all()


def test_a_half_day_ends_a_session_with_its_last_bar_and_a_holiday_is_none(run):
    times = exchange_calendars.get_calendar("XNYS", start="2024-11-26", end="2024-12-03").minutes
    ends = (
        run(times, ["1session"], calendar="XNYS").set_index("timestamp").next_timestamp_1session.dt.tz_convert(NEW_YORK)
    )
    starts = pd.DatetimeIndex(["2024-11-27 11:00", "2024-11-27 15:00", "2024-11-29 12:59"], tz=NEW_YORK)
    assert ends[starts].dt.strftime("%d %R").tolist() == ["29 11:00", "29 12:59", "02 12:59"]


def test_a_currencys_week_has_five_sessions(run):
    times = pd.date_range("2024-01-07 17:00", "2024-02-02 16:55", freq="5min", tz=NEW_YORK)
    times = times[(times + pd.Timedelta("7h")).day_of_week < 5]
    rows = run(times, ("1session", "5sessions"))[3000:-1440]
    assert (rows.next_timestamp_5sessions - rows.timestamp == pd.Timedelta("7D")).all()
    assert rows.next_timestamp_1session.tolist() == times[3288:-1152].tolist()


def test_on_daily_bars_ten_sessions_are_ten_bars_even_over_a_holiday_that_nobody_foresaw(run):
    days = exchange_calendars.get_calendar("XNYS", start="2023-01-03", end="2023-12-29").sessions.tz_localize(NEW_YORK)
    rows = run(days, ["10sessions"])
    ends = rows.log_return_10sessions.dropna()
    assert set(np.diff(ends.index)) == {10}
    np.testing.assert_allclose(ends, np.log(rows.close).diff(10)[ends.index])


def test_calendar_days_on_daily_bars_draw_a_warning_unless_every_day_trades(run, caplog, tmp_path):
    run(pd.date_range("2024-01-01", periods=60, tz=NEW_YORK), ["10d"])
    run(days := pd.bdate_range("2024-01-01", periods=60, tz=NEW_YORK), ["14d"])
    assert not caplog.text
    bars_of(clustered_returns(59), times=days).to_csv(tmp_path / "days.csv", index=False)
    said = run_tickvar("replay", tmp_path / "days.csv", "--horizons", "10d").stderr
    assert said.count("10sessions") == 1


@pytest.mark.parametrize("horizon", ["0sessions", "26sessions", "1.5sessions"])
def test_senseless_sessions_are_refused(horizon):
    with pytest.raises(InputError, match="sessions"):
        tickvar.Engine(horizons=[horizon])


def test_a_night_has_one_size_and_a_longer_span_is_never_narrower(run):
    names = ("2min", "30min", "close", "1session", "2sessions")
    rows = run(session_times("2024-01-08", "2024-02-16", [("09:30", "15:59")]), names)[400:]
    is_last = (rows.next_timestamp - rows.timestamp > pd.Timedelta("1h")).to_numpy()
    night, before = rows.next_var_long_99[is_last].to_numpy(), rows[np.roll(is_last, -1)]
    assert before.next_var_long_99_2min.to_numpy() == pytest.approx(night, rel=0.15)
    assert np.median(before.next_var_long_99_2min / night) == pytest.approx(1, abs=0.03)
    endings = ["", *(f"_{name}" for name in names)]
    for short in endings:
        for long in endings:
            inside = rows[rows[f"next_timestamp{short}"] <= rows[f"next_timestamp{long}"]]
            for figure in ("var_long_99", "var_short_99_9", "es_long_99"):
                assert (inside[f"next_{figure}{short}"] <= inside[f"next_{figure}{long}"]).all()


@pytest.mark.parametrize("gap", ["1ns", "1us", "1ms"])
def test_bars_a_moment_apart_are_listed_by_the_minute(new_engine, fit, gap):
    """Listed one by one, these would take years."""
    times = pd.date_range("2024-01-01 12:00", periods=20, freq=gap, tz="UTC", unit="ns")
    engine = new_engine(params=fit, refit_every=0, horizons=("close", "31d", "25sessions"))
    last = engine.run(bars_of(clustered_returns(19), times=times)).iloc[-1]
    assert last.next_timestamp_close == pd.Timestamp("2024-01-02", tz="UTC") - pd.Timedelta(gap)
    assert last.next_timestamp_31d == times[-1] + pd.Timedelta("31D")
    assert SharedByHorizons(engine._core.symbols["SIM"].block["shared"]).schedule.segments <= SINGLE_BARS + RUNS
