"""Portfolios: `python -m benchmarks.portfolios accuracy` on real books, or `cost` for a book of 500 symbols."""

import sys
import time

import numpy as np
import pandas as pd

import tickvar
from benchmarks.common import DATA
from tickvar.calendars.units import NAT
from tickvar.portfolio.batch import PortfolioBatch
from tickvar.portfolio.engine import PortfolioConfig, PortfolioEngine
from tickvar.portfolio.input.positions import Change

ZONE, LEVELS, HORIZON = "America/New_York", (0.99, 0.999), "30min"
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


def followed(batches, books, horizons=()):
    desk, tables = PortfolioEngine(PortfolioConfig(LEVELS, horizons, ZONE)), []
    desk.schedule([Change(NAT, book, name, size, False) for book in books for name, size in books[book].items()])
    portfolios = PortfolioBatch(desk)
    portfolios.listeners.append(lambda each: tables.append(each.rows))
    for rows in batches:
        portfolios.add(rows)
    portfolios.finish()
    return pd.concat(tables, ignore_index=True)


def pinball(pnl, var, tail):
    return float(np.mean((tail - (pnl < -var)) * (pnl + var)))


def accuracy():
    print("file | book | rate 99% | 99.9% | loss ÷ auto's 99% | 99.9% | losses beyond VaR ÷ ES | 30-minute rate 99%")
    for file, books in BOOKS.items():
        with tickvar.Engine(timezone=ZONE, horizons=[HORIZON]) as engine:
            forecasts = engine.run(tickvar.read_bars(DATA / "portfolio" / f"{file}.parquet"))
        for name, rows in followed([forecasts], books, (HORIZON,)).groupby("portfolio", sort=False):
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


def cost(symbols=500, count=4000):
    """Generated bars with one common factor, of which one in fifty is missing. Refits are left out of the symbols'."""
    noise = np.random.default_rng(0)
    returns = 3e-4 * (noise.standard_t(5, (count, symbols)) + noise.standard_t(5, (count, 1)))
    names = [f"S{index}" for index in range(symbols)]
    stamps = pd.date_range("2024-01-01", periods=count, freq="min", tz="UTC").repeat(symbols)
    bars = pd.DataFrame(
        {"timestamp": stamps, "symbol": names * count, "close": 100 * np.exp(returns.cumsum(0)).ravel()}
    )
    bars = bars[noise.random(len(bars)) > 0.02]
    book = {"book": dict(zip(names, noise.normal(size=symbols).tolist(), strict=True))}
    with tickvar.Engine(params=tickvar.fit(returns[:, 0], model="auto"), refit_every=0) as engine:
        followed([engine.run(bars[:5000])], book)  # compiles
        started = time.perf_counter()
        batches = [engine.run(bars[first : first + 5000]) for first in range(5000, len(bars), 5000)]
        own, started = time.perf_counter() - started, time.perf_counter()
    rows, more = followed(batches, book), time.perf_counter() - started
    print(f"{symbols} symbols: {1e6 * own / count:.0f} µs a stamp. Their book: {1e6 * more / count:.0f} µs more.")
    print(
        f"Ratio {more / own:.2f}; {rows['violation_count_99'].iloc[-1]} violations in {rows['scored'].iloc[-1]:,} bars."
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or ["accuracy", "cost"]:
        {"accuracy": accuracy, "cost": cost}[name]()
