"""tickvar serve"""

from contextlib import closing, nullcontext
from dataclasses import asdict, replace
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from tickvar.cli.configuration import Config
from tickvar.cli.connection import KafkaOptions, kafka_option, stop_on_signals
from tickvar.cli.console import say
from tickvar.cli.input import InputOptions
from tickvar.cli.live_portfolios import LivePortfolios
from tickvar.cli.options import EngineOptions
from tickvar.cli.service_topics import ServiceTopics


def _service(meaning: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=meaning, rich_help_panel="Service", **more)


def command(
    kafka: KafkaOptions,
    names: ServiceTopics,
    engine: EngineOptions,
    source: InputOptions,
    portfolios: LivePortfolios,
    config: Config = None,
    session_timeout: Annotated[
        float, kafka_option("Seconds until a silent worker's partitions move.", min=0.5, max=240)
    ] = 10,
    fields: Annotated[
        str | None, kafka_option("Where a feed's JSON keeps each role.", metavar="symbol=s,timestamp=k.t,close=k.c")
    ] = None,
    forecasts_per_message: Annotated[int, kafka_option("Above 1, forecasts go out in JSON arrays.", min=1)] = 1,
    share_topics: Annotated[bool, _service("Allow other services' rows in the outputs.", "--share-topics")] = False,
    migrate: Annotated[
        bool, _service("Carry saved state over to this model, these levels and these horizons.", "--migrate")
    ] = False,
    warm_from: Annotated[list[Path] | None, _service("History that new symbols start from; may be repeated.")] = None,
    max_symbols: Annotated[int, _service("Symbols in the group; bars of further ones are refused.", min=1)] = 10_000,
    max_ahead: Annotated[float, _service("Seconds by which a timestamp may be ahead of the clock.", min=0)] = 300,
    metrics_port: Annotated[int, _service("For /metrics, /healthz and /readyz; 0 takes any.", min=0, max=65535)] = 9464,
    metrics_host: Annotated[str, _service("The address that they are served on.")] = "127.0.0.1",
    metrics_symbols: Annotated[int, _service("Symbols with metrics of their own, on each worker.", min=0)] = 500,
) -> None:
    """Forecast VaR for a Kafka topic of bars, or with --bar of ticks, exactly once."""
    stop = stop_on_signals()

    from tickvar.calendars.durations import bar_length
    from tickvar.horizons.spec import check_bar_length
    from tickvar.io.options import ReadOptions
    from tickvar.portfolio.live.metrics import LivePortfolioCollector
    from tickvar.portfolio.live.warm_start import warm_start
    from tickvar.server.probes import Probes, serving
    from tickvar.stream.core import Core
    from tickvar.stream.service.bar_stage import BarOptions
    from tickvar.stream.service.config import ServiceConfig
    from tickvar.stream.service.metrics import HealthCollector, ServiceCollector
    from tickvar.stream.service.table_watch import TableWatch
    from tickvar.stream.service.warm_start import warm_states
    from tickvar.stream.service.worker import Worker

    watch = TableWatch({"instruments": engine.instruments, "announcements": engine.announcements})
    clients, topics = names.reached(kafka, stop)
    watch.settings = settings = engine.settings(live=True)
    source.check_realized(settings.model)
    # Refuses a bad value before the group is joined. --realized is of files, so it may stand beside --bar.
    ReadOptions(settings.timezone, instruments=settings.instruments, **asdict(replace(source, realized=None)))
    daily, of_topic = settings.model.variance.daily, (source.regular_hours, source.stamped, source.source_bar)
    bar_options = (BarOptions.for_days if daily else BarOptions)(source.bar, *of_topic) if source.bar else None
    if source.bar:
        check_bar_length(settings.horizons, bar_length(source.bar))
    limits, messages = (session_timeout, max_symbols, max_ahead), (bar_options, fields, forecasts_per_message)
    service_config = ServiceConfig(kafka.topic_options(), *limits, *messages, migrate, share_topics)
    if source != (replace(InputOptions(**asdict(bar_options)), bar=source.bar) if bar_options else InputOptions()):
        applied = "Only --bar, and with it --regular-hours, --stamped and --source-bar, apply to the topic."
        say(f"{applied} Otherwise input options describe the files of --warm-from.", "yellow")
    with closing(Core(settings)) as core, watch.running():
        worker = Worker(core, clients, topics, service_config, watch)
        portfolio_worker = portfolios.worker(worker, source)
        more = [LivePortfolioCollector(portfolio_worker, metrics_symbols)] if portfolio_worker else []
        worker.companions += [portfolio_worker.unready] if portfolio_worker else []
        probes = Probes(worker.alive, worker.unready, HealthCollector(worker))
        with serving(metrics_host, metrics_port, [ServiceCollector(worker, metrics_symbols), *more], probes) as url:
            say(f"Metrics are at {url}")
            if warm_from:
                say(f"Warming up from {', '.join(map(str, warm_from))}.")
                tables = (chunk.bars for chunk in source.history(warm_from, worker.processor.warm_days, daily))
                with warm_start(portfolio_worker) as on_rows:
                    history = takewhile(lambda _: not stop.is_set(), tables)
                    worker.processor.warm = warm_states(settings, history, on_rows)
                say(f"{len(worker.processor.warm):,} symbols have history to start from.")
            with portfolio_worker.running() if portfolio_worker else nullcontext():
                worker.run()
