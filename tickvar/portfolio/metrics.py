"""Portfolios' Prometheus metrics."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from tickvar.portfolio.kernels.records import STATUSES
from tickvar.stream.metrics import family

BY_PORTFOLIO = {
    "ready": ("ready", "1 once every position is past its warm-up."),
    "gross": ("gross", "The sum of the positions' sizes, in money."),
    "net": ("net", "Long less short, in money."),
}
BY_LIMIT = {
    "limit": ("limit", "The limit on the coming bar's VaR, in money."),
    "limit_utilisation": ("utilisation", "That VaR over the limit."),
    "limit_breached": ("breached", "1 from when the limit is crossed until it clears."),
    "limit_breaches_total": ("breaches", "Times that the limit was crossed."),
}
BY_LEVEL = {
    "var": ("var", "Value at risk over the horizon, in money."),
    "es": ("es", "Expected shortfall over the horizon, in money."),
    "violations_total": ("violations", "Losses that broke their VaR."),
    "expected_violations_total": ("expected", "Violations that the level promises."),
}


class PortfolioCollector(Collector):
    """Each portfolio, and the contributions of its `max_positions` largest risks."""

    def __init__(self, statuses: Callable[[], list[dict[str, Any]]], max_positions: int | None = None) -> None:
        self.statuses, self.max_positions = statuses, max_positions

    def collect(self) -> Iterator[Metric]:
        portfolios = self.statuses()
        for table, chosen in (
            (BY_PORTFOLIO, portfolios),
            (BY_LIMIT, [each for each in portfolios if math.isfinite(each["limit"])]),
        ):
            for name, (key, meaning) in table.items():
                yield family(f"portfolio_{name}", meaning, ["portfolio"], (([b["portfolio"]], b[key]) for b in chosen))
        for name, (key, meaning) in BY_LEVEL.items():
            samples = (
                ([b["portfolio"], f["horizon"], str(f["level"])], f[key]) for b in portfolios for f in b["figures"]
            )
            yield family(f"portfolio_{name}", meaning, ["portfolio", "horizon", "level"], samples)
        counts = (
            ([own["portfolio"], status], sum(each["status"] == status for each in own["positions"]))
            for own in portfolios
            for status in STATUSES
        )
        yield family("portfolio_positions", "Positions, by how their symbols stand.", ["portfolio", "status"], counts)
        parts = (
            ([own["portfolio"], each["symbol"]], each["var"])
            for own in portfolios
            for each in own["positions"][: self.max_positions]
        )
        meaning = "A position's part in the coming bar's VaR, at the first level."
        yield family("portfolio_contribution", meaning, ["portfolio", "symbol"], parts)
