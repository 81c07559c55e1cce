"""tickvar replay"""

from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from tickvar.cli.console import progress_bar, say
from tickvar.cli.dashboard import ReplayDashboard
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
    portfolios: PortfolioFiles,
    dashboard: ReplayDashboard,
    out: Annotated[Path | None, typer.Option(help="Write the forecast rows here: .parquet or .csv.")] = None,
    report: Report = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Carry on from saved state, with its settings.")
    ] = None,
    save_state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the state at the end, for --resume.")
    ] = None,
    speed: Annotated[float, typer.Option(help="A multiple of real time, for watching; 0 does not wait.")] = 0,
    metrics_port: Annotated[int | None, typer.Option(help="Serve Prometheus metrics on this port.")] = None,
    metrics_host: Annotated[str, typer.Option(help="The address that they are served on.")] = "127.0.0.1",
    jobs: Annotated[int, typer.Option(min=1, max=256, help="Spread the symbols over this many cores.")] = 1,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Spread them over a Dask cluster.")] = None,
    as_json: AsJson = False,
) -> None:
    """Forecast VaR bar by bar through history, and judge the forecasts."""
    from tickvar.files import atomic
    from tickvar.portfolio.batch import writing
    from tickvar.replay.driver import replay, rows_here
    from tickvar.replay.pacing import paced
    from tickvar.replay.parallel import rows_in_processes, rows_on_cluster
    from tickvar.replay.resume import ReplayState
    from tickvar.replay.summary import summarise
    from tickvar.reporting.summary import judging
    from tickvar.stream.core import Core

    taken = [*files, engine.params, engine.instruments, engine.announcements]
    taken += [portfolios.positions, portfolios.limits, portfolios.scenarios]
    for path in (save_state, out, *portfolios.paths.values()):
        if path and path.resolve() in [each.resolve() for each in taken if each]:
            raise InputError(f"That would overwrite {path}, which is an input or another output. Choose another name.")
        taken += [path, resume]  # only --save-state may replace the state that is resumed
    is_watched = bool(speed) or dashboard.dashboard_port is not None
    if (jobs > 1) + bool(dask) + (is_watched or metrics_port is not None) > 1:
        watching = "watching one process with --speed, --metrics-port or --dashboard-port"
        raise InputError(f"Choose one of --jobs, --dask, and {watching}.")
    runner = partial(rows_in_processes, jobs=jobs, will_save=bool(save_state)) if jobs > 1 else rows_here
    runner = partial(rows_on_cluster, address=dask, will_save=bool(save_state)) if dask else runner
    with ExitStack() as afterwards, judging(is_whole=report is not None) as judge, ExitStack() as stack:
        # Entered first and so put in place last: if an output fails, the same command can be run again.
        state_file = stack.enter_context(atomic(save_state)) if save_state else None
        tables = engine.instruments, engine.announcements
        state = ReplayState.load(resume, *tables) if resume else ReplayState(Core(engine.settings()))
        core, settings = stack.enter_context(closing(state.core)), state.core.settings
        if resume:
            engine.check_agree(settings, resume)
        source = replace(source, **state.bar_options(source.bar, source.regular_hours))
        source.check_realized(settings.model)
        if core.daily:
            chunks = source.days(files, settings.instruments, state.builder, state.days)
        else:
            chunks = source.chunks(files, settings.instruments, state.builder)
        chunks = state.without_bases(chunks) if source.returns else chunks
        chunks = paced(state.checked(chunks) if resume else chunks, speed)
        if batch := portfolios.batch(state, source, is_watched):
            stack.enter_context(writing(batch, portfolios.paths))
            judge.follow(batch)
            chunks = batch.noting_rejected(chunks, settings.instruments)
        record = stack.enter_context(reporting(core, report, file_names(files), taken, batch))
        if metrics_port is not None:
            from tickvar.bars.daily import DailyAggregator
            from tickvar.io.read_days import watched
            from tickvar.portfolio.metrics import PortfolioCollector
            from tickvar.server.probes import serving
            from tickvar.stream.day_metrics import DayCollector
            from tickvar.stream.metrics import EngineCollector

            days = DailyAggregator(settings.instruments)
            chunks = chunks if core.daily else watched(chunks, days)
            collectors = [EngineCollector(core), DayCollector(days)]
            collectors += [PortfolioCollector(batch.statuses)] if batch else []
            say(f"Metrics are at {stack.enter_context(serving(metrics_host, metrics_port, collectors))}")
        on_rows = batch.after(judge.after(record)) if batch else judge.after(record)
        if dashboard.dashboard_port is not None:
            from tickvar.server.sources.replay import ReplaySource

            shown = ReplaySource(settings.zone, speed, batch)
            afterwards.enter_context(dashboard.serving(shown))
            stack.callback(shown.end)
            on_rows = shown.after(on_rows)
        replay(core, chunks, out, stack.enter_context(progress_bar("Replaying")), on_rows, runner)
        if state_file:
            state_file.write(state.save(batch))
        elif batch:
            batch.end()
        stack.close()  # the outputs do not wait for the verdict
        summary = judge.added_to(batch.added_to(summarise(core)) if batch else summarise(core), settings.zone)
        print_summary(summary, as_json)
