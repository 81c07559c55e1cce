"""`python -m benchmarks.portfolios accuracy` or `calibration` on real books; `cost` or `memory` on large ones."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import tickvar
from benchmarks.common import DATA

ZONE, HORIZON = "America/New_York", "30min"
BOOKS = {
    "us_stocks_2020": {
        "all long": {"AAPL": 1, "BA": 1, "MSFT": 1, "NIO": 1, "TSLA": 1},
        "AAPL − MSFT": {"AAPL": 1, "MSFT": -1},
        "three long, two short": {"AAPL": 1, "BA": -1, "MSFT": 1, "NIO": -1, "TSLA": 1},
    },
    "macro_2018": {
        "all long": {"EURUSD": 1, "NSXUSD": 1, "SPXUSD": 1, "USDJPY": 1, "XAUUSD": 1},
        "SPX − NSX": {"SPXUSD": 1, "NSXUSD": -1},
        "three long, two short": {"EURUSD": 1, "NSXUSD": -1, "SPXUSD": 1, "USDJPY": -1, "XAUUSD": 1},
    },
}


def engine_of(books, **options):
    rows = [{"portfolio": book, "symbol": name, "value": size} for book in books for name, size in books[book].items()]
    return tickvar.PortfolioEngine(rows, timezone=ZONE, **options)


def forecasts_of(file):
    with tickvar.Engine(timezone=ZONE, horizons=[HORIZON]) as engine:
        return engine.run(tickvar.read_bars(DATA / "portfolio" / f"{file}.parquet"))


def pinball(pnl, var, tail):
    return float(np.mean((tail - (pnl < -var)) * (pnl + var)))


def accuracy():
    print("file | book | rate 99% | 99.9% | loss ÷ auto's 99% | 99.9% | losses beyond VaR ÷ ES | 30-minute rate 99%")
    for file, books in BOOKS.items():
        for name, rows in (
            engine_of(books, contributions=False).run(forecasts_of(file)).groupby("portfolio", sort=False)
        ):
            index = 100 * (1 + rows["pnl"].fillna(0) / rows["gross"]).cumprod()
            with tickvar.Engine(timezone=ZONE) as engine:
                own = engine.run(pd.DataFrame({"timestamp": rows["timestamp"], "close": index})).set_axis(rows.index)
            rows, own = (each[rows["ready"] & own["ready"]] for each in (rows, own))
            rates, losses, beyond = [], [], rows[rows["violation_99"]]
            for level, tail in (("99", 0.01), ("99_9", 0.001)):
                direct = -rows["gross"] * np.expm1(-own[f"var_long_{level}"])
                rates.append(f"{rows[f'violation_{level}'].mean():.3%}")
                losses.append(
                    f"{pinball(rows['pnl'], rows[f'var_{level}'], tail) / pinball(rows['pnl'], direct, tail):.3f}"
                )
            spans = f"{rows[f'violation_count_99_{HORIZON}'].iloc[-1]} of {rows[f'scored_{HORIZON}'].iloc[-1]:,}"
            print(file, name, *rates, *losses, f"{(-beyond['pnl'] / beyond['es_99']).mean():.2f}", spans, sep=" | ")


def calibration():
    """Every pair of symbols, both long and as a spread, and the books above."""
    print(
        "file | books | worst half hour's rate ÷ 1% | gap between a leg's part of ES and of the losses: mean | largest"
    )
    for file, named in BOOKS.items():
        pairs = combinations(named["all long"], 2)
        books = {f"{one} {sign:+} {other}": {one: 1, other: sign} for one, other in pairs for sign in (1, -1)}
        book = engine_of(books := books | {name: own for name, own in named.items() if len(own) > 2})
        rows = book.run(forecasts_of(file)).query("ready")
        local = rows["timestamp"].dt.tz_convert(ZONE)
        rates = rows.groupby(["portfolio", local.dt.hour + local.dt.minute // 30 / 2])["violation_99"].agg(
            ["mean", "size"]
        )
        rates = 100 * rates["mean"][rates["size"] > 500]
        broken = book.contributions.merge(rows.loc[rows["violation_99"], ["timestamp", "portfolio"]])
        sums = broken.groupby(["portfolio", "symbol"])[["es_99", "pnl"]].sum()
        parts = sums / sums.groupby("portfolio").transform("sum")
        gaps = (parts["es_99"] - parts["pnl"]).abs().groupby("portfolio").max()
        worst = f"{rates.max():.2f} ({rates.idxmax()[0]} at {rates.idxmax()[1]:g})", f"{gaps.mean():.3f}"
        print(file, len(books), *worst, f"{gaps.max():.3f} ({gaps.idxmax()})", sep=" | ")


def generated(symbols, count):
    """Bars with one common factor, of which one in fifty is missing; a fit for them; and a value of each symbol."""
    noise = np.random.default_rng(0)
    returns = 3e-4 * (noise.standard_t(5, (count, symbols)) + noise.standard_t(5, (count, 1)))
    names = [f"S{index}" for index in range(symbols)]
    stamps = pd.date_range("2024-01-01", periods=count, freq="min", tz="UTC").repeat(symbols)
    closes = 100 * np.exp(returns.cumsum(0)).ravel()
    bars = pd.DataFrame({"timestamp": stamps, "symbol": names * count, "close": closes})[
        noise.random(len(closes)) > 0.02
    ]
    fit = tickvar.fit(3e-4 * noise.standard_t(5, (4000, 2)).sum(axis=1), model="auto")
    return bars, fit, dict(zip(names, noise.normal(size=symbols).tolist(), strict=True))


def cost(symbols=500, count=4000):
    """Refits are left out of the symbols' time."""
    bars, fit, values = generated(symbols, count)
    book, stamps = engine_of({"book": values}, contributions=False), bars["timestamp"]
    first, *rest = (each for _, each in bars.groupby(stamps.dt.floor("100min")))
    with tickvar.Engine(params=fit, refit_every=0) as engine:
        book.run(engine.run(first))  # compiles
        started = time.perf_counter()
        batches = [engine.run(each) for each in rest]
        own, started = time.perf_counter() - started, time.perf_counter()
    rows, more = pd.concat(map(book.run, batches)), time.perf_counter() - started
    print(
        f"{symbols} symbols: {1e6 * own / len(rows):.0f} µs a timestamp. Their book: {1e6 * more / len(rows):.0f} more."
    )
    print(f"Ratio {more / own:.2f}; {rows['violation_99'].sum()} violations in {rows['ready'].sum():,} bars.")
    for trades in (1, symbols):
        table, started = pd.DataFrame({"symbol": [*values][:trades], "value": 1.0}), time.perf_counter()
        for _ in range(20):
            book.what_if(table)
        print(f"what_if of {trades} trades: {50 * (time.perf_counter() - started):.1f} ms")


def memory(symbols=5000, count=300):
    """The peak of a replay, without portfolios and with them."""
    bars, fit, values = generated(symbols, count)
    with tempfile.TemporaryDirectory() as folder:
        bars.to_parquet(Path(folder, "bars.parquet"))
        fit.save(Path(folder, "fit.json"))
        pd.DataFrame({"symbol": values.keys(), "value": values.values()}).to_csv(Path(folder, "book.csv"), index=False)
        for more in ("", "--positions book.csv --portfolio-out rows.parquet"):
            command = f"-m tickvar replay bars.parquet --params fit.json --refit-every 0 --json {more}".split()
            started = time.perf_counter()
            with subprocess.Popen([sys.executable, *command], cwd=folder, stdout=subprocess.DEVNULL) as replay:
                peak = os.wait4(replay.pid, 0)[2].ru_maxrss
            print(f"{symbols:,} symbols {more}: {peak / 2**20:.2f} GiB, {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["accuracy", "cost"]:
        {"accuracy": accuracy, "calibration": calibration, "cost": cost, "memory": memory}[name]()
