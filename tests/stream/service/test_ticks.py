"""Bars built in the service, beside those that a replay builds from the same file."""

import msgspec
import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.rig import assert_same_rows, trades
from tests.state.samples import assert_carries_on
from tests.stream.service.sample import SAMPLE_SETTINGS, LocalWorker
from tests.support import SAMPLES
from tickvar.bars.instruments import Instruments
from tickvar.errors import InputError
from tickvar.io.writing import json_rows
from tickvar.stream.kafka.events import Events, Origin
from tickvar.stream.service.bar_stage import BarOptions, BarStage

MINUTES, ZONE = BarOptions("1min"), "America/New_York"
THE_END = [{"timestamp": f"2024-03-05T00:00:0{second}Z", "heartbeat": True} for second in (0, 1)]


def replayed(fit, source, zone=None, **options):
    with tickvar.Engine(params=fit, refit_every=0, timezone=zone) as engine:
        return engine.run(tickvar.read_bars(source, zone, **options))


def trade(clock, price=100.0, day="2024-03-01"):
    return {"timestamp": f"{day}T{clock}Z", "symbol": "A", "price": price}


def quotes():
    table = trades(1500)
    table = table.assign(bid=table.price - 0.01, ask=table.price + 0.01).drop(columns=["price", "size"])
    table.loc[50::70, "bid"], table.loc[60::70, "ask"], table.loc[65::70, "ask"] = 0, np.nan, 50
    return table


def minutes():
    return tickvar.read_bars(trades(3000), bar="1min")


def closes_with_splits():
    table = minutes()[["timestamp", "symbol", "close"]].assign(split=2.0)
    return table.assign(close=table.close / table.groupby("symbol").split.cumprod())


CASES = {
    "trades": (lambda: trades(1500), {"bar": "1min", "regular_hours": "09:30-16:00"}),
    "quotes": (quotes, {"bar": "30s"}),
    "bars": (minutes, {"bar": "5min", "stamped": "end", "source_bar": "1min", "regular_hours": "09:30-16:00"}),
    "closes": (lambda: minutes()[["timestamp", "symbol", "close"]], {"bar": "5min"}),
    "splits": (closes_with_splits, {"bar": "5min"}),
}


@pytest.mark.parametrize("case", CASES)
def test_rows_equal_a_replays_through_restarts(fit, case):
    table, options = CASES[case][0](), CASES[case][1]
    settings = {"bar_options": BarOptions(**options), "params": fit, "refit_every": 0, "timezone": ZONE}
    messages, worker = [*json_rows(table), *THE_END], LocalWorker(**settings)
    for part in np.array_split(np.array(messages, object), 7):
        rows, worker = worker.rows, LocalWorker(worker.records, **settings)
        worker.rows = rows
        worker.take(list(part))
        assert not worker.dead_letters
    assert_same_rows(worker.table(), replayed(fit, table, ZONE, **options))


def test_closes_alone_give_no_range():
    stage, closes = BarStage(BarOptions("2min"), Instruments()), Events.blank([Origin(0, 0, 0, b"")] * 4)
    closes.symbols[:], closes.times[:], closes.value("close")[:] = "A", np.arange(4) * 60 * 10**9, range(100, 104)
    bar = stage.take(closes, [])
    assert bar.value("close").tolist() == [101]
    assert np.isnan([bar.value(name) for name in ("open", "high", "low", "volume", "adjustment")]).all()


def test_disorder_inside_the_allowance_changes_nothing(fit):
    table = trades(1500).drop_duplicates("timestamp")
    delays = pd.to_timedelta(np.random.default_rng(1).uniform(0, 2, len(table)), "s")
    arrived = table.iloc[np.argsort((table.timestamp + delays).to_numpy("M8[ns]"))]
    assert not arrived.timestamp.is_monotonic_increasing
    worker = LocalWorker(bar_options=MINUTES, params=fit, refit_every=0)
    worker.take([*json_rows(arrived), *THE_END])
    assert_same_rows(worker.table(), replayed(fit, table))


@pytest.mark.parametrize("day", ["2024-03-02", "2025-03-01", "2200-01-01"])
@pytest.mark.parametrize("place", [0, 100])
@pytest.mark.parametrize("fields", [{"heartbeat": True}, {"symbol": "NEW", "price": 1}])
def test_a_repeated_stamp_from_the_future_makes_no_tick_late(fit, day, place, fields):
    table, settings = trades(300), {"bar_options": MINUTES, "params": fit, "refit_every": 0}
    ticks, first = list(json_rows(table)), LocalWorker(**settings)
    first.take(ticks[:place] + [{"timestamp": f"{day}T00:00:00Z"} | fields] * 2)
    second = LocalWorker(first.records, **settings)
    second.rows = first.rows
    second.take(ticks[place:] + THE_END)
    assert [each.reason for each in first.dead_letters + second.dead_letters] == ["future"] * 2
    assert_same_rows(second.table(), replayed(fit, table))


