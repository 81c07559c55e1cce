"""tickvar demo"""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.live import Live
from rich.table import Table

from tickvar.cli.console import new_table, notes, say
from tickvar.cli.options import AsJson
from tickvar.cli.reports import Report, reporting
from tickvar.cli.summary import print_summary

if TYPE_CHECKING:
    from tickvar.stream.core import Core


def command(
    days: Annotated[int, typer.Option(min=2, max=1000, help="How many days to simulate.")] = 26,
    speed: Annotated[float, typer.Option(help="A multiple of real time; 0 does not wait.")] = 120_000,
    metrics_port: Annotated[int, typer.Option(help="The metrics' port on loopback; 0 takes a free one.")] = 0,
    out: Annotated[Path | None, typer.Option(help="Write the forecast rows here: .parquet or .csv.")] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Watch the engine run on three simulated markets, through a crash."""
    from tickvar.io.read_bars import Chunk
    from tickvar.replay.demo import TIMEZONE, simulated_markets
    from tickvar.replay.driver import replay
    from tickvar.replay.pacing import paced
    from tickvar.replay.summary import summarise
    from tickvar.reporting.summary import judging
    from tickvar.server.app import serving
    from tickvar.stream.core import Core
    from tickvar.stream.metrics import EngineCollector
    from tickvar.stream.settings import Settings

    say(f"Three simulated markets over {days} days, with a crash near the end. None of this is real data.")
    chunks = paced([Chunk(simulated_markets(days), 1.0)], speed)
    with (
        judging(is_whole=report is not None) as judge,
        closing(Core(Settings.chosen(timezone=TIMEZONE))) as core,
        serving("127.0.0.1", metrics_port, [EngineCollector(core)]) as url,
    ):
        say(f"Metrics are at {url}")
        with (
            reporting(core, report, "three simulated markets; none of this is real data", [out]) as on_rows,
            Live(console=notes, transient=True, redirect_stdout=False) as live,
        ):
            replay(core, chunks, out, lambda share: live.update(_table(core, share)), judge.after(on_rows))
        summary = judge.added_to(summarise(core), TIMEZONE)
    print_summary(summary, as_json)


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
