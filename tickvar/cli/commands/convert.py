"""tickvar convert"""

from pathlib import Path
from typing import Annotated, Any

import typer

from tickvar.cli.console import print_json, printable, progress_bar, results
from tickvar.cli.input import InputOptions
from tickvar.cli.options import AsJson, MarketOptions
from tickvar.errors import InputError


def command(
    files: Annotated[list[Path], typer.Argument(help="Files or folders of bars or ticks; - is standard input.")],
    out: Annotated[Path, typer.Option(help="Write the bars here: .parquet or .csv.")],
    source: InputOptions,
    market: MarketOptions,
    as_json: AsJson = False,
) -> None:
    """Write the bars as they were understood: in UTC, in order of time, under the standard names."""
    from tickvar.io.writing import table_writer

    if any(out.resolve().is_relative_to(file.resolve()) for file in files):
        raise InputError(f"--out would overwrite the input, or join it: {out}. Choose another name.")
    symbols: set[str] = set()
    summary: dict[str, Any] = {"bars": 0}
    with table_writer(out) as write, progress_bar("Converting") as on_progress:
        for bars, progress in source.chunks(files, market.known()):
            write(bars)
            symbols.update(bars["symbol"].unique())
            summary["bars"] += len(bars)
            summary.setdefault("first", bars["timestamp"].iloc[0].isoformat())
            summary["last"] = bars["timestamp"].iloc[-1].isoformat()
            on_progress(progress)
    if as_json:
        print_json(summary | {"symbols": sorted(symbols)})
    else:
        named = repr(min(symbols)) if len(symbols) == 1 else f"{len(symbols):,} symbols"
        line = f"{out}: {summary['bars']:,} bars of {named}, from {summary['first']} to {summary['last']}."
        results.print(printable(line), soft_wrap=True)
