"""Memory, growth and more cores, on real returns dealt out to many symbols: `python -m benchmarks.scale`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import tickvar
from benchmarks.common import DATA

BARS = pd.read_parquet(DATA / "bars" / "spx_2018.parquet")


def market(symbols: int, first: int, count: int) -> pd.DataFrame:
    """`count` minutes, from minute `first`, of symbols that each follow the series from a place of their own."""
    minutes = np.arange(first, first + count).repeat(symbols)
    which = np.tile(np.arange(symbols), count)
    places = (minutes + 7 * which) % (2 * len(BARS))
    bars = BARS.iloc[np.minimum(places, 2 * len(BARS) - 1 - places)]  # there and back again, so that no price leaps
    names = pd.Categorical.from_codes(which, [f"S{i}" for i in range(symbols)])
    return bars.assign(timestamp=pd.to_datetime(minutes + 28_000_000, unit="m", utc=True), symbol=names)


def replay(*arguments: object) -> tuple[float, float]:
    """The seconds that the command takes, and the peak memory of its first process in MB."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "tickvar", "replay", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"tickvar replay {arguments} failed")
    return time.perf_counter() - started, peak / 1e6


def many_symbols() -> None:
    fitted = tickvar.fit(np.diff(np.log(BARS.close[:3000])), "auto", mean="zero")
    with tickvar.Engine(params=fitted) as engine:
        engine.run(market(1, 0, 12_000))  # so that the refit process has fitted a full window
        engine.run(market(10_000, 12_000, 5))
        for symbol in engine._core.symbols.values():
            symbol.block.reshape(1).view(np.uint8)[::4096] |= 0  # touch every page, as a full window would
        size = sum(each.memory_info().rss for each in (psutil.Process(), *psutil.Process().children()))
        print(f"10,000 symbols of auto, windows full, with the refit process: {size / 1e9:.2f} GB", flush=True)


def growth(folder: Path) -> None:
    measured = {}
    for symbols, minutes in ((2, 100_000), (20, 100_000), (2, 1_000_000)):
        market(symbols, 0, minutes).to_parquet(file := folder / "bars.parquet", row_group_size=100_000)
        measured[symbols, minutes] = replay(file, "--out", folder / "rows.parquet", "--refit-every", 10_000)
    for what, key in (("symbols", (20, 100_000)), ("bars", (2, 1_000_000))):
        times, memory = np.divide(measured[key], measured[2, 100_000])
        print(f"ten times the {what}: {times:.1f} times the time, {memory:.2f} times the memory", flush=True)


def jobs(folder: Path) -> None:
    files = sorted((DATA / "bars").glob("*.parquet"))
    for options in ([], ["--model", "fiegarch", "--refit-every", 4000]):
        replay(files[0], *options, "--refit-every", 0)  # compiles
        one, two = (replay(*files, *options, "--out", folder / "rows.parquet", "--jobs", n)[0] for n in (1, 2))
        print(f"twelve series {options}: {one:.1f} s; --jobs 2: {two:.1f} s, {one / two:.2f} times faster", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        growth(Path(name))
        jobs(Path(name))
    many_symbols()
