"""tickvar replay"""

from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from tickvar.cli.console import progress_bar, say
from tickvar.cli.input import InputOptions
from tickvar.cli.options import AsJson, EngineOptions
from tickvar.cli.portfolios import PortfolioFiles
from tickvar.cli.reports import Report, file_names, reporting
from tickvar.cli.summary import print_summary
from tickvar.errors import InputError


def command(
    files: Annotated[list[Path], typer.Argument(help="Files or folders of bars or ticks; - is standard input.")],
    engine: EngineOptions,
    source: InputOptions,
    desk: PortfolioFiles,
    out: Annotated[Path | None, typer.Option(help="Write the forecast rows here: .parquet or .csv.")] = None,
    report: Report = None,
    speed: Annotated[float, typer.Option(help="A multiple of real time, for watching; 0 does not wait.")] = 0,
    metrics_port: Annotated[int | None, typer.Option(help="Serve Prometheus metrics on this port.")] = None,
    metrics_host: Annotated[str, typer.Option(help="The address that they are served on.")] = "127.0.0.1",
    jobs: Annotated[int, typer.Option(min=1, max=256, help="Spread the symbols over this many cores.")] = 1,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Spread them over a Dask cluster.")] = None,
    as_json: AsJson = False,
) -> None:
    """Forecast VaR bar by bar through history, and count the violations."""
    from tickvar.replay.driver import replay, rows_here
    from tickvar.replay.pacing import paced
    from tickvar.replay.parallel import rows_in_processes, rows_on_cluster
    from tickvar.replay.summary import summarise
    from tickvar.stream.core import Core

    taken = [*files, desk.positions]
    for path in filter(None, (out, *desk.paths.values())):
        if path.resolve() in [each.resolve() for each in taken if each]:
            raise InputError(f"That would overwrite {path}, which is an input or another output. Choose another name.")
        taken.append(path)
    if (jobs > 1) + bool(dask) + bool(speed or metrics_port is not None) > 1:
        raise InputError("Choose one of --jobs, --dask, and watching one process with --speed or --metrics-port.")
    runner = (
        partial(rows_in_processes, jobs=jobs)
        if jobs > 1
        else partial(rows_on_cluster, address=dask)
        if dask
        else rows_here
    )
    settings = engine.settings()
    source.check_realized(settings.model)
    daily = settings.model.variance.daily
    chunks = paced((source.days if daily else source.chunks)(files, settings.timezone), speed)
    with ExitStack() as stack:
        core = stack.enter_context(closing(Core(settings)))
        books = stack.enter_context(desk.following(settings, source, bool(speed)))
        record = stack.enter_context(reporting(core, report, file_names(files), taken, books))
        if metrics_port is not None:
            from tickvar.bars.daily import Days
            from tickvar.io.read_days import watched
            from tickvar.portfolio.metrics import DeskCollector
            from tickvar.stream.day_metrics import DayCollector
            from tickvar.stream.metrics import serving_metrics

            days = Days(settings.zone)
            chunks = chunks if daily else watched(chunks, days)
            more = [DayCollector(days), *([DeskCollector(books.standings)] if books else [])]
            say(f"Metrics are at {stack.enter_context(serving_metrics(core, metrics_port, metrics_host, more))}")
        on_rows = books.after(record) if books else record
        replay(core, chunks, out, stack.enter_context(progress_bar("Replaying")), on_rows, runner)
        if books:
            books.finish()
    print_summary(books.added_to(summarise(core)) if books else summarise(core), as_json)
