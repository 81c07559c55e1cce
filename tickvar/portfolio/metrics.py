"""Portfolios' Prometheus metrics."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from tickvar.portfolio.kernels.records import STATUSES
from tickvar.portfolio.limits import STAGES
from tickvar.stream.metrics import family

Status = dict[str, Any]
Lines = list[tuple[list[str], Status]]  # each with its labels' values

BY_PORTFOLIO = {
    "ready": ("ready", "1 once every position is past its warm-up."),
    "gross": ("gross", "The sum of the positions' sizes, in money."),
    "net": ("net", "Long less short, in money."),
    "day_loss": ("day_loss", "The loss since the last close, in money."),
}
BY_MOST_USED_LIMIT = {
    "limit": ("limit", "The most used limit, in money."),
    "limit_utilisation": ("utilisation", "Its measure over that limit."),
    "limit_breached": ("breached", "1 from when any limit is crossed until all have cleared."),
    "limit_breaches_total": ("breaches", "Times that a limit was crossed."),
}
BY_LIMIT = {
    "measure_limit": ("limit", "A limit on the measure, in money."),
    "measure_utilisation": ("utilisation", "The measure over that limit."),
    "measure_state": ("stage", "0 clear, 1 past the warning level, 2 breached."),
    "measure_partial": ("partial", "1 while the limit is judged on a figure that leaves something out."),
}
BY_LEVEL = {
    "var": ("var", "Value at risk over the horizon, in money."),
    "es": ("es", "Expected shortfall over the horizon, in money."),
    "violations_total": ("violations", "Losses that broke their VaR."),
    "expected_violations_total": ("expected", "Violations that the level promises."),
}
BY_CHILD = {"part_var": ("part_var", "The portfolio's part in its parent's VaR, in money.")}
BY_SCENARIO = {"scenario_pnl": ("pnl", "The profit in the scenario, in money.")}
BY_POSITIONS_STATUS = {"positions": ("count", "Positions, by how their symbols stand.")}
BY_RATES_STATUS = {"rates": ("count", "Exchange rates that convert them, by how their symbols stand.")}
BY_SYMBOL = {"contribution": ("var", "A symbol's part in the coming bar's VaR, at the first level.")}
BY_POSITION = {
    "standalone_var": ("standalone", "That VaR for the position alone."),
    "incremental_var": ("incremental", "That VaR, less what it would be without the position."),
}


class PortfolioCollector(Collector):
    """Each portfolio, and the symbols of its `max_positions` largest risks."""

    def __init__(self, statuses: Callable[[], list[Status]], max_positions: int | None = None) -> None:
        self.statuses, self.max_positions = statuses, max_positions

    def collect(self) -> Iterator[Metric]:
        portfolios = self.statuses()

        def families(table: dict[str, Any], labels: list[str], lines: Callable[[Status], Lines]) -> Iterator[Metric]:
            found = [([own["portfolio"], *values], line) for own in portfolios for values, line in lines(own)]
            for name, (key, meaning) in table.items():
                samples = ((values, line[key]) for values, line in found)
                yield family(f"portfolio_{name}", meaning, ["portfolio", *labels], samples)

        yield from families(BY_PORTFOLIO, [], lambda own: [([], own)])
        yield from families(BY_MOST_USED_LIMIT, [], lambda own: [([], own)] if math.isfinite(own["limit"]) else [])
        yield from families(BY_LIMIT, ["measure", "limit"], _limits)
        yield from families(BY_LEVEL, ["horizon", "level"], _figures)
        yield from families(BY_CHILD, ["parent", "horizon", "level"], _parts)
        yield from families(BY_SCENARIO, ["scenario"], _scenarios)
        yield from families(BY_POSITIONS_STATUS, ["status"], lambda own: _counts(own, "position"))
        yield from families(BY_RATES_STATUS, ["status"], lambda own: _counts(own, "rate") if own["currency"] else [])
        yield from families(BY_SYMBOL, ["symbol"], lambda own: _by_symbol(self._largest(own)))
        yield from families(BY_POSITION, ["symbol", "kind"], self._largest)

    def _largest(self, own: Status) -> Lines:
        symbols = set([*dict.fromkeys(each["symbol"] for each in own["positions"])][: self.max_positions])
        return [([each["symbol"], each["kind"]], each) for each in own["positions"] if each["symbol"] in symbols]


def _limits(own: Status) -> Lines:
    """The amount is a label too, since a measure may have several limits."""
    return [
        ([each["measure"], str(each["limit"]).removesuffix(".0")], each | {"stage": STAGES.index(each["state"])})
        for each in own["limits"]
    ]


def _figures(own: Status) -> Lines:
    return [([each["horizon"], str(each["level"])], each) for each in own["figures"]]


def _parts(own: Status) -> Lines:
    return [([own["parent"], *values], each) for values, each in _figures(own) if own["parent"]]


def _scenarios(own: Status) -> Lines:
    return [([name], {"pnl": pnl}) for name, pnl in own["scenarios"].items()]


def _counts(own: Status, kind: str) -> Lines:
    statuses = [each["status"] for each in own["positions"] if each["kind"] == kind]
    return [([status], {"count": statuses.count(status)}) for status in STATUSES]


def _by_symbol(positions: Lines) -> Lines:
    """A symbol may be both a position and a rate. Component VaRs add."""
    parts = defaultdict[str, float](float)
    for _, each in positions:
        parts[each["symbol"]] += each["var"]
    return [([symbol], {"var": part}) for symbol, part in parts.items()]
