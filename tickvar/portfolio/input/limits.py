"""Limits, and the file of them."""

from typing import NamedTuple

from tickvar.io.reference import Source


class Limit(NamedTuple):
    portfolio: str
    measure: str  # a field of the rows
    amount: float
    warn_at: float | None = None  # a share of the amount
    place: str = ""  # where it was given, such as "limits.csv, line 3", for an error that can only come later


def read_limits(source: Source) -> list[Limit]:
    raise NotImplementedError
