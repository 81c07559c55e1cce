"""`--migrate` with no broker, against a worker that had the new settings all along."""

import threading
from concurrent.futures import Future
from types import SimpleNamespace

import msgspec
import numpy as np
import pandas as pd
import pytest

from tests.rig import assert_same_rows, market, saved_fit, sessions
from tests.stream.service.sample import HORIZON_SETTINGS, SAMPLE_SETTINGS, LocalWorker
from tests.support import SAMPLES, bars_of, clustered_returns, market_data
from tickvar.errors import InputError
from tickvar.stream.core import Core
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service import migration
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.service.migration import migrated
from tickvar.stream.service.saved_settings import saved_settings
from tickvar.stream.settings import Settings
from tickvar.stream.snapshot import save_symbol
from tickvar.stream.status import running_scores, status

TOPICS = Topics.named("bars", "forecasts")
BARS, PAST = market(1, 3300), 3000
GARCH = {"model": "garch", "window": 2000, "warm_up": 500, "refit_every": 500}


@pytest.fixture
def worker_after(refit_process):
    """A worker that adopts each fit within 100 bars."""

    def run(bars, **settings):
        worker = LocalWorker(process=refit_process, **settings)
        for first in range(0, len(bars), 100):
            worker.take(bars[first : first + 100])
            worker.await_refits()
        return worker

    return run


@pytest.fixture
def migrate(refit_process):
    def start(records, bar_options=None, **settings):
        core = Core(Settings.chosen(**settings, live=True))
        core.refits.process = refit_process
        updates = migrated(records, core, TOPICS, bar_options, lambda *_: None)
        assert updates
        assert not core.symbols
        records = {key: value for key, value in (records | dict(updates)).items() if value is not None}
        assert migrated(records, core, TOPICS, bar_options, lambda *_: None) == []
        return LocalWorker(records, refit_process, bar_options, **settings)

    return start


def rows_after(worker, bars):
    """With no refit among them."""
    worker.rows, worker.core.refits.process = (
        [],
        SimpleNamespace(submit=lambda *_: Future(), owner=worker.core.refits.process.owner),
    )
    worker.take(bars)
    return worker.table()


def ratios(rows, expected, regex):
    return rows.filter(regex=regex).astype(float) / expected.filter(regex=regex).astype(float)


def sample(name):
    return msgspec.msgpack.decode((SAMPLES / f"{name}.msgpack").read_bytes())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({}, {"model": "gjr", "dist": "normal", "mean": "constant", "levels": (0.975, 0.99), "horizons": ("10min",)}),
        ({"horizons": ("10min",)}, {"model": "auto", "window": 5000, "horizons": ("5min", "10min")}),
        ({"model": "auto"}, {"dist": "empirical", "window": 1500}),
        ({"plain": True}, {}),
        ({}, {"plain": True}),
    ],
)
def test_a_new_model_is_ready_and_close_to_one_that_ran_all_along(worker_after, migrate, old, new):
    before = worker_after(BARS[:PAST], **GARCH | old)
    rows = rows_after(migrate(before.records, **GARCH | new), BARS[PAST:])
    expected, last = rows_after(worker_after(BARS[:PAST], **GARCH | new), BARS[PAST:]), before.table().iloc[-1]
    assert rows.ready.all()
    pd.testing.assert_series_equal(rows.log_return, expected.log_return)
    assert rows.scored.tolist() == list(range(last.scored + 1, last.scored + 301))
    assert (rows.violation_count_long_99 == last.violation_count_long_99 + rows.violation_long_99.cumsum()).all()
    gaps = np.log(ratios(rows, expected, "^(var_.*_99|next_var_.*_99_10min)$")).abs()
    assert (gaps.iloc[0] < 0.2).all()
    assert (gaps.median() < 0.1).all()


def test_a_change_of_model_on_a_real_market_stays_within_a_few_percent(new_engine, migrate):
    bars = pd.read_parquet(market_data("bars/spy_2024.parquet")).assign(symbol="SPY")[:21_000]
    common = {"timezone": "America/New_York", "horizons": ("30min",), "refit_every": 5000}
    old, new = new_engine("garch", **common), new_engine("auto", **common)
    old.run(bars[:20_000])
    worker = LocalWorker(model="garch", **common)
    worker.processor.warm = {"SPY": save_symbol(old._core.symbols["SPY"], worker.core.settings)}
    worker.take(bars[20_000:20_001])
    rows = rows_after(migrate(worker.records, model="auto", **common), bars[20_001:])
    gaps = np.log(ratios(rows, new.run(bars)[20_001:].reset_index(), "^(var_.*_99|next_var_.*_99_30min)$"))
    assert (gaps.iloc[0].abs() < 0.15).all()
    assert (gaps.median().abs() < 0.07).all()


