import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.rig import assert_same_rows, market
from tests.stream.kafka import vendors
from tests.stream.kafka.reading import PREFIX, encoded
from tests.stream.service.sample import LocalWorker, fetched


@pytest.fixture
def worker():
    return LocalWorker(model="garch", timezone="America/New_York")


def bar(stamp, **more):
    return {"timestamp": stamp, "symbol": "A", "close": 100} | more


def days(worker):
    return [row["timestamp"][:10] for row in worker.rows]


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-01T14:30:00Z",
        "2024-03-01T09:30:00.000-05:00",
        "2024-03-01 09:30",
        "2024-03-01T14:30:00.000000000+0000",
        1709303400,
        1709303400.0,
        "1709303400000",
        1709303400000000000,
    ],
)
def test_stamps_in_every_form(worker, stamp):
    worker.take([{"timestamp": stamp, "close": "100.5", "venue": "X", "split": "train"}], key="é".encode())
    row = worker.rows[0]
    assert (row["timestamp"], row["symbol"], row["close"]) == ("2024-03-01T14:30:00Z", "é", 100.5)
    assert list(row) == worker.core.layout.fields.names
    assert row["log_return"] is row["next_timestamp"] is None
    assert row["split"] == 1


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "malformed"),
        (b"42", "malformed"),
        (b'{"symbol": "\xff"}', "malformed"),
        (b'{"symbol": "\\ud800"}', "malformed"),
        pytest.param(b"[" * 100_000, "malformed", id="nested"),
        pytest.param(b'{"x":' * 50_000, "malformed", id="nested objects"),
        (bar("now"), "malformed"),
        (bar("03/04/2024"), "malformed"),
        (bar("2024-02-30T00:00:00Z"), "malformed"),
        (bar(True), "malformed"),
        (bar(1, close=True), "malformed"),
        (bar(1, symbol=""), "malformed"),
        (bar(1, symbol="A" * 129), "malformed"),
        (bar(1, symbol="A\0B"), "malformed"),
        ([{}] * 10_001, "oversized"),
        (bar(None), "missing_timestamp"),
        (bar(10**30), "missing_timestamp"),
        (bar("9999-01-01T00:00:00Z"), "missing_timestamp"),
        (bar(1, close=None), "missing_price"),
        (bar(1, close="inf"), "missing_price"),
        (bar(1, adjustment=0), "bad_adjustment"),
        (bar(1, split=-4), "bad_adjustment"),
        (bar(1, split="4:1"), "malformed"),
    ],
)
def test_a_bad_message_is_refused_and_leaves_no_state(worker, value, reason):
    worker.take([value])
    assert [each.reason for each in worker.dead_letters] == [reason]
    assert not worker.rows
    assert not worker.core.symbols


def test_a_wrong_year_in_history_blocks_nothing_even_across_a_restart(worker):
    worker.take([bar("2018-01-02"), bar("2018-01-03"), bar("2021-01-04")])
    restarted = LocalWorker(worker.records, model="garch", timezone="America/New_York")
    restarted.take([bar("2018-01-04"), bar("2018-01-05")])
    assert days(worker) + days(restarted) == ["2018-01-02", "2018-01-03", "2018-01-04", "2018-01-05"]
    assert [(each.reason, b"2021" in each.origin.text) for each in restarted.dead_letters] == [("future", True)]


def test_a_real_gap_in_history_loses_no_bar(worker):
    stamps = ["2018-01-02", "2018-01-03", "2018-03-01", "2018-06-01", "2018-06-02"]
    worker.take([bar(stamp) for stamp in [*stamps[:3], "2018-03-01", "2018-01-01", *stamps[3:]]])
    assert days(worker) == stamps
    assert sorted(each.reason for each in worker.dead_letters) == ["late", "repeated_timestamp"]


def test_a_split_is_published_once_though_it_is_held_and_then_in_the_journal(worker):
    rows = []
    for each in (
        bar("2018-01-02"),
        bar("2018-03-01", close=25, split="4"),
        *(bar(f"2018-03-0{day}", close=25) for day in "23"),
    ):
        worker.take([each])
        rows, worker = rows + worker.rows, LocalWorker(worker.records, model="garch", timezone="America/New_York")
    assert [(row["split"], row["log_return"]) for row in rows] == [(1, None), (4, 0), (1, 0), (1, 0)]


