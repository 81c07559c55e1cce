"""The options that describe portfolios."""

import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tickvar.cli.input import InputOptions
from tickvar.errors import InputError

if TYPE_CHECKING:
    from tickvar.portfolio.batch import PortfolioBatch
    from tickvar.portfolio.config import PortfolioConfig
    from tickvar.portfolio.engine import PortfolioEngine
    from tickvar.portfolio.input.positions import Change
    from tickvar.replay.resume import ReplayState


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
        changes = engine.read(self.positions, self.position_columns) if self.positions else []
        if source.returns and any(each.is_quantity and each.size for each in changes):
            raise InputError(f"--returns gives no prices to value the quantities in {self.positions}. Give values.")
        return changes

    def engine(self, config: "PortfolioConfig", source: InputOptions) -> "PortfolioEngine":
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
        config = replace(config, day_first=source.day_first, decimal=source.decimal)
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
        engine = self.engine(replace(config, contributions=self.contributions_out is not None), source)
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
