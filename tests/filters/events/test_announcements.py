"""Generated markets in which the size of each announcement is known."""

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import bars_of, market_data, run_tickvar, session_times

NEW_YORK = "America/New_York"
TIMES = session_times("2024-01-08", "2024-04-26", [("09:30", "15:59")])
DAYS = TIMES.normalize().unique()
BIG, IDLE = DAYS[10::3] + pd.Timedelta("14h"), DAYS[11::3] + pd.Timedelta("11h")
NEWS = pd.DataFrame({"timestamp": BIG.append(IDLE), "kind": ["rates"] * len(BIG) + ["crops"] * len(IDLE)})
FIT = tickvar.fit(
    np.ones(500) * 3e-4 * (-1) ** np.arange(500), "garch", "normal", fixed={"omega": 9e-9, "alpha": 0.02, "beta": 0.88}
)
OPTIONS = {"params": FIT, "refit_every": 0, "timezone": NEW_YORK}


def market(seed=0):
    """Nights are 10 times a minute, `rates` 12 times, and the five minutes after it 3 times."""
    sizes = np.where(TIMES.strftime("%R") == "09:30", 10.0, 1.0)
    for minute in range(6):
        sizes[TIMES.isin(BIG + pd.Timedelta(minutes=minute))] = 3.0 if minute else 12.0
    return bars_of((3e-4 * sizes * np.random.default_rng(seed).standard_normal(len(TIMES)))[1:], times=TIMES)


BARS, CACHE = market(), {}


@pytest.fixture
def rows(new_engine):
    if not CACHE:
        CACHE["rows"] = new_engine(**OPTIONS, announcements=NEWS, horizons=["30min"]).run(BARS).set_index("timestamp")
    return CACHE["rows"]


def raised(rows, times, minutes=0, field="var_long_99"):
    """Over the VaR of ten minutes before."""
    return (
        rows[field][times + pd.Timedelta(minutes=minutes)].to_numpy()
        / rows[field][times - pd.Timedelta("10min")].to_numpy()
    )


def test_the_first_is_safe_a_large_kind_is_learned_and_one_of_no_concern_fades(rows):
    assert raised(rows, BIG)[0] > 5 < raised(rows, IDLE)[0]
    assert 10 < raised(rows, BIG)[-8:].mean() < 24
    assert raised(rows, IDLE)[-8:].mean() < 1.5
    assert raised(rows, BIG, 2)[-8:].mean() > 1.4 > raised(rows, IDLE, 2)[-8:].mean()


def test_the_bar_before_names_it_and_publishes_what_is_then_scored(rows):
    before = rows.shift().loc[NEWS.timestamp]
    assert before.next_announcement.tolist() == NEWS.kind.tolist()
    assert (rows.next_announcement != "").sum() == len(NEWS)
    assert before.next_var_long_99.tolist() == rows.var_long_99[NEWS.timestamp].tolist()


def test_the_seasonal_curve_does_not_learn_from_it(rows, new_engine):
    blind, quiet = new_engine(**OPTIONS).run(BARS).set_index("timestamp"), DAYS[-20:].difference(BIG.normalize())
    assert "next_announcement" not in blind
    assert (
        raised(rows, quiet + pd.Timedelta("14h")).mean() < 1.1 < 1.4 < raised(blind, quiet + pd.Timedelta("14h")).mean()
    )


def test_a_horizon_holds_the_announcements_inside_it(rows):
    announced, field = rows.var_long_99[BIG].to_numpy(), rows.next_var_long_99_30min
    inside, outside = (field[BIG - pd.Timedelta(minutes=minutes)].to_numpy() for minutes in (30, 31))
    assert np.median(inside / np.hypot(outside, announced)) == pytest.approx(1.2, abs=0.2)


def test_rows_before_an_announcement_do_not_depend_on_it_and_update_agrees(rows, new_engine, resumed):
    engine, first = new_engine(**OPTIONS, announcements=NEWS), TIMES.get_loc(BIG[0])
    early = engine.run(BARS[: first - 1])
    pd.testing.assert_frame_equal(early.drop(columns="next_announcement"), new_engine(**OPTIONS).run(BARS[: first - 1]))
    for time, _, close in BARS[first - 1 : first + 3].itertuples(index=False):
        row = (engine := resumed(engine)).update("SIM", time, close)
        assert (row.next_var_long_99, row.next_announcement) == tuple(
            rows.loc[time, ["next_var_long_99", "next_announcement"]]
        )


def test_earnings_in_a_closure_raise_that_symbols_night_alone(new_engine):
    day = DAYS[8]
    news = pd.DataFrame({"timestamp": [day + pd.Timedelta("16h")], "kind": "earnings", "symbol": "SIM"})
    both = pd.concat([BARS[:4000], BARS[:4000].assign(symbol="TWIN")])
    rows = new_engine(**OPTIONS, announcements=news, horizons=["1session"]).run(both).set_index(["symbol", "timestamp"])
    own, other = (rows.loc[name] for name in ("SIM", "TWIN"))
    last, noon = day + pd.Timedelta("15h59min"), day + pd.Timedelta("12h")
    assert (own.next_announcement[last], other.next_announcement[last]) == ("earnings", "")
    assert own.next_var_long_99[last] > 3 * other.next_var_long_99[last]
    assert own.next_var_long_99_1session[noon] > 1.5 * other.next_var_long_99_1session[noon]
    assert own.next_var_long_99[noon] == other.next_var_long_99[noon]


