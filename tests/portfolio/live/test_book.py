"""The copy of the positions, and the table that is printed of them, with no broker."""

from dataclasses import replace

import pandas as pd
import pytest

from tests.portfolio.books import LEVELS, held
from tests.portfolio.live.test_processor import rows_of
from tests.portfolio.sample import (
    FIRM_CONFIG,
    FIRM_FILE,
    LAST,
    STATE,
    copy_of,
    desk_after_a_split,
    fetched,
    forecasts,
    message,
    position,
    split_rows,
)
from tests.support import SAMPLES
from tickvar.portfolio.live.book import fingerprint, open_book
from tickvar.portfolio.live.positions import positions_table
from tickvar.portfolio.live.processor import PortfolioProcessor
from tickvar.portfolio.snapshot import open_state

ROWS = split_rows()
AMOUNTS = ["timestamp", "portfolio", "positions", "gross", "net", "pnl"]
CSV = """portfolio,symbol,quantity,multiplier,value,currency,timestamp
firm,SPY,-30.0,,,,
firm,SPY,60.0,,,,2024-01-01 04:10:00+00:00
firm/america,SPY,,,-100000.0,,
firm/america,SPY,,,300000.0,,2024-01-01 04:20:00+00:00
firm/asia,SAP,-2.0,25.0,,EUR,2024-01-01 02:30:00+00:00
firm/europe,SAP,40.0,25.0,,EUR,2024-01-01 02:30:00+00:00
"""


def afresh(copy=None, warm=None, file=FIRM_FILE):
    config = FIRM_CONFIG if warm else replace(FIRM_CONFIG, horizons=())
    processor = PortfolioProcessor(config, warm, "", open_book(copy or copy_of(desk_after_a_split())))
    if file is not None:
        processor.read_file(file)
    return processor


def amounts(processor, first, last=300, since=200):
    """From the bar `since` on, after reading from the bar `first`."""
    processor.take_forecasts(forecasts(first, last, ROWS))
    rows = rows_of(processor.process(LAST, processor.offsets.positions))
    rows = rows.loc[rows.timestamp >= ROWS.timestamp[3 * since], AMOUNTS]
    return rows.sort_values(["timestamp", "portfolio"], ignore_index=True).astype({"portfolio": str})


def warmed(bars):
    processor = PortfolioProcessor(FIRM_CONFIG, None, "")
    processor.read_file(held("firm/europe", is_quantity=True, SAP=1) + held("firm/america", SPY=5))
    processor.take_forecasts(forecasts(0, bars, ROWS))
    processor.process(LAST, {})
    processor.offsets.forecasts.clear()
    return processor.saved()


@pytest.mark.parametrize(
    ("first", "start"),
    [
        (0, afresh),
        (180, afresh),
        (0, lambda: afresh(file=None)),
        (0, lambda: afresh((SAMPLES / "positions-2.state").read_bytes())),
        (180, lambda: afresh(warm=warmed(100))),
        (0, lambda: afresh(warm=warmed(170))),
    ],
    ids=["the split is read again", "it has expired", "no file", "released", "warmed before it", "warmed past it"],
)
def test_a_fresh_start_from_the_copy_has_the_amounts_of_a_desk_that_never_stopped(first, start):
    pd.testing.assert_frame_equal(amounts(start(), first), amounts(desk_after_a_split(), 200))


def test_history_before_a_split_is_valued_with_the_quantity_of_its_day():
    rows = amounts(afresh(), 0, 200, since=1)
    closes = ROWS[3:600].pivot(index="timestamp", columns="symbol", values="close")
    shares = 250 * (1 + 3 * (closes.index >= ROWS.timestamp[3 * 150]))
    assert rows.net[rows.portfolio == "firm/europe"].tolist() == pytest.approx([*shares * closes.SAP * closes.EURUSD])


@pytest.mark.parametrize("first", [0, 180])
def test_changes_after_a_fresh_start_meet_the_times_and_splits_of_the_copy(first):
    changes = [
        position("SPY", 60, "firm", quantity=999),  # older than the position in force
        position("SAP", 90, "firm/options", value=999),  # older than its closing
        position("SAP", 110, "firm/late", quantity=100, currency="EUR"),  # before the split
        position("SAP", quantity=8),
    ]
    edited, both = held("firm/america", SPY=-7e5), [desk_after_a_split(), afresh(file=None)]
    for processor in both:
        processor.read_file(edited)
        processor.take_positions(fetched(changes, range(6, 10), [0] * 4))
    pd.testing.assert_frame_equal(amounts(both[1], first), amounts(both[0], 200))


def test_the_fingerprint_changes_whenever_the_copy_would():
    processor, seen = PortfolioProcessor(FIRM_CONFIG, None, ""), {}
    processor.read_file(held("firm", is_quantity=True, SAP=1) + held("firm", 30, SPY=1) + held("firm", 60, SPY=2))
    for bar in range(0, 200, 10):
        if bar == 80:
            processor.take_positions(message(position("SPY", value=5), sent=105))
        processor.take_forecasts(forecasts(bar, bar + 10, ROWS))
        processor.process(LAST, {})
        book = open_book(copy_of(processor))
        own = [each[:5] for each in book.held], book.pending, book.undated, book.splits
        assert seen.setdefault(repr(fingerprint(processor.engine, processor.offsets)), own) == own
    assert len(seen) == 6


def test_the_state_and_the_copy_print_one_table_which_reads_back_as_the_same_book(tmp_path):
    saved, book = desk_after_a_split().saved(), open_book(copy_of(desk_after_a_split()))
    for source in (
        PortfolioProcessor(open_state(saved)[1], saved, ""),
        PortfolioProcessor(book.config(), None, "", book),
    ):
        assert positions_table(source).to_csv(index=False) == CSV
    (tmp_path / "book.csv").write_text(CSV)
    new = PortfolioProcessor(FIRM_CONFIG, None, "")
    new.read_file(new.engine.read(tmp_path / "book.csv"))
    expected = amounts(desk_after_a_split(), 200, since=220)
    pd.testing.assert_frame_equal(amounts(new, 0, since=220), expected[expected.positions > 0].reset_index(drop=True))


def test_positions_are_printed_from_state_of_version_1():
    config = open_state(STATE.read_bytes())[1]
    table = positions_table(PortfolioProcessor(config, STATE.read_bytes(), ""))
    assert config.levels == LEVELS
    assert (
        table.to_csv(index=False, header=False) == "book,A,,,1000000.0,,\nbook,C,100.0,,,,2024-01-01 02:30:00+00:00\n"
    )
