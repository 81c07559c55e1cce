"""`tickvar.backtest`: every test of every symbol, level and side."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Bools, Floats
from tickvar.evaluation.forecast_columns import Columns
from tickvar.evaluation.series import ScoredSeries, Source, VarSeries, read_series
from tickvar.portfolio.status import ONE_BAR
from tickvar.stats import christoffersen, density, losses, shortfall
from tickvar.stats.benchmark import against_benchmark, ewma_volatility
from tickvar.stats.duration import duration
from tickvar.stats.dynamic_quantile import dynamic_quantile
from tickvar.stats.kupiec import kupiec
from tickvar.stats.overstatement import FACTOR, overstatement
from tickvar.stats.quiet import quietly
from tickvar.stats.result import Outcome, columns_of
from tickvar.stats.traffic_light import YEAR, rolling_counts, traffic_light
from tickvar.stats.uniformity import uniformity, worst_group
from tickvar.stats.verdicts import GRADES, LIMITS, size_limit, verdict

log = logging.getLogger(__name__)

SLOT_COLUMNS = ["symbol", "level", "side", "time_of_day", "bars", "violations", "expected", "ratio", "mean_var"]


class Backtested(NamedTuple):
    history: ScoredSeries
    scores: list[dict[str, Any]]  # one for each track
    slots: list[dict[str, Any]]  # one for each track and half hour
    spans: dict[str, "Backtested"]  # by horizon

    @property
    def results(self) -> list[dict[str, Any]]:
        """The scores, then those of each longer horizon. If there are any of those, every row names its own."""
        if not self.spans:
            return self.scores
        by_horizon = ({ONE_BAR: self} | self.spans).items()
        symbol = {"symbol": self.history.symbol}
        return [symbol | {"horizon": name} | score for name, each in by_horizon for score in each.scores]

    @property
    def telling(self) -> list[tuple[VarSeries, dict[str, Any]]]:
        """What a symbol's verdict rests on: each level and side over one bar, and any fault over a longer horizon."""
        longer = (pair for each in self.spans.values() for pair in each.telling)
        faults = [(track, score) for track, score in longer if score["grade"] in ("fail", "watch")]
        return [*zip(self.history.tracks, self.scores, strict=True), *faults]

    @property
    def worst(self) -> dict[str, Any]:
        return min((score for _, score in self.telling), key=lambda score: GRADES.index(score["grade"]))


