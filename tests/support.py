"""What many tests share: generated bars, the market data, and the command line."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.forked import Forked

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"


def unavailable(reason):
    """Skip for want of data or a server, except in CI, where that is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def market_data(name):
    path = Path(os.environ.get("TICKVAR_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        unavailable(f"{path} is missing; set TICKVAR_DATA to the folder of market data")
    return path


def clustered_returns(count, seed=0, size=3e-4):
    """GARCH-t returns, made without the package."""
    returns, variance = np.random.default_rng(seed).standard_t(6, count) * np.sqrt(4 / 6), 1.0
    for t in range(count):
        returns[t] *= np.sqrt(variance)
        variance = 0.04 + 0.1 * returns[t] ** 2 + 0.86 * variance
    return size * returns


def bars_of(returns, symbol="SIM", times=None):
    """One more bar than there are returns; a minute apart unless `times` are given."""
    if times is None:
        times = pd.date_range("2024-01-01", periods=len(returns) + 1, freq="min", tz="UTC")
    return pd.DataFrame({"timestamp": times, "symbol": symbol, "close": 100 * np.exp(np.append(0, returns).cumsum())})


def session_times(first, last, spans, freq="min", zone="America/New_York"):
    """Stamps for every weekday, within each (first, last) span of the local day."""
    days = pd.bdate_range(first, last).strftime("%F")
    ranges = [pd.date_range(f"{day} {a}", f"{day} {b}", freq=freq, tz=zone) for day in days for a, b in spans]
    return ranges[0].append(ranges[1:])


def tickvar_command(*arguments):
    return [sys.executable, "-m", "tickvar", *map(str, arguments)]


def run_tickvar(*arguments, status=0, **options):
    """Run the real command, and check its exit status and that it printed no traceback."""
    if options.keys() <= {"cwd"}:
        with tempfile.TemporaryDirectory() as folder:
            files = Path(folder, "stdout"), Path(folder, "stderr")
            ended = Forked(arguments, *files, **options).wait(600)
            done = subprocess.CompletedProcess(arguments, ended, *(each.read_text() for each in files))
    else:
        done = subprocess.run(tickvar_command(*arguments), capture_output=True, text=True, timeout=600, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def assert_same_verdicts(listed, backtest):
    """The symbols or portfolios of a replay's JSON say what `tickvar.backtest` does, to the last digit."""
    rows = [
        {"symbol": each.get("symbol", each.get("portfolio"))} | row
        for each in listed
        for row in each["backtest"]["results"]
    ]
    found = pd.DataFrame(rows).filter(backtest.columns).dropna(axis=1, how="all")
    assert {"grade", "verdict", "explanation"} <= {*found}
    found, expected = (each.sort_values("symbol", kind="stable", ignore_index=True) for each in (found, backtest))
    pd.testing.assert_frame_equal(found, expected[found.columns], check_dtype=False, check_exact=True)


def eventually(condition, seconds=120):
    """Wait for `condition()` to give something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def write_new(name, data):
    """Add a sample of a stored format. One that exists stands for a release, and is never written again."""
    if not (SAMPLES / name).exists():
        (SAMPLES / name).write_bytes(data)
