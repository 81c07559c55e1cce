"""Khumalo's experiment: three long-memory models by four distributions, judged by Kupiec's test, long and short.

As in the thesis, the VaR is in sample: each model is fitted to the returns that it is then judged on.

    python examples/khumalo.py daily_closes.csv
"""

import argparse
import itertools
import sys

import numpy as np
import pandas as pd

import tickvar

LEVELS = (0.95, 0.99, 0.997)

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("file", help="closes of one symbol")
parser.add_argument("--last", type=int, default=2500, help="how many of the latest returns to use (2,500)")
options = parser.parse_args()

try:
    bars = tickvar.read_bars(options.file).tail(1 + options.last)
    if bars["symbol"].nunique() > 1:
        parser.error(f"{options.file} must hold one symbol.")
    returns = np.log(bars["close"]).diff().iloc[1:]
    print(*tickvar.diagnose(returns)["finding"].dropna(), sep="\n")
    results = {}
    for model, dist in itertools.product(("figarch", "hygarch", "fiaparch"), ("normal", "t", "skewt", "ged")):
        print(f"{model}, {dist}", file=sys.stderr)
        fitted = tickvar.fit(returns, model, dist)
        with tickvar.Engine(params=fitted, levels=LEVELS, plain=True, refit_every=0) as engine:
            tests = tickvar.backtest(engine.run(bars)).sort_values(["side", "level"])
        p_values = {f"{each.side} {each.level:.1%}": each.kupiec_p for each in tests.itertuples()}
        results[model, dist] = {"d": fitted.params["d"], "AIC": fitted.aic, "converged": fitted.converged} | p_values
except tickvar.InputError as error:
    parser.error(str(error))

table = pd.DataFrame.from_dict(results, orient="index")
print(f"\n{len(returns):,} returns: the fits, and Kupiec's p-values\n{table.round(3).to_string()}")
