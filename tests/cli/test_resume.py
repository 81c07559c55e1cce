"""`tickvar replay --save-state` and `--resume`, beside one replay of everything."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.rig import market, saved_fit, sessions, trades
from tests.support import assert_same_verdicts, clustered_returns, run_tickvar

OUTPUTS = ("out", "portfolio-out", "contributions-out", "events-out")
ENGINE = ("--model", "garch", "--window", 300, "--warm-up", 200, "--refit-every", 100)
BARS = market(3, 600).query("symbol != 'S2' or timestamp.dt.minute % 7 > 0").reset_index(drop=True)


@pytest.fixture
def replay(tmp_path):
    def run(table, *options, outputs=("out",), status=0):
        table.to_parquet(tmp_path / "input.parquet")
        paths = [word for each in outputs for word in (f"--{each}", f"{each}.parquet")]
        done = run_tickvar("replay", "input.parquet", *options, *paths, "--json", status=status, cwd=tmp_path)
        return done if status else [*(pd.read_parquet(tmp_path / f"{each}.parquet") for each in outputs), done]

    return run


@pytest.fixture
def positions(tmp_path):
    rows = "book,S0,1e6,\nbook,S1,-5e5,\nbook,S2,2e5,\nbook,S1,9e5,2024-01-01T07:30Z\n"
    (tmp_path / "book.csv").write_text("portfolio,symbol,value,timestamp\n" + rows)
    return "--positions", "book.csv", "--limit", "book=1000", "--horizons", "10min"


def assert_joined_equal(parts, whole):
    for index, expected in enumerate(whole[:-1]):
        joined = pd.concat([each[index] for each in parts], ignore_index=True)
        assert len(expected)
        pd.testing.assert_frame_equal(joined, expected, check_exact=True)


def test_rows_portfolios_and_the_summary_are_those_of_one_replay(replay, positions):
    last_of = BARS.groupby("timestamp").tail(1)
    complete, lacking = (last_of.index[last_of.symbol == name] + 1 for name in ("S2", "S1"))
    cuts = [0, 1, complete[250], complete[300] + 1, lacking[60], len(BARS)]
    options = [(*ENGINE, *positions), ("--resume", "s"), ("--resume", "s", "--jobs", 2), ("--resume", "s", *positions)]
    parts = [
        replay(BARS[first:last], *more, "--save-state", "s", outputs=OUTPUTS)
        for (first, last), more in zip(itertools.pairwise(cuts), [*options, ("--resume", "s", *ENGINE)], strict=True)
    ]
    assert_joined_equal(parts, whole := replay(BARS, *ENGINE, *positions, outputs=OUTPUTS))
    resumed, unbroken = json.loads(parts[-1][-1].stdout), json.loads(whole[-1].stdout)
    for summary, (rows, portfolios, *_) in ((resumed, parts[-1]), (unbroken, whole)):  # each judges its own rows
        assert_same_verdicts(summary["symbols"], tickvar.backtest(rows))
        assert_same_verdicts(summary["portfolios"], tickvar.backtest(portfolios))
        del summary["grade"], summary["verdict"]
        for each in (*summary["symbols"], *summary["portfolios"]):
            del each["backtest"]
    assert resumed == unbroken
    assert parts[1][1].timestamp.iloc[-1] == parts[1][0].timestamp.iloc[-1]
    assert "no bar yet at the last timestamp" in parts[2][-1].stderr


def test_an_edited_file_of_positions_counts_from_the_next_bar(replay, positions, tmp_path):
    bars = market(3, 400)
    replay(bars[:900], *ENGINE, *positions, "--save-state", "s")
    (tmp_path / "book.csv").write_text("portfolio,symbol,value\nbook,S0,300\n")
    rows, portfolios, _ = replay(bars[900:], "--resume", "s", *positions[:2], outputs=OUTPUTS[:2])
    np.testing.assert_allclose(portfolios.pnl, 300 * np.expm1(rows.log_return[rows.symbol == "S0"]))
    assert (portfolios.limit == 1000).all()


def test_portfolios_start_afresh_on_an_engine_that_python_saved(replay, positions, new_engine, tmp_path):
    engine = new_engine("garch", warm_up=200, refit_every=0)
    engine.run(BARS[:900])
    engine.save(tmp_path / "s")
    rows, portfolios, _ = replay(BARS[900:], "--resume", "s", *positions[:2], outputs=OUTPUTS[:2])
    pd.testing.assert_frame_equal(rows, engine.run(BARS[900:]), check_exact=True)
    assert portfolios.ready.iloc[[0, -1]].tolist() == [False, True]


def returns():
    return pd.DataFrame({"date": pd.bdate_range("2020-01-01", periods=300), "change": clustered_returns(300)})


def ticks():
    table = trades(900)
    table.loc[table.index[table.timestamp >= "2024-03-01T14:28Z"][0], "price"] *= 1.2  # only a warm filter doubts it
    return table


def round_the_clock():
    bars = sessions(12, "10s").query("symbol == 'S0'")
    return bars.assign(timestamp=pd.date_range("2024-03-04", periods=len(bars), freq="5min", tz="UTC"))


@pytest.mark.parametrize(
    ("table", "options", "column", "cut"),
    [
        (returns, ("--model", "garch", "--returns", "change"), "date", "2020-06-01"),
        (ticks, ("--model", "garch"), "timestamp", "2024-03-01T14:28Z"),
        (round_the_clock, ("--params", "daily.json", "--refit-every", 0), "timestamp", "2024-03-11T00:00Z"),
    ],
)
def test_bars_that_are_made_from_other_input_carry_on_too(replay, tmp_path, table, options, column, cut):
    saved_fit(tmp_path / "daily.json", "rv-ar", "normal", 0.017)
    table = table()
    first = replay(table[table[column] < cut], *options, "--save-state", "s")
    assert_joined_equal(
        [first, replay(table[table[column] >= cut], *options, "--resume", "s")], replay(table, *options)
    )


def test_what_cannot_carry_on_is_refused_and_leaves_the_state(replay, positions, tmp_path):
    replay(BARS[:900].query("symbol != 'S2'"), *ENGINE, *positions, "--save-state", "s")
    state, both = (tmp_path / "s").read_bytes(), ("--resume", "s", "--save-state", "s")
    assert "saved with model garch, not gjr" in replay(BARS[900:], *both, "--model", "gjr", status=2).stderr
    assert "saved with levels" in replay(BARS[900:], *both, "--levels", 0.95, status=2).stderr
    assert "the saved portfolios have reached" in replay(BARS, *both, status=2).stderr
    assert "saved with bars of 1min, not 5min" in replay(BARS[900:], *both, "--bar", "5min", status=2).stderr
    assert "already had every bar" in replay(BARS[:900].query("symbol != 'S2'"), *both, status=2).stderr
    assert "overwrite" in replay(BARS[900:], "--resume", "out.parquet", status=2).stderr
    assert (tmp_path / "s").read_bytes() == state
    (tmp_path / "s").write_bytes(state[:-1])
    assert "s cannot be read: it is damaged" in replay(BARS[900:], *both, status=2).stderr


def test_the_length_of_bars_carries_on_and_a_break_in_the_series_is_warned_of(replay):
    bars, options = market(1, 100), ("--model", "garch", "--bar", "5min")
    first = replay(bars[:50], *options, "--save-state", "s")
    assert_joined_equal([first, second := replay(bars[50:], "--resume", "s")], replay(bars, *options))
    assert "Cut between bars" not in second[-1].stderr
    assert "Cut between bars" in replay(bars[48:], "--resume", "s")[-1].stderr
    assert "s lacks 'input'" in replay(bars[50:].drop(columns="symbol"), "--resume", "s")[-1].stderr
