"""How far a file may expand as it is read."""

from tickvar.errors import InputError
from tickvar.io.formats.sources import MAX_INFLATION, Source

MAX_COLUMNS = 20_000
FREE_CELL_BYTES = 64 << 20  # what any table may expand to
CELL_BYTES = 8  # a number, or an empty cell


class Room:
    """The bytes that a table's cells may still take."""

    def __init__(self, source: Source) -> None:
        self.name, self.left = source.name, max(FREE_CELL_BYTES, MAX_INFLATION * source.packed)

    def take(self, size: int, cause: str = "") -> None:
        self.left -= max(size, 0)
        if self.left < 0:
            cure = "If you trust it, save the columns that you need as CSV"
            raise InputError(f"{self.name} expands to over {MAX_INFLATION} times its size{cause}. {cure}.")


def check_width(where: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{where}: over {MAX_COLUMNS:,} columns. Give fewer, with the symbols in a column of rows.")
