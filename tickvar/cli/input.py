"""The options that say how files are to be read, for every command that reads them."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tickvar.errors import InputError

if TYPE_CHECKING:
    from tickvar.arrays import Floats
    from tickvar.bars.daily import DailyAggregator
    from tickvar.bars.instruments import Instruments
    from tickvar.io.read_bars import Chunk
    from tickvar.models.model import Model

Text = str | None


def _choice(metavar: str | None, meaning: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=meaning, rich_help_panel="Input")


def _override(metavar: str | None, meaning: str, *names: str) -> Any:
    panel = "Input: where a guess is wrong, or a file ambiguous"
    return typer.Option(*names, metavar=metavar, help=meaning, rich_help_panel=panel, show_default=False)


@dataclass(frozen=True)
class InputOptions:
    bar: Annotated[
        Text, _choice("LENGTH", "Build bars of this length, from 1s to 1d. For ticks, 1min if not given.")
    ] = None
    regular_hours: Annotated[
        Text, _choice("HOURS", "Keep these hours of each market's clock: 09:30-16:00, or calendar.")
    ] = None
    symbol: Annotated[Text, _choice("NAME", "The one symbol to read, or the name for a file that has none.")] = None
    returns: Annotated[Text, _choice("COLUMN", "A column of log returns to read instead of prices.")] = None
    percent: Annotated[bool, _choice(None, "The returns are in percent: divide them by 100.", "--percent")] = False
    realized: Annotated[Text, _choice("COLUMN", "In daily rows, the column of each day's realized variance.")] = None
    stamped: Annotated[Text, _choice("start|end", "Which end of a bar its timestamp marks.")] = None
    columns: Annotated[Text, _override("ROLE=COLUMN,...", "By name or position: timestamp=1,close=Last.")] = None
    day_first: Annotated[bool | None, _override(None, "How to read 03/04/2024.", "--day-first/--month-first")] = None
    time_format: Annotated[Text, _override("FORMAT", "A strptime pattern, or an epoch's unit: s, ms, us, ns.")] = None
    source_timezone: Annotated[Text, _override("ZONE", "The zone of the timestamps, if it is not the market's.")] = None
    source_bar: Annotated[Text, _override("LENGTH", "The length of the file's own bars.")] = None
    repeated_hour: Annotated[Text, _override("first|second", "Which pass of a clock change the file holds.")] = None
    decimal: Annotated[Text, _override("MARK", "The decimal mark: a point or a comma; or 32nds, for 110'315.")] = None
    separator: Annotated[Text, _override("CHARACTER", "What parts the fields: a character, tab or space.")] = None
    encoding: Annotated[Text, _override("NAME", "The text's encoding, such as cp1252 or gbk.")] = None
    header_line: Annotated[int | None, _override("N", "The line that names the columns; 0 if none does.")] = None
    sheet: Annotated[Text, _override("NAME", "The sheet of a workbook.")] = None

    def chunks(self, files: Sequence[Path], known: "Instruments", *memory: Any) -> Iterator["Chunk"]:
        """The files' bars, a batch at a time."""
        from tickvar.io.read_bars import read_chunks

        return read_chunks(files, known.usual.timezone, *memory, instruments=known, **asdict(self))

    def days(self, files: Sequence[Path], known: "Instruments", *memory: Any) -> Iterator["Chunk"]:
        """Daily bars, a batch at a time: a daily file's own, or those measured from ticks or intraday bars."""
        from tickvar.io.read_days import read_days

        return read_days(files, known.usual.timezone, *memory, instruments=known, **asdict(self))

    def check_realized(self, model: "Model") -> None:
        if self.realized is not None and not model.variance.realized:
            raise InputError(f"{model.name} uses no realized variance. Drop --realized, or pass --model rv-arfima.")

    def history(self, files: Sequence[Path], days: "DailyAggregator", daily: bool) -> Iterator["Chunk"]:
        """The bars, or for a `daily` model the days, that a live feed will follow. Its first day starts in `days`."""
        from tickvar.io.read_days import read_history, watched

        return (
            read_history(files, days, **asdict(self)) if daily else watched(self.chunks(files, days.instruments), days)
        )

    def series(self, file: Path, timezone: str | None) -> "Floats":
        """One symbol's returns: the `--returns` column as it is, or the log returns of its acceptable bars."""
        from tickvar.io.read_bars import read_returns

        return read_returns(file, timezone, **asdict(self))
