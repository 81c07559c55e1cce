"""A replay: bars through the engine, and the rows to a file."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from tickvar.io.read_bars import Chunk
from tickvar.io.writing import table_writer
from tickvar.stream.core import Core

FORECASTS_VERSION = 1
SLICE_ROWS = 5000  # refits make a whole chunk too slow a step for a progress bar


Progress = Callable[[float], None]


def rows_here(core: Core, chunks: Iterable[Chunk], on_progress: Progress) -> Iterator[pd.DataFrame]:
    progress = 0.0
    for bars, reached in chunks:
        for first in range(0, len(bars), SLICE_ROWS):
            yield core.run(bars.iloc[first : first + SLICE_ROWS]).rows
            on_progress(progress + (reached - progress) * min((first + SLICE_ROWS) / len(bars), 1.0))
        progress = reached


def replay(
    core: Core,
    chunks: Iterable[Chunk],
    out: Path | None,
    on_progress: Progress,
    on_rows: Callable[[pd.DataFrame], None] | None = None,
    runner: Callable[[Core, Iterable[Chunk], Progress], Iterator[pd.DataFrame]] = rows_here,
) -> None:
    """Run every bar. `out` appears only if the replay reaches its end."""
    about = {"format": "forecasts", "version": FORECASTS_VERSION, "settings": core.settings.described()}
    with table_writer(out, {"tickvar": json.dumps(about)}) if out else nullcontext() as write:
        for rows in runner(core, chunks, on_progress):
            if write:
                write(rows)
            if on_rows:
                on_rows(rows)
