"""Today's measures in the service, and the days that it makes for a daily model, beside a replay's."""

import json

import msgspec
import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.rig import assert_same_rows, market, saved_fit, sessions
from tests.state.forging import of_version
from tests.stream.service.sample import SAMPLE_SETTINGS, LocalWorker
from tests.support import SAMPLES, run_tickvar
from tickvar.bars.daily import DailyAggregator
from tickvar.bars.instruments import Instrument, Instruments
from tickvar.errors import InputError
from tickvar.io.read_days import read_history
from tickvar.io.writing import json_rows
from tickvar.stream.day_metrics import METRICS, day_metrics
from tickvar.stream.service import daily_stage, processor
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.service.warm_start import warm_states

ZONE = "America/New_York"


def beats(stamp):
    return [{"timestamp": f"{stamp}.{tenth}Z", "heartbeat": True} for tenth in (0, 1)]


def running(worker):
    families = day_metrics([worker.processor.partitions[0].daily_stage.days])
    return {(each.name, each.labels["symbol"]): each.value for family in families for each in family.samples}


def expected_running(table, **options):
    days = tickvar.realized(table, ZONE, **options).drop_duplicates("symbol", keep="last").set_index("symbol")
    days["timestamp"] = days.timestamp.map(pd.Timestamp.timestamp)
    return {
        (f"tickvar_{name}", s): v for column, (name, _) in METRICS.items() for s, v in days[column].dropna().items()
    }


def through_restarts(messages, parts=5, **settings):
    worker = LocalWorker(timezone=ZONE, **settings)
    for part in np.array_split(np.array(messages, object), parts):
        worker.take(list(part))
        assert not worker.dead_letters
        rows, worker = worker.rows, LocalWorker(worker.records, timezone=ZONE, **settings)
        worker.rows = rows
    return worker


def as_ticks(bars):
    ticks = bars.rename(columns={"close": "price"})
    ticks.loc[50::97, "price"] *= 1.2
    return ticks


@pytest.fixture
def daily(tmp_path):
    return {"params": saved_fit(tmp_path / "daily.json", "rv-arfima", "normal", 0.01), "refit_every": 0}


def replayed(days, settings):
    with tickvar.Engine(timezone=ZONE, **settings) as engine:
        return engine.run(days)


@pytest.mark.parametrize("bar", [None, "1min"])
def test_running_measures_equal_a_files_through_restarts(fit, bar, monkeypatch):
    monkeypatch.setattr(daily_stage, "MAX_ENTRIES", 3)
    table = as_ticks(sessions(2, "10s")) if bar else sessions(2)
    messages = [*json_rows(table), *(beats("2024-03-08T20:00:00") if bar else [])]
    worker = through_restarts(messages, 6, bar_options=bar and BarOptions(bar), params=fit, refit_every=0)
    assert b"stage/0/days" in worker.records
    assert 0 < sum(key.startswith(b"stage/0/days/") for key in worker.records) <= 3
    assert running(worker) == expected_running(table, bar=bar)


@pytest.mark.parametrize("version", [1, 2])
def test_released_days_carry_on_and_a_later_version_is_refused(version):
    sample = msgspec.msgpack.decode((SAMPLES / f"days-{version}.msgpack").read_bytes())
    worker = LocalWorker(sample["records"], timezone=ZONE, **SAMPLE_SETTINGS)
    worker.take(sample["bars"])
    assert running(worker) == pytest.approx(expected_running(pd.DataFrame(map(json.loads, sample["all"]))))
    with pytest.raises(InputError, match=r"has version 99.*To start afresh"):
        LocalWorker(worker.records | {b"stage/0/days": b"\1\0\0\0" + of_version(99)}, timezone=ZONE, **SAMPLE_SETTINGS)


@pytest.mark.parametrize("kind", ["days", "bars", "ticks"])
def test_a_daily_model_gives_a_replays_rows_through_restarts(daily, kind):
    table = as_ticks(sessions(6, "50s")) if kind == "ticks" else sessions(6)
    if kind == "bars":
        table.loc[(table.symbol == table.symbol[200]) & (table.index >= 200), "close"] /= 4
        table.loc[200, "split"] = 4
    days = tickvar.realized(table, ZONE)
    assert (days.split == 4).sum() == (kind == "bars")
    if kind == "days":
        days.loc[[2, 3, 4], "realized"] = np.nan
    messages = [*json_rows(days if kind == "days" else table), *beats("2024-03-15T04:00:02") * (kind == "ticks")]
    bar_options = BarOptions.for_days("1d", None, None, None) if kind == "ticks" else None
    worker = through_restarts(messages, 11, bar_options=bar_options, **daily)
    # With no clock, only a symbol's next day closes its last.
    assert_same_rows(worker.table(), replayed(days[:-2] if kind == "bars" else days, daily))


@pytest.mark.parametrize(("hours", "end"), [(None, "03-08T05:00"), ("09:30-10:20", "03-07T15:30")])
def test_a_day_closes_at_midnight_or_with_the_last_bar_of_regular_hours(daily, hours, end):
    worker = LocalWorker(bar_options=BarOptions("15min", hours), timezone=ZONE, **daily)
    worker.take([*json_rows(sessions(1)), *beats(f"2024-{end}:01")])
    assert not worker.rows
    worker.take(beats(f"2024-{end}:02"))
    days = tickvar.realized(sessions(1), ZONE, bar="15min", regular_hours=hours)
    assert_same_rows(worker.table(), replayed(days, daily))


