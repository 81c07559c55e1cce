"""Asai, McAleer and Medeiros's experiment: whether small rises calm a market, and whether that helps a forecast.

First `rv-arfima` is fitted to all the days, with more and more of its news function. Then it meets `lhar` out of
sample, one day ahead, from the 1,001st day on. Both are refitted every 250 days, on at most 2,500.

    python examples/asai_mcaleer_medeiros.py spx_realized.csv --returns open_to_close --realized rk_twoscale
"""

import argparse
import sys

import numpy as np
import pandas as pd

import tickvar
from tickvar.stats.comparison import diebold_mariano, encompassing, mincer_zarnowitz
from tickvar.stats.duration import duration

MODELS, LEVELS, UNSCORED = ("rv-arfima", "lhar"), (95, 99), 1000
NEWS = {
    "none": ["gamma", "alpha", "kink_slope"],
    "sign": ["alpha", "kink_slope"],
    "sign and size": ["kink_slope"],
    "all": [],
}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("file", help="days of one symbol")
parser.add_argument("--realized", help="the column of realized variances, unless it is named so")
parser.add_argument("--returns", help="a column of log returns to use instead of the closes")
parser.add_argument("--crisis", default="2008", help="a year that is also judged alone (2008)")
parser.add_argument("--lags", type=int, help="the length of the long-memory sum (1,000)")
options = parser.parse_args()


def walk(model, days):
    """Each day's row, beside what it had forecast of that day's realized volatility."""
    print(f"{model}, out of sample", file=sys.stderr)
    with tickvar.Engine(model, levels=[level / 100 for level in LEVELS], plain=True, lags=options.lags) as engine:
        rows = engine.run(days).merge(days[["timestamp", "realized"]].drop_duplicates("timestamp"))
    actual, logs = 0.5 * np.log(rows["realized"]), rows["next_log_volatility"].shift()
    # The mean of a volatility is above the exponential of its log's mean. Earlier errors tell by how much.
    allowance = np.exp(actual - logs).rolling(500, min_periods=1).mean().shift()
    return rows.assign(log_volatility=logs, mean_volatility=np.exp(logs) * allowance).set_index("timestamp")


def asymmetry(days):
    columns, simpler = {}, None
    for name, zeros in NEWS.items():
        print(f"news: {name}", file=sys.stderr)
        fixed = dict.fromkeys(zeros, 0.0)
        fitted = tickvar.fit(days["log_return"], MODELS[0], realized=days["realized"], fixed=fixed, lags=options.lags)
        errors = fitted.std_errors["sandwich"]
        columns[name] = {
            key: f"{value:.4f} ({errors[key]:.4f})" if errors[key] > 0 else f"{value:.4g}"
            for key, value in fitted.params.items()
        }
        columns[name] |= {
            "log-likelihood": f"{fitted.loglik:.2f} ({fitted.simulation_error:.2f})",
            "AIC": f"{fitted.aic:.1f}",
            "BIC": f"{fitted.bic:.1f}",
            "LR against the last (p)": "{:.1f} ({:.3f})".format(*fitted.likelihood_ratio(simpler)[::2])
            if simpler
            else "",
            "converged": fitted.converged,
        }
        simpler = fitted
    return pd.DataFrame(columns)


def contest(rows):
    """A column for each model. In the HLN test, a negative statistic favours that column's."""
    columns = {}
    for model, rival in (MODELS, MODELS[::-1]):
        own = columns[model] = {}
        known = rows[model]["realized"].notna()
        volatility = np.sqrt(rows[model]["realized"][known].to_numpy())
        for what, field, actual in (
            ("log", "log_volatility", np.log(volatility)),
            ("level", "mean_volatility", volatility),
        ):
            mine, other = (rows[each][field][known].to_numpy() for each in (model, rival))
            test, line = diebold_mariano((actual - mine) ** 2, (actual - other) ** 2), mincer_zarnowitz(actual, mine)
            adds = encompassing(actual, other, mine)
            own[f"{what}: RMSE"] = f"{np.sqrt(np.mean((actual - mine) ** 2)):.4g}"
            own[f"{what}: HLN (p)"] = f"{test.statistic:.2f} ({test.p_value:.3f})"
            own[f"{what}: Mincer-Zarnowitz a, b (p)"] = (
                f"{line.intercept:.4f}, {line.slopes[0]:.3f} ({line.p_value:.3f})"
            )
            own[f"{what}: weight beside the other (p)"] = f"{adds.slopes[1]:.2f} ({adds.p_value:.3f})"
        for level in LEVELS:
            hits = rows[model][f"violation_long_{level}"].to_numpy()
            own[f"{level}% VaR: rate (duration p)"] = (
                f"{hits.mean():.2%} ({duration(hits, 1 - level / 100).p_value:.3f})"
            )
    return pd.DataFrame(columns)


try:
    days = tickvar.read_bars(options.file, returns=options.returns, realized=options.realized)
    if days["symbol"].nunique() > 1 or "realized" not in days or len(days) < UNSCORED + 100:
        parser.error(f"{options.file} must hold {UNSCORED + 100:,} days of one symbol, with realized variances.")
    rows = {model: walk(model, days) for model in MODELS}
    print("In sample, with standard errors in brackets", asymmetry(rows[MODELS[0]][1:]).to_string(), sep="\n")
except tickvar.InputError as error:
    parser.error(str(error))

dates = rows[MODELS[0]].index[1 + UNSCORED :]
for span in (dates, dates[dates.strftime("%Y") == options.crisis]):
    if len(span):
        print(f"\nOut of sample, {span[0]:%F} to {span[-1]:%F} ({len(span):,} days)")
        print(contest({model: rows[model].loc[span] for model in MODELS}).to_string())
