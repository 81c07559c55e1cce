"""Prometheus metrics. They are read from the engine when scraped."""

import math
from collections.abc import Callable, Iterable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tickvar.bars.schema import REASONS
from tickvar.stats.traffic_light import ZONES, traffic_light
from tickvar.stream.core import Core
from tickvar.stream.refit.job import REFUSALS
from tickvar.stream.status import BarRisk, LevelRisk, Status, running_scores, statuses

RISK_LABELS = ["symbol", "level", "side"]

BY_SYMBOL: dict[str, tuple[str, Callable[[Status], float]]] = {
    "bars_total": ("Bars accepted.", lambda s: s.bars),
    "scored_bars_total": ("Bars judged against a fitted model's VaR.", lambda s: s.scored),
    "ready": ("1 once warm-up is over.", lambda s: s.ready),
    "volatility": ("Standard deviation forecast for the coming bar's log return.", lambda s: s.volatility),
    "refit_age_bars": ("Bars since the window that gave the parameters in force.", lambda s: s.refit_age_bars),
    "refit_age_seconds": ("The same age, on the data's clock.", lambda s: s.refit_age_seconds),
    "refit_duration_seconds": ("Time that the latest refit took.", lambda s: s.refit_seconds),
}
BY_RISK: dict[str, tuple[str, Callable[[BarRisk], float]]] = {
    "var": ("Value at risk for the coming bar, as a log return; positive is a loss.", lambda e: e.var),
    "es": ("Expected shortfall for the coming bar, in the same unit.", lambda e: e.es),
    "violations_total": ("Returns that broke their VaR.", lambda e: e.violations),
    "expected_violations_total": ("Violations that the level promises over the scored bars.", lambda e: e.expected),
    "calibration_multiplier": ("What calibration multiplies the model's quantile by.", lambda e: e.multiplier),
    "uncalibrated_violation_rate": (
        "Share of scored bars that broke the model's own VaR.",
        lambda e: e.uncalibrated_rate,
    ),
}
BY_HORIZON: dict[str, tuple[str, Callable[[LevelRisk], float]]] = {
    "horizon_var": ("Value at risk over the horizon, as a log return; positive is a loss.", lambda e: e.var),
    "horizon_es": ("Expected shortfall over the horizon, in the same unit.", lambda e: e.es),
    "horizon_violations_total": ("Scored windows whose return broke their VaR.", lambda e: e.violations),
    "horizon_expected_violations_total": ("Violations that the level promises over them.", lambda e: e.expected),
}
GRADE_NUMBERS = {"unknown": math.nan, "pass": 0, "watch": 1, "fail": 2}
# Each with its column of a backtest.
BY_SCORE = {
    "benchmark_loss_ratio": ("Pinball loss over a RiskMetrics EWMA's, in the verdict's bars.", "benchmark_size"),
    "clustering_ratio": ("Violation rate just after a violation, over the usual rate.", "independence_size"),
}


def family(name: str, meaning: str, labels: list[str], samples: Iterable[tuple[list[str], float]]) -> Metric:
    """A counter if `name` ends in _total, and otherwise a gauge."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = kind(f"tickvar_{name}", meaning, labels=labels)
    for values, value in samples:
        metric.add_metric(values, float(value))
    return metric


def _of_horizons(shown: list[Status]) -> Iterator[Metric]:
    windows = (([s.symbol, horizon], count) for s in shown for horizon, count in s.windows.items())
    yield family("horizon_scored_total", "Windows scored, which do not overlap.", ["symbol", "horizon"], windows)
    risks = [(s.symbol, horizon, each) for s in shown for horizon, some in s.horizon_risks.items() for each in some]
    for name, (meaning, figure) in BY_HORIZON.items():
        samples = (([symbol, str(e.level), e.side, horizon], figure(e)) for symbol, horizon, e in risks)
        yield family(name, meaning, [*RISK_LABELS, "horizon"], samples)


def _of_verdicts(core: Core, shown: list[Status]) -> Iterator[Metric]:
    symbols = filter(None, (core.symbols.get(each.symbol) for each in shown))
    scores = [
        ([symbol.name, str(score["level"]), score["side"]], score)
        for symbol in symbols
        for score in running_scores(core.settings, symbol)
    ]
    grades = (([*labels, score["verdict"]], GRADE_NUMBERS[score["grade"]]) for labels, score in scores)
    meaning = "Over the last 10,001 to 20,000 scored bars: 0 holds, 1 needs watching, 2 fails."
    yield family("verdict", meaning, [*RISK_LABELS, "verdict"], grades)
    for name, (meaning, column) in BY_SCORE.items():
        yield family(name, meaning, RISK_LABELS, ((labels, score[column]) for labels, score in scores))


class EngineCollector(Collector):
    """An engine's metrics, with series of their own for at most `max_symbols` symbols."""

    def __init__(self, core: Core, max_symbols: int | None = None) -> None:
        self.core, self.max_symbols = core, max_symbols

    def collect(self) -> Iterator[Metric]:
        core, refits = self.core, self.core.refits
        shown = statuses(core, self.max_symbols)
        for name, (meaning, read) in BY_SYMBOL.items():
            yield family(name, meaning, ["symbol"], (([each.symbol], read(each)) for each in shown))
        for name, (meaning, figure) in BY_RISK.items():
            samples = (([s.symbol, str(e.level), e.side], figure(e)) for s in shown for e in s.risks)
            yield family(name, meaning, RISK_LABELS, samples)
        recent = [([s.symbol, str(e.level), e.side], e.recent_bars, e) for s in shown for e in s.risks if e.recent_bars]
        rates = ((labels, each.recent_violations / bars) for labels, bars, each in recent)
        yield family("violation_rate", "Share of about the last 2,500 scored bars that broke VaR.", RISK_LABELS, rates)
        lights = (
            (labels, ZONES.index(traffic_light(bars, e.recent_violations, 1 - e.level))) for labels, bars, e in recent
        )
        yield family("traffic_light", "Basel zone over those bars: 0 green, 1 yellow, 2 red.", RISK_LABELS, lights)
        yield from _of_verdicts(core, shown)
        for name, meaning in core.settings.model.variance.reported.items():
            yield family(name, meaning, ["symbol"], (([each.symbol], each.reported[name]) for each in shown))
        if core.settings.horizons:
            yield from _of_horizons(shown)

        rejected = (([reason], core.rejected_by_reason[reason]) for reason in REASONS)
        yield family("rejected_bars_total", "Bars rejected.", ["reason"], rejected)
        refused = (([reason], refits.refused[reason]) for reason in REFUSALS)
        yield family("refit_failures_total", "Refits that left the parameters as they were.", ["reason"], refused)
        yield family("refits_total", "Refits adopted.", [], [([], refits.done)])
        yield family("refit_backlog", "Refits begun and not yet adopted.", [], [([], len(refits.pending))])
        yield family("refit_restarts_total", "Restarts of the refit process.", [], [([], refits.process.restarts)])
        yield family("symbols", "Symbols with a state.", [], [([], len(core.symbols))])
