"""A service's portfolios, for the commands that look after it."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from tickvar.cli.live_portfolios import PortfolioTopicOptions
from tickvar.cli.portfolios import portfolio_option

if TYPE_CHECKING:
    from tickvar.stream.kafka.clients import Clients
    from tickvar.stream.kafka.topics import Topics


@dataclass(frozen=True)
class ServicePortfolios(PortfolioTopicOptions):
    positions: Annotated[
        Path | None,
        portfolio_option("As for serve. It says that there are portfolios, and is not read.", metavar="FILE"),
    ] = None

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
