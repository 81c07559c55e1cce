"""The options that describe portfolios, and portfolios on the terminal."""

import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tickvar.cli.console import new_table, printable, results
from tickvar.cli.input import InputOptions
from tickvar.cli.reports import print_verdict
from tickvar.errors import InputError

if TYPE_CHECKING:
    from tickvar.portfolio.batch import PortfolioBatch
    from tickvar.portfolio.engine import PortfolioConfig
    from tickvar.portfolio.input.positions import Change
    from tickvar.replay.resume import ReplayState
    from tickvar.stream.settings import Settings

MAX_PORTFOLIOS, MAX_POSITIONS = 20, 10


def portfolio_option(meaning: str, **more: Any) -> Any:
    return typer.Option(help=meaning, rich_help_panel="Portfolios", **more)


@dataclass(frozen=True)
class PortfolioOptions:
    positions: Annotated[
        Path | None, portfolio_option("A table of portfolio, symbol, and quantity or value.", metavar="FILE")
    ] = None
    position_columns: Annotated[
        str | None,
        portfolio_option("Its columns, by name or position from 1; ROLE= ignores one.", metavar="ROLE=COLUMN,..."),
    ] = None
    limit: Annotated[
        list[str] | None,
        portfolio_option("A limit on a portfolio's VaR at the first level; may be repeated.", metavar="NAME=AMOUNT"),
    ] = None
    clear_below: Annotated[
        float | None, portfolio_option("The share of its limit at which a breach clears.", show_default="1")
    ] = None

    def refuse_any(self, lacking: str) -> None:
        defaults: dict[str, Any] = {each.name: (each.default, []) for each in fields(self)}
        defaults["clear_below"] = None, 1.0
        if given := [name for name, usual in defaults.items() if getattr(self, name) not in usual]:
            raise InputError(f"--{given[0].replace('_', '-')} is about portfolios. Give {lacking} too.")

    def changes(self, settings: "Settings", source: InputOptions) -> list["Change"]:
        from tickvar.io.options import ReadOptions
        from tickvar.portfolio.input.positions_file import read_positions

        choices = ReadOptions(
            settings.timezone,
            columns=self.position_columns,
            day_first=source.day_first,
            decimal=source.decimal,
            instruments=settings.instruments,
        )
        changes = read_positions(self.positions, choices) if self.positions else []
        if source.returns and any(each.is_quantity and each.size for each in changes):
            raise InputError(f"--returns gives no prices to value the quantities in {self.positions}. Give values.")
        return changes

    def config(self, settings: "Settings", known: set[str] | None) -> "PortfolioConfig":
        """A limit must name one of the `known` portfolios, unless more may come."""
        from tickvar.portfolio.engine import PortfolioConfig

        if self.position_columns and not self.positions:
            raise InputError("--position-columns describes a file of positions. Give --positions too.")
        if self.clear_below is not None and not 0 < self.clear_below <= 1:
            raise InputError(f"--clear-below is {self.clear_below:g}. Give a share above 0 and up to 1, such as 0.9.")
        limits: dict[str, float] = {}
        for text in self.limit or []:
            name, _, amount = (part.strip() for part in text.rpartition("="))
            if not name or not 0 < _number(amount) < math.inf:
                raise InputError(f"--limit is {text!r}. Give a portfolio and a positive amount, as in desk=25000.")
            if known is not None and name not in known:
                listed = ", ".join(map(repr, sorted(known)[:10]))
                where = self.positions or "the saved positions"
                raise InputError(f"--limit names {name!r}, which is not in {where}. Choose from: {listed}.")
            if name in limits:
                raise InputError(f"--limit names {name!r} twice. Keep one.")
            limits[name] = float(amount)
        return PortfolioConfig(settings.levels, settings.horizons, settings.zone, limits, self.clear_below or 1.0)


@dataclass(frozen=True)
class PortfolioFiles(PortfolioOptions):
    portfolio_out: Annotated[Path | None, portfolio_option("Write each portfolio's rows here.")] = None
    contributions_out: Annotated[Path | None, portfolio_option("Write each position's part in them here.")] = None
    events_out: Annotated[Path | None, portfolio_option("Write the crossings of limits here.")] = None

    @property
    def paths(self) -> dict[str, Path | None]:
        return {"rows": self.portfolio_out, "contributions": self.contributions_out, "events": self.events_out}

    def batch(self, state: "ReplayState", source: InputOptions, is_watched: bool) -> "PortfolioBatch | None":
        """Saved portfolios carry on with their positions and limits, unless these options give others."""
        if not (self.positions or state.has_portfolios):
            self.refuse_any("--positions")
            return None
        from tickvar.portfolio.batch import PortfolioBatch
        from tickvar.portfolio.engine import PortfolioEngine

        settings = state.core.settings
        engine = PortfolioEngine(self.config(settings, None))
        batch = PortfolioBatch(engine, is_watched)
        saved = state.resume_portfolios(batch) if state.has_portfolios else None
        if self.positions:
            batch.follow_file(self.changes(settings, source))
        for change in engine.file:
            state.core.lookalikes.see(change.symbol)
        config = self.config(settings, {each.portfolio for each in engine.file})
        if saved and not self.limit:
            clear_below = saved.clear_below if self.clear_below is None else self.clear_below
            config = replace(config, limits=saved.limits, clear_below=clear_below)
        engine.config = replace(config, contributions=self.contributions_out is not None)
        return batch


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def print_portfolios(portfolios: list[dict[str, Any]]) -> None:
    from tickvar.portfolio.status import money

    for own in portfolios[:MAX_PORTFOLIOS]:
        results.print(f"Portfolio {printable(own['portfolio'])}", style="bold")
        results.print(f"At the end: gross {money(own['gross'])}, net {money(own['net'])}")
        if math.isfinite(own["limit"]):
            used = f"{own['utilisation']:.0%} used" if math.isfinite(own["utilisation"]) else "its use unknown"
            line = f"Limit {money(own['limit'])}, {used}; breaches: {own['breaches']:,}"
            results.print(line, style="red" if own["breached"] else None)
        print_verdict(own["backtest"], has_sides=False)
        table = new_table("next", "VaR", "ES", "violations", "expected", "Kupiec p")
        for each in own["figures"]:
            p_value = f"{each['kupiec_p']:.3f}" if each["scored"] else "-"
            score = f"{each['violations']:,}", f"{each['expected']:,.1f}", p_value
            label, style = f"{each['horizon']} {100 * each['level']:.10g}%", "red" if each["kupiec_p"] < 0.01 else None
            table.add_row(label, money(each["var"]), money(each["es"]), *score, style=style)
        results.print(table)
        table = new_table("position", "value", "part of VaR", "status")
        for each in own["positions"][:MAX_POSITIONS]:
            style = "yellow" if each["status"] in ("stale", "unknown") else None
            table.add_row(
                printable(each["symbol"]), money(each["value"]), money(each["var"]), each["status"], style=style
            )
        results.print("", table)
        if (hidden := len(own["positions"]) - MAX_POSITIONS) > 0:
            results.print(f"and {hidden:,} smaller risks; --json gives them all.")
        results.print()
    if len(portfolios) > MAX_PORTFOLIOS:
        results.print(f"{len(portfolios) - MAX_PORTFOLIOS:,} more portfolios are not shown; --json gives them all.")
