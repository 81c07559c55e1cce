"""Where each symbol stands now, read from its state: the source of summaries, live tables and metrics."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.units import NAT
from tickvar.filters.monitoring import PERIOD_BARS
from tickvar.filters.symbol import BLOCK_BARS, BLOCKS, Symbol
from tickvar.filters.tails.calibration import RiskForecast
from tickvar.filters.volatility.interface import OWN
from tickvar.horizons.records import Horizon
from tickvar.stats import benchmark, overstatement
from tickvar.stats.result import columns_of
from tickvar.stats.shortfall import Breaches
from tickvar.stats.verdicts import verdict
from tickvar.stream.core import Core
from tickvar.stream.rows import SIDES
from tickvar.stream.settings import Settings
from tickvar.stream.symbol import SymbolState


@dataclass(frozen=True)
class LevelRisk:
    """One side at one level. VaR and ES are from the last bar's close, for the coming bar or over a horizon."""

    level: float
    side: str
    var: float
    es: float
    violations: int
    expected: float


@dataclass(frozen=True)
class BarRisk(LevelRisk):
    recent_violations: int
    recent_bars: int  # the latest 2,251 to 2,500 scored at this level, or all if there are fewer
    multiplier: float
    uncalibrated_rate: float


@dataclass(frozen=True)
class Status:
    symbol: str
    time: int
    close: float
    bars: int
    scored: int
    ready: bool
    volatility: float
    refits: int
    refits_refused: int
    refit_age_bars: float
    refit_age_seconds: float  # on the data's clock
    refit_seconds: float
    reported: dict[str, float]  # the model's own fields
    risks: list[BarRisk]
    windows: dict[str, int]  # scored, by horizon
    horizon_risks: dict[str, list[LevelRisk]]


def _by_level(
    settings: Settings, forecast: RiskForecast, is_known: bool, counts: Symbol | Horizon
) -> Iterator[tuple[Any, Any, tuple[float, str, float, float, int, float]]]:
    """For each level and side: its places among the levels and among the tails, and the fields of a LevelRisk."""
    var, es, known = forecast.var, forecast.es, 1.0 if is_known else math.nan
    for index, (level, k) in enumerate(zip(settings.levels, settings.tail_of_level, strict=True)):
        expected = max(counts.scored - counts.unscored.item(index), 0) * settings.level_tails[index]
        for side, word in enumerate(SIDES):
            score = int(counts.violations[index, side]), expected
            yield (index, side), (k, side), (level, word, known * var.item(k, side), known * es.item(k, side), *score)


def recent_bars(scored: int | Ints, unscored: Ints) -> Ints:
    """By level, the bars in which the recent violations were counted."""
    return np.minimum(scored - unscored, (BLOCKS - 1) * BLOCK_BARS + (scored - 1) % BLOCK_BARS + 1)


def status(core: Core, symbol: SymbolState) -> Status:
    head, settings = symbol.head, core.settings
    forecast, ready, scored, has_bars = head.forecast, head.fit > 0, head.scored, head.bars > 0
    recent, uncalibrated = head.recent.sum(axis=0), head.violations if settings.plain else head.uncalibrated
    multipliers, bars = forecast.multiplier, recent_bars(scored, head.unscored)
    rates = uncalibrated / np.where(bars, scored - head.unscored, math.nan)[:, None]
    levels = _by_level(settings, forecast, has_bars, head)
    risks = [
        BarRisk(*own, recent.item(level), bars.item(level[0]), multipliers.item(tail), rates.item(level))
        for level, tail, own in levels
    ]
    reported = zip(settings.model.variance.reported, symbol.model_state.state[OWN:], strict=False)
    horizons = dict(zip(settings.horizons, symbol.horizons, strict=True))
    return Status(
        symbol=symbol.name,
        time=head.time,
        close=head.close,
        bars=head.bars,
        scored=scored,
        ready=ready,
        volatility=forecast.volatility if has_bars else math.nan,
        refits=head.fit - bool(settings.given),
        refits_refused=head.refits_refused,
        refit_age_bars=float(head.steps - head.fitted_steps) if ready else math.nan,
        refit_age_seconds=(head.time - head.fitted_time) / 1e9 if head.fitted_steps else math.nan,
        refit_seconds=symbol.refit_seconds,
        reported={name: float(value) if ready else math.nan for name, value in reported},
        risks=risks,
        windows={name: each.scored for name, each in horizons.items()},
        horizon_risks={
            name: [
                LevelRisk(*own)
                for *_, own in _by_level(settings, each.risk.forecast, has_bars and each.end != NAT, each)
            ]
            for name, each in horizons.items()
        },
    )


def statuses(core: Core, most: int | None = None) -> list[Status]:
    """The first `most` symbols, or all. Another thread may call this while bars go in."""
    return [status(core, symbol) for symbol in list(core.symbols.values())[:most]]


@np.errstate(all="ignore")
def running_scores(settings: Settings, symbol: SymbolState) -> list[dict[str, Any]]:
    """For each level and side, the verdict and those columns of a backtest that the running sums give.

    They cover the latest 10,001 to 20,000 scored bars, or all if there are fewer.
    """
    monitor = symbol.block["head"]["monitor"].copy()  # bars may be going in
    count, moves, periods = int(monitor["bars"]), int(monitor["moves"].sum()), monitor["levels"]["periods"]
    covered, scores = min(count, PERIOD_BARS + (count - 1) % PERIOD_BARS + 1), []
    series = len(SIDES) * len(settings.levels) * (1 + len(settings.horizons))
    joined = {
        name: (np.maximum if name in ("longest_run", "worst") else np.add)(periods[name][:, 0], periods[name][:, 1])
        for name in periods.dtype.names
    }
    for index, (level, tail) in enumerate(zip(settings.levels, settings.level_tails, strict=True)):
        # A level that was added later has had only some of the bars, and about that share of the moves.
        bars = min(covered, symbol.head.scored - symbol.head.unscored.item(index))
        for side, word in enumerate(SIDES):
            sums = {name: each.item(index, side) for name, each in joined.items()}
            figures = _figures(sums, bars, max(moves * bars // max(covered, 1), sums["small_moves"]), tail)
            if settings.plain:
                figures["uncalibrated_rate"] = math.nan
            scores.append({"level": level, "side": word} | verdict(figures, tail, series)._asdict() | figures)
    return scores


def _figures(sums: dict[str, Any], bars: int, moves: int, tail: float) -> dict[str, Any]:
    breaches = Breaches(sums["breaches"], sums["total"], sums["squares"], sums["cubes"], sums["worst"])
    violations = sums["violations"]
    losses = sums["loss"], sums["benchmark_loss"], sums["squared_excess"], sums["squared_gaps"]
    tests = {
        "benchmark": benchmark.of_sums(*losses, tail),
        "overstatement": overstatement.of_counts(sums["longest_run"], sums["small_moves"], moves, tail),
        "acerbi_szekely_1": breaches.z1(),
        "acerbi_szekely_2": breaches.z2(bars, tail),
    }
    after_violation, known = sums["consecutive"] / (violations or math.nan), bars or math.nan
    return columns_of(tests) | {
        "bars": bars,
        "violations": violations,
        "consecutive_violations": sums["consecutive"],
        "independence_size": after_violation * bars / (violations or math.nan),
        "conditional_coverage_size": after_violation / tail,
        "published_bars": bars,
        "published_violations": sums["published"],
        "published_size": sums["published"] / (known * tail),
        "uncalibrated_rate": sums["uncalibrated"] / known,
        "worst_breach": breaches.worst,
    }
