"""Where each portfolio stands now, as plain data: the source of summaries and metrics."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tickvar.calendars.units import NAT
from tickvar.portfolio.core import PortfolioCore
from tickvar.portfolio.kernels.records import AHEAD, STATUSES, LimitCheck, Portfolio, Risk
from tickvar.portfolio.limits import STAGES
from tickvar.portfolio.tables import KINDS
from tickvar.portfolio.trials import scenario_totals
from tickvar.stats.kupiec import kupiec

ONE_BAR = "bar"
POSITION = ["slot", "is_rate", "status", "value", "at_risk"]
PART = ["var", "es", "standalone", "incremental"]


def portfolio_statuses(core: PortfolioCore) -> list[dict[str, Any]]:
    """`var` and `es` are for what comes next. Those of a position are for the coming bar, at the first level."""
    holdings, limits, found = core.holdings, defaultdict(list), []
    names, totals, symbols = [*holdings.numbers, None], scenario_totals(core), [*holdings.slots]
    for limit, check in zip(core.limits.given, map(LimitCheck, core.limits.checks), strict=True):
        if limit.amount < math.inf:
            limits[limit.portfolio].append(
                {"measure": limit.measure, "limit": limit.amount, "warn_at": limit.warn_at, "value": check.value}
                | {"utilisation": check.value / limit.amount, "state": STAGES[check.stage]}
                | {"partial": check.is_partial, "breaches": check.breaches}
            )
    for name, number in holdings.numbers.items():
        portfolio = Portfolio(holdings.state.portfolios[number])
        found.append(
            {
                "portfolio": name,
                "parent": names[portfolio.parent],
                "currency": core.config.base_currency,
                "timestamp": None if portfolio.time == NAT else pd.Timestamp(portfolio.time, tz="UTC").isoformat(),
                "ready": portfolio.ready,
                "has_mixed_bars": portfolio.has_mixed_bars,
                "gross": portfolio.gross,
                "net": portfolio.net,
                "day_loss": math.nan if portfolio.is_day_partial else portfolio.day_loss,
                "limit": portfolio.limit if portfolio.most_used >= 0 else math.nan,
                "utilisation": portfolio.utilisation,
                "breached": portfolio.breached,
                "breaches": portfolio.breaches,
                "limits": limits[name],
                "scenarios": dict(zip(core.config.scenarios, totals[:, number].tolist(), strict=True)),
                "figures": _figures(core, number, portfolio.parent >= 0),
                "positions": sorted(_positions(core, number, symbols), key=_by_risk),
            }
        )
    return found


def _figures(core: PortfolioCore, number: int, has_parent: bool) -> list[dict[str, Any]]:
    figures = []
    for horizon, risks in zip((ONE_BAR, *core.config.horizons), core.holdings.state.risks[number], strict=True):
        for level in core.config.levels:
            risk, tail = Risk(risks[core.names.rising.index(level)]), round(1 - level, 12)
            scored, violations = risk.scored - risk.unscored, risk.violations
            figures.append(
                {"horizon": horizon, "level": level, "var": risk.next_var, "es": risk.next_es}
                | {"scored": scored, "violations": violations, "expected": scored * tail}
                | {"kupiec_p": kupiec(scored, violations, tail)[1]}
                | ({"part_var": risk.part_var, "part_es": risk.part_es} if has_parent else {})
            )
    return figures


def _positions(core: PortfolioCore, number: int, symbols: list[str]) -> Iterator[dict[str, Any]]:
    state, own, (_, _, level) = core.holdings.state, core.holdings.of(number), core.names.figures[0]
    places = own.start + np.flatnonzero(state.holdings["is_held"][own])
    held, parts = (
        np.asarray(state.holdings)[places][POSITION],
        np.asarray(state.contributions)[places, AHEAD, level][PART],
    )
    columns = held.tolist(), parts.tolist(), core.stressed.pnl[:, places].T.tolist()
    for (slot, is_rate, status, value, exposure), part, pnl in zip(*columns, strict=True):
        yield (
            {"symbol": symbols[slot], "kind": KINDS[is_rate], "status": STATUSES[status], "value": value}
            | {"exposure": exposure, **dict(zip(PART, part, strict=True))}
            | {"scenarios": dict(zip(core.config.scenarios, pnl, strict=True))}
        )


def _by_risk(position: dict[str, Any]) -> float:
    """The unknown first, then the largest."""
    return -math.inf if math.isnan(position["var"]) else -abs(float(position["var"]))


def money(amount: float) -> str:
    """
    >>> money(-12345.6), money(12.345), money(0.0012345), money(math.nan)
    ('-12,346', '12.35', '0.001234', 'unknown')
    """
    return "unknown" if math.isnan(amount) else f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount + 0.0:.4g}"
