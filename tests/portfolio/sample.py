"""The stored samples of portfolios, from generated forecast rows: `python -m tests.portfolio.sample`."""

import json
from dataclasses import replace

import numpy as np

from tests.portfolio.books import LEVELS, MINUTE, START, held, limits, named_rows, normal_returns, true_rows
from tests.support import SAMPLES, write_new
from tickvar.io.writing import json_rows
from tickvar.portfolio.batch import PortfolioBatch, writing
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.live.book import book_of
from tickvar.portfolio.live.processor import PortfolioProcessor
from tickvar.state import VERSION
from tickvar.stream.kafka.interface import Fetched, Partition

CONFIG = PortfolioConfig(LEVELS, ("10min",)).with_options(limit={"book": 2000.0})
FILE = held(A=1e6, B=-1e6) + held(bar=110, B=0) + held(bar=150, is_quantity=True, C=100)
ROWS = true_rows(normal_returns(200), horizons=[10])
STATE, TABLES = SAMPLES / "desk-1.msgpack", ("rows", "contributions", "events")
LAST = 2**62
FIRM_ROWS = named_rows({"SAP": 170, "SPY": 500, "EURUSD": 1.1}, normal_returns(300), horizons=[10])
FIRM = {
    "positions": [
        {"portfolio": "firm/europe", "symbol": "SAP", "quantity": 1000, "currency": "EUR"},
        {"portfolio": "firm/america", "symbol": "SPY", "value": -1e5},
        {"portfolio": "firm/america", "symbol": "SPY", "value": 3e5, "timestamp": "2024-01-01 03:20"},
    ],
    "base_currency": "USD",
    "roll_up": "/",
    "limits": limits(("firm", "gross", 3e5, 0.5), ("firm", "day_loss", 1e4), ("firm/europe", "next_var_99_10min", 100)),
    "scenarios": {"crash": {"SPY": -0.1}, "euro": {"EURUSD": -0.05}},
}
FIRM_CONFIG = PortfolioConfig(LEVELS, ("10min",), base_currency="USD", roll_up="/")
FIRM_FILE = held("firm/america", SPY=-1e5) + held("firm/america", 260, SPY=3e5)


def fetched(values, offsets, sent, partition=0, keys=None):
    texts = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in values]
    return Fetched(Partition("topic", partition), list(offsets), list(sent), keys or [None] * len(texts), texts)


def message(value, offset=0, sent=0):
    return fetched([value], [offset], [sent])


def forecasts(first, last, rows=ROWS):
    """The messages of these bars, each written in the millisecond of its bar's number."""
    offsets = range(3 * first, 3 * last)
    return fetched(json_rows(rows[3 * first : 3 * last]), offsets, [each // 3 for each in offsets])


def processor_after(bars, saved=None, file=FILE):
    processor = PortfolioProcessor(CONFIG, saved, "the state")
    processor.read_file(file)
    processor.take_forecasts(forecasts(0, bars))
    return processor, processor.process(LAST, {})


def split_rows():
    """Those of the firm, in which SAP splits four for one at bar 150."""
    is_own, bar = FIRM_ROWS.symbol == "SAP", FIRM_ROWS.index // 3
    close = FIRM_ROWS.close.mask(is_own & (bar >= 150), FIRM_ROWS.close / 4)
    return FIRM_ROWS.assign(close=close, split=np.where(is_own & (bar == 150), 4.0, 1.0))


def position(symbol, bar=None, portfolio="firm/europe", **size):
    stamp = {} if bar is None else {"timestamp": (START + bar * MINUTE).isoformat()}
    return {"portfolio": portfolio, "symbol": symbol} | size | stamp


def desk_after_a_split():
    """At bar 200, with positions from a file and from the topic, and with changes of both kinds still waiting."""
    processor = PortfolioProcessor(FIRM_CONFIG, None, "")
    processor.read_file(FIRM_FILE)
    changes = [
        position("SAP", quantity=10, multiplier=25, currency="EUR"),
        position("SAP", 40, "firm/options", value=7e4, currency="EUR"),
        position("SAP", 100, "firm/options", value=0),
        position("SPY", 120, "firm", quantity=-30),
        position("SPY", 250, "firm", quantity=60),
    ]
    processor.take_positions(fetched(changes, range(5), [0] * 5))
    processor.take_forecasts(forecasts(0, 200, split_rows()))
    processor.process(LAST, {0: 5})
    processor.take_positions(message(position("SAP", portfolio="firm/asia", quantity=-50, currency="EUR"), 5, 220))
    return processor


def copy_of(processor):
    return book_of(processor.engine, processor.offsets).encoded()


def firm_after(bars):
    book = PortfolioEngine(**FIRM)
    return book, book.run(FIRM_ROWS[: 3 * bars])


def write_tables(folder):
    paths = {name: folder / f"portfolio-{name}-v1.parquet" for name in TABLES}
    portfolios = PortfolioBatch(PortfolioEngine.configured(replace(CONFIG, contributions=True)))
    portfolios.follow_file(FILE)
    with writing(portfolios, paths):
        portfolios.add(ROWS[: 3 * 115])
        portfolios.finish()
    return paths


if __name__ == "__main__":
    write_new(f"portfolios-{VERSION}.state", processor_after(125)[0].saved())
    write_new(f"positions-{VERSION}.state", copy_of(desk_after_a_split()))
    if not (SAMPLES / f"firm-{VERSION}.state").exists():
        firm_after(150)[0].save(SAMPLES / f"firm-{VERSION}.state")
