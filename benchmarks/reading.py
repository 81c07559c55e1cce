"""Reading files and building bars, beside pyarrow and pandas, and how the cost grows with the input."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import tickvar
from benchmarks.common import DATA
from tickvar.bars.builder import BarBuilder

SMALL = 300_000
# Run in a process of its own, so that its peak memory is its own.
STREAM = """
import pathlib, sys, time
from tickvar.io.read_bars import read_chunks
started = time.process_time()
for chunk in read_chunks([pathlib.Path(sys.argv[1])], None):
    pass
print(time.process_time() - started, pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


def compare(title: str, ours: Callable[[], object], peer: str, theirs: Callable[[], object], target: float) -> None:
    """The least processor time of each, taken in turns."""
    times = np.zeros((8, 2))
    for turn, side in np.ndindex(times.shape):
        started = time.process_time()
        (ours, theirs)[side]()
        times[turn, side] = time.process_time() - started
    mine, other = times.min(axis=0)
    print(f"{title}: {mine * 1e3:.0f} ms; {peer} {other * 1e3:.0f} ms; {mine / other:.2f} times (at most {target})")


def ticks_to_bars() -> None:
    ticks = pd.read_parquet(
        DATA / "ticks" / "spy_trades_2013.parquet", columns=["timestamp", "symbol", "price", "size"]
    )
    ticks = ticks.astype({"timestamp": "datetime64[ns, UTC]", "symbol": "category", "size": float})
    for bar in ("1min", "1s"):

        def ours(bar: str = bar) -> object:
            builder = BarBuilder(bar, "America/New_York")
            return pd.concat([builder.feed(ticks), builder.finish()])

        def theirs(bar: str = bar) -> object:
            groups = ticks.resample(bar, on="timestamp")
            return groups["price"].ohlc().assign(volume=groups["size"].sum()).dropna()

        compare(f"{len(ticks):,} trades to bars of {bar}, filtered", ours, "pandas, unfiltered", theirs, 1)


def write_bars(path: Path, count: int, order: str = "oldest first") -> Path:
    random, symbols = np.random.default_rng(0), 4
    close = (100 * np.exp(random.normal(0, 3e-4, (count // symbols, symbols)).cumsum(axis=0))).round(2).ravel()
    minutes = np.datetime64("2020-01-01", "s") + 60 * (np.arange(count) // symbols)
    columns = {"timestamp": minutes, "symbol": pa.array(list("ABCD")).take(np.arange(count) % symbols)}
    prices = {"open": close, "high": (close + 0.05).round(2), "low": (close - 0.05).round(2), "close": close}
    table = pa.table(columns | prices | {"volume": random.integers(1, 10**5, count)})
    rows = np.arange(count)
    rows = {"oldest first": rows, "newest first": rows[::-1], "by symbol": rows.reshape(-1, symbols).T.ravel()}[order]
    pyarrow.csv.write_csv(table.take(rows), path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return path


def clean_csv(folder: Path) -> None:
    path = write_bars(folder / "clean.csv", 1_000_000)
    compare(
        "A clean CSV of 1,000,000 bars",
        lambda: tickvar.read_bars(path),
        "pyarrow",
        lambda: pyarrow.csv.read_csv(path),
        1.5,
    )


def growth(folder: Path, order: str) -> None:
    costs = []
    for count in (SMALL, 10 * SMALL):
        command = [sys.executable, "-c", STREAM, str(write_bars(folder / "grown.csv", count, order))]
        costs.append(np.array(subprocess.run(command, check=True, capture_output=True).stdout.split(), float))
    seconds, memory = costs[1] / costs[0]
    print(f"Ten times the bars, {order}: {seconds:.1f} times as long (at most 11), {memory:.2f} times the memory (1.3)")


if __name__ == "__main__":
    ticks_to_bars()
    with tempfile.TemporaryDirectory() as scratch:
        clean_csv(Path(scratch))
        for order in ("oldest first", "newest first", "by symbol"):
            growth(Path(scratch), order)