@pytest.mark.parametrize("model", [{}, {"dist": "empirical"}, {"plain": True}])
def test_levels_and_horizons_that_stay_go_on_as_before(worker_after, migrate, model):
    old = GARCH | model | {"levels": (0.999, 0.99), "horizons": ("1h", "10min")}
    new = GARCH | model | {"levels": (0.99, 0.975), "horizons": ("10min", "30min")}
    before = worker_after(BARS[: PAST + 3], **old)
    last, worker = before.table().iloc[-1], migrate(before.records, **new)
    rows, unchanged = rows_after(worker, BARS[PAST + 3 :]), rows_after(before, BARS[PAST + 3 :])
    same = rows.filter(regex="^(fit|ready|scored|volatility|(var|violation_count|uncalibrated_rate)_.*_99)$").columns
    pd.testing.assert_frame_equal(rows[same], unchanged[same], rtol=1e-12)
    same = rows.filter(regex="^(scored|log_return|(next_var|violation_count)_.*_99)_10min$").columns
    pd.testing.assert_frame_equal(rows[same], unchanged[same], rtol=1e-12)

    expected = rows_after(worker_after(BARS[: PAST + 3], **new), BARS[PAST + 3 :])
    assert ratios(rows, expected, "^var_.*_97_5$").stack().between(0.9, 1.1).all()
    assert ratios(rows, expected, "^next_var_.*_30min$").stack(future_stack=True).between(0.75, 1.33).all()
    assert rows.scored_30min.iloc[-1] == len(rows) // 30
    assert (rows.violation_count_long_97_5 == rows.violation_long_97_5.cumsum()).all()

    symbol = worker.core.symbols["S0"]
    assert symbol.head.unscored[:2].tolist() == [0, last.scored]
    assert symbol.horizons[0].scored - symbol.horizons[0].unscored[1] == rows.var_long_97_5_10min.count()
    risks, count = {each.level: each for each in status(worker.core, symbol).risks}, rows.violation_short_97_5.sum()
    assert (risks[0.975].violations, risks[0.975].recent_violations, risks[0.975].recent_bars) == (count, count, 297)
    assert (risks[0.975].expected, risks[0.99].expected) == pytest.approx((297 * 0.025, rows.scored.iloc[-1] * 0.01))
    scores = {each["level"]: each for each in running_scores(worker.core.settings, symbol)}
    assert (scores[0.975]["bars"], scores[0.975]["violations"], scores[0.975]["grade"]) == (297, count, "pass")
    assert 0.8 < scores[0.975]["benchmark_size"] < 1.2
    assert (scores[0.99]["bars"], scores[0.99]["violations"]) == (rows.scored.iloc[-1], risks[0.99].violations)
    if "uncalibrated_rate_long_97_5" in rows:
        assert rows.uncalibrated_rate_long_97_5.iloc[-1] == symbol.head.uncalibrated[1, 0] / len(rows) > 0


@pytest.mark.parametrize("window", [700, 2500, 5000])
def test_another_window_keeps_the_latest_returns_and_the_forecasts(worker_after, migrate, window):
    before = worker_after(BARS[:PAST], **GARCH)
    worker = migrate(before.records, **GARCH | {"window": window})
    assert_same_rows(rows_after(worker, BARS[PAST:]), rows_after(before, BARS[PAST:]))
    own, old = (each.core.symbols["S0"].window() for each in (worker, before))
    assert len(own) == min(window, 2300)
    np.testing.assert_array_equal(own[-2000:], old[-window:])


@pytest.mark.parametrize("name", ["garch", "auto"])
def test_other_given_parameters_are_run_over_the_window(migrate, tmp_path, caplog, name):
    """No symbol has a snapshot, and the old fit's file is gone."""
    fits = saved_fit(tmp_path / "old.json", scale=2e-4), saved_fit(tmp_path / "new.json", name)
    old, new = ({"params": fit, "refit_every": 0, "plain": True, "horizons": ("5min",)} for fit in fits)
    before, whole = LocalWorker(**old), LocalWorker(**new)
    for each in (before, whole):
        each.take(BARS[:600])
    assert not any(key.startswith(b"symbol/") for key in before.records)
    assert saved_settings(before.records).binding == before.core.settings.binding
    rows, expected = (rows_after(each, BARS[600:700]) for each in (migrate(before.records, **new), whole))
    np.testing.assert_allclose(ratios(rows, expected, "^next_(var|es)_"), 1, rtol=1e-9)
    assert rows.violation_count_long_99[0] - rows.violation_long_99[0] == before.rows[-1]["violation_count_long_99"]
    assert "without the old --params file" in caplog.text


