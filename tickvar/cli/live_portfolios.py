"""The options of the service's portfolios."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from tickvar.cli.console import say
from tickvar.cli.input import InputOptions
from tickvar.cli.portfolios import PortfolioOptions, portfolio_option

if TYPE_CHECKING:
    import pandas as pd

    from tickvar.portfolio.live.worker import DeskRunner
    from tickvar.stream.service.worker import Service


@dataclass(frozen=True)
class LivePortfolios(PortfolioOptions):
    positions_topic: Annotated[str | None, portfolio_option("Changes of position.", show_default="positions")] = None
    portfolios_topic: Annotated[str, portfolio_option("The topic of portfolio rows.")] = "portfolios"
    events_topic: Annotated[str, portfolio_option("The topic of limits' crossings.")] = "limit-events"
    contributions_topic: Annotated[str | None, portfolio_option("A topic for each position's part in the rows.")] = None
    portfolio_wait: Annotated[
        float | None,
        portfolio_option(
            "Seconds allowed between a stamp's first and last bar.", min=0, max=86_400, show_default="2; 15 with --bar"
        ),
    ] = None

    def runner(self, service: "Service", source: InputOptions) -> "DeskRunner | None":
        if not (self.positions or self.positions_topic):
            self.refuse_any("--positions or --positions-topic")
            return None
        from tickvar.portfolio.live.connection import DeskTopics
        from tickvar.portfolio.live.worker import DeskRunner

        settings, names = service.processor.core.settings, (self.portfolios_topic, self.events_topic)
        topics = DeskTopics(service.topics, self.positions_topic or "positions", *names, self.contributions_topic)
        changes = self.changes(settings, source)
        known = {each.portfolio for each in changes}
        terms = self.terms(settings, None if self.positions_topic else known)
        for name in terms.limits.keys() - known:
            say(f"The limit on {name!r} is watched only if {topics.positions} brings that portfolio.", "yellow")
        # A built bar closes only with its partition's next tick or heartbeat.
        wait = (15.0 if source.bar else 2.0) if self.portfolio_wait is None else self.portfolio_wait
        terms = replace(terms, contributions=bool(self.contributions_topic))
        runner = DeskRunner(service.clients, topics, service.rules, terms, wait)
        if self.positions:
            runner.use_file(changes)
        return runner


@contextmanager
def priming(runner: "DeskRunner | None") -> Iterator[Callable[["pd.DataFrame"], None] | None]:
    """Give a function that takes the forecast rows of history, from which the portfolios then start."""
    if runner is None:
        yield None
        return
    from tickvar.portfolio.batch import Portfolios
    from tickvar.portfolio.live.processor import Keeper

    keeper = Keeper(runner.terms, None, "")
    keeper.read_file(runner.file or [])
    books = Portfolios(keeper.desk)
    yield books.add
    books.finish()
    keeper.desk.holdings.clear_record()
    runner.primed = keeper.saved()
