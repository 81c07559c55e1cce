"""Realized measures, against plain versions and against prices whose variance is known. All prices are generated."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import bars_of, market_data, run_tickvar, session_times
from tickvar.bars.realized_sums import LAGS
from tickvar.io import external_sort
from tickvar.io.read_days import read_days

ZONE = "America/New_York"
MEASURES = ["realized", "plain_variance", "bipower", "jump_share"]


def session(days=3, freq="min", spans=(("09:30", "15:59"),), seed=0, symbol="SIM"):
    """Bars with a variance of 1e-4 a day, across the spring change of clocks."""
    times = session_times("2024-03-07", pd.bdate_range("2024-03-07", periods=days)[-1], spans, freq)
    return bars_of(
        np.random.default_rng(seed).normal(0, 0.01 * (days / len(times)) ** 0.5, len(times) - 1), symbol, times
    )


def seconds(days, noise=5e-4):
    ticks = session(days, "s", [("09:30", "16:00")])
    errors = np.random.default_rng(1).normal(0, noise, len(ticks))
    return ticks.assign(price=ticks.pop("close") * np.exp(errors))


def local_days(table):
    return table.timestamp.dt.tz_convert(ZONE).dt.strftime("%F")


def two_scale(levels, k):
    """Zhang, Mykland and Ait-Sahalia's average over k grids, less the noise, with the finite-sample factor."""
    n = len(levels) - 1
    grids = [np.diff(levels[first::k]) for first in range(k)]
    slow, size = np.mean([np.sum(each**2) for each in grids]), np.mean([len(each) for each in grids])
    return (slow - size / n * np.sum(np.diff(levels) ** 2)) * n / ((k - 1) * size)


@pytest.mark.parametrize(("freq", "scale"), [("5min", 2), ("min", 5), ("s", 90)])
def test_measures_equal_their_plain_versions(freq, scale):
    bars = session(freq=freq)
    days = tickvar.realized(bars, ZONE)
    assert list(days.date) == ["2024-03-07", "2024-03-08", "2024-03-11"]
    assert list(days.timestamp) == list(pd.DatetimeIndex(days.date, tz=ZONE))
    for day, (_, own) in zip(days.itertuples(), bars.groupby(local_days(bars)), strict=True):
        levels = np.log(own.close.to_numpy())
        returns = np.diff(levels)
        assert (day.intraday_returns, day.slow_scale, day.close) == (len(returns), scale, own.close.iloc[-1])
        assert day.open_to_close == pytest.approx(returns.sum())
        assert day.plain_variance == pytest.approx(np.sum(returns**2))
        assert day.realized == pytest.approx(two_scale(levels, scale))
        if freq == "s":
            steps = levels[scale:] - levels[:-scale]
            excess = np.mean(steps**2) - math.pi / 2 * np.mean(abs(steps[scale + 1 :] * steps[: -scale - 1]))
            assert day.bipower == pytest.approx(day.realized - excess * len(returns) / scale)
        else:
            assert day.bipower == pytest.approx(math.pi / 2 * np.mean(abs(returns[1:] * returns[:-1])) * len(returns))
            assert day.jump_share == pytest.approx(max(1 - day.bipower / day.plain_variance, 0))
    np.testing.assert_allclose(days.log_return, np.log(days.close).diff())


def test_the_longest_scale_is_right_too():
    bars = bars_of(np.random.default_rng(0).normal(0, 1e-4, 59_999), times=pd.date_range("2024", None, 60_000, "s"))
    (day,) = tickvar.realized(bars).itertuples()
    assert day.realized == pytest.approx(two_scale(np.log(bars.close.to_numpy()), LAGS[-1]))


def test_under_noise_two_scales_are_near_the_truth_where_one_is_far_above():
    days = tickvar.realized(seconds(20), ZONE)
    assert days.plain_variance.min() > 100 * 1e-4
    assert days.realized.mean() == pytest.approx(1e-4, rel=0.05)
    assert days.realized.between(0.75e-4, 1.25e-4).all()
    assert days.bipower.mean() == pytest.approx(1e-4, rel=0.05)
    assert days.jump_share.mean() < 0.04


