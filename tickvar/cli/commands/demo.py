"""tickvar demo"""

from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Group
from rich.live import Live
from rich.spinner import Spinner
from rich.table import Table

from tickvar.cli.console import new_table, notes, say
from tickvar.cli.dashboard import ReplayDashboard, dashboard_option
from tickvar.cli.options import AsJson
from tickvar.cli.reports import STYLES, Report, reporting
from tickvar.cli.summary import print_summary

if TYPE_CHECKING:
    from tickvar.portfolio.tables import Tables
    from tickvar.stream.core import Core

TERMINAL_SPEED, PAGE_SPEED = 120_000, 120
LEAD_IN = 40 * 60 * 10**9  # nanoseconds before the crash, from which the page's bars are paced
STARTING = "Warming up. A first start also compiles the models and portfolios, which takes about two minutes."


def command(
    page: ReplayDashboard,
    dashboard: Annotated[
        bool, dashboard_option("Watch three desks on a live page, from just before the crash.", "--dashboard")
    ] = False,
    days: Annotated[int, typer.Option(min=2, max=1000, help="How many days to simulate.")] = 26,
    speed: Annotated[
        float | None,
        typer.Option(help="A multiple of real time; 0 does not wait.", show_default="120,000; 120 with --dashboard"),
    ] = None,
    metrics_port: Annotated[int, typer.Option(help="The metrics' port on loopback; 0 takes a free one.")] = 0,
    out: Annotated[Path | None, typer.Option(help="Write the forecast rows here: .parquet or .csv.")] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Watch a book with a VaR limit, and its three simulated markets, through a crash."""
    from tickvar.calendars.timestamps import times_of
    from tickvar.io.read_bars import Chunk
    from tickvar.portfolio.batch import PortfolioBatch
    from tickvar.portfolio.metrics import PortfolioCollector
    from tickvar.replay.demo import HORIZON, TIMEZONE, crash_time, simulated_book, simulated_markets
    from tickvar.replay.driver import replay
    from tickvar.replay.pacing import paced
    from tickvar.replay.summary import summarise
    from tickvar.reporting.summary import judging
    from tickvar.server.probes import serving
    from tickvar.stream.core import Core
    from tickvar.stream.metrics import EngineCollector
    from tickvar.stream.settings import Settings

    say(f"A book of three simulated markets over {days} days, with a crash near the end. None of this is real data.")
    bars, settings = simulated_markets(days), Settings.chosen(timezone=TIMEZONE, horizons=[HORIZON])
    dashboard = dashboard or page.dashboard_port is not None
    speed = (PAGE_SPEED if dashboard else TERMINAL_SPEED) if speed is None else speed
    book = PortfolioBatch(simulated_book(bars, settings, has_desks=dashboard), is_watched=True)
    # The first bars are not paced, or the time spent compiling would be made up for in a rush.
    unpaced_until = crash_time(days).value - LEAD_IN if dashboard else book.engine.pending[0].time
    early = times_of(bars["timestamp"]) <= unpaced_until
    chunks = chain([Chunk(bars[early], 0.0)], paced([Chunk(bars[~early], 1.0)], speed))
    with (
        ExitStack() as afterwards,
        judging(is_whole=report is not None) as judge,
        closing(Core(settings)) as core,
        serving("127.0.0.1", metrics_port, [EngineCollector(core), PortfolioCollector(book.statuses)]) as url,
    ):
        say(f"Metrics are at {url}")
        judge.follow(book)
        shown = None
        if dashboard:
            from tickvar.server.sources.replay import ReplaySource

            shown = ReplaySource(TIMEZONE, speed, book, "Simulated markets")
            afterwards.enter_context(page.serving(shown))
        book.listeners.append(lambda tables: _say_events(tables, TIMEZONE))
        with (
            reporting(core, report, "three simulated markets; none of this is real data", [out], book) as on_rows,
            Live(Spinner("dots", STARTING), console=notes, transient=True, redirect_stdout=False) as live,
        ):

            def show(share: float) -> None:
                live.update(Group(_book_table(book.statuses()), "", _table(core, share)))

            take = book.after(judge.after(on_rows))
            replay(core, chunks, out, show, shown.after(take) if shown else take)
            book.end()
            if shown:
                shown.end()
        print_summary(judge.added_to(book.added_to(summarise(core)), TIMEZONE), as_json)


def _say_events(tables: "Tables", zone: str) -> None:
    from tickvar.portfolio.status import money
    from tickvar.reporting.portfolio_tables import STATE_GRADES

    for each in tables.events.to_dict("records") if tables.has_events else ():
        figure = f"{each['measure']} is {money(each['var'])}, and its limit {money(each['limit'])}"
        time = each["timestamp"].tz_convert(zone)
        say(f"{time:%a %d %H:%M} {each['portfolio']} {each['event']}: {figure}", STYLES[STATE_GRADES[each["event"]]])


def _book_table(portfolios: list[dict[str, Any]]) -> Table:
    from tickvar.portfolio.status import money
    from tickvar.reporting.portfolio_tables import STATE_GRADES

    table = new_table("simulated", "day's loss", "one-day 99% VaR", "limit", "used", "state", "breaches")
    for own in portfolios:
        for limit in own["limits"]:
            amounts = map(money, (own["day_loss"], limit["value"], limit["limit"]))
            style = STYLES[STATE_GRADES[limit["state"]]]
            standing = f"{limit['utilisation']:.0%}", limit["state"], f"{limit['breaches']:,}"
            table.add_row(own["portfolio"], *amounts, *standing, style=style)
    return table


def _table(core: "Core", share: float) -> Table:
    import pandas as pd

    from tickvar.stream.status import statuses

    table = new_table("simulated", "time", "close", "99% VaR", "99% ES", "broken", "expected")
    for each in statuses(core):
        long, time = each.risks[0], pd.Timestamp(each.time, tz=core.settings.zone).strftime("%a %d %H:%M")
        risk = (f"{long.var:.3%}", f"{long.es:.3%}") if each.ready else ("warming", "")
        table.add_row(each.symbol, time, f"{each.close:,.5g}", *risk, f"{long.violations}", f"{long.expected:.0f}")
    table.caption = f"The risk of a long position over the coming bar. {share:.0%} done."
    return table