def test_a_journal_is_run_again_exactly_while_the_given_parameters_stay(migrate, fit, caplog):
    bars, before = market(3, 750), LocalWorker(params=fit, refit_every=0)
    before.take(bars[:2100])
    worker = migrate(before.records, params=fit, refit_every=0, horizons=("5min",))
    rows, unchanged = (rows_after(each, bars[2100:]) for each in (worker, before))
    assert_same_rows(rows[unchanged.columns], unchanged)
    assert "--params" not in caplog.text


def test_parameters_for_returns_of_another_size_are_not_taken(worker_after, migrate, tmp_path, caplog):
    before, percent = worker_after(BARS[:1000], **GARCH), saved_fit(tmp_path / "percent.json", scale=0.03)
    worker = migrate(before.records, params=percent, refit_every=0)
    assert "It goes on without them" in caplog.text
    rows, unchanged = (rows_after(each, BARS[1000:1050]) for each in (worker, before))
    assert rows.ready.all()
    assert ratios(rows, unchanged, "^var_.*_99$").stack().between(0.7, 1.4).all()


def test_a_symbol_in_warm_up_goes_on_with_it(worker_after, migrate):
    new = GARCH | {"model": "gjr", "levels": (0.99, 0.95)}
    worker = migrate(worker_after(BARS[:200], **GARCH).records, **new)
    rows, expected = (rows_after(each, BARS[200:300]) for each in (worker, worker_after(BARS[:200], **new)))
    assert_same_rows(rows, expected)


def test_a_symbol_that_cannot_be_fitted_says_so_and_is_fitted_later(migrate, fit, caplog):
    before, new = LocalWorker(params=fit, refit_every=0), {"model": "gjr", "warm_up": 200}
    before.take(BARS[:60])
    worker = migrate(before.records, **new)
    assert "'S0' cannot be fitted to gjr (t, zero mean) (too_few_returns). It is not ready" in caplog.text
    worker.take(BARS[60:210])
    worker.await_refits()
    worker.take(BARS[210:220])
    rows, fresh = worker.table(), LocalWorker(**new)
    assert (rows.ready.iloc[[0, -1]].tolist(), rows.scored[0]) == ([False, True], 59)
    assert (
        ratios(rows[:100], rows_after(fresh, BARS[:160])[60:].reset_index(), "^var_.*_99$")
        .stack()
        .between(0.8, 1.25)
        .all()
    )


def test_daily_bars_go_to_a_daily_model_which_may_lack_its_input(worker_after, migrate, caplog):
    days = bars_of(clustered_returns(699, size=0.01), "S0", pd.bdate_range("2020-01-01", periods=700, tz="UTC"))
    before = worker_after(days[:690], **GARCH)
    worker = migrate(before.records, model="sv")
    rows, unchanged = (rows_after(each, days[690:]) for each in (worker, before))
    assert rows.ready.all()
    assert ratios(rows, unchanged, "^var_.*_99$").stack().between(0.6, 1.6).all()
    assert not migrate(worker.records, model="lhar").core.symbols["S0"].head.fit
    assert "its window has no realized variances" in caplog.text


@pytest.mark.parametrize(
    ("name", "settings", "following"),
    [
        ("state-1", SAMPLE_SETTINGS, "bars"),
        ("horizons-1", HORIZON_SETTINGS, "bars"),
        ("days-1", SAMPLE_SETTINGS | {"timezone": "America/New_York"}, "bars"),
        ("open-bars-1", SAMPLE_SETTINGS | {"bar_options": BarOptions("1min")}, "ticks"),
        ("state-2", SAMPLE_SETTINGS, "bars"),
    ],
)
def test_released_state_migrates_with_all_that_its_stages_hold(migrate, name, settings, following):
    saved, new = sample(name), settings | {"model": "gjr", "levels": (0.99, 0.95), "horizons": ("10min",)}
    workers = migrate(saved["records"], **new), LocalWorker(saved["records"], **settings)
    rows, unchanged = (rows_after(each, saved[following]) for each in workers)
    same = ["symbol", "timestamp", "close", "log_return", "ready", "scored"]
    pd.testing.assert_frame_equal(rows[same], unchanged[same])
    assert ratios(rows, unchanged, "^var_.*_99$").stack().dropna().between(0.7, 1.4).all()
    assert workers[0].dead_letters == workers[1].dead_letters
    days = [each.processor.partitions[0].daily_stage.days for each in workers]
    assert days[0].save(list(days[0].slots)) == days[1].save(list(days[1].slots))


