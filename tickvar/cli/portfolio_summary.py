"""Portfolios on the terminal."""

from typing import Any

from tickvar.cli.console import printable, results
from tickvar.cli.reports import STYLES, print_table, print_verdict
from tickvar.reporting import portfolio_tables as tables

MAX_IN_FULL, MAX_LISTED, MAX_LIMITS, MAX_POSITIONS, MAX_SCENARIOS = 4, 50, 20, 10, 5


def print_portfolios(portfolios: list[dict[str, Any]]) -> None:
    """A few in full, then a line for each, and last the limits."""
    is_many = len(portfolios) > MAX_IN_FULL
    for own in sorted(portfolios, key=_rank)[:MAX_IN_FULL] if is_many else portfolios:
        results.print(f"Portfolio {printable(own['portfolio'])}", style="bold")
        results.print(tables.standing(own))
        print_verdict(own["backtest"], has_sides=False)
        held = tables.positions_table(own, MAX_POSITIONS, is_brief=True)
        for table in (tables.figures_table(own), held, *tables.scenarios_table(own, MAX_SCENARIOS)):
            print_table(table)
    if is_many:
        results.print(f"Those are the worst {MAX_IN_FULL} of {len(portfolios):,}; --report and --json give them all.\n")
    is_several = len(portfolios) > 1
    listed = tables.portfolios_table("Portfolios at the end", _as_tree(portfolios), MAX_LISTED) if is_several else []
    for table in (*listed, *tables.limits_table(portfolios, MAX_LIMITS, is_several)):
        print_table(table)


def _rank(own: dict[str, Any]) -> tuple[bool, bool, int]:
    is_priced = all(each["status"] != "unknown" for each in own["positions"])
    return not own["breached"], is_priced, [*STYLES].index(own["backtest"]["grade"] if own["backtest"] else None)


def _as_tree(portfolios: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Children under their parents. If not all can be listed, the deepest are put last."""
    parents = {own["portfolio"]: own["parent"] for own in portfolios}

    def path(name: str | None) -> list[str]:
        return [*path(parents[name]), name] if name else []

    by_depth = sorted(portfolios, key=lambda own: len(path(own["portfolio"])))
    return sorted(by_depth[:MAX_LISTED], key=lambda own: path(own["portfolio"])) + by_depth[MAX_LISTED:]
