"""Longer horizons on the real series: `python -m benchmarks.horizons accuracy|cost [MODEL ...]`.

accuracy   violation rates, and pinball loss against the square-root rule; fails if 30min or close misses at 99%
cost       CPU time a bar with fixed parameters, without horizons and with them
"""

import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import tickvar
from benchmarks.accuracy import show
from benchmarks.scoring import LEVELS, TUNED_ON, ZONES, bars

HORIZONS = ("5min", "30min", "close")
SESSIONS = ("1session", "10sessions")
SIDES = {"long": -1, "short": 1}
MAX_OFF = 0.15


def windows(rows: pd.DataFrame, horizon: str, scored: bool) -> tuple[np.ndarray, np.ndarray]:
    """The first and last rows of the scored windows, or else of the span from every ready bar."""
    first = rows.ready.idxmax() - 1
    if scored:
        ends = np.flatnonzero(rows[f"log_return_{horizon}"].notna())
        return np.append(first, ends[:-1]), ends
    due = rows.timestamp + pd.Timedelta(horizon) if "min" in horizon else rows[f"next_timestamp_{horizon}"]
    ends = rows.timestamp.searchsorted(due[first:])
    return first + np.flatnonzero(ends < len(rows)), ends[ends < len(rows)]


def judge(rows: pd.DataFrame, horizon: str, scored: bool) -> Iterator[dict]:
    """The square-root rule takes the engine's own VaR for the next bar, times the root of the span's bars."""
    starts, ends = windows(rows, horizon, scored)
    logs = np.log(rows.close.to_numpy())
    count = pd.Timedelta(horizon) / pd.Timedelta("1min") if "min" in horizon else ends - starts
    for level, tail in LEVELS.items():
        for side, sign in SIDES.items():
            losses = sign * (logs[ends] - logs[starts])
            var, es = (rows[f"next_{figure}_{side}_{level}_{horizon}"].to_numpy()[starts] for figure in ("var", "es"))
            rooted = rows[f"next_var_{side}_{level}"].to_numpy()[starts] * np.sqrt(count)
            ours, theirs = (((tail - (losses > each)) * (each - losses)).sum() for each in (var, rooted))
            broken = losses > var
            yield {"level": level, "side": side, "expected": tail * len(ends), "ours": ours, "theirs": theirs} | {
                "broken": broken.sum(),
                "rooted": (losses > rooted).sum(),
                "beyond": losses[broken].sum(),
                "es": es[broken].sum(),
            }


def pooled(scores: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Rates are multiples of the promised one. Loss is ours over the rule's, as a geometric mean over the series."""
    by_series = scores.groupby(list(dict.fromkeys([*keys, "series"])), sort=False).sum(numeric_only=True)
    sums = by_series.groupby(list(keys), sort=False).sum()
    sides = scores.pivot_table("broken", list(keys), "side", "sum", sort=False).div(sums.expected / 2, axis=0)
    loss = np.exp(np.log(by_series.ours / by_series.theirs).groupby(list(keys), sort=False).mean())
    rates = {"rate": sums.broken / sums.expected, "rule's rate": sums.rooted / sums.expected}
    return sides.assign(expected=sums.expected, **rates, loss=loss, loss_over_es=sums.beyond / sums.es)


def accuracy(*models: str) -> None:
    for model in models or ["auto"]:
        records = []
        for series, zone in ZONES.items():
            with tickvar.Engine(model, timezone=zone, horizons=HORIZONS + SESSIONS) as engine:
                rows = engine.run(bars(series))
            if not np.isfinite(rows[2:].filter(regex="next_(var|es)_")).all(axis=None):
                sys.exit(f"{model} on {series}: a forecast is not finite")
            for horizon in HORIZONS + SESSIONS:
                for kind in ("scored", "every bar"):
                    key = {"series": series, "horizon": horizon, "windows": kind}
                    records += [key | each for each in judge(rows, horizon, kind == "scored")]
        scores = pd.DataFrame(records).assign(tuned_on=lambda table: table.series.isin(TUNED_ON))
        show(whole := pooled(scores, "windows", "horizon", "level").sort_index())
        half_hour = scores[scores.horizon == "30min"]
        show(pooled(half_hour, "windows", "tuned_on", "level").sort_index())
        show(pooled(half_hour[half_hour.windows == "scored"], "level", "series"))
        judged = whole.loc["scored", "30min", "99"]
        if abs(judged[list(SIDES)] - 1).max() > MAX_OFF or judged.loss >= 1:
            sys.exit(f"{model} misses its targets at 30 minutes")
        if abs(whole.rate["every bar", "close", "99"] - 1) > MAX_OFF:
            sys.exit(f"{model} misses its target to the close")


def cost(*models: str) -> None:
    """On a market that never closes, where `close` is up to 1,440 bars away."""
    table = bars("btc_2016")[:30_000]
    for model in models or ("auto", "garch", "figarch", "fiegarch", "egarch-jump", "rs-figarch"):
        given, times = tickvar.fit(np.diff(np.log(table.close[:3000])), model=model), {}
        for horizons in ((), ("30min",), HORIZONS, SESSIONS[:1]):
            with tickvar.Engine(params=given, refit_every=0, horizons=horizons) as engine:
                engine.run(table[:3000])
                started = time.process_time()
                engine.run(table[3000:])
                times[",".join(horizons) or "none"] = (time.process_time() - started) / (len(table) - 3000)
        print(f"{model:12}", *(f"{name} {1e6 * each:.1f} µs" for name, each in times.items()), sep="   ", flush=True)


if __name__ == "__main__":
    {"accuracy": accuracy, "cost": cost}[(sys.argv[1:] or ["accuracy"])[0]](*sys.argv[2:])
