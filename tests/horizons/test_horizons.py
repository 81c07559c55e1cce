import json
from contextlib import closing

import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tickvar
from tests.state.samples import assert_carries_on
from tests.stream.service.sample import HORIZON_SETTINGS, SAMPLE_SETTINGS, LocalWorker
from tests.support import SAMPLES, bars_of, clustered_returns, run_tickvar, session_times
from tickvar import InputError
from tickvar.stream.core import Core
from tickvar.stream.metrics import EngineCollector
from tickvar.stream.service.warm_start import warm_states
from tickvar.stream.settings import Settings
from tickvar.stream.snapshot import load_symbol, save_symbol

NEW_YORK, HORIZONS = "America/New_York", ("5min", "30min", "close")
OPTIONS = {"horizons": HORIZONS, "timezone": NEW_YORK, "window": 1500, "refit_every": 2000}
GARCH = {"omega": 4e-9, "alpha": 0.1, "beta": 0.86}


def market(times, seed=0):
    """Clustered returns, with nights ten times a minute's size."""
    nights = np.where(np.diff(times) > pd.Timedelta("3h"), 10.0, 1.0)
    return bars_of(clustered_returns(len(times) - 1, seed) * nights, times=times)


def fitted(returns, model="garch", params=GARCH, mean="zero"):
    return tickvar.fit(returns, model=model, dist="normal", mean=mean, fixed=params)


BARS = market(session_times("2024-02-26", "2024-03-15", [("09:30", "15:59")]))  # over a change of the clocks
GIVEN = {"params": fitted(clustered_returns(500)), "refit_every": 0}
ROWS = []


@pytest.fixture
def rows(new_engine):
    if not ROWS:
        ROWS.append(new_engine(**OPTIONS).run(BARS))
    return ROWS[0]


def local(stamps, zone=NEW_YORK):
    return stamps.dt.tz_convert(zone).dt.strftime("%a %H:%M")


@pytest.mark.parametrize(
    ("model", "params", "mean"),
    [
        ("garch", GARCH | {"mu": 2e-6, "ar": 0.3}, "ar1"),
        ("figarch", {"omega": 4e-9, "phi": 0.2, "d": 0.4, "beta": 0.5}, "zero"),
    ],
)
def test_a_plain_normal_var_is_that_of_the_models_own_sum(new_engine, model, params, mean):
    returns = clustered_returns(1500)
    given = fitted(returns, model, params, mean)
    rows = new_engine(params=given, refit_every=0, plain=True, horizons=("20min", "1d")).run(bars_of(returns))
    for end in (1401, 1433, 1500):  # at various ages of the far steps
        for horizon, steps in (("20min", 20), ("1d", 1440)):
            spread = np.sqrt(fitted(returns[:end], model, params, mean).forecast(steps, summed=True)[-1])
            mu, ar = params.get("mu", 0), params.get("ar", 0)
            centre = np.sum(mu / (1 - ar) + ar ** np.arange(1, steps + 1) * (returns[end - 1] - mu / (1 - ar)))
            row, z = rows.iloc[end], stats.norm.ppf(0.99)
            assert row[f"next_var_long_99_{horizon}"] == pytest.approx(z * spread - centre, rel=1e-7)
            assert row[f"next_es_short_99_{horizon}"] == pytest.approx(100 * stats.norm.pdf(z) * spread + centre, 1e-7)


@pytest.mark.parametrize("model", ["auto", "egarch", "rs-garch"])
def test_far_steps_that_are_revised_stay_near_a_fresh_projection(new_engine, model):
    returns = clustered_returns(2200)
    params = tickvar.fit(returns[:2000], model=model, dist="normal", mean="zero").params
    engine = new_engine(params=fitted(returns[:2000], model, params), refit_every=0, plain=True, horizons=("4h",))
    bars = bars_of(returns)
    engine.run(bars[:2100])
    for end in range(2110, 2200, 20):
        engine.run(bars[: end + 1])
        spread = engine._core.symbols["SIM"].horizons[0].risk.forecast.sigma
        assert spread**2 == pytest.approx(fitted(returns[:end], model, params).forecast(240, True)[-1], rel=0.03)


def test_spans_of_more_bars_than_are_listed_singly_are_whole(new_engine):
    times = pd.date_range("2024-01-01 18:00", periods=300, freq="s", tz="UTC")
    level = fitted(clustered_returns(500), params={"omega": 1e-8, "alpha": 0.0, "beta": 0.0})
    engine = new_engine(params=level, refit_every=0, plain=True, horizons=("1h", "close"))
    rows = engine.run(bars_of(clustered_returns(299), times=times))[1:]
    assert (rows.next_timestamp_1h == rows.timestamp + pd.Timedelta("1h")).all()
    assert (rows.next_timestamp_close == pd.Timestamp("2024-01-01 23:59:59Z")).all()
    for horizon in ("1h", "close"):
        seconds = (rows[f"next_timestamp_{horizon}"] - rows.timestamp).dt.total_seconds()
        np.testing.assert_allclose(rows[f"next_var_long_99_{horizon}"], stats.norm.ppf(0.99) * 1e-4 * seconds**0.5)


