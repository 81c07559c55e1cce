"""Limits, and the file of them."""

import difflib
import math
import re
from typing import NamedTuple

from tickvar.errors import InputError
from tickvar.io.listing import Listing, Source
from tickvar.io.parsing.cells import without_options

ROLES = {"portfolio": ("portfolio", "book"), "measure": ("measure",), "limit": ("limit",), "warn_at": ("warnat",)}
LIKE_WARN_AT = re.compile(r"(?i)wa?rn|wran|alert|amber|soft|thresh|trigger")
NAMED = ("gross", "net", "day_loss", "worst_scenario_pnl")
MEASURE = re.compile(rf"{'|'.join(NAMED)}|(next_)?(var|es)_\d+(_\d+)?(_(close|\d+[a-z][a-z\d]*))?")
EXAMPLES = ("next_var_99", "next_es_97_5", "next_var_99_1session", *NAMED)


class Limit(NamedTuple):
    portfolio: str
    measure: str  # a field of the rows
    amount: float
    warn_at: float | None = None  # a share of the amount
    place: str = ""  # where it was given, such as "limits.csv, line 3", for an error that can only come later


def read_limits(source: Source) -> list[Limit]:
    with without_options():
        listing = Listing(source, "limits", ROLES, "portfolio", "measure", "limit")
    for name in () if "warn_at" in listing.columns else filter(LIKE_WARN_AT.search, listing.unread):
        raise InputError(f"{listing.table.name} has a column {name!r}. Call it warn_at, or drop it.")
    cells = *map(listing.texts, ("portfolio", "measure", "limit")), *map(listing.numbers, ("limit", "warn_at"))
    limits = []
    for row, (portfolio, measure, written, amount, share) in enumerate(zip(*cells, strict=True)):
        if not MEASURE.fullmatch(measure.lower()):
            raise listing.error(row, f"{measure!r} is no measure. {_measure_cure(measure.lower())}")
        if not 0 < amount < math.inf or "%" in written:
            raise listing.error(row, f"The limit is {written}. Give a positive amount of money, even for a loss.")
        if share <= 0 or share >= 1:
            meant = share if 1 < share < 100 else 80
            cure = f"Give a share of the limit above 0 and below 1, such as {meant / 100:g} or {meant:g}%"
            raise listing.error(row, f"warn_at is {share:g}. {cure}.")
        warn_at = None if math.isnan(share) else share
        limits.append(Limit(portfolio, measure.lower(), amount, warn_at, listing.place(row)))
    listing.refuse_repeats([each[:3] for each in limits], lambda key: f"This limit on {key[1]} of {key[0]!r}")
    return limits


def _measure_cure(measure: str) -> str:
    """
    >>> _measure_cure("next var 97.5%"), _measure_cure("gros")
    ('Did you mean next_var_97_5?', 'Did you mean gross?')
    """
    mended = re.sub(r"[\W_]+|(?<=var)(?=\d)|(?<=es)(?=\d)", "_", measure).strip("_")
    near = [mended] if MEASURE.fullmatch(mended) else difflib.get_close_matches(mended, NAMED, 1, 0.7)
    return f"Did you mean {near[0]}?" if near else f"Give one such as {', '.join(EXAMPLES)}."
