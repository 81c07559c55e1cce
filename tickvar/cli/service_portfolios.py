"""A service's portfolios, for the commands that look after it."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from tickvar.cli.live_portfolios import LivePortfolios
from tickvar.cli.portfolios import portfolio_option

if TYPE_CHECKING:
    from tickvar.portfolio.live.session import PortfolioTopics
    from tickvar.stream.kafka.clients import Clients
    from tickvar.stream.kafka.topics import Topics


@dataclass(frozen=True)
class ServicePortfolios:
    """Those options of `LivePortfolios` that name topics."""

    positions: Annotated[
        Path | None,
        portfolio_option("As for serve. It says that there are portfolios, and is not read.", metavar="FILE"),
    ] = None
    positions_topic: Annotated[str | None, portfolio_option("Changes of position.", show_default="positions")] = None
    portfolios_topic: Annotated[str, portfolio_option("The topic of portfolio rows.")] = LivePortfolios.portfolios_topic
    events_topic: Annotated[str, portfolio_option("The topic of limits' crossings.")] = LivePortfolios.events_topic
    contributions_topic: Annotated[str | None, portfolio_option("A topic for each position's part in the rows.")] = None

    def topics(self, service: "Topics") -> "PortfolioTopics":
        from tickvar.portfolio.live.session import PortfolioTopics

        outputs = self.portfolios_topic, self.events_topic, self.contributions_topic
        return PortfolioTopics(service, self.positions_topic or "positions", *outputs)

    @property
    def are_given(self) -> bool:
        return bool(self.positions or self.positions_topic)

    def holders(self, clients: "Clients", service: "Topics", symbol: str) -> set[str]:
        """The portfolios that hold a symbol or are about to. The options need not say that there are any."""
        from tickvar.portfolio.live.positions import current_positions
        from tickvar.stream.kafka.interface import Partition

        topics = self.topics(service)
        with closing(clients.admin()) as admin:
            saved = [Partition(name, 0) for name in admin.describe([topics.state, topics.copy])]
            if not (self.are_given or any(admin.ends(saved, committed=True).values())):
                return set()
        table = current_positions(clients, topics)
        return set(table.portfolio[(table.symbol == symbol) & (table.quantity.fillna(table.value) != 0)])
