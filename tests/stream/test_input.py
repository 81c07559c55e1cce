"""An engine takes what files take, and one bad value costs it one bar."""

import copy
import json

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest

import tickvar
from tests.support import bars_of, clustered_returns

RETURNS, NEW_YORK = clustered_returns(599), "America/New_York"
BARS = bars_of(RETURNS).assign(high=lambda t: t.close * 1.001, low=lambda t: t.close * 0.999)
DAILY = bars_of(30 * RETURNS[:59], times=pd.bdate_range("2024-01-01", periods=60, tz="UTC"))


def by_update(engine, bars):
    given = (engine.update(**bar) for bar in bars.to_dict("records"))
    return [(each.timestamp, each.next_var_long_99) for each in given if each is not None][1:]


def by_run(engine, bars):
    return list(engine.run(bars)[["timestamp", "next_var_long_99"]].itertuples(index=False, name=None))[1:]


@pytest.mark.parametrize(
    "written",
    [
        polars.from_pandas,
        lambda bars: polars.from_pandas(bars).lazy(),
        pa.table,
        lambda bars: bars.rename(columns=str.title),
        lambda bars: bars.rename(columns={"symbol": "Ticker", "high": "High", "low": "Low"}),
        lambda bars: bars.rename(columns={"timestamp": "Date", "close": "Last"}).set_index("Date"),
        lambda bars: bars.assign(timestamp=bars.timestamp.dt.strftime("%d %b %Y %H:%M")),
        lambda bars: bars.assign(timestamp=bars.timestamp.dt.strftime("%Y%m%d%H%M").astype(int)),
        lambda bars: bars.pivot(index="timestamp", columns="symbol"),
    ],
)
def test_run_reads_a_table_as_read_bars_does(new_engine, written):
    expected = new_engine().run(BARS)
    pd.testing.assert_frame_equal(new_engine().run(written(BARS)), expected)
    pd.testing.assert_frame_equal(new_engine().run(tickvar.read_bars(written(BARS))), expected)


@pytest.mark.parametrize("convert", [polars.from_pandas, pa.table])
def test_every_function_takes_polars_and_arrow(new_engine, convert):
    options = {"warm_up": 200, "refit_every": 0}
    rows = new_engine("garch", **options).run(BARS)
    calls = [(tickvar.realized, BARS), (tickvar.backtest, rows)]
    for call, table in [*calls, (lambda bars: tickvar.compare(bars, "garch,ewma", **options), BARS)]:
        pd.testing.assert_frame_equal(call(convert(table)), call(table))
    assert tickvar.fit(convert(pd.DataFrame({"r": RETURNS}))).params == tickvar.fit(RETURNS).params


@pytest.mark.parametrize("timestamp", [20240313, 20240313.0, "20240313", "13.03.2024", "Mar 13, 2024", "1710302400"])
def test_update_reads_a_timestamp_as_a_file_has_it(new_engine, timestamp):
    assert new_engine(timezone=NEW_YORK).update("A", timestamp, 1.0).timestamp == pd.Timestamp(
        "2024-03-13", tz=NEW_YORK
    )


@pytest.mark.parametrize("step", ["1min", "30min", "1h"])
def test_the_repeated_hour_is_read_in_order_however_the_bars_come(new_engine, step):
    times = pd.date_range("2024-11-03 01:00", "2024-11-03 09:00", freq=step, tz="UTC")
    bars = bars_of(RETURNS[: len(times) - 1], times=times.tz_convert(NEW_YORK).tz_localize(None))
    assert [time for time, _ in by_update(new_engine(timezone=NEW_YORK), bars)] == list(times[1:])
    engine, cut = new_engine(timezone=NEW_YORK), times.get_loc("2024-11-03 06:00Z")
    assert [*engine.run(bars[:cut]).timestamp, *engine.run(bars[cut:]).timestamp] == list(times)
    assert list(new_engine(timezone=NEW_YORK).run(pd.concat([bars, bars.assign(symbol="B")])).timestamp) == 2 * list(
        times
    )


