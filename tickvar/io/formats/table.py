"""A table of any format, as columns that come a batch at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from tickvar.errors import InputError
from tickvar.io.formats.header import Header, Row

BATCH_ROWS = 65_536
SAMPLE_ROWS = 1000

Wanted = Mapping[int, pa.DataType]  # columns by position, each with the type that its text will probably have


class Batch(NamedTuple):
    columns: dict[int, pa.Array]
    where: str  # the file and what it is counted in, such as "prices.csv, line"
    places: Sequence[int]

    def refuse(self, column: pa.Array, bad: object, complaint: str) -> None:
        """Stop at the first cell that is `bad`, if any is."""
        if (row := pc.index(pa.array(bad), True).as_py()) >= 0:
            cell = str(column[row])[:60] if column[row].is_valid else ""
            raise InputError(f"{self.where} {self.places[row]}: {cell!r} {complaint}.")


@dataclass
class Table:
    name: str
    header: Header
    sample: Batch  # the first rows, in every column
    batches: Callable[[Wanted, str], Iterator[Batch]]  # also takes the decimal mark; may be called again
    notes: list[str]  # how it was understood
    separator: str = ""
    guessed_encoding: str | None = None  # if nothing in the text confirmed it
    heads: Sequence[Sequence[str]] = ()  # the last rows of text above the data
    symbol: str = ""  # where those name the one symbol that it holds

    def scan(self, columns: Iterable[int]) -> Iterator[Batch]:
        """The sample, and then the whole table, for a question that the sample may not settle."""
        yield self.sample
        yield from self.batches(dict.fromkeys(columns, pa.string()), ".")

    def label(self, column: int) -> str:
        return repr(self.header.names[column][:40]) if self.header.names[column] else f"column {column + 1}"

    def listed(self) -> str:
        count = len(self.header.names)
        return ", ".join(map(self.label, range(min(count, 20)))) + (", ..." if count > 20 else "")


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def batch_of(rows: Iterable[Row], wanted: Iterable[int], where: str) -> Batch:
    numbered = list(rows)
    columns = {k: pa.array([row[k] for _, row in numbered], pa.string()) for k in wanted}
    return Batch(columns, where, [line for line, _ in numbered])
