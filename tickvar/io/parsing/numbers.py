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
DECORATED = r"^[-+(]?[$€£¥]?\d+([.,]\d{3})*[.,]\d+ ?[%KMB$€£)]?$"  # a number with a mark, and so no date
THIRTY_SECONDS = r"^(?P<whole>\d{1,3})['-](?P<ticks>[0-2]\d|3[01])(?P<part>[0-8+]?)$"
EIGHTHS = {"": 0, "0": 0, "1": 1, "2": 2, "3": 3, "4": 4, "5": 4, "+": 4, "6": 5, "7": 6, "8": 7}  # of a 32nd
_NULLS, _NO_TEXT = pa.array(NULLS), pa.scalar(None, pa.string())


def decimal_mark(table: Table, columns: Iterable[int]) -> str:
    """The mark that the sample proves in these columns; failing that, in its others, or in the rest of the table."""
    texts = [k for k in columns if is_text(table.sample.columns[k])]
    if _in_32nds(table.sample, texts):
        return "32nds"
    doubt = None
    for batch in table.scan(texts):
        own = [batch.columns[k] for k in texts if is_text(batch.columns[k])]
        if mark := _proved(own):
            return mark
        for column in own:
            # A point is doubted only beside semicolons, the separator of those who write 1.234 for a thousand.
            either = pc.match_substring_regex(column, EITHER)
            unusual = either if table.separator == ";" else pc.and_(either, pc.match_substring(column, ","))
            if doubt is None and pc.any(unusual).as_py():
                doubt = batch, column, unusual
        if batch is table.sample:
            others = (each for each in batch.columns.values() if texts and is_text(each))
            if mark := _proved(each.filter(pc.match_substring_regex(each, DECORATED)) for each in others):
                return mark
        if doubt is None:
            return "."
    if doubt:
        doubt[0].refuse(*doubt[1:], "may have decimals or thousands. Pass --decimal . or --decimal ,")
    return "."


def _proved(columns: Iterable[pa.Array]) -> str | None:
    votes = {".": 0, ",": 0}
    for column in columns:
        sure = column.filter(pc.invert(pc.match_substring_regex(column, EITHER)))
        for mark, proof in PROOF.items():
            votes[mark] += pc.sum(pc.match_substring_regex(sure, proof), min_count=0).as_py()
    return "," if votes[","] > votes["."] else "." if votes["."] else None


def _in_32nds(batch: Batch, texts: list[int]) -> bool:
    """110'315 is also how the Swiss write thousands, but those pass through 110'999 on the way to 111'000."""
    marked = [each.filter(pc.match_substring_regex(each, r"^\d+['-]\d")) for each in (batch.columns[k] for k in texts)]
    cells = {cell for column in marked for cell in column.to_pylist()}
    found = [re.fullmatch(THIRTY_SECONDS, cell) for cell in cells]
    if not cells or not all(found):
        return False
    parts = [each.groupdict() for each in found if each]
    crosses = len({each["whole"] for each in parts}) > 1 and {each["part"] for each in parts} <= {*"0257"}
    if (crosses and len(cells) > 4) or any("-" in cell or not re.search(r"'\d{3}", cell) for cell in cells):
        return True
    for column in (batch.columns[k] for k in texts):
        cure = "may be in 32nds, or have thousands. Pass --decimal 32nds or --decimal ."
        batch.refuse(column, pc.match_substring_regex(column, THIRTY_SECONDS), cure)
    return False


def _from_32nds(text: pa.Array) -> pa.Array:
    def spelled(cell: str) -> str:
        found = re.fullmatch(THIRTY_SECONDS, cell)
        return repr(int(found["whole"]) + (int(found["ticks"]) + EIGHTHS[found["part"]] / 8) / 32) if found else cell

    coded = text.dictionary_encode()
    return pa.array(map(spelled, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def numbers(batch: Batch, k: int, decimal: str, in_percent: bool = False) -> Floats:
    """A column as floats, NaN where it is empty. 1.5% is 0.015, unless the result is to be `in_percent`."""
    column = batch.columns[k]
    if is_text(column):
        column = _parsed(batch, pc.utf8_rtrim(column, "% ") if in_percent else column, decimal)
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
    return pc.if_else(pc.is_in(pc.ascii_lower(text), _NULLS), _NO_TEXT, text)


def _parsed(batch: Batch, column: pa.Array, decimal: str) -> pa.Array:
    text = blanked(column)
    if decimal == "32nds":
        text, decimal = _from_32nds(text), "."
        batch.refuse(column, pc.match_substring(text, "'"), "is not in 32nds. Mend it, or pass --decimal .")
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
    """Without the apostrophe that keeps a spreadsheet from taking it for a formula or a number.

    >>> [as_text(each) for each in ("'=X", "'600000", '="0700"', "'t Hart")]
    ['=X', '600000', '0700', "'t Hart"]
    """
    return re.sub(r"""^'(?=[=+\-@\t\r\d])|^="(\w+)"$""", r"\1", text)


def symbols(batch: Batch, k: int) -> tuple[list[str], Ints]:
    """The distinct symbols, and each row's place among them. A missing one is empty."""
    column = batch.columns[k]
    if pa.types.is_nested(column.type):
        batch.refuse(column, column.is_valid(), "is no name. Give text")
        column = pa.nulls(len(column))
    if not pa.types.is_dictionary(column.type):
        column = column.cast(pa.string()).fill_null("").dictionary_encode()
    names = [unicodedata.normalize("NFC", as_text(name.strip(SPACES))) for name in column.dictionary.to_pylist()]
    codes = column.indices.to_numpy()
    if any(long := [len(name) > LONGEST_SYMBOL for name in names]):
        batch.refuse(column, np.array(long)[codes], f"has over {LONGEST_SYMBOL} characters. Give a shorter symbol")
    return names, codes