def test_a_live_bar_is_never_held_and_one_ahead_of_the_clock_is_refused(worker):
    now = pd.Timestamp.now("UTC")
    worker.take([bar("2018-01-02"), bar((now + pd.Timedelta(hours=1)).isoformat()), bar(now.isoformat())])
    assert pd.Timestamp(worker.rows[1]["timestamp"]) == now
    assert [each.reason for each in worker.dead_letters] == ["future"]


def test_a_gap_in_thousands_of_symbols_is_held_within_the_message_size(worker):
    noise = np.random.default_rng(0)
    for stamp in ("2018-01-02", "2018-03-01"):
        worker.take([bar(stamp, symbol=f"S{number}", note=noise.bytes(4000).hex()) for number in range(300)])
    assert max(size for _, size in worker.written) < 1_000_000
    restarted = LocalWorker(worker.records, model="garch", timezone="America/New_York")
    restarted.take([bar("2018-03-02", symbol=f"S{number}") for number in range(300)])
    assert (len(worker.rows), len(restarted.rows)) == (300, 600)


def test_a_flood_of_bad_bars_is_spread_over_transactions(worker):
    waiting, counts = fetched([b"[%s1]" % (b"1," * 5999)] * 9), []
    while waiting:
        counts.append(len(worker.processor.process(waiting, worker.router).dead_letters))
    assert sum(counts) == 54_000
    assert max(counts) <= 12_000


@pytest.mark.parametrize(
    "message",
    [
        {"Date": 20240313, "Ticker": "A", "Close": 100.5},
        {"Date": "13.03.2024", "Time": "00:00", "Symbol": "A", "Open": 99, "Last": "100.5"},
        {"T": "b", "t": "Mar 13, 2024", "sym": "A", "c": 100.5},
    ],
)
def test_names_and_timestamps_are_read_as_in_a_file(worker, message):
    worker.take([message])
    (row,) = worker.rows
    assert (row["timestamp"], row["symbol"], row["close"]) == ("2024-03-13T04:00:00Z", "A", 100.5)


def test_the_order_of_bars_settles_the_repeated_hour(worker):
    times = pd.date_range("2024-11-03 04:00", periods=24, freq="10min", tz="UTC")
    walls = [bar(each) for each in times.tz_convert("America/New_York").strftime("%F %R")]
    worker.take(walls[:12])
    worker.take(walls[12:])
    assert [pd.Timestamp(row["timestamp"]) for row in worker.rows] == list(times)


def test_a_jump_like_a_split_is_warned_of(worker, caplog):
    worker.take([bar("2024-03-01"), bar("2024-03-04"), bar("2024-03-05", close=14)])
    assert "'A' at 2024-03-05T05:00:00+00:00 goes from 100 to 14" in caplog.text


def test_a_rejected_bar_claims_no_partition_for_its_symbol(worker):
    worker.take([bar(1, close=-1)])
    assert [each.reason for each in worker.dead_letters] == ["nonpositive_price"]
    assert (worker.router.registry.partitions, worker.core.symbols) == ({}, {})


def test_serve_reads_a_vendors_feed_as_a_replay_reads_its_bars(rig, fit, fixed):
    bars = market(1, 40).assign(symbol="A")[["timestamp", "symbol", "close"]]
    messages = [{"result": None, "id": 1}, PREFIX + b"\2A"]
    for time, close in zip(bars.timestamp, bars.close, strict=True):
        start = time.value // 10**6
        finished = vendors.combined(vendors.kline(True, start, repr(close)))
        messages += [vendors.kline(False, start, "1.0"), PREFIX + encoded(finished)]
    rig.create_topics()
    rig.send(*messages)
    served = rig.serve(*fixed, "--fields", vendors.BINANCE).ready()
    with tickvar.Engine(params=fit, refit_every=0) as engine:
        assert_same_rows(rig.forecasts(len(bars)), engine.run(bars))
    assert [(each["offset"], "Avro" in each["detail"]) for each in rig.dead_letters(1)] == [(1, True)]
    assert served.metric("skipped_total") == {"": 41}
