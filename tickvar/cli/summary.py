"""A replay's summary on the terminal."""

from typing import Any

from tickvar.cli.console import new_table, print_json, printable, results, say
from tickvar.cli.portfolios import print_portfolios

MAX_SYMBOLS = 20


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(summary)
    else:
        for symbol in summary["symbols"][:MAX_SYMBOLS]:
            _print_symbol(symbol)
        if (hidden := len(summary["symbols"]) - MAX_SYMBOLS) > 0:
            results.print(f"{hidden:,} more symbols are not shown; --json gives them all.")
        print_portfolios(summary.get("portfolios", []))
    for warning in summary["warnings"]:
        say(warning, "yellow")


def _print_symbol(symbol: dict[str, Any]) -> None:
    results.print(printable(symbol["symbol"]), style="bold")
    bars = f"{symbol['bars']:,} bars, {symbol['scored']:,} scored, {sum(symbol['rejected'].values()):,} rejected"
    results.print(f"{bars}; {symbol['refits']:,} refits done, {symbol['refits_refused']:,} refused")
    if symbol["scored"]:
        _print_coverage("VaR", symbol["coverage"])
    for each in symbol.get("horizons", []):
        results.print(f"Horizon {each['horizon']}: {each['scored']:,} scored, on windows that do not overlap")
        if each["scored"]:
            _print_coverage(f"{each['horizon']} VaR", each["coverage"])
    results.print()


def _print_coverage(title: str, coverage: list[dict[str, Any]]) -> None:
    table = new_table(title, "violations", "expected", "Kupiec p")
    for each in coverage:
        figures = f"{each['violations']:,}", f"{each['expected']:,.1f}", f"{each['kupiec_p']:.3f}"
        style = "red" if each["kupiec_p"] < 0.01 else None
        table.add_row(f"{100 * each['level']:.10g}% {each['side']}", *figures, style=style)
    results.print(table)