@pytest.mark.parametrize("name", ["auto", "egarch-jump", "historical", "lhar", "rv-arfima", "sv"])
def test_every_released_model_takes_another_level(migrate, name):
    saved = sample("models-1")[name]
    settings = saved["settings"]
    worker = migrate(saved["records"], **settings | {"levels": (0.99, 0.999, 0.98)})
    rows, unchanged = (rows_after(each, saved["bars"]) for each in (worker, LocalWorker(saved["records"], **settings)))
    np.testing.assert_allclose(ratios(rows, unchanged, "^var_.*_99$"), 1, rtol=1e-5)
    assert (rows.var_long_98 / rows.var_long_99).between(0.5, 1).all()


def test_a_partition_with_a_stage_and_no_symbol_migrates(migrate):
    worker = LocalWorker(**SAMPLE_SETTINGS)
    worker.take([{"timestamp": "2024-01-01T00:00:00Z", "symbol": "A", "close": -1}])
    records = {key: value for key, value in worker.records.items() if key.startswith(b"stage/")}
    with pytest.raises(InputError, match="was made with model"):
        LocalWorker(records, model="gjr")
    migrate(records, model="gjr")


def test_a_retired_symbol_stays_away_and_can_come_back(migrate, fit):
    bars, old, new = market(2, 60), {"params": fit, "refit_every": 0}, {"params": fit, "refit_every": 0, "window": 900}
    before = LocalWorker(**old)
    for first in range(0, 100, 10):
        before.take(bars[first : first + 10])
    changelog = before.processor.partitions[0].changelog
    changelog.retire("S1")
    before.records = {key: value for key, value in (before.records | dict(changelog.changes(0))).items() if value}
    worker = migrate(before.records, **new)
    assert list(worker.core.symbols) == ["S0"]
    worker.take(bars[100:])
    assert LocalWorker(worker.records, **new).core.symbols["S1"].head.bars == 10


@pytest.mark.parametrize(
    ("new", "complaint"),
    [
        ({"timezone": "Asia/Tokyo"}, "timezone America/New_York, not Asia/Tokyo"),
        ({"calendar": "XNYS"}, "calendar None, not XNYS"),
        ({"bar_options": BarOptions("5min")}, "bar None, not 5min"),
        ({"model": "sv"}, "model garch, whose bars have another length than sv's"),
    ],
)
def test_what_cannot_be_carried_is_refused_by_name(migrate, new, complaint):
    settings = {"model": "gjr", "timezone": "America/New_York"}
    with pytest.raises(InputError, match=f"{complaint}, and --migrate cannot carry that over"):
        migrate(sample("days-2")["records"], **settings | new)


def test_days_that_were_measured_from_minutes_go_to_no_model_of_minutes(migrate):
    worker = LocalWorker(model="lhar", timezone="America/New_York")
    worker.take(sessions(3))
    with pytest.raises(InputError, match="whose bars have another length"):
        migrate(worker.records, model="garch", timezone="America/New_York")


def test_damaged_state_is_refused(migrate):
    records = sample("state-2")["records"]
    for key in records:
        with pytest.raises(InputError, match="cannot be read"):
            migrate(records | {key: records[key][:-3]}, model="gjr")


def test_progress_is_told_during_a_long_fit_and_can_end_the_work(monkeypatch):
    monkeypatch.setattr(migration, "PROGRESS_SECONDS", 0.01)
    core, asked, answer = Core(Settings.chosen("gjr", window=300, live=True)), threading.Event(), Future()
    core.refits.process = SimpleNamespace(submit=lambda *_: asked.set() or answer)

    def on_progress(done, total):
        if asked.is_set():
            raise TimeoutError(f"{done} of {total}")

    with pytest.raises(TimeoutError, match="0 of 2"):
        migrated(sample("state-2")["records"], core, TOPICS, None, on_progress)
    answer.cancel()
    assert not core.symbols
