"""The options that describe portfolios, and portfolios on the terminal."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tickvar.cli.console import new_table, printable, results
from tickvar.cli.input import InputOptions
from tickvar.errors import InputError

if TYPE_CHECKING:
    from tickvar.portfolio.batch import Portfolios
    from tickvar.portfolio.engine import Terms
    from tickvar.portfolio.positions import Change
    from tickvar.stream.settings import Settings

MOST_BOOKS, MOST_POSITIONS = 20, 10


def portfolio_option(meaning: str, **more: Any) -> Any:
    return typer.Option(help=meaning, rich_help_panel="Portfolios", **more)


@dataclass(frozen=True)
class PortfolioOptions:
    positions: Annotated[
        Path | None, portfolio_option("A table of portfolio, symbol, and quantity or value.", metavar="FILE")
    ] = None
    limit: Annotated[
        list[str] | None,
        portfolio_option("A limit on a portfolio's VaR at the first level; may be repeated.", metavar="NAME=AMOUNT"),
    ] = None
    clear_below: Annotated[float, portfolio_option("The share of its limit at which a breach clears.")] = 1.0

    def refuse_any(self, lacking: str) -> None:
        if given := [each.name for each in fields(self) if getattr(self, each.name) not in (each.default, [])]:
            raise InputError(f"--{given[0].replace('_', '-')} is about portfolios. Give {lacking} too.")

    def changes(self, settings: "Settings", source: InputOptions) -> list["Change"]:
        from tickvar.io.options import Choices
        from tickvar.portfolio.positions_file import read_positions

        choices = Choices(settings.timezone, day_first=source.day_first, decimal=source.decimal)
        changes = read_positions(self.positions, choices) if self.positions else []
        if source.returns and any(each.is_quantity and each.size for each in changes):
            raise InputError(f"--returns gives no prices to value the quantities in {self.positions}. Give values.")
        return changes

    def terms(self, settings: "Settings", known: set[str] | None) -> "Terms":
        """A limit must name one of the `known` portfolios, unless more may come."""
        from tickvar.portfolio.engine import Terms

        if not 0 < self.clear_below <= 1:
            raise InputError(f"--clear-below is {self.clear_below:g}. Give a share above 0 and up to 1, such as 0.9.")
        limits: dict[str, float] = {}
        for text in self.limit or []:
            name, _, amount = (part.strip() for part in text.rpartition("="))
            if not name or not 0 < _number(amount) < math.inf:
                raise InputError(f"--limit is {text!r}. Give a portfolio and a positive amount, as in desk=25000.")
            if known is not None and name not in known:
                listed = ", ".join(map(repr, sorted(known)[:10]))
                raise InputError(f"--limit names {name!r}, which is not in {self.positions}. Choose from: {listed}.")
            if name in limits:
                raise InputError(f"--limit names {name!r} twice. Keep one.")
            limits[name] = float(amount)
        return Terms(settings.levels, settings.horizons, settings.zone, limits, self.clear_below)


@dataclass(frozen=True)
class PortfolioFiles(PortfolioOptions):
    portfolio_out: Annotated[Path | None, portfolio_option("Write each portfolio's rows here.")] = None
    contributions_out: Annotated[Path | None, portfolio_option("Write each position's part in them here.")] = None
    events_out: Annotated[Path | None, portfolio_option("Write the crossings of limits here.")] = None

    @property
    def paths(self) -> dict[str, Path | None]:
        return {"rows": self.portfolio_out, "contributions": self.contributions_out, "events": self.events_out}

    def following(
        self, settings: "Settings", source: InputOptions, is_watched: bool
    ) -> AbstractContextManager["Portfolios | None"]:
        if not self.positions:
            self.refuse_any("--positions")
            return nullcontext()
        from tickvar.portfolio.batch import following

        changes = self.changes(settings, source)
        return following(self.terms(settings, {each.portfolio for each in changes}), changes, self.paths, is_watched)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def print_portfolios(books: list[dict[str, Any]]) -> None:
    from tickvar.portfolio.status import money

    for book in books[:MOST_BOOKS]:
        results.print(f"Portfolio {printable(book['portfolio'])}", style="bold")
        results.print(f"At the end: gross {money(book['gross'])}, net {money(book['net'])}")
        if math.isfinite(book["limit"]):
            used = f"{book['utilisation']:.0%} used" if math.isfinite(book["utilisation"]) else "its use unknown"
            line = f"Limit {money(book['limit'])}, {used}; breaches: {book['breaches']:,}"
            results.print(line, style="red" if book["breached"] else None)
        table = new_table("next", "VaR", "ES", "violations", "expected", "Kupiec p")
        for each in book["figures"]:
            p_value = f"{each['kupiec_p']:.3f}" if each["scored"] else "-"
            score = f"{each['violations']:,}", f"{each['expected']:,.1f}", p_value
            label, style = f"{each['horizon']} {100 * each['level']:.10g}%", "red" if each["kupiec_p"] < 0.01 else None
            table.add_row(label, money(each["var"]), money(each["es"]), *score, style=style)
        results.print(table)
        table = new_table("position", "value", "part of VaR", "status")
        for each in book["positions"][:MOST_POSITIONS]:
            style = "yellow" if each["status"] in ("stale", "unknown") else None
            table.add_row(
                printable(each["symbol"]), money(each["value"]), money(each["var"]), each["status"], style=style
            )
        results.print("", table)
        if (hidden := len(book["positions"]) - MOST_POSITIONS) > 0:
            results.print(f"and {hidden:,} smaller risks; --json gives them all.")
        results.print()
    if len(books) > MOST_BOOKS:
        results.print(f"{len(books) - MOST_BOOKS:,} more portfolios are not shown; --json gives them all.")