def test_the_day_that_history_leaves_open_is_carried_on(daily, tmp_path):
    bars, worker = sessions(5), LocalWorker(timezone=ZONE, **daily)
    bars[:300].to_parquet(tmp_path / "history.parquet")
    history = read_history([tmp_path / "history.parquet"], worker.processor.warm_days)
    worker.processor.warm = warm_states(worker.core.settings, (chunk.bars for chunk in history))
    worker.take(bars[300:310])
    restarted = LocalWorker(worker.records, timezone=ZONE, **daily)
    restarted.take(bars[310:])
    columns = ["timestamp", "symbol", "log_return", "next_var_long_99"]
    assert_same_rows(restarted.table()[columns], replayed(tickvar.realized(bars, ZONE), daily)[4:-2][columns])


def test_daily_history_passes_by_the_options_of_the_topic(tmp_path):
    tickvar.realized(sessions(3), ZONE).rename(columns={"realized": "rv"}).to_csv(tmp_path / "days.csv", index=False)
    options = {"realized": "rv", "bar": "1min", "regular_hours": "09:30-16:00"}
    ((days, _),) = read_history([tmp_path / "days.csv"], DailyAggregator(Instruments(Instrument(ZONE))), **options)
    assert days.realized.notna().sum() == 6


def test_a_model_of_returns_alone_takes_bars_for_days_unless_it_builds_them():
    plain, bar_options = (
        LocalWorker(model="sv", timezone=ZONE),
        LocalWorker(model="sv", timezone=ZONE, bar_options=BarOptions("1min")),
    )
    plain.take(sessions(1)[:4])
    bar_options.take(sessions(2))
    assert [(each.reason, "--bar 1d" in each.detail) for each in plain.dead_letters] == [("not_a_day", True)] * 2
    assert [row["close"] for row in bar_options.rows] == list(tickvar.realized(sessions(2), ZONE).close[:2])


def test_what_a_daily_model_cannot_take_gets_its_reason(daily):
    def bar(stamp, **more):
        return {"timestamp": f"2024-03-0{stamp}:00Z", "symbol": "A", "close": 100} | more

    worker = LocalWorker(**daily)
    worker.take([bar("1T00:00", realized=1e-4), bar("1T10:00", realized=1e-4), bar("2T00:00", realized=-1)])
    worker.take([bar("1T19:00", realized=None), bar("2T00:00", realized="high")])
    worker.take([bar("4T10:00"), bar("4T09:00"), bar("4T11:00", close=0)])
    reasons = ["malformed", "not_a_day", "malformed", "not_a_day", "late", "nonpositive_price"]
    assert ([each.reason for each in worker.dead_letters], len(worker.rows)) == (reasons, 1)
    bar_options, other = LocalWorker(bar_options=BarOptions("1min"), **daily), LocalWorker(model="garch")
    bar_options.take([bar("1T00:00", realized=1e-4)])
    other.take([bar("1T00:00", realized="n/a")])
    assert "serve without --bar" in bar_options.dead_letters[0].detail
    assert len(other.rows) == 1


def test_a_message_that_closes_many_bars_adopts_only_the_fits_whose_snapshots_fit(refit_process, monkeypatch):
    monkeypatch.setattr(processor, "MAX_SNAPSHOTS", 2)
    worker, bars = LocalWorker((), refit_process, BarOptions("1min"), **SAMPLE_SETTINGS), market(5, 310)
    worker.take(bars[: 303 * 5])
    worker.await_refits()
    assert len(worker.core.refits.pending) == 5
    for minute, waiting in [(303, 3), (304, 1), (305, 0)]:
        worker.written.clear()
        worker.take(bars[minute * 5 : (minute + 1) * 5])
        assert len(worker.core.refits.pending) == waiting
        assert sum(key.startswith(b"symbol/") for key, _ in worker.written) <= 2


def test_space_round_a_symbol_makes_no_second_symbol():
    worker = LocalWorker(model="garch")
    worker.take(
        [{"timestamp": 60 * n, "symbol": name, "close": 1} for n, name in enumerate(["A", "\xa0A", "A\u202f"], 1)]
    )
    assert [row["symbol"] for row in worker.rows] == ["A"] * 3


def test_published_ticks_give_a_replays_days_through_a_kill(rig, daily, tmp_path):
    ticks = as_ticks(sessions(4, "50s"))
    ticks[:400].to_parquet(tmp_path / "ticks.parquet")
    options = "--params", daily["params"], "--refit-every", 0, "--timezone", ZONE, "--bar", "1d"
    sending = "--ticks", "--brokers", rig.brokers, "--bars-topic", rig.topics.bars
    first = rig.serve(*options).ready()
    assert "400 ticks published" in run_tickvar("publish", tmp_path / "ticks.parquet", *sending).stdout
    rig.forecasts(4)
    first.kill()
    second = rig.serve(*options, "--metrics-symbols", 1)
    rig.publish(ticks[400:])
    for partition in range(rig.partitions):
        rig.send(*beats("2024-03-13T04:00:02"), partition=partition)
    assert_same_rows(rig.forecasts(8), replayed(tickvar.realized(ticks, ZONE), daily))
    ((symbol, value),) = second.metric("realized_variance").items()
    assert value == expected_running(ticks)["tickvar_realized_variance", symbol]
    assert rig.dead_letters() == []
