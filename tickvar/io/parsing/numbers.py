"""Numbers and symbols from cells, in whichever way the file writes them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tickvar.arrays import Floats, Ints
from tickvar.io.formats.table import Batch, Table, is_text
from tickvar.io.parsing.aliases import NULLS

LONGEST_SYMBOL = 200
SPACES = " \t\0\xa0\u2007\u2009\u202f\u3000"
MULTIPLES = {"%": "e-2", "K": "e3", "M": "e6", "B": "e9"}
EITHER = r"^\D*[1-9]\d{0,2}[.,]\d{3}\D*$"  # 1,234 or 1.234
PROOF = {".": r"^[^.]*\.\d[^.,]*$|,\d{2,3},", ",": r"^[^,]*,\d[^.,]*$|\.\d{3}\."}


def decimal_mark(table: Table, columns: Iterable[int]) -> str:
    """The mark that the sample proves, or failing that the rest of the table."""
    texts = [k for k in columns if is_text(table.sample.columns[k])]
    doubt = None
    for batch in table.scan(texts):
        votes = {".": 0, ",": 0}
        for column in (batch.columns[k] for k in texts if is_text(batch.columns[k])):
            either = pc.match_substring_regex(column, EITHER)
            sure = column.filter(pc.invert(either))
            for mark, proof in PROOF.items():
                votes[mark] += pc.sum(pc.match_substring_regex(sure, proof), min_count=0).as_py()
            # A point is doubted only beside semicolons, the separator of those who write 1.234 for a thousand.
            unusual = either if table.separator == ";" else pc.and_(either, pc.match_substring(column, ","))
            if doubt is None and pc.any(unusual).as_py():
                doubt = batch, column, unusual
        if doubt is None or any(votes.values()):
            return "," if votes[","] > votes["."] else "."
    if doubt:
        doubt[0].refuse(*doubt[1:], "may have decimals or thousands. Pass --decimal . or --decimal ,")
    return "."


def numbers(batch: Batch, k: int, decimal: str) -> Floats:
    """A column as floats, NaN where it is empty."""
    column = batch.columns[k]
    if is_text(column):
        column = _parsed(batch, column, decimal)
    elif not any(test(column.type) for test in (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)):
        batch.refuse(column, column.is_valid(), "is not a number. Name another column with --columns")
        column = pa.nulls(len(column), pa.float64())
    elif pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # the direct cast is not correctly rounded
    values: Floats = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return values


def blanked(column: pa.Array) -> pa.Array:
    """Text without the space around it, and null where it says that there is no value."""
    text = pc.utf8_trim_whitespace(column)
    return pc.if_else(pc.is_in(pc.ascii_lower(text), pa.array(NULLS)), None, text)


def _parsed(batch: Batch, column: pa.Array, decimal: str) -> pa.Array:
    text = blanked(column)
    if decimal == ".":
        try:
            return text.cast(pa.float64())
        except pa.ArrowInvalid:
            pass
    text = pc.replace_substring_regex(pc.utf8_normalize(text, "NFKC"), r" ?[$€£¥₹] ?", "")
    text = pc.replace_substring_regex(text, r"^(?:\((.*)\)|−(.*)|(.*\d)-)$", r"-\1\2\3")
    group = "[,' ’]" if decimal == "." else "[.' ’]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})"
    shape = rf"^[-+]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+| ?[%KMB])?|(?i:inf|infinity))$"
    cure = "Mend it, leave it empty, or name the decimal mark with --decimal"
    batch.refuse(column, pc.invert(pc.match_substring_regex(text, shape)), f"is not a number. {cure}")
    text = pc.replace_substring(pc.replace_substring_regex(text, group, ""), ",", ".")
    for letter, exponent in MULTIPLES.items():
        text = pc.replace_substring(text, letter, exponent)
    return text.cast(pa.float64())


def as_text(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return re.sub(r"^'(?=[=+\-@\t\r])", "", text)


def symbols(batch: Batch, k: int) -> tuple[list[str], Ints]:
    """The distinct symbols, and each row's place among them. A missing one is empty."""
    column = batch.columns[k]
    if not pa.types.is_dictionary(column.type):
        column = column.cast(pa.string()).fill_null("").dictionary_encode()
    names = [unicodedata.normalize("NFC", as_text(name.strip(SPACES))) for name in column.dictionary.to_pylist()]
    codes = column.indices.to_numpy()
    if any(long := [len(name) > LONGEST_SYMBOL for name in names]):
        batch.refuse(column, np.array(long)[codes], f"has over {LONGEST_SYMBOL} characters. Give a shorter symbol")
    return names, codes
