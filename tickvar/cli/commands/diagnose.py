"""tickvar diagnose"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tickvar.cli.input import InputOptions
from tickvar.cli.options import AsJson, ModelOptions
from tickvar.cli.reports import Report, command_line, print_document
from tickvar.errors import InputError


def command(
    file: Annotated[Path, typer.Argument(help="Bars of one symbol, or a table with a column of returns.")],
    model: ModelOptions,
    source: InputOptions,
    timezone: Annotated[str | None, typer.Option(help="The zone of timestamps that carry none.")] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Say which kind of model the returns call for or, with --model, what its residuals still hold."""
    from tickvar.evaluation.diagnose import examine, suggestion
    from tickvar.reporting.diagnose import diagnose_document
    from tickvar.reporting.page import page_writer

    with page_writer(report, [file]) as write:
        returns = source.series(file, timezone)
        try:
            diagnosis = examine(returns, model.arguments())
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        write(document := replace(diagnose_document(diagnosis, file.name), command=command_line()))
    facts = {"residuals_of": diagnosis.model, "suggested": suggestion(diagnosis), "results": diagnosis.rows}
    print_document(document, facts if as_json else None)
