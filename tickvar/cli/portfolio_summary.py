"""Portfolios on the terminal."""

from typing import Any

from tickvar.cli.console import printable, results
from tickvar.cli.reports import STYLES, print_table, print_verdict
from tickvar.reporting import portfolio_tables as tables
from tickvar.reporting.hierarchy import as_tree

MAX_IN_FULL, MAX_LISTED, MAX_LIMITS, MAX_POSITIONS, MAX_SCENARIOS = 3, 30, 15, 10, 5


def print_portfolios(portfolios: list[dict[str, Any]], is_brief: bool = False) -> None:
    """A few in full, or the worst of many; then a line for each, and last the limits."""
    is_many = len(portfolios) > (1 if is_brief else MAX_IN_FULL)
    for own in sorted(portfolios, key=_rank)[:1] if is_many else portfolios:
        results.print(f"Portfolio {printable(own['portfolio'])}", style="bold")
        results.print(tables.standing(own))
        print_verdict(own["backtest"], has_sides=False)
        held = tables.positions_table(own, MAX_POSITIONS, is_brief=True)
        for table in (tables.figures_table(own), held, *tables.scenarios_table(own, MAX_SCENARIOS)):
            print_table(table)
    if is_many:
        results.print(f"That is the worst of {len(portfolios):,}; --report and --json give them all.\n")
    is_several, tree = len(portfolios) > 1, as_tree(portfolios, MAX_LISTED)
    listed = tables.portfolios_table("Portfolios at the end", tree, MAX_LISTED) if is_several else []
    for table in (*listed, *tables.limits_table(portfolios, MAX_LIMITS, is_several)):
        print_table(table)


def _rank(own: dict[str, Any]) -> tuple[bool, bool, int]:
    is_priced = all(each["status"] != "unknown" for each in own["positions"])
    return not own["breached"], is_priced, [*STYLES].index(own["backtest"]["grade"] if own["backtest"] else None)