def test_on_daily_bars_a_calendar_gives_news_after_the_close_to_the_next_day(new_engine, caplog):
    bars = bars_of(
        np.random.default_rng(0).normal(0, 3e-4, 19), times=pd.bdate_range("2024-01-22", periods=20, tz=NEW_YORK)
    )
    news = pd.DataFrame({"timestamp": ["2024-02-06 08:00", "2024-02-09 16:05"], "kind": ["CPI", "earnings"]})
    rows = new_engine(**OPTIONS, calendar="XNYS", announcements=news).run(bars).query("next_announcement != ''")
    assert rows.next_timestamp.dt.strftime("%F").tolist() == ["2024-02-06", "2024-02-12"]
    assert "--calendar" not in caplog.text
    new_engine(**OPTIONS, announcements=news).run(bars)
    assert "Give --calendar" in caplog.text


def test_a_last_bar_that_is_cut_short_by_the_close_leaves_later_news_to_the_night(new_engine):
    times = session_times("2024-01-22", "2024-02-02", [("09:30", "15:30")], "h")
    news = pd.DataFrame({"timestamp": ["2024-01-29 15:55", "2024-01-31 16:05"], "kind": "earnings"})
    engine = new_engine(**OPTIONS, calendar="XNYS", announcements=news)
    rows = engine.run(bars_of(np.full(len(times) - 1, 3e-4), times=times)).query("next_announcement != ''")
    assert rows.next_timestamp.dt.tz_convert(NEW_YORK).dt.strftime("%d %R").tolist() == ["29 15:30", "01 09:30"]


def test_a_loaded_engine_takes_a_new_table_for_the_bar_that_is_to_come(new_engine, tmp_path):
    engine, first = new_engine(**OPTIONS), TIMES.get_loc(BIG[0])
    engine.run(BARS[:first])
    engine.save(tmp_path / "risk.state")
    told = tickvar.Engine.load(tmp_path / "risk.state", announcements=NEWS).run(BARS[first : first + 500])
    whole = new_engine(**OPTIONS, announcements=NEWS).run(BARS[: first + 500])
    pd.testing.assert_frame_equal(told, whole[first:].reset_index(drop=True), check_exact=True)


def test_more_kinds_than_are_remembered_replace_the_oldest(new_engine):
    news = pd.DataFrame({"timestamp": TIMES[1000:4000:5], "kind": [f"kind {n}" for n in range(600)]})
    rows = new_engine(**OPTIONS, announcements=news).run(BARS[:4100])
    assert (rows.var_long_99[3900:4000:5].to_numpy() > 2 * rows.var_long_99[3899:3999:5].to_numpy()).all()


def test_plain_rows_name_it_and_are_not_changed(new_engine, caplog):
    told = new_engine(**OPTIONS, plain=True, announcements=NEWS).run(BARS[:5000])
    pd.testing.assert_frame_equal(
        told.drop(columns="next_announcement"), new_engine(**OPTIONS, plain=True).run(BARS[:5000])
    )
    assert "rates" in told.next_announcement.tolist()
    assert "--plain" in caplog.text


def test_a_replay_in_two_processes_gives_a_portfolio_the_announcement_and_keeps_its_kind_text(tmp_path):
    pd.concat([BARS[:4400], market(1)[:4400].assign(symbol="B")]).to_parquet(tmp_path / "bars.parquet")
    NEWS.assign(kind="=" + NEWS.kind).to_csv(tmp_path / "news.csv", index=False)
    (tmp_path / "book.csv").write_text("portfolio,symbol,value\nbook,SIM,1e6\nbook,B,1e6\n")
    FIT.save(tmp_path / "fit.json")
    options = (
        "--params",
        "fit.json",
        "--refit-every",
        0,
        "--announcements",
        "news.csv",
        "--jobs",
        2,
        "--out",
        "rows.csv",
    )
    run_tickvar(
        "replay", "bars.parquet", *options, "--positions", "book.csv", "--portfolio-out", "book.parquet", cwd=tmp_path
    )
    book = pd.read_parquet(tmp_path / "book.parquet").set_index("timestamp")
    assert raised(book, BIG[:1], -1, "next_var_99") > 5
    assert pd.read_csv(tmp_path / "rows.csv").next_announcement.dropna().tolist() == ["'=rates"] * 2 + ["'=crops"] * 2
    assert len(tickvar.backtest(tmp_path / "rows.csv")) == 8


def test_real_releases_are_broken_seldom(new_engine):
    bars, news = pd.read_parquet(market_data("bars/gold_2019.parquet")), pd.read_csv(market_data("announcements.csv"))
    news = news[news.kind.str.startswith("USD")]
    rows = new_engine(timezone=NEW_YORK, announcements=news, refit_every=0).run(bars)
    announced = rows[rows.ready & rows.timestamp.isin(pd.to_datetime(news.timestamp))]
    assert len(announced) > 40
    assert (announced.violation_long_99 | announced.violation_short_99).sum() <= 2


def test_a_surprising_opening_gap_raises_the_hour_that_follows(new_engine):
    bars, opening = BARS[:3900], 9 * 390
    gapped = bars.assign(close=bars.close * np.where(bars.index >= opening, np.exp(0.02), 1.0))
    usual, after = (new_engine(**OPTIONS).run(each).next_var_long_99[opening:].to_numpy() for each in (bars, gapped))
    ratios = after / usual
    assert ratios[:10].min() > 1.3
    assert ratios[10:45].min() > 1.03
    assert ratios[120:380].max() < 1.05
