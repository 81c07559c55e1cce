"""Where each portfolio stands now, as plain data: the source of summaries and metrics."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tickvar.calendars.units import NAT
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.kernels.records import AHEAD, STATUSES, Portfolio, Risk
from tickvar.stats.kupiec import kupiec

ONE_BAR = "bar"
POSITION = ["slot", "size", "status", "value"]


def portfolio_statuses(engine: PortfolioEngine) -> list[dict[str, Any]]:
    """`var` and `es` are for what comes next."""
    holdings, state, found = engine.holdings, engine.holdings.state, []
    symbols, levels = list(holdings.slots), {level: engine.names.rising.index(level) for level in engine.config.levels}
    limited = levels[engine.config.levels[0]]
    for name, number in holdings.numbers.items():
        portfolio, own, figures = Portfolio(state.portfolios[number]), holdings.of(number), []
        for horizon_index, horizon in enumerate((ONE_BAR, *engine.config.horizons)):
            for level, index in levels.items():
                risk, tail = Risk(state.risks[number][horizon_index][index]), round(1 - level, 12)
                scored, violations = risk.scored, risk.violations
                figures.append(
                    {"horizon": horizon, "level": level, "var": risk.next_var, "es": risk.next_es}
                    | {"scored": scored, "violations": violations, "expected": scored * tail}
                    | {"kupiec_p": kupiec(scored, violations, tail)[1]}
                )
        held, parts = state.holdings[own], np.asarray(state.contributions)[own, AHEAD, limited].tolist()
        positions = [
            {"symbol": symbols[slot], "status": STATUSES[status], "value": value, "var": var, "es": es}
            for (slot, size, status, value), (var, es) in zip(np.asarray(held)[POSITION].tolist(), parts, strict=True)
            if size
        ]
        limit = engine.config.limits.get(name, math.nan)
        found.append(
            {
                "portfolio": name,
                "timestamp": None if portfolio.time == NAT else pd.Timestamp(portfolio.time, tz="UTC").isoformat(),
                "ready": portfolio.ready,
                "has_mixed_bars": portfolio.has_mixed_bars,
                "gross": portfolio.gross,
                "net": portfolio.net,
                "limit": limit,
                "utilisation": float(state.risks["next_var"][number, 0, limited]) / limit,
                "breached": portfolio.breached,
                "breaches": portfolio.breaches,
                "figures": figures,
                "positions": sorted(positions, key=_by_risk),
            }
        )
    return found


def _by_risk(position: dict[str, Any]) -> float:
    """The unknown first, then the largest."""
    return -math.inf if math.isnan(position["var"]) else -abs(float(position["var"]))


def money(amount: float) -> str:
    """
    >>> money(-12345.6), money(12.345), money(0.0012345), money(math.nan)
    ('-12,346', '12.35', '0.001234', 'unknown')
    """
    return "unknown" if math.isnan(amount) else f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount + 0.0:.4g}"
