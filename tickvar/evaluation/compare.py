"""`tickvar.compare`: models run walk-forward on the same bars, and ranked on the returns that all of them scored."""

import logging
import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import permutations
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.evaluation.backtest import coverage, mean_loss
from tickvar.evaluation.forecast_columns import Columns
from tickvar.evaluation.series import ScoredSeries, Source, read_series
from tickvar.io.read_bars import as_bars, input_of, read_chunks
from tickvar.io.read_days import read_days
from tickvar.models.fitting import fit
from tickvar.replay.summary import summarise
from tickvar.stats import comparison, losses
from tickvar.stats.kupiec import kupiec
from tickvar.stats.quiet import quietly
from tickvar.stream.core import Core
from tickvar.stream.settings import Settings

log = logging.getLogger(__name__)

LOSSES = ("pinball", "fz0", "qlike", "mse")
SLICE_ROWS = 2000  # an interrupt waits for the fits of one slice
SET_SIZE = 0.1  # the model confidence set holds the best model 90% of the time


class Comparison(NamedTuple):
    """One symbol's comparison. The models are in order of rank."""

    histories: dict[str, ScoredSeries]
    losses: dict[str, Floats]  # that they are ranked by
    ranking: list[dict[str, Any]]
    pairs: list[dict[str, Any]]


def compare(
    bars: Source, models: str | Sequence[str], *, rank_by: str = "pinball", pairwise: bool = False, **options: Any
) -> pd.DataFrame:
    """Run models walk-forward and rank them: a row for each symbol and model. docs/backtesting.md has the columns.

    Args:
        bars: A DataFrame of bars, or the path of a file, which is read as days if any model is daily.
        models: Each is MODEL, MODEL:DIST or MODEL:DIST:MEAN, as in ["garch:normal", "figarch:t"].
        rank_by: pinball, fz0, qlike or mse.
        pairwise: Give the tests of every model against every other instead.
        options: For every model, as `tickvar.Engine` takes them.
    """
    entrants = [Settings.chosen(**options | named) for named in model_choices(models)]
    if isinstance(source := input_of(bars), pd.DataFrame):
        table = as_bars(source, entrants[0].zone)
    else:
        read = read_days if any(each.model.variance.daily for each in entrants) else read_chunks
        chunks = read(source, entrants[0].timezone, instruments=entrants[0].instruments)
        table = pd.concat([chunk.bars for chunk in chunks], ignore_index=True)
    contests, warnings = run_comparisons(table, entrants, rank_by)
    for warning in warnings:
        log.warning("%s", warning)
    return pd.DataFrame([row for each in contests for row in (each.pairs if pairwise else each.ranking)])


def model_choices(models: str | Sequence[str]) -> list[dict[str, Any]]:
    """What each name chooses.

    >>> model_choices("garch, egarch::ar1")
    [{'model': 'garch'}, {'model': 'egarch', 'mean': 'ar1'}]
    """
    choices = []
    for text in ",".join([models] if isinstance(models, str) else models).split(","):
        parts = [part.strip() for part in text.split(":")]
        if len(parts) > 3 or not parts[0]:
            raise InputError(f"{text!r} names no model. Give MODEL, MODEL:DIST or MODEL:DIST:MEAN, as in garch:t.")
        choices.append({key: part for key, part in zip(("model", "dist", "mean"), parts, strict=False) if part})
    return choices


def label(settings: Settings) -> str:
    model = settings.model
    name = f"{model.name}:{model.dist}" + ("" if model.mean == "zero" else f":{model.mean}")
    return f"{name} (saved)" if settings.given else name


@quietly()
def run_comparisons(
    bars: pd.DataFrame, entrants: Sequence[Settings], rank_by: str, on_progress: Callable[[float], None] | None = None
) -> tuple[list[Comparison], list[str]]:
    """A contest for each symbol that every model scored, and the warnings."""
    names = [label(each) for each in entrants]
    if rank_by not in LOSSES:
        raise InputError(f"There is no loss {rank_by!r} to rank by. Choose from: {', '.join(LOSSES)}.")
    if len(set(names)) < max(len(names), 2):
        raise InputError(f"The models are {', '.join(names)}. Name at least two, each once, as in garch,figarch.")
    if bars.empty:
        raise InputError("There are no bars. Give at least one symbol's.")
    done, stopped = dict.fromkeys(names, 0), Event()

    def walk(name: str, core: Core) -> pd.DataFrame:
        pieces = []
        with closing(core):
            while done[name] < len(bars) and not stopped.is_set():
                rows = core.run(bars.iloc[done[name] : done[name] + SLICE_ROWS]).rows
                pieces.append(
                    rows.filter(regex="^(timestamp|symbol|log_return|ready|scored|volatility)$|^(var|es)_").copy()
                )
                done[name] += SLICE_ROWS
                if on_progress:
                    on_progress(min(sum(done.values()) / (len(bars) * len(names)), 1.0))
        return pd.concat(pieces, ignore_index=True)

    # Threads are enough: the time goes into the fits, and each engine has a process of its own for those.
    cores = [Core(each) for each in entrants]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        try:
            tables = list(pool.map(walk, names, cores))
        finally:
            stopped.set()
    warnings = _merged(names, (summarise(core)["warnings"] for core in cores))

    common = np.all([rows["ready"] for rows in tables], axis=0)
    if not common.any():
        raise InputError(" ".join(["No return was scored by every model. Give more bars.", *warnings]))
    read = [read_series(rows.assign(ready=common), Columns(), entrants[0].timezone).symbols for rows in tables]
    contests = []
    for histories in zip(*read, strict=True):
        if len(histories[0].returns):
            aic = {
                label(each): _aic(each, histories[0].returns[-min(e.window for e in entrants) :]) for each in entrants
            }
            contests.append(_contest(dict(zip(names, histories, strict=True)), aic, rank_by))
    return contests, warnings


