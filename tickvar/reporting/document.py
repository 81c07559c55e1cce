"""The parts of a report. All text in them is plain: whoever shows it does the escaping."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

MISSING = "–"


class Meter(NamedTuple):
    """The share of a limit that is used."""

    label: str
    share: float
    grade: str | None

    @property
    def text(self) -> str:
        return number(self.share, ".0%")

    @property
    def percent(self) -> int:
        return round(100 * min(self.share, 1)) if self.share > 0 else 0


class Cell(NamedTuple):
    text: str
    grade: str | None = None  # colours it
    order: float | None = None  # sorts it, if its text does not
    # The rest are for a page alone.
    link: str = ""
    detail: str = ""  # in small print
    depth: int = 0  # in a hierarchy
    meters: Sequence[Meter] = ()  # in place of the text


class Tile(NamedTuple):
    """A figure in large print."""

    label: str
    value: str
    note: str = ""
    grade: str | None = None


class Finding(NamedTuple):
    grade: str
    subject: str
    text: str


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    note: str = ""
    hints: Sequence[str] = ()  # one a row, where there is room
    wide: bool = True

    @property
    def cells(self) -> list[list[Cell]]:
        return [[Cell(each) if isinstance(each, str) else each for each in row] for row in self.rows]


@dataclass(frozen=True)
class Chart:
    """`figure` is plotly's, which reads markup in its labels. Any text of a user's must go through `charts.label`."""

    title: str
    figure: dict[str, Any]
    note: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Section:
    """All about one symbol. The charts cost time, so they are made only for a page, with a budget of points."""

    name: str
    grade: str
    headline: str
    findings: Sequence[Finding]
    tables: Sequence[Table]
    blocks: Callable[[int], Sequence[Chart | Table]]
    is_leading: bool = False  # comes before the others, whatever their grades
    tiles: Sequence[Tile] = ()


@dataclass(frozen=True)
class Document:
    kind: str
    source: str
    grade: str
    headline: str
    sections: Sequence[Section]
    overview: Table | None = None  # a row for each section
    warnings: Sequence[str] = ()
    closing: Sequence[Table] = field(default_factory=list)
    command: str = ""
    opening: Table | None = None  # comes before the overview, on a page


def number(value: float, form: str = ".3g") -> str:
    return format(value, form) if math.isfinite(value) else MISSING


def p_value(value: float) -> str:
    """A simulated one of 0.001 is the least that it can be."""
    return "<.001" if value < 0.001 else "≤.001" if value == 0.001 else number(value, ".3f").removeprefix("0")


def with_p(figure: str, p: float) -> str:
    return figure if math.isnan(p) else f"{figure} ({p_value(p)})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def settings_table(*settings: dict[str, Any]) -> Table:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {each}" for name, each in value.items())
        return ", ".join(map(shown, value)) if isinstance(value, list) else MISSING if value is None else str(value)

    names = dict.fromkeys(name for each in settings for name in each)
    rows = [[name, *(shown(each.get(name)) for each in settings)] for name in names]
    return Table("Settings", (), rows, wide=len(settings) > 1)
