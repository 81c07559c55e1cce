"""A bar's `split`. That name is also given to labels, such as train and test, which are passed over.

It has no aliases, as a vendor's "Stock Splits" or "splitFactor" may stand beside prices that are adjusted already.
"""

import re

import pyarrow as pa
import pyarrow.compute as pc

from tickvar.arrays import Floats
from tickvar.bars.splits import splits_of
from tickvar.errors import InputError
from tickvar.io.formats.table import Batch, is_text
from tickvar.io.parsing.numbers import blanked, numbers

NO_LABEL = r"(?i)^[-+−(.,x× ]*\d|\d[- ]*(:|/|for|to)[- ]*\d|^[-+]?inf(inity)?$"
NUMBER = r"(?i)^[-+−]?(\d[\d.,]*|[.,]\d+|inf|infinity)(e[-+]?\d+)?$"
# Vendors write a ratio either way round, so 4:1 is not guessed at.
CURE = "is not a number. Give the new shares for each old one: 4 for a split of 4 for 1, or 0.1 for one of 1 for 10"


def is_called_split(name: object) -> bool:
    return str(name).strip().casefold() == "split"


def holds_labels(column: pa.Array) -> bool:
    if pa.types.is_nested(column.type):
        return True
    cells = blanked(column.cast(pa.string())).drop_null()
    return len(cells) > 0 and not pc.any(pc.match_substring_regex(cells, NO_LABEL)).as_py()


def splits(batch: Batch, k: int, decimal: str, may_be_labels: bool = True) -> Floats:
    """A column, with NaN where there is no split."""
    if is_text(column := batch.columns[k]):
        text = blanked(column)
        if may_be_labels:
            text = pc.if_else(pc.match_substring_regex(text, NO_LABEL), text, None)
        cure = f"{CURE}. If the column holds no splits, rename it or pass --columns split="
        batch.refuse(column, pc.invert(pc.match_substring_regex(text, NUMBER)), cure)
        batch = batch._replace(columns={k: text})
    return splits_of(numbers(batch, k, decimal))


def split_of(given: float | str | bool) -> float | None:
    """One value, as a message has it.

    >>> split_of(4.0), split_of("4"), split_of("train")
    (4.0, 4.0, None)
    """
    if isinstance(given, float):
        return given
    if isinstance(given, bool) or not re.search(NO_LABEL, given.strip()):
        return None
    try:
        return float(given)
    except ValueError:
        raise InputError(f"the split {given[:64]!r} {CURE}") from None