def test_a_live_stamp_a_little_ahead_of_the_clock_makes_no_tick_late():
    worker, now = LocalWorker(bar_options=BarOptions("1s"), model="garch"), pd.Timestamp.now("UTC")
    stamps = [now + pd.Timedelta(seconds=each) for each in (-10, -9, 45, -8, -7, 0)]
    worker.take([{"timestamp": each.isoformat(), "symbol": "A", "price": 100} for each in stamps])
    assert ([each.origin.offset for each in worker.dead_letters], len(worker.rows), worker.dropped) == ([2], 4, {})


def test_a_bar_comes_from_the_message_that_closed_it_and_drops_are_counted_once():
    worker, beat = (
        LocalWorker(bar_options=MINUTES, model="garch"),
        {"timestamp": "2024-03-01T14:31:02Z", "heartbeat": True},
    )
    worker.take([trade("14:30:10"), trade("14:30:50", 100.01), trade("14:31:01"), beat, trade("14:30:59"), beat])
    assert ([row["close"] for row in worker.rows], worker.sent, worker.dropped) == ([100.01], [3], {"late": 1})
    restarted = LocalWorker(worker.records, bar_options=MINUTES, model="garch")
    restarted.take([trade("14:30:58")])
    assert restarted.dropped == {"late": 1}


def test_a_day_that_clocks_shorten_is_closed_by_the_first_message_after_it():
    worker = LocalWorker(bar_options=BarOptions("1d"), model="garch", timezone=ZONE)
    worker.take([trade(clock, day="2024-03-11") for clock in ("03:59:00", "04:00:01", "04:00:02", "04:00:03")])
    assert worker.sent == [2]


def test_without_bar_a_tick_is_refused_with_the_cure_and_a_bars_other_fields_are_ignored():
    worker, bar = LocalWorker(model="garch"), trade("14:30:00", "n/a") | {"close": 1}
    worker.take([trade("14:30:00"), {"timestamp": 1, "symbol": "A", "bid": 1}, THE_END[0], bar])
    assert [(each.reason, "--bar" in each.detail) for each in worker.dead_letters] == [("not_a_bar", True)] * 3
    assert len(worker.rows) == 1


def test_a_bad_tick_gets_its_reason():
    worker = LocalWorker(bar_options=MINUTES, model="garch")
    worker.take([{"heartbeat": True}, trade("14:30:00", None), trade("14:30:00", "inf")])
    worker.take([trade("14:30:00", "high")])
    assert [each.reason for each in worker.dead_letters] == [
        "missing_timestamp",
        "missing_price",
        "malformed",
        "malformed",
    ]


@pytest.mark.parametrize(
    ("before", "after", "complaint"),
    [
        (MINUTES, BarOptions("5min"), "bar 1min, not 5min"),
        (MINUTES, None, "bar 1min, not None"),
        (None, MINUTES, "bar None, not 1min"),
        (MINUTES, BarOptions("60s", "09:30-16:00"), "regular_hours None, not 09:30-16:00"),
    ],
)
def test_other_settings_are_refused_even_before_a_bar_has_closed(before, after, complaint):
    worker = LocalWorker(bar_options=before, model="garch")
    worker.take([trade("14:30:00") | {"close": 1}])
    with pytest.raises(InputError, match=f"made with {complaint}.*To start afresh"):
        LocalWorker(worker.records, bar_options=after, model="garch")


@pytest.mark.parametrize(
    ("options", "cure"), [({"stamped": "end"}, "--source-bar"), ({"source_bar": "2min"}, "multiple")]
)
def test_options_that_make_no_bars_are_refused(options, cure):
    with pytest.raises(InputError, match=cure):
        BarOptions("5min", **options)


@pytest.mark.parametrize("version", [1, 2])
def test_open_bars_of_each_version_carry_on_as_they_did(version):
    sample = msgspec.msgpack.decode((SAMPLES / f"open-bars-{version}.msgpack").read_bytes())
    worker = LocalWorker(sample["records"], bar_options=MINUTES, **SAMPLE_SETTINGS)
    worker.take(sample["ticks"])
    assert [each.reason for each in worker.dead_letters] == ["future"]
    assert worker.rows
    assert_carries_on(worker.rows, sample["rows"])


def test_a_file_and_kafka_agree_through_a_kill(rig, fit, fixed, tmp_path):
    table, options = trades(4000), ("--bar", "10s", "--regular-hours", "09:30-16:00", "--timezone", ZONE)
    table.to_parquet(tmp_path / "trades.parquet")
    expected = replayed(fit, tmp_path / "trades.parquet", ZONE, bar="10s", regular_hours="09:30-16:00")
    first = rig.serve(*fixed, *options).ready()
    rig.publish(table[:2000])
    rig.forecasts(len(expected) // 4)
    dropped = first.metric("ticks_dropped_total")
    assert dropped["outside_hours"] == (table.timestamp < "2024-03-01T14:30Z").sum()
    assert dropped["bad_print"]
    first.kill()
    rig.serve(*fixed, *options)
    rig.publish(table[2000:])
    for partition in range(rig.partitions):
        rig.send(*THE_END, partition=partition)
    assert_same_rows(rig.forecasts(len(expected)), expected)
    assert rig.dead_letters() == []
