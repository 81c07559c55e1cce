"""A replay's summary on the terminal."""

from typing import Any

from tickvar.cli.console import new_table, print_json, printable, results, say
from tickvar.cli.reports import STYLES, print_verdict

MAX_SYMBOLS = 20


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(summary)
    else:
        symbols = summary["symbols"]
        for symbol in symbols if len(symbols) <= MAX_SYMBOLS else sorted(symbols, key=_rank)[:MAX_SYMBOLS]:
            _print_symbol(symbol)
        if (hidden := len(symbols) - MAX_SYMBOLS) > 0:
            results.print(f"These are the worst. {hidden:,} more symbols are not shown; --json gives them all.")
        if portfolios := summary.get("portfolios"):
            from tickvar.cli.portfolio_summary import print_portfolios

            print_portfolios(portfolios)
        if any(each["scored"] for each in symbols):
            from tickvar.reporting.summary import legend

            results.print(legend(summary["settings"]["plain"]), style="dim")
        if len(symbols) > 1:
            results.print(printable(summary["verdict"]), style=f"bold {STYLES[summary['grade']]}")
    for warning in summary["warnings"]:
        say(warning, "yellow")


def _rank(symbol: dict[str, Any]) -> int:
    return list(STYLES).index(symbol["backtest"]["grade"] if symbol["backtest"] else None)


def _print_symbol(symbol: dict[str, Any]) -> None:
    results.print(printable(symbol["symbol"]), style="bold")
    bars = f"{symbol['bars']:,} bars, {symbol['scored']:,} scored, {sum(symbol['rejected'].values()):,} rejected"
    results.print(f"{bars}; {symbol['refits']:,} refits done, {symbol['refits_refused']:,} refused")
    if symbol["scored"] > (judged := symbol["backtest"]["bars"] if symbol["backtest"] else 0):
        if (running := symbol["running"])["bars"]:
            line = f"By the running sums of the last {running['bars']:,} scored bars: {running['verdict']}."
            results.print(line, style=STYLES[running["grade"]])
        if judged:
            results.print(f"What follows judges the last {judged:,}. For all, run `tickvar backtest` on their rows.")
    print_verdict(symbol["backtest"])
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
