"""`python -m benchmarks.pooled` fits the correction's pooled coefficients, and writes tickvar/filters/tails/pooled.csv.

Each level is a quantile regression of the log VaR on the features, with a ridge penalty. Every series counts the same.
`left_out(series)` is the same fit without that series, which is what `benchmarks.accuracy` scores.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import new_core
from benchmarks.scoring import UNSCORED, ZONES, bars
from tickvar.bars.schema import DUE, Bar
from tickvar.bars.tables import bar_values
from tickvar.filters import next_bar
from tickvar.filters.forecast import forecast_bar
from tickvar.filters.layout import EngineLayout
from tickvar.filters.pipeline import advance_one
from tickvar.filters.symbol import Symbol
from tickvar.filters.tails import pooled
from tickvar.filters.tails.calibration import ANCHORS, CLOSURES
from tickvar.filters.tails.correction import FIRST_SIGNED, NAMES
from tickvar.filters.tails.pooled import Pooled
from tickvar.jit import entry

COUNT = len(NAMES)
UNIT = 1e3  # features in so large a unit are too small for a symbol to learn slopes of its own
UNCORRECTED = Pooled(np.full(COUNT, UNIT), np.zeros((2, 3, COUNT)), np.zeros((2, 3, 2)))
COLD_STARTS, COLD_BARS, COLD_UNSCORED = 80, 1000, 30
RIDGES = (0.03, 0.03, 0.1), (0.1, 0.1, 0.3)  # by stage and anchor
BANDWIDTH = 0.06  # in log VaR: the kink of the pinball loss is smoothed this much, for Newton's method
KEPT = 0.15  # of the returns that are far inside the VaR, which say little


class Sample(NamedTuple):
    """One series at one level, a row for each bar and side."""

    features: np.ndarray  # then the two terms
    losses: np.ndarray  # in multiples of the uncorrected VaR
    weights: np.ndarray


@entry
def _look_ahead(layout_handle, symbol_handle, time, out):
    """The features, then whether the bar spans a closure, its mean, and each anchor's VaR by side."""
    layout, symbol = EngineLayout(layout_handle), Symbol(symbol_handle)
    if time != symbol.next_time:
        forecast_bar(layout, symbol, time, next_bar.local_time(symbol, time))
    for j in range(COUNT):
        out[j] = UNIT * symbol.correction.features[j]
    out[COUNT], out[COUNT + 1] = symbol.calibration.bucket == CLOSURES, symbol.forecast.mean
    for j in range(6):
        out[COUNT + 2 + j] = symbol.forecast.var[layout.anchor_tails[j // 2], j % 2]


def _recorded(series: str, tables: list[pd.DataFrame], unscored: int) -> np.ndarray:
    """For each scored bar, what an engine with no correction knew before it, and then its return."""
    core, records = new_core(UNCORRECTED, timezone=ZONES[series]), []
    for index, table in enumerate(tables):
        symbol, out = core.symbol(str(index)), np.empty((len(table), COUNT + 9))
        times = table.timestamp.dt.as_unit("ns").astype("int64").tolist()
        for time, values, row in zip(times, bar_values(table, ["realized"]).T.tolist(), out, strict=True):
            _look_ahead(core.layout.handle, symbol.handle, time, row)
            if advance_one(core.layout.handle, symbol.handle, time, Bar(*values)) == DUE:
                core.attend(symbol, Bar(*values))
        out[:, -1] = np.log(table.close).diff()
        records.append(out[unscored:])
    return np.concatenate(records)


def _sample(records: np.ndarray, anchor: int, is_in_returns: bool) -> Sample:
    """Pinball loss is counted in multiples of the VaR, or in returns, where the wild bars weigh more."""
    features, closure, mean = records[:, :COUNT], records[:, COUNT], records[:, COUNT + 1]
    signs, tail = np.array([[-1], [1]]), ANCHORS[anchor]
    widths = records[:, COUNT + 2 + 2 * anchor :].T[:2] - signs * mean
    losses = signs * (records[:, -1] - mean) / np.where(widths > 0, widths, np.nan)
    is_near = np.abs(losses).max(axis=0) > 0.4
    kept = np.isfinite(losses).all(axis=0) & (is_near | (np.random.default_rng(0).random(len(mean)) < KEPT))
    sides = [np.where(np.arange(COUNT) < FIRST_SIGNED, 1, sign) * features[kept] for sign in signs]
    design = np.concatenate([np.column_stack([each, 1 - closure[kept], closure[kept]]) for each in sides])
    weights = np.where(is_near, 1, 1 / KEPT) * (widths if is_in_returns else np.ones_like(widths))
    losses, weights = losses[:, kept].ravel(), weights[:, kept].ravel()
    return Sample(design, losses, weights / (weights @ ((losses - 1) * ((losses > 1) - tail))))


@cache
def _samples(series: str) -> tuple[np.ndarray, list[Sample], list[Sample]]:
    """The features' standard deviations; then by anchor, for new symbols and for a warm one."""
    table = bars(series)
    starts = np.linspace(0, len(table) - COLD_BARS, COLD_STARTS).astype(int)
    new = [table[at : at + COLD_BARS] for at in starts]
    new[::4] = [each[["timestamp", "close"]] for each in new[::4]]
    warm, cold = _recorded(series, [table], UNSCORED), _recorded(series, new, COLD_UNSCORED)
    return warm[:, :COUNT].std(axis=0), *(
        [_sample(each, anchor, each is cold) for anchor in range(3)] for each in (cold, warm)
    )


def _regress(samples: list[Sample], tail: float, penalties: np.ndarray) -> np.ndarray:
    """Minimise the mean of the samples' pinball losses, where VaR is multiplied by exp(features · coefficients)."""
    found = np.zeros_like(penalties)
    for _ in range(40):
        gradient, hessian = penalties * found, np.diag(penalties)
        for features, losses, weights in samples:
            var = np.exp(features @ found)
            near, weighted = losses > 0.4 * var, weights * var / len(samples)
            broken, close = expit(np.log(losses[near] / var[near]) / BANDWIDTH), features[near]
            gradient = gradient + tail * (weighted @ features) - (weighted[near] * broken) @ close
            hessian = hessian + (close.T * (weighted[near] * broken * (1 - broken) / BANDWIDTH)) @ close
        step = np.linalg.solve(hessian, gradient)
        found = found - 0.8 * step / max(np.abs(step).max(), 1.0)
        if step @ gradient < 1e-6:
            break
    return found


@cache
def fit(names: tuple[str, ...]) -> Pooled:
    each_deviations, *stages = zip(*map(_samples, names), strict=True)
    deviations, found = np.mean(each_deviations, axis=0), np.zeros((2, 3, COUNT + 2))
    for stage, ridges in enumerate(RIDGES):
        for anchor, tail in enumerate(ANCHORS):
            penalties = np.append(ridges[anchor] * deviations**2, [1e-4, 1e-3])
            found[stage, anchor] = _regress([each[anchor] for each in stages[stage]], tail, penalties)
    return Pooled(deviations, found[..., :COUNT] * deviations, found[..., COUNT:])


def left_out(series: str) -> Pooled:
    return fit(tuple(name for name in ZONES if name != series))


if __name__ == "__main__":
    found, levels = fit(tuple(ZONES)), ("95", "99", "99_9")
    columns = [f"{stage}_{level}" for stage in ("warm_up", "fitted") for level in levels]
    coefficients = np.concatenate([found.slopes, found.terms], axis=2).reshape(len(columns), -1)
    table = pd.DataFrame(coefficients.T, [*NAMES, *pooled.TERMS], columns)
    table.insert(0, "deviation", pd.Series(found.deviations, NAMES))
    table.round(4).to_csv(pooled.PATH, index_label="feature")
    print(pooled.PATH.read_text())