@pytest.mark.parametrize("feed", [by_update, by_run])
@pytest.mark.parametrize(("row", "count", "days"), [(300, 1, 27_000), (300, 3, 365), (300, 1, 31), (0, 1, 365)])
def test_a_timestamp_in_the_wrong_year_costs_its_own_bar(new_engine, feed, row, count, days, caplog):
    wrong = BARS.index.isin(range(row, row + count))
    bars = BARS.assign(timestamp=BARS.timestamp + pd.to_timedelta(wrong * days, "D"))
    options = {"warm_up": 200, "refit_every": 0, "horizons": ["5min"]}
    assert (
        feed(new_engine("garch", **options), bars)[-290:] == feed(new_engine("garch", **options), BARS[~wrong])[-290:]
    )
    assert "the leap is undone" in caplog.text


def test_so_it_does_in_an_engine_that_was_saved_just_after_it(new_engine):
    engine, clean = new_engine(), new_engine()
    engine.run(BARS[:300])
    engine.update("SIM", "2099-01-01", 100.0)
    assert by_run(copy.deepcopy(engine), BARS[300:]) == by_run(clean, BARS)[300:]


def test_a_real_halt_stands_and_old_bars_stay_late(new_engine):
    engine, bars = new_engine(), BARS.assign(timestamp=BARS.timestamp + pd.to_timedelta((BARS.index >= 300) * 40, "D"))
    assert len(engine.run(pd.concat([bars[:302], bars[100:110], bars[302:], BARS[400:410]]))) == len(BARS)
    assert engine.rejected == {"late": 20}
    assert not engine._core.leaps.before


def test_a_symbol_with_only_rejected_bars_holds_no_state(new_engine):
    engine = new_engine()
    engine.update("A", "2024-01-01", -1.0)
    engine.run(BARS[:2].assign(close=np.nan))
    for bad in ({"timestamp": "soon", "close": 1.0}, {"timestamp": 0, "close": "much"}):
        with pytest.raises(tickvar.InputError):
            engine.update("B", **bad)
    assert not engine._core.symbols
    assert engine.rejected == {"nonpositive_price": 1, "missing_price": 2}


@pytest.mark.parametrize("feed", [by_update, by_run, lambda _, bars: tickvar.read_bars(bars)])
@pytest.mark.parametrize(
    ("jump", "adjustment", "said"),
    [
        (35, np.nan, "reverse split of 1 to 35"),
        (0.105, np.nan, "split of 9.5 to 1"),
        (0.8, np.nan, "unadjusted split"),
        (0.25, 4, "upside down. It multiplies the previous close: give 0.25"),
        (1 / 1.1, 1.1, "upside down"),
        (1, 0.5, "does not explain"),
        (0.25, 0.25, None),
        (0.9, np.nan, None),
    ],
)
def test_a_jump_like_a_split_is_warned_of(new_engine, caplog, feed, jump, adjustment, said):
    bars = DAILY.assign(adjustment=np.where(DAILY.index == 30, adjustment, np.nan))
    bars.loc[30:, "close"] *= jump * bars.close[29] / bars.close[30]
    feed(new_engine(), bars)
    assert [said in each and "2024-02-12" in each for each in caplog.messages] == [True] * bool(said)


def test_names_that_look_alike_are_warned_of(new_engine, caplog):
    new_engine().run(BARS[:2].assign(symbol=["SPY", "spy "]))
    assert "'SPY' and 'spy '" in caplog.text


@pytest.mark.parametrize("unit", [100, 0.01])
def test_a_fit_in_another_unit_is_refused_or_if_live_set_aside(new_engine, caplog, unit):
    options = {"params": tickvar.fit(unit * RETURNS), "refit_every": 0}
    engine = new_engine(**options)
    with pytest.raises(tickvar.InputError, match="not percent"):
        engine.run(BARS)
    assert not engine._core.symbols
    rows = new_engine(**options, live=True).run(BARS)[10:]
    assert "warms up without them" in caplog.text
    assert not rows.ready.any()
    assert rows.next_var_long_99.median() == pytest.approx(2.6 * RETURNS.std(), rel=0.3)


@pytest.mark.parametrize(("scale", "more"), [(1e308, {}), (1e-300, {}), (3e-4, {"omega": 1e300}), (3e-4, {"mu": 50.0})])
def test_an_absurd_fit_is_refused(tmp_path, scale, more):
    tickvar.fit(RETURNS).save(path := tmp_path / "fit.json")
    saved = json.loads(path.read_text())
    path.write_text(json.dumps(saved | {"scale": scale, "params": saved["params"] | more}))
    with pytest.raises(tickvar.InputError, match="size"):
        tickvar.Engine(params=path)
