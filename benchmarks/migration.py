"""A migrated symbol's VaR over that of an engine which had the new settings all along, on real minute bars.

python -m benchmarks.migration
"""

import json
import time

import pandas as pd

from benchmarks.common import DATA, new_core
from tickvar.stream.migration import Migration
from tickvar.stream.refit.job import refit
from tickvar.stream.snapshot import load_symbol, save_symbol

MARKETS = ("spy_2024", "eurusd_2018", "btc_2016", "nifty_2020")
BEFORE, AFTER = 30_000, 3000
HORIZONS = {"horizons": ("30min", "close")}
SETTINGS = {
    "garch": {"model": "garch", **HORIZONS},
    "gjr": {"model": "gjr", **HORIZONS},
    "auto": HORIZONS,
    "plain garch": {"model": "garch", "plain": True, **HORIZONS},
    "auto at 95% alone": {"levels": (0.95,)},
}
CHANGES = [("garch", "gjr"), ("garch", "auto"), ("auto", "garch"), ("auto at 95% alone", "auto")]
CHANGES += [("plain garch", "garch"), ("garch", "plain garch")]
FIGURES = {"99": "var_long_99", "99.9": "var_long_99_9"} | {n: f"next_var_long_99_{n}" for n in HORIZONS["horizons"]}


def gaps(market: str) -> list[dict[str, object]]:
    zone = json.loads((DATA / "bars" / "timezones.json").read_text())[market]
    bars = pd.read_parquet(DATA / "bars" / f"{market}.parquet").assign(symbol=market)[: BEFORE + AFTER]
    cores = {name: new_core(timezone=zone, **own) for name, own in SETTINGS.items()}
    saved, expected, found = {}, {}, []
    for name, core in cores.items():
        core.run(bars[:BEFORE])
        saved[name], expected[name] = save_symbol(core.symbols[market], core.settings), core.run(bars[BEFORE:]).rows
    for old, new in CHANGES:
        core, symbol = new_core(timezone=zone, **SETTINGS[new]), load_symbol(cores[old].layout, market, saved[old])
        migrate = Migration(cores[old].settings, core.settings, refit)
        migrate(symbol)  # loads the kernels
        started = time.process_time()
        snapshot = save_symbol(migrate(symbol), core.settings)
        cost = {"seconds": time.process_time() - started, "kB": len(snapshot) / 1000}
        core.add(load_symbol(core.layout, market, snapshot))
        rows = core.run(bars[BEFORE:]).rows
        ratios = {label: rows[name] / expected[new][name] for label, name in FIGURES.items()}
        figures = {"first 99": ratios["99"].iloc[0]} | {label: each.median() for label, each in ratios.items()}
        found.append({"change": f"{old} to {new}"} | figures | cost)
    return found


if __name__ == "__main__":
    table = pd.DataFrame([row for market in MARKETS for row in gaps(market)])
    print(table.groupby("change", sort=False).agg(["min", "max"]).round(2).to_string())
