"""A replay's summary on the terminal."""

from typing import TYPE_CHECKING, Any

from rich.text import Text

from tickvar.cli.console import new_table, print_json, printable, results, say
from tickvar.cli.reports import STYLES, print_verdict

if TYPE_CHECKING:
    from tickvar.reporting.document import Finding

MAX_IN_FULL, MAX_LISTED, MAX_EXCEPTIONS = 3, 12, 12


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(summary)
    else:
        symbols, portfolios = summary["symbols"], summary.get("portfolios", [])
        is_brief = len(symbols) > MAX_IN_FULL
        for symbol in () if is_brief else symbols:
            _print_symbol(symbol)
        if portfolios:
            from tickvar.cli.portfolio_summary import print_portfolios

            print_portfolios(portfolios, is_brief)
        if any(each["scored"] for each in symbols) and (portfolios or not is_brief):
            from tickvar.reporting.summary import legend

            results.print(legend(summary["settings"]["plain"]), style="dim")
        if is_brief:
            _print_exceptions(symbols, portfolios)
        if len(symbols) > 1:
            results.print(printable(summary["verdict"]), style=f"bold {STYLES[summary['grade']]}")
    for warning in summary["warnings"]:
        say(warning, "yellow")


def _print_exceptions(symbols: list[dict[str, Any]], portfolios: list[dict[str, Any]]) -> None:
    """Each verdict that is a fault, with its cause."""
    from tickvar.reporting.summary import parts_of

    bars, scored = (sum(each[name] for each in symbols) for name in ("bars", "scored"))
    rejected = sum(sum(each["rejected"].values()) for each in symbols)
    results.print(f"\n{len(symbols):,} symbols: {bars:,} bars, {scored:,} scored, {rejected:,} rejected", style="bold")
    if len(symbols) <= MAX_LISTED:
        table = new_table("symbol", "bars", "scored", "rejected", "verdict")
        for each in symbols:
            own, counts = each["backtest"] or {}, (each["bars"], each["scored"], sum(each["rejected"].values()))
            verdict = Text(own.get("verdict", "not scored"), STYLES[own.get("grade")])
            table.add_row(printable(each["symbol"]), *(f"{count:,}" for count in counts), verdict)
        results.print(table)
    judged = [(f"Portfolio {each['portfolio']}", each["backtest"], False) for each in portfolios]
    judged += [(each["symbol"], each["backtest"], True) for each in symbols]
    faults = [(name, found) for name, own, has_sides in judged if own and (found := parts_of(own, has_sides)[0])]
    worst = sorted(((name, min(found, key=_rank)) for name, found in faults), key=lambda pair: _rank(pair[1]))
    for name, (grade, subject, text) in worst[:MAX_EXCEPTIONS]:
        results.print(Text.assemble((f"{printable(name)}, {subject}", STYLES[grade]), " ", text))
    hidden = f"{len(worst) - MAX_EXCEPTIONS:,} more have a fault. " * (len(worst) > MAX_EXCEPTIONS)
    results.print(f"{hidden}--report and --json give every symbol's figures.", style="dim")


def _rank(finding: "Finding") -> int:
    return list(STYLES).index(finding.grade)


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
