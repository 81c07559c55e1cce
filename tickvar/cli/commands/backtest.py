"""tickvar backtest"""

from dataclasses import asdict, make_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tickvar.cli.console import progress_bar
from tickvar.cli.input import InputOptions
from tickvar.cli.options import AsJson
from tickvar.cli.reports import Report, command_line, print_document

# Those of the input options that say how a table is written, and not what its bars are.
OF_A_TABLE = ["symbol", "columns", "day_first", "time_format", "source_timezone", "repeated_hour"]
OF_A_TABLE += ["decimal", "separator", "encoding", "header_line", "sheet"]
if TYPE_CHECKING:
    TableOptions = InputOptions
else:
    TableOptions = make_dataclass(
        "TableOptions", [(name, InputOptions.__annotations__[name], None) for name in OF_A_TABLE]
    )


def _foreign(meaning: str, *names: str, metavar: str | None = "COLUMN") -> Any:
    return typer.Option(*names, help=meaning, metavar=metavar, rich_help_panel="Another system's file")


def command(
    file: Annotated[Path, typer.Argument(help="Forecast rows, as `tickvar replay --out` writes them, or any table.")],
    source: TableOptions,
    returns: Annotated[str | None, _foreign("The returns, or profits.")] = None,
    var: Annotated[list[str] | None, _foreign("The VaR for the same row's return. May be repeated.")] = None,
    level: Annotated[list[float] | None, _foreign("Its confidence: once, or for each.", metavar="0.99")] = None,
    side: Annotated[list[str] | None, _foreign("Long unless given: once, or for each.", metavar="long|short")] = None,
    es: Annotated[list[str] | None, _foreign("The expected shortfall, for each --var.")] = None,
    pit: Annotated[str | None, _foreign("The forecast CDF at the return.")] = None,
    quantiles: Annotated[bool, _foreign("A long VaR and ES are negative.", "--quantiles", metavar=None)] = False,
    timezone: Annotated[str | None, typer.Option(help="The market's clock, and the zone of bare timestamps.")] = None,
    by_time_of_day: Annotated[bool, typer.Option("--by-time-of-day", help="Print each half hour too.")] = False,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Judge a file of VaR forecasts, ours or another system's."""
    from tickvar.evaluation.backtest import run_tests
    from tickvar.evaluation.forecast_columns import Columns
    from tickvar.evaluation.series import read_series
    from tickvar.reporting.backtest import backtest_document, time_of_day_table
    from tickvar.reporting.page import page_writer

    columns = Columns(returns, var or (), level or (), side or (), es or (), pit, quantiles)
    with page_writer(report, [file]) as write, progress_bar("Testing") as on_progress:
        read, judged = read_series(file, columns, timezone, **asdict(source)), []
        for history in read.symbols:
            judged.append(run_tests(history))
            on_progress(len(judged) / len(read.symbols))
        document = replace(
            backtest_document(judged, file.name, read.settings), warnings=read.warnings, command=command_line()
        )
        write(document)
    if by_time_of_day:
        pairs = zip(document.sections, map(time_of_day_table, judged), strict=True)
        document = replace(document, sections=[replace(each, tables=[*each.tables, more]) for each, more in pairs])
    facts = {
        "results": [score for each in judged for score in each.results],
        "time_of_day": [slot for each in judged for slot in each.slots],
    }
    print_document(document, facts if as_json else None)
