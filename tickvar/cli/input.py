"""The options that say how files are to be read, for every command that reads them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from tickvar.arrays import Floats
    from tickvar.replay.reading import Chunk


@dataclass(frozen=True)
class InputOptions:
    returns: Annotated[
        str | None, typer.Option(help="A column of returns to read instead of prices.", rich_help_panel="Input")
    ] = None

    def chunks(self, files: Sequence[Path], timezone: str | None) -> Iterator["Chunk"]:
        """The files' bars, a batch at a time."""
        from tickvar.replay.reading import read_chunks

        return read_chunks(files, timezone)

    def series(self, file: Path, timezone: str | None) -> "Floats":
        """One symbol's returns: the `--returns` column as it is, or the log returns of its acceptable bars."""
        from tickvar.replay.reading import read_returns

        return read_returns(file, self.returns, timezone)