@pytest.mark.parametrize("horizon", HORIZONS)
def test_windows_follow_one_another_and_are_judged_by_what_was_published(rows, horizon):
    start, ends = rows.ready.idxmax() - 1, []
    while True:
        due = rows.next_timestamp_close[start] if horizon == "close" else rows.timestamp[start] + pd.Timedelta(horizon)
        if (end := rows.timestamp.searchsorted(due)) == len(rows):
            break
        first, last, start = rows.iloc[start], rows.iloc[end], end
        assert last[f"log_return_{horizon}"] == pytest.approx(np.log(last.close / first.close), abs=1e-12)
        for figure in ("var_long_99", "es_short_99_9"):
            assert last[f"{figure}_{horizon}"] == first[f"next_{figure}_{horizon}"]
        ends.append(end)
    assert len(ends) > 10
    assert rows[f"log_return_{horizon}"].dropna().index.tolist() == ends
    assert rows[f"var_long_99_{horizon}"].dropna().index.tolist() == ends
    assert (rows[f"scored_{horizon}"] == rows[f"log_return_{horizon}"].notna().cumsum()).all()
    broken = rows[f"log_return_{horizon}"] > rows[f"var_short_99_{horizon}"]
    assert (rows[f"violation_short_99_{horizon}"] == broken).all()
    assert (rows[f"violation_count_short_99_{horizon}"] == broken.cumsum()).all()


def test_a_span_over_the_close_holds_the_night(rows):
    week = rows[rows.timestamp > "2024-03-05"]
    ends = dict(zip(local(week.timestamp)[:1950], local(week.next_timestamp_30min)[:1950], strict=True))
    assert (ends["Wed 15:29"], ends["Wed 15:30"], ends["Fri 15:45"]) == ("Wed 15:59", "Thu 09:30", "Mon 09:30")
    clock = local(week.timestamp).str[4:]
    before, over = (week.next_var_long_99_30min[clock == minute].to_numpy() for minute in ("15:29", "15:30"))
    assert np.median(over / before) == pytest.approx(np.sqrt(129 / 30), rel=0.3)


def test_figures_are_in_order_and_a_span_of_one_bar_has_that_bars(rows):
    known = rows[2:]
    for horizon in HORIZONS:
        assert (known[f"next_var_long_99_{horizon}"] > 0).all()
        assert (known[f"next_var_long_99_9_{horizon}"] > known[f"next_var_long_99_{horizon}"]).all()
        assert (known[f"next_es_short_99_{horizon}"] > known[f"next_var_short_99_{horizon}"]).all()
    single = known[known.next_timestamp_close == known.next_timestamp]
    assert len(single) > 10
    assert (single.next_es_long_99_close == single.next_es_long_99).all()


@pytest.mark.parametrize(
    ("spans", "expected"),
    [
        ([("09:30", "11:29"), ("13:00", "14:59")], {"Tue 10:00": "Tue 14:59", "Tue 14:59": "Wed 14:59"}),
        (
            [("00:00", "16:14"), ("16:50", "16:59"), ("18:00", "23:59")],
            {"Tue 10:00": "Tue 16:59", "Tue 18:00": "Wed 16:59"},
        ),
        ([("00:00", "23:59")], {"Tue 10:00": "Tue 23:59", "Tue 23:59": "Wed 23:59"}),
    ],
    ids=["lunch", "daily break", "never closed"],
)
def test_the_close_is_the_last_bar_before_the_days_longest_pause(new_engine, spans, expected):
    bars = market(session_times("2024-01-08", "2024-01-17", spans))
    rows = new_engine(**GIVEN, horizons=("close",), timezone=NEW_YORK).run(bars)
    assert dict(zip(local(rows.timestamp), local(rows.next_timestamp_close), strict=True)).items() >= expected.items()


def test_a_session_that_was_not_expected_has_its_own_close(new_engine):
    days = BARS.timestamp.dt.strftime("%F")
    rows = new_engine(**GIVEN, horizons=["close"], timezone=NEW_YORK).run(
        BARS[~days.isin(["2024-03-01", "2024-03-08"])]
    )
    friday = rows[rows.timestamp >= pd.Timestamp("2024-03-15", tz=NEW_YORK)][:-1]
    assert set(local(friday.next_timestamp_close)) == {"Fri 15:59"}


