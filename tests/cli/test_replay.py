import json
import os
import subprocess
from urllib.request import urlopen

import pandas as pd
import pytest

from tests.support import bars_of, clustered_returns, eventually, run_tickvar, tickvar_command

BARS = bars_of(clustered_returns(2500))


@pytest.fixture
def file(tmp_path):
    BARS.to_parquet(tmp_path / "bars.parquet")
    return tmp_path / "bars.parquet"


@pytest.mark.parametrize("name", ["rows.parquet", "rows.csv"])
def test_the_file_holds_the_rows_that_python_gives(file, new_engine, name):
    out = file.with_name(name)
    done = run_tickvar("replay", file, "--model", "garch", "--levels", "0.975", "--out", out, "--json")
    expected = new_engine("garch", levels=(0.975,)).run(BARS)
    rows = pd.read_csv(out, parse_dates=["timestamp", "next_timestamp"]) if ".csv" in name else pd.read_parquet(out)
    pd.testing.assert_frame_equal(rows.astype(expected.dtypes), expected, rtol=1e-12)
    (symbol,) = json.loads(done.stdout)["symbols"]
    assert symbol["coverage"][0]["violations"] == expected.violation_long_97_5.sum()
    assert symbol["coverage"][0]["expected"] == pytest.approx(0.025 * expected.ready.sum())


def test_a_short_file_with_bad_bars_says_so_and_names_stay_text(tmp_path):
    name = "=[red]\x1b[2J"
    pd.concat([BARS[:50], BARS[10:12]]).assign(symbol=name).to_parquet(tmp_path / "short.parquet")
    done = run_tickvar("replay", "short.parquet", "--model", "garch", "--out", "rows.csv", cwd=tmp_path)
    assert "within the warm-up" in done.stderr
    assert "2 rejected as repeated_timestamp" in done.stderr
    assert r"=[red]\x1b[2J" in done.stdout
    assert set(pd.read_csv(tmp_path / "rows.csv").symbol) == {f"'{name}"}


def test_a_failed_replay_leaves_the_old_output_and_no_draft(file):
    out = file.with_name("rows.csv")
    out.write_text("earlier")
    done = run_tickvar("replay", file, file.with_name("absent.csv"), "--model", "garch", "--out", out, status=2)
    assert "absent.csv" in done.stderr
    assert out.read_text() == "earlier"
    assert set(file.parent.iterdir()) == {file, out}


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--levels", "99%"], "0.99"), (["--out", "rows.txt"], ".parquet"), (["--out", "bars.parquet"], "overwrite")],
)
def test_bad_options_exit_with_2(file, options, message):
    assert message in run_tickvar("replay", file, *options, status=2, cwd=file.parent).stderr


def test_a_paced_replay_serves_metrics_and_stops_cleanly(file):
    options = ["--model", "garch", "--speed", 600, "--metrics-port", 0, "--out", file.with_name("rows.csv")]
    with subprocess.Popen(tickvar_command("replay", file, *options), stderr=subprocess.PIPE, text=True) as replay:
        try:
            url = next(line for line in replay.stderr if "http://" in line).split()[-1]
            eventually(lambda: 'tickvar_bars_total{symbol="SIM"}' in urlopen(url).read().decode())
        finally:
            replay.terminate()
    assert list(file.parent.iterdir()) == [file]


def test_a_second_start_compiles_nothing(file):
    run_tickvar("replay", file, "--model", "garch")
    again = run_tickvar("replay", file, "--model", "garch", env=os.environ | {"NUMBA_DEBUG_CACHE": "1"})
    assert "data loaded" in again.stdout
    assert "data saved" not in again.stdout + again.stderr
    assert "Compiling" not in again.stderr


def test_the_demo_says_that_it_is_simulated_scores_three_markets_and_breaks_its_limit_in_the_crash():
    done = run_tickvar("demo", "--days", 5, "--speed", 0, "--json")
    assert "simulated" in done.stderr
    assert [each["scored"] > 0 for each in json.loads(done.stdout)["symbols"]] == [True] * 3
    (limit,) = json.loads(done.stdout)["portfolios"][0]["limits"]
    assert (limit["measure"], limit["breaches"]) == ("next_var_99_1session", 1)
    # The crash begins with the last of the five sessions, and lasts ten minutes.
    first, second = (line for line in done.stderr.splitlines() if "SIM-BOOK" in line)
    assert (first[:11], second[:11]) == ("Fri 10 09:3",) * 2
    assert ("warning" in first, "breached" in second) == (True, True)
