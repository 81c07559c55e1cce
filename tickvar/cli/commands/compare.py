"""tickvar compare"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tickvar.cli.console import progress_bar
from tickvar.cli.input import InputOptions
from tickvar.cli.options import AsJson, EngineOptions
from tickvar.cli.reports import Report, command_line, file_names, print_document
from tickvar.errors import InputError


def command(
    files: Annotated[list[Path], typer.Argument(help="Files of bars, in order of time.")],
    models: Annotated[list[str], typer.Option(help="MODEL, MODEL:DIST or MODEL:DIST:MEAN, with commas between.")],
    engine: EngineOptions,
    source: InputOptions,
    rank_by: Annotated[str, typer.Option(help="The loss: pinball, fz0, qlike or mse.")] = "pinball",
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Run several models walk-forward on the same bars, and rank them. A --model or --params joins them."""
    import pandas as pd

    from tickvar.evaluation.compare import model_choices, run_comparisons
    from tickvar.reporting.compare import compare_document
    from tickvar.reporting.page import page_writer

    if engine.horizons is not None:
        raise InputError("compare ranks forecasts of one bar. Drop --horizons, or replay and backtest each model.")
    entrants = [engine.settings()] if engine.model or engine.params else []
    entrants += [replace(engine, params=None, **named).settings() for named in model_choices(models)]
    if source.realized is not None and not any(each.model.variance.realized for each in entrants):
        raise InputError("None of these models uses a realized variance. Drop --realized, or add rv-arfima.")
    settings = [each.described() for each in entrants]
    with page_writer(report, files) as write, progress_bar("Comparing") as on_progress:
        read = source.days if any(each.model.variance.daily for each in entrants) else source.chunks
        bars = pd.concat([chunk.bars for chunk in read(files, entrants[0].instruments)], ignore_index=True)
        contests, warnings = run_comparisons(bars, entrants, rank_by, on_progress)
        document = compare_document(contests, file_names(files), rank_by, settings)
        write(document := replace(document, warnings=warnings, command=command_line()))
    facts = {
        "results": [row for each in contests for row in each.ranking],
        "pairs": [row for each in contests for row in each.pairs],
        "settings": settings,
    }
    print_document(document, facts if as_json else None)
