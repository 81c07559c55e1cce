"""A judgement on the terminal, and the options and command line that go with its page."""

import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.text import Text

from tickvar.cli.console import new_table, print_json, printable, results, say

if TYPE_CHECKING:
    import pandas as pd

    from tickvar.portfolio.batch import PortfolioBatch
    from tickvar.reporting.document import Document, Finding, Table
    from tickvar.stream.core import Core

Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page that opens offline.")]

STYLES = {"fail": "red", "watch": "yellow", "pass": "green", "unknown": "", None: ""}
MAX_IN_FULL, MAX_LISTED = 3, 40  # symbols


def command_line() -> str:
    """Without the dashboard's token."""
    pairs = pairwise(["", "tickvar", *sys.argv[1:]])
    return shlex.join(word for before, word in pairs if before != "--token" and word.partition("=")[0] != "--token")


def file_names(files: Sequence[Path]) -> str:
    return ", ".join(file.name for file in files[:3]) + (f" and {len(files) - 3:,} more" if len(files) > 3 else "")


@contextmanager
def reporting(
    core: "Core",
    report: Path | None,
    source: str,
    others: Sequence[Path | None],
    portfolios: "PortfolioBatch | None" = None,
) -> Iterator[Callable[["pd.DataFrame"], None] | None]:
    """Give a function that takes a replay's rows, if a `report` is wanted, and write it when the replay has ended."""
    if report is None:
        yield None
        return
    from tickvar.reporting.backtest import replay_document
    from tickvar.reporting.page import page_writer
    from tickvar.reporting.portfolio import PortfolioRecorder
    from tickvar.reporting.recorder import Recorder

    with page_writer(report, others) as write:
        recorder = Recorder(core)
        of_portfolios = PortfolioRecorder(portfolios, core.settings.zone) if portfolios else None
        yield recorder.add
        document = replay_document(recorder, source, command_line())
        write(of_portfolios.added_to(document) if of_portfolios else document)
    say(f"The report is in {report}")


def print_document(document: "Document", facts: dict[str, Any] | None) -> None:
    """As JSON if there are `facts`."""
    if facts is None:
        _print_sections(document)
    else:
        print_json({"verdict": document.headline, **facts, "warnings": list(document.warnings)})
    for warning in document.warnings:
        say(warning, "yellow")


def _print_sections(document: "Document") -> None:
    for section in document.sections if len(document.sections) <= MAX_IN_FULL else ():
        results.print(printable(section.headline), style=f"bold {STYLES[section.grade]}")
        _print_findings(section.findings)
        for table in section.tables:
            print_table(table)
    if document.overview and len(document.sections) > 1:
        worst = sorted(
            zip(document.sections, document.overview.rows, strict=True),
            key=lambda pair: list(STYLES).index(pair[0].grade),
        )
        print_table(replace(document.overview, rows=[row for _, row in worst[:MAX_LISTED]]))
        results.print(printable(document.headline), style=f"bold {STYLES[document.grade]}")
    if len(document.sections) > MAX_IN_FULL:
        cut = f"Only the worst {MAX_LISTED} are listed. " if len(document.sections) > MAX_LISTED else ""
        results.print(f"{cut}--symbol gives one symbol's tests; --json and --report give more.")


def _print_findings(findings: Sequence["Finding"]) -> None:
    for grade, subject, text in findings:
        results.print(Text.assemble((subject, STYLES[grade]), " " if subject else "", text))
    results.print()


def print_verdict(backtest: dict[str, Any] | None, has_sides: bool = True) -> None:
    """The `backtest` of a symbol or a portfolio in a replay's summary."""
    if not (backtest and backtest["bars"]):
        return
    from tickvar.reporting.summary import parts_of

    findings, tables = parts_of(backtest, has_sides)
    results.print(printable(backtest["headline"]), style=f"bold {STYLES[backtest['grade']]}")
    _print_findings(findings)
    for table in tables:
        print_table(table)


def print_table(table: "Table") -> None:
    """Columns that do not fit go on below, since a figure that is folded is misread."""
    rows = [
        [Text(printable(f"{cell.text} {cell.detail}".rstrip()), STYLES[cell.grade]) for cell in row]
        for row in table.cells
    ]
    widths = [
        2 + max([len(heading), *(len(row[index]) for row in rows)]) for index, heading in enumerate(table.headings)
    ]
    groups: list[list[int]] = []
    for index in range(1, len(widths)):
        if not groups or sum(widths[each] for each in [*groups[-1], index]) - 2 > results.width:
            groups.append([0])
        groups[-1].append(index)
    results.print(table.title, style="bold")
    for group in groups:
        shown = new_table(*(table.headings[index] for index in group))
        shown.collapse_padding = True
        for row in rows:
            shown.add_row(*(row[index] for index in group))
        results.print(shown)
    if table.note:
        results.print(table.note, style="dim")
    results.print()