def test_a_span_has_at_least_its_first_bars_risk_though_prices_only_bounce(new_engine):
    bounce = np.diff(np.random.default_rng(0).normal(0, 3e-4, 4001))
    rows = new_engine("garch", horizons=["5min"]).run(bars_of(bounce)).query("ready")
    assert (rows.next_var_long_99_5min >= rows.next_var_long_99).all()
    assert (rows.next_var_long_99_5min == rows.next_var_long_99).any()


def test_a_calendar_knows_a_half_day_and_a_holiday(new_engine):
    bars = market(session_times("2024-11-27", "2024-11-27", [("09:30", "15:59")]))
    rows = new_engine(**GIVEN, horizons=("close", "1h"), calendar="XNYS").run(bars)
    assert local(rows.next_timestamp_close).tolist()[-2:] == ["Wed 15:59", "Fri 12:59"]
    assert local(rows.next_timestamp_1h).iloc[-1] == "Fri 09:30"


def test_stamps_that_jitter_have_one_close_a_day(new_engine):
    times = pd.date_range("2024-01-01 12:00", periods=5 * 1440, freq="min", tz="UTC")
    times += pd.to_timedelta(np.random.default_rng(0).integers(-900, 900, len(times)), "ms")
    rows = new_engine(**GIVEN, horizons=("close",)).run(bars_of(clustered_returns(len(times) - 1), times=times))
    assert rows.timestamp[rows.log_return_close.notna()].dt.round("min").dt.strftime("%R").tolist() == ["23:59"] * 5


def test_a_split_is_no_loss(new_engine):
    bars = BARS[:200].assign(adjustment=np.nan)
    split = bars.assign(close=bars.close.where(bars.index < 100, bars.close / 2))
    split.loc[100, "adjustment"] = 0.5
    whole, halved = (new_engine(**GIVEN, horizons=("30min",)).run(each) for each in (bars, split))
    np.testing.assert_allclose(halved.log_return_30min, whole.log_return_30min, atol=1e-12)


def test_what_the_model_misses_about_a_sum_is_learned(new_engine):
    """Returns that bounce: their sums are half as large as a model without a mean takes them to be."""
    shocks = clustered_returns(60_001)
    rows = new_engine(**GIVEN, horizons=("10min",)).run(bars_of(shocks[1:] - 0.5 * shocks[:-1]))
    broken = rows.violation_count_long_99_10min.iloc[-1] + rows.violation_count_short_99_10min.iloc[-1]
    assert broken == pytest.approx(0.02 * rows.scored_10min.iloc[-1], rel=0.25)


def test_one_bars_fields_are_untouched_and_a_horizon_is_only_ever_raised_to_one_inside_it(new_engine, rows):
    none = new_engine(**OPTIONS | {"horizons": ()}).run(BARS)
    pd.testing.assert_frame_equal(none, rows[none.columns], check_exact=True)
    alone = {name: new_engine(**OPTIONS | {"horizons": [name]}).run(BARS)[2:] for name in HORIZONS}
    ends = np.array([alone[name][f"next_timestamp_{name}"].astype("int64") for name in HORIZONS])
    for figure in ("var_long_99", "es_short_99_9"):
        own = np.array([alone[name][f"next_{figure}_{name}"] for name in HORIZONS])
        for name, end in zip(HORIZONS, ends, strict=True):
            np.testing.assert_allclose(rows[f"next_{figure}_{name}"][2:], (own * (ends <= end)).max(axis=0), rtol=1e-12)


def test_update_gives_the_same_rows_and_cannot_look_ahead(new_engine, rows):
    engine = new_engine(**OPTIONS)
    single = [engine.update("SIM", time, close).as_dict() for time, _, close in BARS[:1500].itertuples(index=False)]
    pd.testing.assert_frame_equal(pd.DataFrame(single), rows[:1500], check_exact=True, check_dtype=False)


def test_a_snapshot_carries_on_and_a_primed_one_counts_nothing():
    settings = Settings.chosen(**GIVEN, horizons=HORIZONS, timezone=NEW_YORK)
    with closing(Core(settings)) as first, closing(Core(settings)) as second, closing(Core(settings)) as third:
        first.run(BARS[:2002])
        second.add(load_symbol(second.layout, "SIM", save_symbol(first.symbol("SIM"), settings)))
        third.add(load_symbol(third.layout, "SIM", warm_states(settings, [BARS[:2002]])["SIM"]))
        whole, restored, warm = (core.run(BARS[2002:]).rows for core in (first, second, third))
    pd.testing.assert_frame_equal(restored, whole, check_exact=True)
    assert warm.scored_30min.tolist()[:31] == [0] * 30 + [1]
    assert warm.violation_count_long_99_5min.iloc[-1] == warm.violation_long_99_5min.sum()
    assert (warm.next_var_long_99_30min == whole.next_var_long_99_30min).all()


