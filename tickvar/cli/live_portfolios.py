"""The options of the service's portfolios."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from tickvar.cli.console import say
from tickvar.cli.input import InputOptions
from tickvar.cli.portfolios import PortfolioOptions, portfolio_option

if TYPE_CHECKING:
    from tickvar.portfolio.live.session import PortfolioTopics
    from tickvar.portfolio.live.worker import PortfolioWorker
    from tickvar.stream.kafka.topics import Topics
    from tickvar.stream.service.worker import Worker


@dataclass(frozen=True)
class PortfolioTopicOptions:
    positions_topic: Annotated[str | None, portfolio_option("Changes of position.", show_default="positions")] = None
    portfolios_topic: Annotated[str, portfolio_option("The topic of portfolio rows.")] = "portfolios"
    events_topic: Annotated[str, portfolio_option("The topic of limits' crossings.")] = "limit-events"
    contributions_topic: Annotated[str | None, portfolio_option("A topic for each position's part in the rows.")] = None

    def topics(self, service: "Topics") -> "PortfolioTopics":
        from tickvar.portfolio.live.session import PortfolioTopics

        outputs = self.portfolios_topic, self.events_topic, self.contributions_topic
        return PortfolioTopics(service, self.positions_topic or "positions", *outputs)


@dataclass(frozen=True)
class LivePortfolios(PortfolioTopicOptions, PortfolioOptions):
    portfolio_wait: Annotated[
        float | None,
        portfolio_option(
            "Seconds allowed between a stamp's first and last bar.", min=0, max=86_400, show_default="2; 15 with --bar"
        ),
    ] = None

    def worker(self, service: "Worker", source: InputOptions) -> "PortfolioWorker | None":
        if not (self.positions or self.positions_topic):
            self.refuse_any("--positions or --positions-topic")
            return None
        from tickvar.portfolio.config import PortfolioConfig
        from tickvar.portfolio.live.worker import PortfolioWorker

        core = service.processor.core
        settings, topics = core.settings, self.topics(service.topics)
        config = PortfolioConfig(settings.levels, settings.horizons, settings.instruments)
        engine = self.engine(replace(config, contributions=bool(self.contributions_topic)), source)
        changes, config = self.changes(engine, source), engine.config
        for change in changes:
            core.lookalikes.see(change.symbol)
        known = config.with_parents(each.portfolio for each in changes)
        if not self.positions_topic:
            config.check_limited(known)
        for name in {each.portfolio for each in config.limits} - known:
            say(f"The limit on {name!r} is watched only if {topics.positions} brings that portfolio.", "yellow")
        # A built bar closes only with its partition's next tick or heartbeat.
        wait = (15.0 if source.bar else 2.0) if self.portfolio_wait is None else self.portfolio_wait
        worker = PortfolioWorker(
            service.clients,
            topics,
            service.config,
            config,
            wait,
            lambda: core.settings.instruments,
            service.headers,
            service.warnings,
        )
        if self.positions:
            worker.use_file(changes)
        return worker
