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
    from tickvar.portfolio.config import PortfolioConfig
    from tickvar.portfolio.engine import PortfolioEngine
    from tickvar.portfolio.input.positions import Change
    from tickvar.replay.resume import ReplayState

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
    base_currency: Annotated[
        str | None, portfolio_option("Convert to it, by the bars of symbols such as EURUSD.", metavar="CODE")
    ] = None
    roll_up: Annotated[
        str | None, portfolio_option("Give rows for firm and firm/equities too, if this is /.", metavar="SEPARATOR")
    ] = None
    scenarios: Annotated[Path | None, portfolio_option("A table of scenario, symbol and shock.", metavar="FILE")] = None
    limits: Annotated[
        Path | None, portfolio_option("A table of portfolio, measure, limit and perhaps warn_at.", metavar="FILE")
    ] = None
    limit: Annotated[
        list[str] | None,
        portfolio_option("A limit on the coming bar's VaR at the first level; may be repeated.", metavar="NAME=AMOUNT"),
    ] = None
    clear_below: Annotated[
        float | None, portfolio_option("The share of its limit at which a breach clears.", show_default="1")
    ] = None

    def refuse_any(self, lacking: str) -> None:
        defaults: dict[str, Any] = {each.name: (each.default, []) for each in fields(self)}
        defaults["clear_below"] = None, 1.0
        if given := [name for name, usual in defaults.items() if getattr(self, name) not in usual]:
            raise InputError(f"--{given[0].replace('_', '-')} is about portfolios. Give {lacking} too.")

    def changes(self, engine: "PortfolioEngine", source: InputOptions) -> list["Change"]:
        from tickvar.io.options import ReadOptions

        options = ReadOptions(columns=self.position_columns, day_first=source.day_first, decimal=source.decimal)
        changes = engine.read(self.positions, options) if self.positions else []
        if source.returns and any(each.is_quantity and each.size for each in changes):
            raise InputError(f"--returns gives no prices to value the quantities in {self.positions}. Give values.")
        return changes

    def engine(self, config: "PortfolioConfig") -> "PortfolioEngine":
        """With the options that are given in place of those in `config`, and no positions yet."""
        from tickvar.portfolio.engine import PortfolioEngine

        if self.position_columns and not self.positions:
            raise InputError("--position-columns describes a file of positions. Give --positions too.")
        amounts: dict[str, float] = {}
        for text in self.limit or []:
            name, _, amount = (part.strip() for part in text.rpartition("="))
            if not name or not 0 < _number(amount) < math.inf:
                raise InputError(f"--limit is {text!r}. Give a portfolio and a positive amount, as in desk=25000.")
            if name in amounts:
                raise InputError(f"--limit names {name!r} twice. Keep one.")
            amounts[name] = float(amount)
        names = "limits", "clear_below", "base_currency", "roll_up", "scenarios"
        return PortfolioEngine.configured(
            config.with_options(limit=amounts, **{name: getattr(self, name) for name in names})
        )


@dataclass(frozen=True)
class PortfolioFiles(PortfolioOptions):
    portfolio_out: Annotated[Path | None, portfolio_option("Write each portfolio's rows here.")] = None
    contributions_out: Annotated[Path | None, portfolio_option("Write each position's part in them here.")] = None
    events_out: Annotated[Path | None, portfolio_option("Write the crossings of limits here.")] = None

    @property
    def paths(self) -> dict[str, Path | None]:
        return {"rows": self.portfolio_out, "contributions": self.contributions_out, "events": self.events_out}

    def batch(self, state: "ReplayState", source: InputOptions, is_watched: bool) -> "PortfolioBatch | None":
        """Saved portfolios carry on with their positions and options, unless these give others."""
        if not (self.positions or state.has_portfolios):
            self.refuse_any("--positions")
            return None
        from tickvar.portfolio.batch import PortfolioBatch
        from tickvar.portfolio.config import PortfolioConfig

        settings = state.core.settings
        config = PortfolioConfig(settings.levels, settings.horizons, settings.instruments)
        saved, config = state.saved_portfolios(config)
        engine = self.engine(replace(config, contributions=self.contributions_out is not None))
        batch = PortfolioBatch(engine, is_watched)
        if saved:
            with state.loading():
                batch.resume(saved)
        if self.positions:
            batch.follow_file(self.changes(engine, source))
        for change in engine.file:
            state.core.lookalikes.see(change.symbol)
        if self.limit or self.limits:
            engine.config.check_limited(each.portfolio for each in engine.file)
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
