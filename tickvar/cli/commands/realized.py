"""tickvar realized"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tickvar.cli.console import printable, progress_bar, say
from tickvar.cli.input import InputOptions
from tickvar.cli.options import AsJson, MarketOptions
from tickvar.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def command(
    files: Annotated[list[Path], typer.Argument(help="Files or folders of ticks or bars; - is standard input.")],
    source: InputOptions,
    market: MarketOptions,
    out: Annotated[Path | None, typer.Option(help="Write the rows here: .parquet or .csv.")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure each symbol's days: the return, realized variance, bipower variation and the jump share."""
    from dataclasses import asdict

    from tickvar.io.read_days import measure
    from tickvar.io.writing import table_writer, write_csv, write_json

    if out and any(out.resolve().is_relative_to(file.resolve()) for file in files):
        raise InputError(f"--out would overwrite the input, or join it: {out}. Choose another name.")
    known = market.known()
    chunks = measure(files, known.usual.timezone, instruments=known, **asdict(source))

    def written(out: Path) -> Iterator["pd.DataFrame"]:
        with table_writer(out) as write, progress_bar("Measuring") as on_progress:
            for days, progress in chunks:
                write(days)
                on_progress(progress)
                yield days

    tables = written(out) if out else (chunk.bars for chunk in chunks)
    if as_json:
        write_json(tables, sys.stdout.buffer)
    elif out:
        say(f"{out}: {sum(map(len, tables)):,} rows.")
    elif sys.stdout.isatty():
        for number, days in enumerate(tables):
            _show(days, not number)
    else:
        write_csv(tables, sys.stdout.buffer)


def _show(days: "pd.DataFrame", headed: bool) -> None:
    """A few columns, rounded for reading. A pipe gets them all, as CSV."""
    forms = {"log_return": ".4f", "realized": ".3e", "plain_variance": ".3e", "bipower": ".3e", "jump_share": ".2f"}
    if headed:
        print("date      ", *(f"{name:>10}" for name in forms), "symbol")
    for day in days.to_dict("records"):
        cells = (format(day[name], form).replace("nan", "-") for name, form in forms.items())
        padded = (cell.rjust(max(len(name), 10)) for name, cell in zip(forms, cells, strict=True))
        print(day["date"], *padded, printable(day["symbol"]))