def backtest(
    rows: Source,
    *,
    returns: str | None = None,
    var: str | Sequence[str] = (),
    level: float | Sequence[float] = (),
    side: str | Sequence[str] = (),
    es: str | Sequence[str] = (),
    pit: str | None = None,
    quantiles: bool = False,
    timezone: str | None = None,
    by_time_of_day: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Judge forecasts: a row for each symbol, horizon, level and side. docs/backtesting.md describes the columns.

    Args:
        rows: Forecast rows, as a DataFrame or the path of a file. Those of `tickvar.Engine` need no other argument.
        returns, var, es, pit: The columns of another system's table. A row's VaR is for its own return.
        level, side: The confidence and the side ("long" if not given) of every `var`, or of each.
        quantiles: VaR and ES are given as returns, so a long position's are negative.
        timezone: The market's clock, and the zone of timestamps that carry none.
        by_time_of_day: Give the coverage in each half hour instead.
        options: How the table is written, as for `tickvar.read_bars`: `day_first=True`, `columns="symbol=Book"`.

    >>> import numpy as np, pandas as pd, tickvar
    >>> desk = pd.DataFrame({"pnl": np.random.default_rng(0).normal(size=2000), "VaR": 1.8})
    >>> tickvar.backtest(desk, returns="pnl", var="VaR", level=0.99)[["violations", "expected", "zone", "verdict"]]
       violations  expected zone           verdict
    0          75      20.0  red  understates risk
    """
    var_, level_, side_, es_ = (np.atleast_1d(each).tolist() for each in (var, level, side, es))
    read = read_series(rows, Columns(returns, var_, level_, side_, es_, pit, quantiles), timezone, **options)
    for warning in read.warnings:
        log.warning("%s", warning)
    judged = [run_tests(history) for history in read.symbols]
    if by_time_of_day:
        return pd.DataFrame([slot for each in judged for slot in each.slots], columns=SLOT_COLUMNS)
    return pd.DataFrame([score for each in judged for score in each.results])


@quietly()
def run_tests(history: ScoredSeries, is_brief: bool = False) -> Backtested:
    """A brief run gives the same verdicts sooner: it leaves out slow p-values that could not change them."""
    series = sum(len(each.tracks) for each in (history, *history.spans.values()))
    return _run_tests(history, series, is_brief)


def _run_tests(history: ScoredSeries, series: int, is_brief: bool) -> Backtested:
    pit = np.zeros(0) if history.pit is None else history.pit[~np.isnan(history.pit)]
    whole = {
        "berkowitz_independence": density.berkowitz_independence(pit),
        "kolmogorov_smirnov": density.kolmogorov_smirnov(pit, LIMITS["kolmogorov_smirnov"] if is_brief else -1.0),
        "anderson_darling": density.anderson_darling(pit),
    }
    spans = {name: _run_tests(each, series, is_brief) for name, each in history.spans.items()}
    judged, volatility = Backtested(history, [], [], spans), ewma_volatility(history.returns)
    for track in history.tracks:
        key = {"symbol": history.symbol, "level": track.level, "side": track.side}
        violations = int(track.hits.sum())
        min_sizes = {test: size_limit(test, violations) if is_brief else -1.0 for test in LIMITS}
        slots, through_the_day, worst = _by_time_of_day(history, track, min_sizes["time_of_day"])
        tests = _of_violations(track, min_sizes) | {"time_of_day": through_the_day}
        tests |= _of_the_tail(track, pit if track.side == "long" else 1 - pit, min_sizes) | whole
        figures = coverage(track) | {"worst_time_of_day": worst} | _as_published(track) | _calibration(history, track)
        figures |= {"pinball": mean_loss(losses.pinball(track.losses, track.var, track.tail))}
        figures |= {"fz0": mean_loss(losses.fz0(track.losses, track.var, _es(track), track.tail))}
        figures |= columns_of(tests) | _of_the_figure(history, track, volatility) | _basel(history, track)
        figures["consecutive_violations"] = int(np.count_nonzero(track.hits[1:] & track.hits[:-1]))
        figures["worst_breach"] = shortfall.Breaches.of(track.losses, track.var, _es(track)).worst
        found = verdict(figures, track.tail, series, "window" if track.horizon else "bar")
        judged.scores.append(key | found._asdict() | figures)
        judged.slots.extend(key | slot for slot in slots)
    return judged


def coverage(track: VarSeries) -> dict[str, Any]:
    bars, violations = len(track.hits), int(track.hits.sum())
    ratio, zone = (
        (violations / (bars * track.tail), traffic_light(bars, violations, track.tail)) if bars else (math.nan, None)
    )
    return {"bars": bars, "violations": violations, "expected": bars * track.tail, "ratio": ratio, "zone": zone}


def mean_loss(scores: Floats) -> float:
    """The mean over the bars that have a score."""
    known = scores[~np.isnan(scores)]
    return float(known.mean()) if len(known) else math.nan


def _es(track: VarSeries) -> Floats:
    return np.full(len(track.var), np.nan) if track.es is None else track.es


def _kupiec(bars: int, violations: int, tail: float) -> Outcome:
    return Outcome(*kupiec(bars, violations, tail), violations / (bars * tail) if bars else math.nan)


def _of_violations(track: VarSeries, min_sizes: Mapping[str, float]) -> dict[str, Outcome]:
    hits, tail = track.hits, track.tail
    return {
        "kupiec": _kupiec(len(hits), int(hits.sum()), tail),
        "independence": christoffersen.independence(hits),
        "conditional_coverage": christoffersen.conditional_coverage(hits, tail),
        "dynamic_quantile": dynamic_quantile(hits, track.var, tail, min_size=min_sizes["dynamic_quantile"]),
        "duration": duration(hits, tail, min_size=min_sizes["duration"]),
    }


def _of_the_tail(track: VarSeries, pit: Floats, min_sizes: Mapping[str, float]) -> dict[str, Outcome]:
    return {
        "acerbi_szekely_1": shortfall.acerbi_szekely_1(track.losses, track.var, _es(track)),
        "acerbi_szekely_2": shortfall.acerbi_szekely_2(track.losses, track.var, _es(track), track.tail),
        "du_escanciano": shortfall.du_escanciano(pit, track.tail),
        "du_escanciano_conditional": shortfall.du_escanciano_conditional(
            pit, track.tail, min_size=min_sizes["du_escanciano_conditional"]
        ),
        "berkowitz_tail": density.berkowitz_tail(pit, track.tail, min_sizes["berkowitz_tail"]),
    }


def _as_published(track: VarSeries) -> dict[str, Any]:
    published = np.full(len(track.var), np.nan) if track.published is None else track.published
    bars, violations = int((~np.isnan(published)).sum()), int((track.losses > published).sum())
    names = "published_bars", "published_violations", "published_statistic", "published_p", "published_size"
    return dict(zip(names, (bars, violations, *_kupiec(bars, violations, track.tail)), strict=True))


def _of_the_figure(history: ScoredSeries, track: VarSeries, volatility: Floats) -> dict[str, Any]:
    """Tests of the VaR that a desk acted on: as published, where that is known."""
    var = track.var if track.published is None else np.where(np.isnan(track.published), track.var, track.published)
    spell, end = overstatement(history.returns, var, track.tail)
    tests = {"benchmark": against_benchmark(track.losses, var, volatility, track.tail), "overstatement": spell}
    high_days = _days_of(history, (var > FACTOR * track.var) & (track.var > 0))
    stamp = history.stamp(end) if spell.size > 0 else None
    return columns_of(tests) | {"overstatement_end": stamp, "published_high_days": high_days}


def _days_of(history: ScoredSeries, chosen: Bools) -> int:
    """The days on which most bars are chosen."""
    if history.times is None or not chosen.any():
        return 0
    return int((pd.Series(chosen).groupby(history.times.tz_localize(None).normalize()).mean() > 0.5).sum())


def _basel(history: ScoredSeries, track: VarSeries) -> dict[str, Any]:
    """The violations in the last 250 days, and in the worst 250."""
    counts = rolling_counts(track.hits) if history.daily else np.zeros(0, np.int64)
    found: dict[str, Any] = {}
    for name, place in (("last", -1), ("worst", int(counts.argmax()) if len(counts) else 0)):
        found[f"{name}_250_violations"] = int(counts[place]) if len(counts) else math.nan
        found[f"{name}_250_zone"] = traffic_light(YEAR, counts[place], track.tail) if len(counts) else None
    return found | {"worst_250_end": history.stamp(place + YEAR - 1) if len(counts) else None}


def _calibration(history: ScoredSeries, track: VarSeries) -> dict[str, float]:
    """The usual multiplier, and the running rate of violations without it as that stood at the last bar."""
    multipliers, rates = (history.further.get(f"{name}_{track.ending}") for name in ("multiplier", "uncalibrated_rate"))
    return {
        "multiplier": math.nan if multipliers is None else float(np.median(multipliers)),
        "uncalibrated_rate": float(rates[-1]) if rates is not None and len(rates) else math.nan,
    }


def _by_time_of_day(
    history: ScoredSeries, track: VarSeries, min_size: float
) -> tuple[list[dict[str, Any]], Outcome, str | None]:
    names, places = history.slots
    if not names:
        return [], Outcome(), None
    bars, violations = np.bincount(places), np.bincount(places[track.hits], minlength=len(names))
    expected, mean_var = bars * track.tail, np.bincount(places, track.var) / bars
    columns = names, *(each.tolist() for each in (bars, violations, expected, violations / expected, mean_var))
    slots = [dict(zip(SLOT_COLUMNS[3:], values, strict=True)) for values in zip(*columns, strict=True)]
    worst = names[worst_group(bars, violations, track.tail)] if violations.any() else None
    return slots, uniformity(bars, violations, track.tail, min_size), worst
