"""Where each portfolio stands now, as plain data: the source of summaries and metrics."""

import math
from typing import Any

import pandas as pd

from tickvar.calendars.sessions import NEVER
from tickvar.portfolio.engine import Desk
from tickvar.portfolio.kernels.records import AHEAD, STATUSES
from tickvar.stats.kupiec import kupiec

ONE_BAR = "bar"


def standings(desk: Desk) -> list[dict[str, Any]]:
    """`var` and `es` are for what comes next."""
    holdings, state, found = desk.holdings, desk.holdings.state, []
    symbols, levels = list(holdings.slots), {level: desk.spelling.rising.index(level) for level in desk.terms.levels}
    limited = levels[desk.terms.levels[0]]
    for name, number in holdings.numbers.items():
        book, own, figures = state.books[number], holdings.of(number), []
        for span, horizon in enumerate((ONE_BAR, *desk.terms.horizons)):
            for level, index in levels.items():
                mark, tail = state.marks[number, span, index], round(1 - level, 12)
                scored, violations = int(mark["scored"]), int(mark["violations"])
                figures.append(
                    {"horizon": horizon, "level": level, "var": float(mark["next_var"]), "es": float(mark["next_es"])}
                    | {"scored": scored, "violations": violations, "expected": scored * tail}
                    | {"kupiec_p": kupiec(scored, violations, tail)[1]}
                )
        columns = (state.holdings[field][own].tolist() for field in ("slot", "size", "status", "value"))
        positions = [
            {"symbol": symbols[slot], "status": STATUSES[status], "value": value, "var": var, "es": es}
            for slot, size, status, value, (var, es) in zip(
                *columns, state.shares[own, AHEAD, limited].tolist(), strict=True
            )
            if size
        ]
        limit = desk.terms.limits.get(name, math.nan)
        found.append(
            {
                "portfolio": name,
                "timestamp": None if book["time"] == NEVER else pd.Timestamp(book["time"], tz="UTC").isoformat(),
                "ready": bool(book["ready"]),
                "has_mixed_bars": bool(book["has_mixed_bars"]),
                "gross": float(book["gross"]),
                "net": float(book["net"]),
                "limit": limit,
                "utilisation": float(state.marks["next_var"][number, 0, limited]) / limit,
                "breached": bool(book["breached"]),
                "breaches": int(book["breaches"]),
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
