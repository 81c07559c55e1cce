"""tickvar admin"""

import sys
from typing import Annotated

import typer

from tickvar.cli.configuration import Config
from tickvar.cli.connection import KafkaOptions
from tickvar.cli.console import new_table, print_json, printable, results, say
from tickvar.cli.service_portfolios import ServicePortfolios
from tickvar.cli.service_topics import ServiceTopics

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
STYLES = {"ok": "green", "warning": "yellow", "fault": "red"}


def command() -> None:
    """Check a cluster, and look after a service's symbols and positions."""


def check(
    kafka: KafkaOptions,
    names: ServiceTopics,
    portfolios: ServicePortfolios,
    config: Config = None,
    share_topics: Annotated[bool, typer.Option("--share-topics", help="As for serve.")] = False,
    as_json: Json = False,
) -> None:
    """Check replication, retention, compaction and permissions. Exit 1 if there is a fault."""
    from tickvar.stream.service.admin import check as checks

    clients, topics = names.reached(kafka)
    desk = portfolios.topics(topics) if portfolios.are_given else None
    found = checks.check(clients, topics, kafka.topic_options(), desk, share_topics)
    faults = sum(each.status == "fault" for each in found)
    if as_json:
        print_json({"sound": not faults, "results": [each._asdict() for each in found]})
    else:
        for each in found:
            results.print(f"{each.status:8}", style=STYLES[each.status], end="")
            results.print(printable(f"{each.subject}: {each.text}"), soft_wrap=True)
        say(f"There {'is 1 fault' if faults == 1 else f'are {faults} faults'}." if faults else "There is no fault.")
    raise typer.Exit(1 if faults else 0)


def symbols(kafka: KafkaOptions, names: ServiceTopics, config: Config = None, as_json: Json = False) -> None:
    """List the symbols, each with its partition, last bar, number of bars and readiness."""
    from tickvar.calendars.timestamps import iso, times_of
    from tickvar.io.writing import write_json
    from tickvar.stream.service.admin.symbols import symbol_table

    rows = symbol_table(*names.reached(kafka))
    if as_json:
        write_json([rows], sys.stdout.buffer)
        return
    table = new_table("symbol", "partition", "last bar", "bars", "ready")
    columns = rows.symbol, rows.partition, iso(times_of(rows.last_bar)), rows.bars, rows.ready
    for name, partition, time, bars, ready in zip(*columns, strict=True):
        table.add_row(printable(name), str(partition), time or "", f"{bars:,}", "yes" if ready else "no")
    results.print(table)


def retire(
    symbol: Annotated[str, typer.Argument(help="As it is spelt in the bars.")],
    kafka: KafkaOptions,
    names: ServiceTopics,
    portfolios: ServicePortfolios,
    config: Config = None,
) -> None:
    """Drop a symbol's state, and free its place under --max-symbols. A later bar starts it afresh."""
    from tickvar.stream.service.admin import symbols as registered

    clients, topics = names.reached(kafka)
    if registered.retire(clients, topics, symbol, portfolios.holders(clients, topics, symbol)):
        say(f"{symbol!r} is retired. Its worker drops its state within seconds, or when it next starts.")
    else:
        say(f"{symbol!r} was retired already.")


def positions(
    kafka: KafkaOptions,
    names: ServiceTopics,
    portfolios: ServicePortfolios,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Print the current positions, as CSV that --positions reads."""
    from tickvar.cli.positions_csv import positions_csv
    from tickvar.io.writing import write_json
    from tickvar.portfolio.live.positions import current_positions

    clients, topics = names.reached(kafka)
    table = current_positions(clients, portfolios.topics(topics))
    if as_json:
        write_json([table], sys.stdout.buffer)
    else:
        sys.stdout.buffer.write(positions_csv(table))


SUBCOMMANDS = check, symbols, retire, positions