def _merged(names: list[str], warnings: Iterable[list[str]]) -> list[str]:
    """A warning of every model's is given once; any other bears its models' names."""
    whose: dict[str, list[str]] = {}
    for name, own in zip(names, warnings, strict=True):
        for warning in own:
            whose.setdefault(warning, []).append(name)
    return [text if owners == names else f"{', '.join(owners)}: {text}" for text, owners in whose.items()]


def _aic(settings: Settings, returns: Floats) -> dict[str, Any]:
    """In sample. Zero returns would let a fat tail win without limit, so they count only in a plain model."""
    model, unknown = settings.model, {"aic": math.nan, "aic_converged": False}
    if model.distribution.from_residuals or model.variance.inputs:  # neither is a likelihood of the returns alone
        return unknown
    try:
        kept = returns if settings.plain else returns[returns != 0]
        result = fit(kept, model.name, model.dist, model.mean, lags=model.lags, order=model.order)
    except InputError:
        return unknown
    return {"aic": result.aic, "aic_converged": result.converged}


def _losses(history: ScoredSeries) -> dict[str, Floats]:
    """Each bar's losses; those of VaR and ES are means over the levels and sides."""
    realized, variance, tracks = history.returns**2, history.further["volatility"] ** 2, history.tracks
    joint = [losses.fz0(each.losses, each.var, each.es, each.tail) for each in tracks if each.es is not None]
    return {
        "pinball": np.mean([losses.pinball(each.losses, each.var, each.tail) for each in tracks], axis=0),
        "fz0": np.mean(joint, axis=0),
        "qlike": losses.qlike(realized, variance),
        "mse": losses.squared_error(realized, variance),
    }


def _contest(histories: dict[str, ScoredSeries], aic: dict[str, dict[str, Any]], rank_by: str) -> Comparison:
    scores = {name: _losses(history) for name, history in histories.items()}
    for loss in LOSSES:  # a bar that one model cannot be scored on counts for none
        unknown = np.any([np.isnan(each[loss]) for each in scores.values()], axis=0)
        for each in scores.values():
            each[loss][unknown] = np.nan
    order = sorted(histories, key=lambda name: mean_loss(scores[name][rank_by]))
    ranked = {name: scores[name][rank_by][~np.isnan(scores[name][rank_by])] for name in order}
    symbol, realized = histories[order[0]].symbol, histories[order[0]].returns ** 2
    variances = {name: history.further["volatility"] ** 2 for name, history in histories.items()}

    pairs = {}
    for name, rival in permutations(order, 2):
        test = comparison.diebold_mariano(ranked[name], ranked[rival])
        adds = comparison.encompassing(realized, variances[rival], variances[name])
        pairs[name, rival] = {"dm_statistic": test.statistic, "dm_p": test.p_value, "dm_size": test.size}
        pairs[name, rival] |= {"encompassing_weight": adds.slopes[1], "encompassing_p": adds.p_value}
    ranking, against_itself = [], dict.fromkeys(pairs[order[1], order[0]], math.nan)
    set_p_values = comparison.confidence_set(np.column_stack(list(ranked.values()))).tolist()
    for rank, (name, set_p) in enumerate(zip(order, set_p_values, strict=True), 1):
        word = (
            "too few bars" if math.isnan(set_p) else "best" if rank == 1 else "worse" if set_p < SET_SIZE else "close"
        )
        row = {"symbol": symbol, "model": name, "rank": rank, "verdict": word, "bars": len(realized)}
        row |= {loss: mean_loss(scores[name][loss]) for loss in LOSSES} | aic[name] | {"mcs_p": set_p}
        line = comparison.mincer_zarnowitz(realized, variances[name])
        row |= pairs.get((name, order[0]), against_itself) | {
            "mz_intercept": line.intercept,
            "mz_slope": line.slopes[0],
        }
        ranking.append(row | {"mz_r_squared": line.r_squared, "mz_p": line.p_value} | _by_track(histories[name]))
    listed = [{"symbol": symbol, "model": name, "rival": rival} | tests for (name, rival), tests in pairs.items()]
    return Comparison(
        {name: histories[name] for name in order}, {name: scores[name][rank_by] for name in order}, ranking, listed
    )


def _by_track(history: ScoredSeries) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for track in history.tracks:
        counts = coverage(track)
        figures = {name: counts[name] for name in ("violations", "ratio")}
        figures["kupiec_p"] = kupiec(counts["bars"], counts["violations"], track.tail)[1]
        figures["pinball"] = mean_loss(losses.pinball(track.losses, track.var, track.tail))
        found |= {f"{name}_{track.ending}": value for name, value in figures.items()}
    return found
