"""Reading the workers' forecasts, in whichever way they are packed."""

import json

import numpy as np
import pytest

from tests.portfolio.books import held
from tests.portfolio.sample import CONFIG, ROWS, fetched
from tickvar.io.writing import json_rows
from tickvar.portfolio import core
from tickvar.portfolio.live.processor import PortfolioProcessor

AWKWARD = ["A", "B", 'a},{"timestamp":"', "{", "é", "C", "back\\slash", "D"]


def packed(rows, size, separator=b","):
    texts = list(json_rows(rows))
    arrays = [b"[%b]" % separator.join(texts[first : first + size]) for first in range(0, len(texts), size)]
    keys = [each.encode() for each in rows.symbol[::size]]
    return fetched(arrays if size > 1 else texts, range(len(keys)), [0] * len(keys), keys=keys)


def waiting(processor):
    rows, symbols = processor.backlog.rows, [*processor.engine.holdings.slots]
    return [(symbols[row["slot"]], row["numbers"][1]) for row in rows]


@pytest.mark.parametrize(("size", "separator"), [(1, b""), (2, b","), (5, b","), (3, b", ")])
@pytest.mark.parametrize("followed", [["A", "C"], AWKWARD[2:5]])
def test_just_the_followed_symbols_rows_are_taken_until_a_position_adds_one(size, separator, followed, monkeypatch):
    monkeypatch.setattr(core, "MAX_FOLLOWED", 0)
    monkeypatch.setattr(core, "MIN_UNHELD", 0)
    rows = ROWS.assign(symbol=np.random.default_rng(size).choice(AWKWARD, len(ROWS)))
    processor = PortfolioProcessor(CONFIG, None, "")
    processor.read_file(held(**dict.fromkeys(followed, 1)))
    for first in (0, 200, 400):
        if first == 400:
            processor.take_positions(fetched([{"portfolio": "book", "symbol": "D", "value": 1}], [0], [0]))
        processor.take_forecasts(packed(rows[first : first + 200], size, separator))
    wanted = rows[rows.symbol.isin(followed) | (rows.symbol == "D") & (rows.index >= 400)]
    assert waiting(processor) == list(zip(wanted.symbol, wanted.close, strict=True))


def test_what_is_no_forecast_is_passed_over_and_spoils_no_other_row():
    good = json.loads(next(iter(json_rows(ROWS))))
    bad = [good | each for each in ({"close": None}, {"close": -1}, {"timestamp": "soon"}, {"next_timestamp": ""})]
    values = [b"", b"\xff", b"[]", b"[1]", b"{}", *bad, [*bad, good]]
    processor = PortfolioProcessor(CONFIG, None, "")
    processor.take_forecasts(fetched(values, range(len(values)), [0] * len(values)))
    assert waiting(processor) == [("A", good["close"])]
