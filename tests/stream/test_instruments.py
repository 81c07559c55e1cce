"""Symbols with a market or a shift of their own, against engines that are given one market, or shifted prices."""

import json

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.rig import saved_fit
from tests.state.samples import assert_carries_on, assert_holds_all_of
from tests.support import SAMPLES, bars_of, clustered_returns, run_tickvar, session_times, write_new
from tickvar.state import VERSION

CALENDARS = {"7203": "XTKS", "VOD": "XLON", "SPY": "XNYS"}
OIL = bars_of(clustered_returns(1499), "CL").assign(
    close=lambda bars: (bars.close - 80 - np.clip(bars.index - 1200, 0, None) / 6).round(2)
)
SHIFT = pd.DataFrame({"symbol": ["CL"], "shift": [100]})


@pytest.fixture
def options(fit):
    return {"params": fit, "refit_every": 0}


def world():
    """Over both changes of the clocks, Easter, and a Japanese holiday."""
    tables = []
    for seed, (name, calendar) in enumerate(CALENDARS.items()):
        minutes = exchange_calendars.get_calendar(calendar, start="2024-03-04", end="2024-04-05").minutes[::5]
        tables.append(bars_of(clustered_returns(len(minutes) - 1, seed), name, minutes))
    return pd.concat(tables).sort_values("timestamp", kind="stable", ignore_index=True)


def of(rows, name):
    return rows[rows.symbol == name].reset_index(drop=True)


@pytest.mark.parametrize("column", ["calendar", "timezone"])
def test_one_engine_gives_each_market_what_an_engine_of_its_own_would(new_engine, options, column):
    own = {
        name: each if column == "calendar" else str(exchange_calendars.get_calendar(each).tz)
        for name, each in CALENDARS.items()
    }
    listed, bars = pd.DataFrame(own.items(), columns=["symbol", column])[:2], world()
    options["horizons"] = ("close", "2sessions")
    rows = new_engine(**options, **{column: own["SPY"]}, instruments=listed).run(bars)
    for name, each in own.items():
        alone = new_engine(**options, **{column: each}).run(of(bars, name))
        pd.testing.assert_frame_equal(of(rows, name), alone, check_exact=True)
        assert column == "timezone" or alone.next_timestamp[1:-1].tolist() == alone.timestamp[2:].tolist()


def test_days_are_measured_on_each_symbols_own_clock():
    listed, bars = pd.DataFrame(CALENDARS.items(), columns=["symbol", "calendar"]), world()
    days = tickvar.realized(bars, instruments=listed)
    for name, calendar in CALENDARS.items():
        pd.testing.assert_frame_equal(of(days, name), tickvar.realized(of(bars, name), calendar=calendar))


def test_a_shift_gives_the_rows_of_shifted_prices_and_keeps_the_true_close(new_engine):
    bars, options = OIL.assign(high=OIL.close + 0.02, low=OIL.close - 0.01), {"refit_every": 0}
    rows = new_engine(**options, instruments=SHIFT).run(bars)
    lifted = new_engine(**options).run(bars.assign(**{name: bars[name] + 100 for name in ("close", "high", "low")}))
    assert (rows.close.tolist(), set(rows["shift"])) == (OIL.close.tolist(), {100})
    pd.testing.assert_frame_equal(rows.drop(columns=["close", "shift"]), lifted.drop(columns="close"), check_exact=True)


@pytest.mark.parametrize("prices", [{"price": 0.0}, {"bid": -0.25, "ask": 0.25}])
def test_ticks_pass_through_zero_with_a_shift(prices):
    middles, times = np.arange(3.0, -4.0, -1.0), pd.date_range("2020-04-20", periods=7, freq="min", tz="UTC")
    ticks = pd.DataFrame({name: middles / 100 + offset / 100 for name, offset in prices.items()}).assign(
        timestamp=times, symbol="CL"
    )
    bars = tickvar.read_bars(ticks, bar="1min", instruments=SHIFT)
    np.testing.assert_allclose(bars.close, middles / 100, atol=1e-12)


def test_without_a_shift_python_is_told_the_cure(new_engine, options, caplog):
    new_engine(**options).run(OIL)
    assert caplog.text.count("shift in --instruments") == 1


def replayed(folder, *options, bars=OIL, book="portfolio,symbol,quantity,multiplier\noil,CL,1,1000\n", status=0):
    bars.to_csv(folder / "bars.csv", index=False)
    SHIFT.assign(multiplier=1000).to_csv(folder / "shift.csv", index=False)
    (folder / "book.csv").write_text(book)
    model = "--params", saved_fit(folder / "fit.json"), "--refit-every", 0, "--horizons", "10min"
    outputs = "--positions", "book.csv", "--portfolio-out", "book.parquet", "--json"
    done = run_tickvar("replay", "bars.csv", *model, *outputs, *options, cwd=folder, status=status)
    return done.stderr if status else (json.loads(done.stdout), pd.read_parquet(folder / "book.parquet"))


