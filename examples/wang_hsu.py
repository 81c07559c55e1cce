"""Wang and Hsu's experiment: whether long memory, jumps or a skewed t adds most to EGARCH.

Fit and VaR are in sample, after 1,000 returns that only start the filters. The variance is forecast one step ahead
for the last 100 returns, with parameters fitted to those before them.

    python examples/wang_hsu.py daily_closes.csv
"""

import argparse
import sys

import numpy as np
import pandas as pd

import tickvar

BURN_IN, HELD_OUT, LEVELS = 1000, 100, (0.95, 0.99)
MODELS = [("egarch", "normal"), ("fiegarch", "normal"), ("egarch-jump", "normal"), ("egarch", "skewt")]

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("file", help="closes of one symbol")
parser.add_argument("--last", type=int, default=3783, help="how many of the latest returns to use (3,783)")
options = parser.parse_args()


def forecasts(fitted, bars):
    with tickvar.Engine(params=fitted, levels=LEVELS, plain=True, refit_every=0) as engine:
        return engine.run(bars)


try:
    bars = tickvar.read_bars(options.file).tail(1 + options.last)
    if bars["symbol"].nunique() > 1:
        parser.error(f"{options.file} must hold one symbol.")
    returns = np.log(bars["close"]).diff().iloc[1:]
    fits, results = [], {}
    for model, dist in MODELS:
        print(f"{model}, {dist}", file=sys.stderr)
        fits.append(fitted := tickvar.fit(returns, model, dist, "ma1", burn_in=BURN_IN))
        earlier = tickvar.fit(returns.iloc[:-HELD_OUT], model, dist, "ma1", burn_in=BURN_IN)
        last = forecasts(earlier, bars).tail(HELD_OUT)
        figures = {
            "converged": fitted.converged and earlier.converged,
            "log-likelihood": f"{fitted.loglik:.1f}",
            "AIC a return": f"{fitted.aic / fitted.observations:.4f}",
            "LR against egarch": f"{2 * (fitted.loglik - fits[0].loglik):.1f}",
            "variance MSE": f"{((last.volatility**2 - last.log_return**2) ** 2).mean():.4g}",
        }
        for each in tickvar.backtest(forecasts(fitted, bars)[1 + BURN_IN :]).query("side == 'long'").itertuples():
            figures[f"{each.level:.1%} VaR: rate (p)"] = f"{each.violations / each.bars:.2%} ({each.kupiec_p:.3f})"
        results[f"{model}:{dist}"] = figures
except tickvar.InputError as error:
    parser.error(str(error))

print(pd.DataFrame(results).to_string())