@pytest.mark.parametrize("kind", ["ticks", "minutes", "thin"])
def test_a_jump_is_told_from_the_rest(kind):
    table, column = (seconds(6, 2e-4), "price") if kind == "ticks" else (session(60), "close")
    if kind == "thin":
        table["close"] = table.close.where(np.random.default_rng(2).random(len(table)) < 0.5).ffill().bfill()
    assert tickvar.realized(table, ZONE).jump_share.mean() < 0.15
    table.loc[table.timestamp.dt.tz_convert(ZONE).dt.hour >= 13, column] *= math.exp(0.01)
    days = tickvar.realized(table, ZONE)
    assert days.realized.mean() == pytest.approx(2e-4, rel=0.1)
    assert 0.3 < days.jump_share.mean() < 0.55  # a half, less what a jump leaks into its neighbours' products


def test_bad_prints_and_bad_quotes_change_little():
    ticks = seconds(1, 1e-4)
    expected = tickvar.realized(ticks, ZONE)[MEASURES[:3]]
    quotes = ticks.assign(bid=ticks.price - 0.01, ask=ticks.price + 0.01).drop(columns="price")
    ticks.loc[500::1000, "price"] *= 1.1
    quotes.loc[500::1000, "bid"], quotes.loc[700::1000, "ask"] = 0, 1000
    for table in (ticks, quotes):
        np.testing.assert_allclose(tickvar.realized(table, ZONE)[MEASURES[:3]], expected, rtol=0.01)


def test_real_trades_and_quotes_agree_on_the_variance():
    files = [market_data(f"ticks/ibm_{kind}_2013.parquet") for kind in ("trades", "quotes")]
    trades, quotes = (tickvar.realized(each, ZONE, regular_hours="09:30-16:00") for each in files)
    np.testing.assert_allclose(trades.realized, quotes.realized, rtol=0.1)
    assert (trades.plain_variance > 2 * quotes.plain_variance).all()


def test_the_night_is_in_the_return_alone_and_a_lunch_break_in_both():
    bars = session(2, spans=[("09:30", "11:29"), ("13:00", "14:59")]).assign(close=100.0)
    bars.loc[240:, "close"], bars.loc[360:, "close"] = 110, 121
    bars["open"] = bars.close.mask(bars.index == 240, 105)
    flat, day = tickvar.realized(bars, ZONE).itertuples()
    assert np.isnan([flat.realized, flat.log_return]).all()
    assert (day.log_return, day.open_to_close) == pytest.approx((math.log(1.21), math.log(121 / 105)))
    assert day.plain_variance == pytest.approx(math.log(110 / 105) ** 2 + math.log(1.1) ** 2)


def test_a_market_that_never_closes_loses_no_return():
    returns = np.random.default_rng(0).normal(0, 1e-3, 71 * 12 - 1)
    days = tickvar.realized(bars_of(returns, times=pd.date_range("2024-03-09", None, 71 * 12, "5min", ZONE)), ZONE)
    assert list(days.intraday_returns) == [24 * 12 - 1, 23 * 12, 24 * 12]
    assert days.plain_variance.sum() == pytest.approx(np.sum(returns**2))


@pytest.mark.parametrize("place", [390, 500])
def test_a_split_changes_no_measure_and_no_return(place):
    bars = session()
    expected = tickvar.realized(bars, ZONE)
    bars.loc[place:, "close"] /= 4
    bars.loc[place, "adjustment"] = 0.25
    days = tickvar.realized(bars, ZONE)
    np.testing.assert_allclose(days[["log_return", *MEASURES]], expected[["log_return", *MEASURES]], atol=1e-12)
    np.testing.assert_allclose(np.log(days.close / (days.close.shift() * days.adjustment)), expected.log_return)


def test_few_prices_give_the_plain_variance_and_too_few_give_none(caplog):
    hours, two_hours = (tickvar.realized(session(freq=freq), ZONE) for freq in ("h", "2h"))
    assert list(hours.realized) == list(hours.plain_variance)
    assert two_hours[MEASURES].isna().all(axis=None)
    assert two_hours.log_return[1:].notna().all()
    assert "3 of them have no realized variance" in caplog.text


def test_a_price_that_only_bounces_has_a_small_variance_above_zero():
    (day,) = tickvar.realized(bars_of(np.tile([1e-3, -1e-3], 200))).itertuples()
    assert 0 < day.realized < day.plain_variance / 20


def test_bad_bars_are_left_out_and_counted(caplog):
    bars = session()
    spoilt = pd.concat([bars, bars[100:101].assign(close=5.0)])
    spoilt.loc[[200, 300], "close"] = np.nan, -1
    pd.testing.assert_frame_equal(tickvar.realized(spoilt, ZONE), tickvar.realized(bars.drop([200, 300]), ZONE))
    assert "1 repeated_timestamp, 1 missing_price, 1 nonpositive_price" in caplog.text


