"""One verdict: in a replay's summary, in its report, and in a backtest of its rows."""

import html
import json
import os
import re

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.rig import market
from tests.support import assert_same_verdicts, bars_of, clustered_returns, run_tickvar


@pytest.mark.parametrize("size", [1, 10])
def test_a_constant_volatility_does_not_pass_anywhere(tmp_path, size):
    returns = clustered_returns(20_000)  # as many as the running sums hold
    bars_of(returns).to_parquet(tmp_path / "bars.parquet")
    tickvar.fit(size * returns, "garch", "normal", "zero", fixed={"alpha": 0, "beta": 0}).save(tmp_path / "flat.json")
    (tmp_path / "temporary").mkdir()
    place = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path / "temporary")}}
    options = "replay", "bars.parquet", "--params", "flat.json", "--refit-every", 0

    summary = json.loads(run_tickvar(*options, "--json", **place).stdout)
    printed = " ".join(run_tickvar(*options, "--out", "rows.parquet", "--report", "page.html", **place).stdout.split())
    expected, page = tickvar.backtest(tmp_path / "rows.parquet"), html.unescape((tmp_path / "page.html").read_text())
    assert_same_verdicts(summary["symbols"], expected)
    assert summary["grade"] == summary["symbols"][0]["running"]["grade"] != "pass"
    for text in (printed, page):
        assert summary["verdict"] in text
        assert all(each in text for each in expected.explanation[expected.grade != "pass"])
    assert printed.index("loss ÷ EWMA's") < printed.index("Kupiec")
    assert not any((tmp_path / "temporary").glob("tickvar-*/*"))


def test_the_demos_verdict_is_that_of_its_rows(tmp_path):
    done = run_tickvar("demo", "--days", 5, "--speed", 0, "--json", "--out", tmp_path / "rows.parquet")
    assert_same_verdicts(json.loads(done.stdout)["symbols"], tickvar.backtest(tmp_path / "rows.parquet"))


@pytest.mark.parametrize("name", ["book.parquet", "book.csv"])
def test_a_file_of_portfolios_needs_no_options(tmp_path, fixed, name):
    market(2, 900).to_parquet(tmp_path / "bars.parquet")
    (tmp_path / "held.csv").write_text("portfolio,symbol,value\n7,S0,1e6\n7,S1,-5e5\nshort,S1,-1e4\n")
    options = "--positions", "held.csv", "--horizons", "5min", "--portfolio-out", name, "--json"
    summary = json.loads(run_tickvar("replay", "bars.parquet", *fixed, *options, cwd=tmp_path).stdout)
    found = pd.DataFrame(json.loads(run_tickvar("backtest", name, "--json", cwd=tmp_path).stdout)["results"])
    assert_same_verdicts(summary["portfolios"], found)
    counts = [
        [own["portfolio"], each["horizon"], each["level"], each["scored"], each["violations"]]
        for own in summary["portfolios"]
        for each in own["figures"]
    ]
    assert found[["symbol", "horizon", "level", "bars", "violations"]].values.tolist() == counts


def test_of_many_symbols_the_terminal_prints_the_exceptions_and_their_causes(tmp_path, fixed):
    noise = np.random.default_rng(0).standard_t(8, (30, 800)) * 2.6e-4
    noise[7] *= np.where(np.arange(800) % 25 == 0, 12, 1)
    pd.concat([bars_of(each, f"S{k}") for k, each in enumerate(noise)]).to_parquet(tmp_path / "bars.parquet")
    lines = run_tickvar("replay", "bars.parquet", *fixed, "--plain", cwd=tmp_path).stdout.strip().splitlines()
    assert len(lines) < 30
    assert lines[0].startswith("30 symbols: 24,030 bars")
    assert re.match(r"S7, 99.* Broken \d+ times", lines[1])
