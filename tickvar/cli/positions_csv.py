"""A table of positions as a file that `--positions` reads back to the same book."""

import io
import logging
import tempfile
from pathlib import Path

import pandas as pd

from tickvar.cli.console import say
from tickvar.errors import InputError, listed_names
from tickvar.io.options import ReadOptions
from tickvar.io.writing import write_csv
from tickvar.portfolio.input.positions_file import read_positions


def positions_csv(table: pd.DataFrame) -> bytes:
    """It is read back first, because the reader takes some names for a statement's cash or totals."""
    write_csv([table], stream := io.BytesIO())
    if table.empty:
        say("No position is held, so there is only a header, which --positions does not take.", "yellow")
        return stream.getvalue()
    sizes = (table.quantity * table.multiplier.fillna(1)).fillna(table.value)
    if lost := set(zip(table.portfolio, table.symbol, sizes, strict=True)) - _read_back(stream.getvalue()):
        names = listed_names(sorted({f"{portfolio}: {symbol}" for portfolio, symbol, _ in lost}))
        cure = "Pass --json, and send those rows to the topic of positions."
        raise InputError(f"--positions would not read {names} back from a CSV file. {cure}")
    return stream.getvalue()


def _read_back(text: bytes) -> set[tuple[str, str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "positions.csv")).write_bytes(text)
        logging.disable(logging.WARNING)  # they would be about a file that the user never sees
        try:
            # Any base currency lets positions be in several.
            changes = read_positions(path, ReadOptions(), base_currency="USD")
        except InputError as error:
            cause = str(error).replace(str(path), "The CSV")
            raise InputError(f"--positions would not read these positions back. Pass --json. {cause}") from None
        finally:
            logging.disable(logging.NOTSET)
    return {(each.portfolio, each.symbol, each.size) for each in changes}
