"""The options of the service's portfolios."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from tickvar.cli.input import InputOptions
from tickvar.cli.portfolios import PortfolioOptions, portfolio_option

if TYPE_CHECKING:
    import pandas as pd

    from tickvar.stream.service.portfolios.runner import DeskRunner
    from tickvar.stream.service.service import Service


@dataclass(frozen=True)
class LivePortfolios(PortfolioOptions):
    positions_topic: Annotated[str | None, portfolio_option("Changes of position.", show_default="positions")] = None
    portfolios_topic: Annotated[str, portfolio_option("The topic of portfolio rows.")] = "portfolios"
    events_topic: Annotated[str, portfolio_option("The topic of limits' crossings.")] = "limit-events"
    contributions_topic: Annotated[str | None, portfolio_option("A topic for each position's part in the rows.")] = None
    portfolio_wait: Annotated[
        float, portfolio_option("Seconds allowed between the first and the last bar of a stamp.", min=0, max=86_400)
    ] = 2.0

    def runner(self, service: "Service", source: InputOptions) -> "DeskRunner | None":
        if not (self.positions or self.positions_topic):
            self.refuse_any("--positions or --positions-topic")
            return None
        from tickvar.stream.service.portfolios.link import DeskTopics
        from tickvar.stream.service.portfolios.runner import DeskRunner

        settings, names = service.processor.core.settings, (self.portfolios_topic, self.events_topic)
        topics = DeskTopics(service.topics, self.positions_topic or "positions", *names, self.contributions_topic)
        terms = replace(self.terms(settings, None), contributions=bool(self.contributions_topic))
        runner = DeskRunner(service.clients, topics, service.rules, terms, self.portfolio_wait)
        if self.positions:
            runner.use_file(self.changes(settings, source))
        return runner


@contextmanager
def priming(runner: "DeskRunner | None") -> Iterator[Callable[["pd.DataFrame"], None] | None]:
    """Give a function that takes the forecast rows of history, from which the portfolios then start."""
    if runner is None:
        yield None
        return
    from tickvar.replay.portfolios import Portfolios
    from tickvar.stream.service.portfolios.keeper import Keeper

    keeper = Keeper(runner.terms, None, "")
    keeper.read_file(runner.file or [])
    books = Portfolios(keeper.desk)
    yield books.add
    books.finish()
    keeper.desk.holdings.clear_record()
    runner.primed = keeper.saved()
