"""tickvar publish"""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tickvar.cli.configuration import Config
from tickvar.cli.connection import KafkaOptions
from tickvar.cli.console import print_json, progress_bar, results
from tickvar.cli.input import InputOptions
from tickvar.cli.options import AsJson, MarketOptions

if TYPE_CHECKING:
    import pandas as pd


def command(
    files: Annotated[list[Path], typer.Argument(help="Files or folders of bars or ticks.")],
    kafka: KafkaOptions,
    source: InputOptions,
    config: Config = None,
    timezone: Annotated[str | None, typer.Option(help="The zone of timestamps that carry none.")] = None,
    speed: Annotated[float, typer.Option(help="A multiple of real time; 0 does not wait.")] = 0,
    ticks: Annotated[bool, typer.Option("--ticks", help="Send trades or quotes as they are, for serve --bar.")] = False,
    as_json: AsJson = False,
) -> None:
    """Feed files of bars or ticks into Kafka."""
    from tickvar.io.read_bars import read_ticks
    from tickvar.replay.pacing import paced
    from tickvar.stream.kafka.publisher import publish

    read = (
        read_ticks(files, timezone, **asdict(source))
        if ticks
        else source.chunks(files, MarketOptions(timezone).known())
    )
    clients, chunks, what = kafka.clients(), paced(read, speed), "ticks" if ticks else "bars"

    def tables() -> Iterator["pd.DataFrame"]:
        for chunk in chunks:
            yield chunk.bars
            on_progress(chunk.progress)

    with progress_bar("Publishing") as on_progress:
        count = publish(clients, kafka.bars_topic, tables(), kafka.topic_options(), what)
    if as_json:
        print_json({"topic": kafka.bars_topic, what: count})
    else:
        results.print(f"{count:,} {what} published to {kafka.bars_topic}.")
