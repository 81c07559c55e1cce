"""The live portfolios' state and their changes of position, with no broker."""

import json
import math
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.portfolio.books import MINUTE, START, booked, held
from tests.portfolio.sample import CONFIG, FILE, LAST, ROWS, STATE, forecasts, message, processor_after, write_tables
from tests.state.forging import changed, of_version, pack, unpack
from tests.support import SAMPLES
from tickvar.errors import InputError
from tickvar.portfolio.live.processor import PortfolioProcessor
from tickvar.portfolio.status import portfolio_statuses


def rows_of(tables):
    return pd.concat([each.rows for each in tables], ignore_index=True)


def values(processor):
    return {each["symbol"]: round(each["value"]) for each in portfolio_statuses(processor.engine)[0]["positions"]}


@pytest.mark.parametrize("sample", ["desk-1.msgpack", "portfolios-2.state"])
def test_released_state_carries_on_as_if_it_had_never_stopped(sample):
    resumed, whole = rows_of(processor_after(200, (SAMPLES / sample).read_bytes())[1]), rows_of(processor_after(200)[1])
    assert resumed.pop("day_loss").isna().all()  # the day began before the state had one
    pd.testing.assert_frame_equal(resumed, whole[125:].drop(columns="day_loss").reset_index(drop=True), rtol=1e-4)
    assert resumed.positions.iloc[[0, -1]].tolist() == [1, 2]


def test_files_of_version_1_keep_their_fields(tmp_path):
    for today in write_tables(tmp_path).values():
        sample = pd.read_parquet(SAMPLES / today.name)
        assert len(sample)
        assert json.loads(pq.read_metadata(SAMPLES / today.name).metadata[b"tickvar"])["version"] == 1
        pd.testing.assert_series_equal(pd.read_parquet(today).dtypes[sample.columns], sample.dtypes)


@pytest.mark.parametrize(
    ("config", "saved", "complaint"),
    [
        (replace(CONFIG, horizons=()), STATE.read_bytes, "horizons.*--migrate.*admin positions.*delete"),
        (CONFIG, lambda: of_version(99), "has version 99.*Upgrade"),
        (CONFIG, lambda: STATE.read_bytes()[:-9], "cannot be read"),
    ],
    ids=["other settings", "newer", "damaged"],
)
def test_state_that_does_not_fit_is_refused(config, saved, complaint):
    with pytest.raises(InputError, match=complaint):
        PortfolioProcessor(config, saved(), "the state")


def test_rows_that_were_waiting_are_read_again_after_a_restart():
    processor, _ = processor_after(100)
    processor.take_forecasts(forecasts(100, 110))
    processor.process((START + 104 * MINUTE).value, {})
    assert PortfolioProcessor(CONFIG, processor.saved(), "").offsets.forecasts == {0: 3 * 105}


def test_a_change_with_no_stamp_falls_between_the_forecasts_before_and_after_it_was_sent():
    processor, _ = processor_after(100)
    processor.take_positions(message({"portfolio": "book", "symbol": "C", "value": 5e5}, sent=120))
    processor.take_forecasts(forecasts(100, 140))
    expected = booked(ROWS[: 3 * 140], FILE + held(bar=120, C=5e5), horizons=CONFIG.horizons, limit={"book": 2000.0})[0]
    pd.testing.assert_frame_equal(
        rows_of(processor.process(LAST, {})), expected[100:].reset_index(drop=True), rtol=1e-6
    )


def test_an_old_change_applies_at_once_but_never_over_a_newer_one():
    processor, _ = processor_after(120)
    stamp = (START + 50 * MINUTE).isoformat()
    processor.take_positions(
        message([{"portfolio": "book", "symbol": s, "value": 7, "timestamp": stamp} for s in "AB"])
    )
    assert rows_of(processor.process(LAST, {})).empty
    assert values(processor) == {"A": 7}


def test_a_change_with_no_stamp_is_not_undone_by_an_older_one_that_waits_for_its_bar():
    processor, _ = processor_after(20)
    stamp, position = START + 20.1 * MINUTE, {"portfolio": "book", "symbol": "A"}
    processor.take_positions(message(position | {"value": 10, "timestamp": stamp.isoformat()}))
    processor.take_positions(message(position | {"value": 5000}, 1, stamp.value // 10**6 + 1000))
    processor.process(LAST, {0: 2})
    processor.take_forecasts(forecasts(20, 30))
    processor.process(LAST, {})
    assert values(processor)["A"] == 5000


def test_a_repeated_forecast_counts_once_and_an_unheld_symbol_makes_no_stamp_due():
    processor, _ = processor_after(20, file=held(A=1))
    for batch in (forecasts(20, 21), forecasts(20, 21), forecasts(21, 22).part(1)):
        processor.take_forecasts(batch)
    last = processor.last_timestamp_seen_by(time.monotonic())
    assert rows_of(processor.process(last, {})).pnl.tolist() == [pytest.approx(math.expm1(ROWS.log_return[60]))]


def test_a_transaction_is_bounded_by_what_comes_out():
    processor = PortfolioProcessor(replace(CONFIG, contributions=True), None, "")
    processor.read_file([change for book in range(300) for change in held(str(book), A=1, B=2, C=3)])
    processor.take_forecasts(forecasts(0, 40))
    transactions = iter(lambda: processor.process(LAST, {}), None)
    sizes = [sum(len(each.rows) + len(each.contributions) for each in tables) for tables in transactions]
    assert sum(sizes) == 40 * 300 * 4
    assert max(sizes) < 22_000


def test_an_edited_file_changes_only_what_was_edited():
    processor, _ = processor_after(20, file=held(A=1, B=2, C=3))
    processor.take_positions(message([{"portfolio": "book", "symbol": each, "value": 9} for each in "AB"]))
    processor.process(LAST, {0: 1})
    assert values(processor_after(21, processor.saved(), held(A=1, B=2, C=3))[0]) == {"A": 9, "B": 9, "C": 3}
    assert values(processor_after(21, processor.saved(), held(A=1, B=5))[0]) == {"A": 9, "B": 5}


@pytest.mark.parametrize(
    "text",
    [
        b"",
        b"\xff",
        b'{"portfolio": "b", "symbol": "A"}',
        b'{"portfolio": "b", "symbol": "A", "value": "nan"}',
        b'{"portfolio": "b", "symbol": "A", "value": 1, "timestamp": "now"}',
        json.dumps([{"portfolio": "b", "symbol": f"S{i}", "value": 1} for i in range(2001)]).encode(),
    ],
    ids=["empty", "not text", "no size", "not a number", "no stamp", "too many"],
)
def test_a_bad_change_is_refused_whole(text):
    processor = PortfolioProcessor(CONFIG, None, "")
    processor.take_positions(message(text))
    assert [each.reason for each in processor.dead_letters] == ["bad_position"]
    assert (processor.engine.pending, processor.offsets.undated, processor.engine.holdings.slots) == ([], [], {})


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("correlations", lambda _: np.ones((1, 1), np.float32)),
        ("correlations", lambda values: values * np.nan),
        ("holdings.slot", lambda values: values + 3),
        ("holdings.slot", lambda values: values * 0),
        ("holdings.book", lambda values: values - 1),
        ("holdings.status", lambda values: values + 5),
        ("marks.scored", lambda values: values.astype(float)),
    ],
)
def test_every_shape_and_index_is_checked_even_without_a_checksum(name, change):
    old = unpack(STATE.read_bytes())
    old["arrays"][name] = changed(old["arrays"][name], change)
    with pytest.raises(InputError, match="cannot be read: its field"):
        PortfolioProcessor(CONFIG, pack(old), "the state")
