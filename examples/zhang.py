"""Zhang's experiment: regime switching with and without long memory, with normal and tempered stable errors.

On 1- and 5-minute bars, each model forecasts the last returns of the file one step ahead from a window of 2,000.

    python examples/zhang.py minute_bars.csv --timezone America/New_York
"""

import argparse
import itertools
import sys

import pandas as pd

import tickvar

WINDOW, LEVELS = 2000, (0.99, 0.995, 0.999)
SHOWN = {
    "violations": "violations",
    "expected": "expected",
    "kupiec_p": "Kupiec",
    "independence_p": "independence",
    "conditional_coverage_p": "both",
    "berkowitz_independence_p": "Berkowitz",
    "berkowitz_tail_p": "tail",
}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("file", help="minute bars or ticks of one symbol")
parser.add_argument("--timezone")
parser.add_argument("--horizon", type=int, default=400, help="returns to forecast (400)")
parser.add_argument("--refit-every", type=int, default=200, help="returns between fits (200)")
options = parser.parse_args()
settings = {"levels": LEVELS, "plain": True, "window": WINDOW, "warm_up": WINDOW, "refit_every": options.refit_every}

try:
    for length in ("1min", "5min"):
        bars = tickvar.read_bars(options.file, options.timezone, bar=length).tail(1 + WINDOW + options.horizon)
        if bars["symbol"].nunique() > 1 or len(bars) <= WINDOW + 1:
            parser.error(f"{options.file} must hold one symbol, with over {WINDOW + 1:,} bars of {length}.")
        results = {}
        for model, dist in itertools.product(("rs-garch", "rs-figarch"), ("normal", "nts")):
            print(f"{length}: {model}, {dist}", file=sys.stderr)
            with tickvar.Engine(model, dist, "arma11", **settings) as engine:
                results[model, dist] = tickvar.backtest(engine.run(bars)).query("side == 'long'").set_index("level")
        table = pd.concat(results, names=["model", "errors"])[list(SHOWN)].rename(columns=SHOWN)
        print(f"\nBars of {length}, long: violations, and the tests' p-values\n{table.round(3).to_string()}")
except tickvar.InputError as error:
    parser.error(str(error))