@pytest.mark.parametrize("version", [1, 2])
def test_saved_state_carries_on_as_it_did_and_only_with_the_same_horizons(version):
    sample = msgspec.msgpack.decode((SAMPLES / f"horizons-{version}.msgpack").read_bytes())
    worker = LocalWorker(sample["records"], **HORIZON_SETTINGS)
    worker.take(sample["bars"])
    assert worker.rows[-1]["scored_10min"] > worker.rows[0]["scored_10min"] > 0
    assert_carries_on(worker.rows, sample["rows"])
    without = msgspec.msgpack.decode((SAMPLES / "state-1.msgpack").read_bytes())
    with pytest.raises(InputError, match="horizons"):
        LocalWorker(without["records"], **SAMPLE_SETTINGS, horizons=("1h",))


def test_metrics_equal_the_last_row(new_engine):
    engine = new_engine(**GIVEN, horizons=HORIZONS)
    last = engine.run(BARS).iloc[-1]
    families = EngineCollector(engine._core).collect()
    values = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert values["tickvar_horizon_var", "SIM", "0.999", "short", "close"] == last.next_var_short_99_9_close
    assert values["tickvar_horizon_es", "SIM", "0.99", "long", "30min"] == last.next_es_long_99_30min
    assert (
        values["tickvar_horizon_violations_total", "SIM", "0.99", "long", "5min"] == last.violation_count_long_99_5min
    )
    assert values["tickvar_horizon_scored_total", "SIM", "5min"] == last.scored_5min


def test_a_backtest_judges_each_horizon_on_its_own_windows(rows):
    judged, last = tickvar.backtest(rows).set_index(["horizon", "level", "side"]), rows.iloc[-1]
    alone = tickvar.backtest(rows.loc[:, ~rows.columns.str.contains("_(?:5min|30min|close)$")])
    assert "horizon" not in alone
    assert judged.loc["bar"].pinball.tolist() == alone.pinball.tolist()
    for horizon in HORIZONS:
        score = judged.loc[horizon, 0.99, "long"]
        assert (score.bars, score.violations) == (last[f"scored_{horizon}"], last[f"violation_count_long_99_{horizon}"])


def test_a_replay_in_two_processes_reports_what_its_file_holds(tmp_path):
    pd.concat([BARS, BARS.assign(symbol="TWIN")]).to_parquet(tmp_path / "bars.parquet")
    GIVEN["params"].save(tmp_path / "fit.json")
    options = "--horizons", "5m,close", "--params", "fit.json", "--refit-every", 0, "--jobs", 2, "--json"
    done = run_tickvar("replay", "bars.parquet", *options, "--out", "rows.csv", "--report", "a.html", cwd=tmp_path)
    judged = tickvar.backtest(tmp_path / "rows.csv").query("symbol == 'TWIN' and horizon == '5min'")
    five = json.loads(done.stdout)["symbols"][1]["horizons"][0]
    assert (judged.bars == five["scored"]).all()
    assert five["scored"] > 1000
    assert judged.violations.tolist() == [each["violations"] for each in five["coverage"]]
    assert "Longer horizons" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"horizons": ("lunch",)}, "no horizon 'lunch'"),
        ({"horizons": (30,)}, "no horizon 30"),
        ({"horizons": 30}, "lengths as text"),
        ({"horizons": ("0min",)}, "out of range"),
        ({"horizons": ("60min", "1h")}, "the same"),
        ({"horizons": [f"{count}min" for count in range(1, 10)]}, "at most 8"),
        ({"horizons": ("5d",), "model": "rv-ar"}, "one bar ahead"),
    ],
)
def test_senseless_horizons_are_refused(options, complaint):
    with pytest.raises(InputError, match=complaint):
        tickvar.Engine(**options)


@pytest.mark.parametrize(
    ("horizon", "bar", "complaint"), [("1min", "5min", "shorter"), ("close", "D", "within the day")]
)
def test_bars_that_are_too_long_are_refused_and_a_live_engine_gives_no_figure(
    new_engine, caplog, horizon, bar, complaint
):
    bars = bars_of(clustered_returns(30), times=pd.date_range("2024-01-01", periods=31, freq=bar, tz="UTC"))
    with pytest.raises(InputError, match=complaint):
        new_engine(horizons=(horizon,)).run(bars)
    engine = new_engine(horizons=(horizon,))
    with pytest.raises(InputError, match=complaint):
        [engine.update("SIM", time, close) for time, _, close in bars.itertuples(index=False)]
    assert np.isnan(new_engine(horizons=(horizon,), live=True).run(bars)[f"next_var_long_99_{horizon}"].iloc[-1])
    assert complaint in caplog.text
