"""Tables of several blocks side by side, each with its own dates, as Bloomberg's add-in writes them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import pyarrow as pa

from tickvar.errors import InputError
from tickvar.io.formats.header import Header
from tickvar.io.formats.table import Batch, Table, Wanted
from tickvar.io.parsing.aliases import NULLS, PRICES, TIME_ROLES, is_dated, meaning, words_of
from tickvar.io.parsing.content import cells_of, is_digits, kind_of
from tickvar.io.parsing.numbers import as_text

NUMBERED = re.compile(r"(?<=[^\W\d])[._ ]?\d{1,4}$|^Unnamed: \d+$")  # as pandas tells equal names apart


def spans_of(table: Table) -> list[range]:
    """The columns of each block; none unless there are several."""
    names = [NUMBERED.sub("", name) for name in table.header.names]
    kinds = [kind_of(table.sample.columns[k]) for k in range(len(names))]
    dates = [k for k, kind in enumerate(kinds) if _holds_dates(table, k, names[k], kind)]
    numeric = [k for k, kind in enumerate(kinds) if k not in dates and (kind == "number" or _has_name(names[k], kind))]
    if len(dates) < 2 or not numeric:
        return []
    period = dates[1] - dates[0]
    starts = [k - dates[0] for k in dates]  # where the dates are not each block's first column
    is_regular = starts == list(range(0, len(dates) * period, period)) and dates[0] < period
    if not (is_regular and (numeric[-1] < dates[-1] or (names[0] and names[0] == names[period]))):
        starts = dates
    spans = [range(*each) for each in pairwise([*starts, len(names)])]
    spans = [span for span in spans if any(k in span for k in numeric)]
    priced = {any(_is_price(names[k]) for k in span) for span in spans}
    is_alike = len({names[k] for k in dates}) == 1 and (names[dates[0]] or is_regular or len(priced) == 1)
    if not any(names):
        is_alike = is_regular and len(names) - dates[-1] in (period, period - 1)
    return spans if len(spans) > 1 and (is_alike or (any(names) and len(priced) == 1) or _symbols(table, spans)) else []


def blocks_of(table: Table, spans: list[range]) -> list[Table]:
    symbols = _symbols(table, spans)
    blocks = [_block(table, span, symbol) for span, symbol in zip(spans, symbols or [""] * len(spans), strict=True)]
    for block, span in zip(blocks, spans, strict=True):
        roles = [meaning(name)[0] for name in block.header.names]
        is_bare = not any(name and not role for name, role in zip(block.header.names, roles, strict=True))
        is_field = any(role in PRICES and len(name) > 3 for name, role in zip(block.header.names, roles, strict=True))
        if not (symbols or "symbol" in roles or any(block.header.symbols)) and (is_bare or is_field):
            cause = (
                f"has {len(spans)} blocks with dates of their own, and no symbol for the one at column {span[0] + 1}"
            )
            cure = "Put each one's symbol in a row above it, or read one, as in --columns close=2 --symbol NAME"
            raise InputError(f"{table.name} {cause}. {cure}.")
    return blocks


def _has_name(name: str, kind: str) -> bool:
    return bool(name) and kind in ("empty", "stamp")


def _is_price(name: str) -> bool:
    return meaning(name)[0] in PRICES and len(name) > 3


def _holds_dates(table: Table, k: int, name: str, kind: str) -> bool:
    is_named = meaning(name)[0] in ("timestamp", "date", "time") and len(name) > 3
    if kind not in ("date", "stamp"):  # a spreadsheet's serial days, or a block that starts late
        return is_named and kind in ("number", "empty") and meaning(name)[0] == "date"
    cells = cells_of(table.sample.columns[k])
    if is_digits(table, k) and kind == "stamp":
        return is_named
    return is_named or (not words_of(name) & {"expiry", "expiration", "maturity"} and len(set(cells)) == len(cells))


def _symbols(table: Table, spans: list[range]) -> list[str]:
    """From the highest row of the header that has one name for each block, and another for each."""
    for row in table.heads or (table.header.symbols, table.header.names):
        cells = [_names_in(row[span.start : span.stop]) for span in spans]
        labels = set.intersection(*cells)
        own = [each - labels for each in cells]
        if all(len(each) == 1 for each in own) and len(set.union(*own)) == len(spans):
            names = [each.pop() for each in own]
            if not any(meaning(NUMBERED.sub("", name))[0] and len(name) > 4 for name in names):
                return list(map(as_text, names))
    return []


def _names_in(cells: Sequence[str]) -> set[str]:
    def is_name(cell: str) -> bool:
        bare = NUMBERED.sub("", cell)
        is_time = (meaning(bare)[0] in TIME_ROLES and len(bare) > 3) or "date" in words_of(bare)
        return bare.lower() not in NULLS and not is_time and not is_dated(cell)

    return set(filter(is_name, cells))


def _block(table: Table, span: range, symbol: str) -> Table:
    def own(batch: Batch) -> Batch:
        return batch._replace(columns={k - span.start: each for k, each in batch.columns.items() if k in span})

    def batches(wanted: Wanted, decimal: str) -> Iterator[Batch]:
        kinds: dict[int, pa.DataType] = {k + span.start: kind for k, kind in wanted.items()}
        return map(own, table.batches(kinds, decimal))

    def name_of(name: str) -> str:
        bare = NUMBERED.sub("", name)
        return "" if as_text(name) == symbol or not bare else bare if meaning(bare)[0] and len(bare) > 3 else name

    names, symbols = (each[span.start : span.stop] for each in table.header)
    header = Header(list(map(name_of, names)), [] if symbol else symbols)
    name = f"{table.name}, columns {span.start + 1} to {span.stop}"
    return replace(table, name=name, header=header, sample=own(table.sample), batches=batches, symbol=symbol)