def test_days_come_in_order_and_depend_on_neither_batches_nor_later_prices(tmp_path, monkeypatch):
    bars = pd.concat([session(4, symbol="B"), session(1, seed=1, symbol="C"), session(4, seed=2, symbol="A")])
    whole = tickvar.realized(bars, ZONE)
    assert "".join(whole.symbol) == "ABCABABAB"
    pd.testing.assert_frame_equal(tickvar.realized(bars[local_days(bars) < "2024-03-09"], ZONE), whole[:5])
    bars.to_parquet(tmp_path / "bars.parquet")
    monkeypatch.setattr(external_sort, "WINDOW_ROWS", 256)
    chunks = [chunk.bars for chunk in read_days([tmp_path / "bars.parquet"], ZONE)]
    assert len(chunks) > 2
    pd.testing.assert_frame_equal(pd.concat(chunks, ignore_index=True), whole)


def test_the_commands_output_is_read_again_as_days(tmp_path):
    session(symbol="=X").to_csv(source := tmp_path / "bars.csv", index=False)
    expected, command = tickvar.realized(source, ZONE), ("realized", source, "--timezone", ZONE)
    (tmp_path / "days.csv").write_text(run_tickvar(*command).stdout)
    (tmp_path / "days.json").write_text(text := run_tickvar(*command, "--json", "--out", tmp_path / "days.pq").stdout)
    assert [list(row) for row in json.loads(text)] == [list(expected)] * 3
    for name in ("days.csv", "days.json", "days.pq"):
        ((days, _),) = read_days([tmp_path / name], ZONE)
        pd.testing.assert_frame_equal(
            days, expected[["timestamp", "symbol", "close", "adjustment", "split", "realized"]]
        )
    with pytest.raises(tickvar.InputError, match="nothing to measure"):
        tickvar.realized(tmp_path / "days.csv", ZONE)
    with pytest.raises(tickvar.InputError, match="Turn that into days first"):
        list(read_days([tmp_path / "days.csv", source], ZONE))


@pytest.mark.parametrize(("model", "jobs"), [("rv-arfima", 1), ("lhar", 2)])
def test_one_command_goes_from_ticks_to_a_one_day_var(tmp_path, new_engine, model, jobs):
    noise, times = np.random.default_rng(0), session_times("2024-01-01", "2024-10-31", [("09:30", "10:29")], "20s")
    volatility = 0.01 * np.exp(0.5 * np.sin(np.arange(len(times) // 178) / 8))
    ticks = bars_of(noise.normal(0, volatility.repeat(178)[1:] / 178**0.5), times=times)
    ticks["price"] = ticks.pop("close") * np.exp(noise.normal(0, 3e-4, len(ticks)))
    ticks.to_parquet(tmp_path / "ticks.parquet")
    options = "--model", model, "--timezone", ZONE, "--warm-up", 150, "--jobs", jobs, "--out", tmp_path / "rows.parquet"
    run_tickvar("replay", tmp_path / "ticks.parquet", *options)
    rows = pd.read_parquet(tmp_path / "rows.parquet")
    expected = new_engine(model, timezone=ZONE, warm_up=150).run(tickvar.realized(ticks, ZONE))
    pd.testing.assert_frame_equal(rows, expected)
    assert rows.ready.sum() > 60
    assert np.corrcoef(rows.volatility[rows.ready], volatility[rows.ready])[0, 1] > 0.8


@pytest.mark.parametrize(("last", "complaint"), [("2024-03-22 16:59", "Many days"), ("2024-03-05 01:00", "last day")])
def test_days_that_would_pass_for_quiet_ones_are_reported(last, complaint, caplog):
    times = pd.date_range("2024-03-04", last, freq="10min")
    times = times[(times.day_of_week < 5) | ((times.day_of_week == 6) & (times.hour >= 17))]
    tickvar.realized(pd.DataFrame({"timestamp": times, "close": 100 + np.arange(len(times))}))
    assert [complaint in each.message for each in caplog.records if each.levelname == "WARNING"] == [True]


@pytest.mark.parametrize("cell", ["-116.5", "yes"])
def test_another_column_called_realized_is_passed_over(cell, tmp_path):
    (tmp_path / "a.csv").write_text(f"date,close,realized\n2024-03-04,10,{cell}\n2024-03-05,11,{cell}\n")
    assert list(tickvar.read_bars(tmp_path / "a.csv")) == ["timestamp", "symbol", "close"]