def test_a_book_that_is_long_oil_through_zero_loses_all_of_it_in_true_money(tmp_path):
    summary, rows = replayed(
        tmp_path, "--instruments", "shift.csv", "--out", "rows.parquet", book="portfolio,symbol,quantity\noil,CL,1\n"
    )
    np.testing.assert_allclose(rows.pnl[1:], 1000 * OIL.close.diff()[1:], atol=1e-6)
    np.testing.assert_allclose(rows.net, 1000 * OIL.close)
    own = pd.read_parquet(tmp_path / "rows.parquet")
    np.testing.assert_allclose(
        rows.next_var_99[2:], -1000 * ((OIL.close + 100) * np.expm1(-own.next_var_long_99))[2:], rtol=1e-6
    )
    ends = rows.pnl_10min.dropna()
    np.testing.assert_allclose(ends, 1000 * OIL.close.diff(10)[ends.index], atol=1e-6)
    assert summary["portfolios"][0]["positions"][0]["status"] == "trading"


@pytest.mark.parametrize("jobs", [1, 2])
def test_without_a_shift_the_position_is_unpriced_from_the_first_rejected_price(tmp_path, jobs):
    summary, rows = replayed(tmp_path, "--jobs", jobs)
    assert rows.timestamp.tolist() == OIL.timestamp.tolist()
    assert (rows.unknown[2:] == (OIL.close <= 0)[2:]).all()
    assert rows[OIL.close <= 0][["next_var_99", "net", "pnl"]].isna().all(axis=None)
    assert summary["portfolios"][0]["positions"][0]["status"] == "unknown"
    assert any("'oil' ends with 'CL' unpriced" in each and "shift" in each for each in summary["warnings"])


def test_a_shift_that_is_added_on_resuming_books_the_loss_that_was_missed(tmp_path):
    _, first = replayed(tmp_path, "--save-state", "risk.state", bars=OIL[:1400])
    _, second = replayed(tmp_path, "--resume", "risk.state", "--instruments", "shift.csv", bars=OIL[1400:])
    assert first.pnl.sum() + second.pnl.sum() == pytest.approx(1000 * (OIL.close.iloc[-1] - OIL.close[0]))
    assert second.next_var_99.iloc[-1] > 100


def test_a_row_that_matches_no_bars_draws_a_warning(tmp_path):
    summary, _ = replayed(tmp_path, "--instruments", "shift.csv", bars=OIL[:50].assign(symbol="CL=F"))
    assert "--instruments names 'CL', with no bars, and not 'CL=F'. Check the spelling." in summary["warnings"]


def test_a_value_in_a_shifted_symbol_is_refused(tmp_path):
    said = replayed(tmp_path, "--instruments", "shift.csv", book="portfolio,symbol,value\noil,CL,2e4\n", status=2)
    assert "line 2: 'CL' has a shift" in said
    assert "quantity" in said


def test_a_changed_instrument_costs_the_others_nothing_and_a_new_clock_keeps_what_was_learned(
    new_engine, options, tmp_path
):
    times = session_times("2024-01-08", "2024-01-26", [("09:00", "11:29"), ("12:30", "14:59")], zone="Asia/Tokyo")
    returns = clustered_returns(len(times) - 1) * np.where(times[1:].hour == 9, 3.0, 1.0)
    bars = pd.concat([bars_of(returns, name, times) for name in ("7203", "CL", "SPY")]).sort_values(
        "timestamp", kind="stable"
    )
    engine = new_engine(**options, timezone="UTC", horizons=["close"])
    engine.run(bars[:12_000])
    engine.save(tmp_path / "risk.state")
    listed = pd.DataFrame({"symbol": ["7203", "CL"], "timezone": ["Asia/Tokyo", None], "shift": [None, 900]})
    changed = tickvar.Engine.load(tmp_path / "risk.state", instruments=listed).run(bars[12_000:])
    same = engine.run(bars[12_000:])
    pd.testing.assert_frame_equal(of(changed, "SPY").drop(columns="shift"), of(same, "SPY"), check_exact=True)
    assert of(changed, "7203").next_timestamp.tolist() == of(same, "7203").next_timestamp.tolist()
    np.testing.assert_allclose(of(changed, "7203").var_long_99, of(same, "7203").var_long_99, rtol=0.02)
    assert of(changed, "CL").scored.tolist() == of(same, "CL").scored.tolist()
    np.testing.assert_allclose(of(changed, "CL").log_return, of(same, "CL").log_return / 10, rtol=0.1)


SAMPLE_NEWS = pd.DataFrame({"timestamp": OIL.timestamp[200::100], "kind": "stocks"})


def write_sample():
    with tickvar.Engine(
        "garch",
        window=300,
        refit_every=0,
        calendar="CMES",
        instruments=SHIFT,
        announcements=SAMPLE_NEWS,
        horizons=["1session"],
    ) as engine:
        engine.run(OIL[:1395])
        write_new(f"tables-{VERSION}.state", engine.__getstate__())
        write_new(f"tables-{VERSION}.parquet", engine.run(OIL[1395:1410]).to_parquet())


def test_the_sample_with_tables_opens_whole_and_carries_on():
    with tickvar.Engine.load(SAMPLES / "tables-2.state") as engine:
        assert_holds_all_of(engine, SAMPLES / "tables-2.state")
        assert_carries_on(engine.run(OIL[1395:1410]), pd.read_parquet(SAMPLES / "tables-2.parquet"), rtol=0.02)


if __name__ == "__main__":
    write_sample()
