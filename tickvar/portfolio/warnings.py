"""What a replay says of its portfolios at its end."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from tickvar.bars.instruments import SHIFT_CURE
from tickvar.errors import listed_names
from tickvar.portfolio.core import PortfolioCore

SPELLING = "Check the spelling, or add the bars"


def warnings_of(core: PortfolioCore, portfolios: list[dict[str, Any]], stale_rows: Mapping[str, int]) -> list[str]:
    """Portfolios that have the same fault, as a child and its parents do, share one warning."""
    warnings, sharing, unpriced = [*core.currencies.doubts], defaultdict(list), core.unpriced()
    shocked = {name for shocks in core.config.scenarios.values() for name in shocks}
    if absent := listed_names(sorted(shocked - core.symbols_with(1))):
        warnings.append(f"The worst scenario is unknown: {absent} had no bars. {SPELLING}.")
    for portfolio in portfolios:
        for fault in _faults(portfolio, unpriced):
            sharing[fault].append(portfolio["portfolio"])
    for (before, after), (first, *others) in sharing.items():
        warnings.append(f"{before}{first!r} {after}" + f" Likewise {listed_names(others)}." * bool(others))
    if stale := sorted(stale_rows, key=stale_rows.__getitem__, reverse=True):
        said = f"{stale[0]!r} had a stale symbol in {stale_rows[stale[0]]:,} rows; see their `stale` column."
        warnings.append(said + f" So had {listed_names(stale[1:])}." * (len(stale) > 1))
    if pending := core.pending:
        first = f"{pending[0].symbol!r} in {pending[0].portfolio!r}"
        warnings.append(f"{len(pending):,} of the positions begin after the last bar; the first is {first}.")
    return warnings


def _faults(portfolio: dict[str, Any], rejected: set[str]) -> Iterator[tuple[str, str]]:
    """Each as the words before the portfolio's name, and those after it."""
    statuses = {each["symbol"]: each["status"] for each in portfolio["positions"]}
    statuses |= dict.fromkeys(statuses.keys() & rejected, "unpriced")
    unknown, unpriced, stale = (
        listed_names([symbol for symbol, status in statuses.items() if status == wanted])
        for wanted in ("unknown", "unpriced", "stale")
    )
    if unpriced:
        yield "", f"ends with {unpriced} unpriced, so its VaR and its latest profit or loss are unknown. {SHIFT_CURE}."
    if unknown:
        yield "The VaR of ", f"is unknown: {unknown} had no bars, or none that moved. {SPELLING}."
    if portfolio["has_mixed_bars"]:
        cause = "its symbols' bars differ in length, so their correlations are unknown"
        yield "", f"is not ready: {cause}. Give --bar the longest."
    if stale:
        yield "", f"ends with {stale} stale, at a forecast that has grown since the last bar."
