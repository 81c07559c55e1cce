"""tickvar dashboard"""

import gc
import sys
from typing import Annotated

from tickvar.cli.configuration import Config
from tickvar.cli.connection import KafkaOptions, stop_on_signals
from tickvar.cli.console import say
from tickvar.cli.dashboard import USUAL_PORT, AccessOptions, dashboard_option
from tickvar.cli.live_portfolios import PortfolioTopicOptions
from tickvar.cli.service_topics import ServiceTopics

SWITCH_SECONDS = 0.0002  # a request needs the interpreter's lock several times, and by default waits 5 ms for each


def command(
    kafka: KafkaOptions,
    names: ServiceTopics,
    portfolios: PortfolioTopicOptions,
    access: AccessOptions,
    config: Config = None,
    port: Annotated[int, dashboard_option("For the page and the API; 0 takes any.", min=0, max=65535)] = USUAL_PORT,
    host: Annotated[str, dashboard_option("The address that they are served on.")] = "127.0.0.1",
    timezone: Annotated[str, dashboard_option("The clock of the page, and of the time of day.")] = "UTC",
    history_rows: Annotated[int, dashboard_option("Forecasts that are read at the start.", min=1)] = 500_000,
    grace: Annotated[
        float | None,
        dashboard_option(
            "Seconds after a bar's end until it is overdue.", min=0, max=10**7, show_default="a quarter of a bar"
        ),
    ] = None,
    portfolio_wait: Annotated[
        float, dashboard_option("The service's, by which portfolios may be behind.", min=0, max=86_400)
    ] = 15,
) -> None:
    """Show a running service's portfolios and symbols on a live page and in an HTTP API. It only reads."""
    stop = stop_on_signals()

    from tickvar.calendars.timezones import check_timezone
    from tickvar.server.dashboard import dashboard
    from tickvar.server.sources.topics import TopicSource

    allowed, (clients, topics) = access.access(host), names.reached(kafka, stop)
    zone = check_timezone(timezone) or "UTC"
    source = TopicSource(clients, portfolios.topics(topics), zone, history_rows, grace, portfolio_wait)
    sys.setswitchinterval(SWITCH_SECONDS)
    with dashboard(source.store, source, allowed, port, "--port") as url:
        gc.freeze()  # or each full collection would walk every library's objects, and hold up requests
        say(f"The dashboard is at {url}")
        source.run()
