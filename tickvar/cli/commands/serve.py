"""tickvar serve"""

import signal
import threading
from contextlib import closing, nullcontext
from dataclasses import asdict, replace
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from tickvar.cli.configuration import Config
from tickvar.cli.connection import KafkaOptions, kafka_option
from tickvar.cli.console import say
from tickvar.cli.input import InputOptions
from tickvar.cli.live_portfolios import LivePortfolios, priming
from tickvar.cli.options import EngineOptions


def _service(meaning: str, **more: Any) -> Any:
    return typer.Option(help=meaning, rich_help_panel="Service", **more)


def command(
    kafka: KafkaOptions,
    engine: EngineOptions,
    source: InputOptions,
    portfolios: LivePortfolios,
    config: Config = None,
    forecasts_topic: Annotated[str, kafka_option("The topic of forecast rows.")] = "forecasts",
    dead_letter_topic: Annotated[
        str | None, kafka_option("For what is refused.", show_default="GROUP-dead-letters")
    ] = None,
    group: Annotated[
        str | None, kafka_option("Workers of one group share the work.", show_default="tickvar-BARS-FORECASTS")
    ] = None,
    session_timeout: Annotated[
        float, kafka_option("Seconds until a silent worker's partitions move.", min=0.5, max=240)
    ] = 10,
    warm_from: Annotated[list[Path] | None, _service("History that new symbols start from; may be repeated.")] = None,
    max_symbols: Annotated[int, _service("Symbols in the group; bars of further ones are refused.", min=1)] = 10_000,
    max_ahead: Annotated[float, _service("Seconds by which a stamp may be ahead of the clock.", min=0)] = 300,
    metrics_port: Annotated[int, _service("For /metrics, /healthz and /readyz; 0 takes any.", min=0, max=65535)] = 9464,
    metrics_host: Annotated[str, _service("The address that they are served on.")] = "127.0.0.1",
    metrics_symbols: Annotated[int, _service("Symbols with metrics of their own, on each worker.", min=0)] = 500,
) -> None:
    """Forecast VaR for a Kafka topic of bars, or with --bar of ticks, exactly once."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread, because the signal may come while this one holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())

    from tickvar.calendars.durations import bar_length
    from tickvar.horizons.state import check_bar
    from tickvar.io.options import Choices
    from tickvar.portfolio.live.metrics import LiveDeskCollector
    from tickvar.server.app import monitoring
    from tickvar.stream.core import Core
    from tickvar.stream.kafka.topics import Topics
    from tickvar.stream.service.bar_stage import Building
    from tickvar.stream.service.connection import Rules
    from tickvar.stream.service.processor import primed_states
    from tickvar.stream.service.worker import Service

    clients, settings = kafka.clients(stop), engine.settings(live=True)
    topics = Topics.named(kafka.bars_topic, forecasts_topic, dead_letter_topic, group)
    source.check_realized(settings.model)
    # Refuses a bad value before the group is joined. --realized is of files, so it may stand beside --bar.
    Choices(settings.timezone, **asdict(replace(source, realized=None)))
    daily, of_topic = settings.model.variance.daily, (source.regular_hours, source.stamped, source.source_bar)
    building = (Building.for_days if daily else Building)(source.bar, *of_topic) if source.bar else None
    if source.bar:
        check_bar(settings.horizons, bar_length(source.bar))
    rules = Rules(kafka.partitions, kafka.create_topics, session_timeout, max_symbols, max_ahead, building)
    if source != (replace(InputOptions(**asdict(building)), bar=source.bar) if building else InputOptions()):
        applied = "Only --bar, and with it --regular-hours, --stamped and --source-bar, apply to the topic."
        say(f"{applied} Otherwise input options describe the files of --warm-from.", "yellow")
    with closing(Core(settings)) as core:
        service = Service(core, clients, topics, rules)
        desk = portfolios.runner(service, source)
        more = [LiveDeskCollector(desk, metrics_symbols)] if desk else []
        with monitoring(service, metrics_host, metrics_port, metrics_symbols, more) as url:
            say(f"Metrics are at {url}/metrics")
            if warm_from:
                say(f"Warming up from {', '.join(map(str, warm_from))}.")
                tables = (chunk.bars for chunk in source.history(warm_from, service.processor.primed_days, daily))
                with priming(desk) as on_rows:
                    history = takewhile(lambda _: not stop.is_set(), tables)
                    service.processor.primed = primed_states(settings, history, on_rows)
                say(f"{len(service.processor.primed):,} symbols have history to start from.")
            with desk.running() if desk else nullcontext():
                service.run()
