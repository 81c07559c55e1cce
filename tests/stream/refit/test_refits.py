"""The refit process and its schedule. These tests signal only processes that their own engines started."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future

import numpy as np
import pandas as pd
import psutil
import pytest

import tickvar
from tests.support import bars_of, clustered_returns, eventually
from tickvar.models.estimation.estimator import Estimator
from tickvar.models.estimation.likelihood import Sample
from tickvar.models.estimation.optimizer import Optimum
from tickvar.stream.refit import process
from tickvar.stream.refit.job import Job, RefitConfig, refit
from tickvar.stream.settings import Settings

BARS = bars_of(clustered_returns(4000))
OPTIONS = {"model": "garch", "refit_every": 500}


def config(model, **options):
    return RefitConfig.of(Settings.chosen(model, **options))


def freeze(engine):
    pid = engine._core.refits.process.pid
    os.kill(pid, signal.SIGSTOP)
    return pid


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_killing_the_process_mid_fit_loses_no_bar_and_changes_no_number(new_engine):
    with tickvar.Engine(**OPTIONS) as engine:
        first, refits = engine.run(BARS[:1001]), engine._core.refits
        pid = freeze(engine)  # so that the next fit is certain to be under way at the kill

        def kill():
            eventually(lambda: any(each.answer.running() for each in list(refits.pending.values())))
            os.kill(pid, signal.SIGKILL)

        threading.Thread(target=kill).start()
        rows = pd.concat([first, engine.run(BARS[1001:])], ignore_index=True)
        assert refits.process.restarts == 1
    pd.testing.assert_frame_equal(rows, new_engine(**OPTIONS).run(BARS), check_exact=True)


def test_a_hung_process_is_replaced_and_the_parameters_stay(monkeypatch):
    with tickvar.Engine(**OPTIONS) as engine:
        engine.run(BARS[:1001])
        pid, refits = freeze(engine), engine._core.refits
        with monkeypatch.context() as patch:
            patch.setattr(process, "TIMEOUT", 0.3)
            for bar in BARS[1001:].itertuples():
                forecast = engine.update("SIM", bar.timestamp, bar.close)
                if refits.refused:
                    break
        assert (refits.refused, forecast.fit, is_gone(pid)) == ({"timeout": 1}, 1, True)
        assert engine.run(BARS[bar.Index + 1 :]).fit.iloc[-1] > 1


def test_a_live_engine_never_waits_for_a_fit():
    with tickvar.Engine(**OPTIONS, live=True) as engine:
        engine.run(BARS[:1001])
        eventually(engine._core.refits.pending["SIM"].answer.done)
        assert list(engine.run(BARS[1001:1003]).ready) == [False, True]
        pid = freeze(engine)
        assert set(engine.run(BARS[1003:3000]).fit) == {1}
        os.kill(pid, signal.SIGCONT)
        eventually(engine._core.refits.pending["SIM"].answer.done)
        assert list(engine.run(BARS[3000:3002]).fit) == [1, 2]
    assert is_gone(pid)


@pytest.mark.parametrize("ending", ["", "os.kill(os.getpid(), signal.SIGKILL)"], ids=["exit", "kill"])
def test_the_process_does_not_outlive_a_script_with_no_main_guard(tmp_path, ending):
    BARS.to_parquet(tmp_path / "bars.parquet")
    (tmp_path / "script.py").write_text(
        "import os, signal, tickvar\n"
        "engine = tickvar.Engine('garch')\n"
        "engine.run(tickvar.read_bars('bars.parquet'))\n"
        f"print(engine._core.refits.process.pid, flush=True)\n{ending}\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE, text=True, timeout=300)
    assert eventually(lambda: is_gone(int(done.stdout)), 10)


def test_the_process_starts_without_the_libraries_for_tables():
    script = "import sys, tickvar.stream.refit.job; sys.exit(bool({'pandas', 'pyarrow'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], timeout=300).returncode == 0


def test_refits_keep_their_cadence_and_are_spread_over_symbols(new_engine):
    bars = pd.concat(bars_of(clustered_returns(2600, seed), f"S{seed}") for seed in range(8))
    rows = new_engine(**OPTIONS, window=1000).run(bars.sort_values("timestamp", kind="stable"))
    changes = [np.flatnonzero(np.diff(own.fit)) for _, own in rows.groupby("symbol")]
    assert {each[0] for each in changes} == {1000}
    assert {gap for each in changes for gap in np.diff(each[1:])} == {500}
    assert len({each[1] for each in changes}) >= 7


def test_a_cadence_of_zero_fits_once(new_engine):
    assert set(new_engine("garch", refit_every=0).run(BARS).fit) == {0, 1}


def test_a_flat_warm_up_is_refused_and_fitted_later(new_engine):
    engine = new_engine("garch", refit_every=0)
    rows = engine.run(bars_of(np.append(np.zeros(1200), clustered_returns(1500))))
    assert not rows.ready[:1200].any()
    assert rows.ready.iloc[-1]


@pytest.mark.parametrize(
    ("refusal", "tries"),
    [
        ("not_converged", [200, 300, 400, 1400, 2400, 3400]),
        ("timeout", [200, 300, 400, 1400, 2400, 3400]),
        ("unusable_data", list(range(200, 4001, 100))),
    ],
    ids=["not_converged", "timeout", "unusable_data"],
)
def test_a_first_fit_that_keeps_failing_waits_for_a_new_window_unless_failing_is_cheap(monkeypatch, refusal, tries):
    with tickvar.Engine(**OPTIONS, plain=True, warm_up=200, window=1000) as engine:
        core, asked, answer = engine._core, [], Future()
        answer.set_result(process.Answer(refusal, 0.0))
        monkeypatch.setattr(
            core.refits.process, "submit", lambda *_: asked.append(core.symbols["SIM"].head.steps) or answer
        )
        assert not engine.run(BARS).ready.any()
        assert (asked, core.refits.refused) == (tries, {refusal: len(tries)})


@pytest.mark.parametrize(("shortfall", "optimality_gap", "reason"), [(5.0, 0.0, "worse"), (0.0, 50.0, "not_converged")])
def test_a_bad_fit_is_refused(monkeypatch, shortfall, optimality_gap, reason):
    returns = clustered_returns(1000)
    returns /= Sample(returns, returns).scale  # as a refit sees them
    good = tickvar.fit(returns, "garch", "t", "zero")
    monkeypatch.setattr(Estimator, "warm", lambda *_: Optimum(good.params, good.loglik - shortfall, optimality_gap))
    assert refit(Job(config("garch", plain=True), returns[:, None], good.params)) == reason


def test_when_refits_fall_behind_the_stalest_go_first_and_the_backlog_is_bounded(monkeypatch):
    job = Job(config("garch", live=True), clustered_returns(500)[:, None], None)
    monkeypatch.setattr(process, "MAX_QUEUED_BYTES", 2 * job.window.nbytes)
    refits, order = process.RefitProcess(), []
    try:
        refits.submit(job, 0).result()
        os.kill(refits.pid, signal.SIGSTOP)
        eventually(refits.submit(job, 0).running)
        answers = {fitted_time: refits.submit(job, fitted_time) for fitted_time in (50, 20, 40, 10, 30)}
        for fitted_time, answer in answers.items():
            answer.add_done_callback(lambda done, key=fitted_time: done.cancelled() or order.append(key))
        os.kill(refits.pid, signal.SIGCONT)
        eventually(lambda: len(order) == 3)
    finally:
        refits.close()
    assert order == [10, 20, 30]
    assert [key for key, answer in answers.items() if answer.cancelled()] == [50, 40]


@pytest.mark.parametrize("model", ["garch", "figarch"])
def test_a_plain_model_is_not_ruined_by_a_halt_in_its_window(new_engine, model):
    returns = np.concatenate([clustered_returns(1500), np.zeros(3000), clustered_returns(3000, seed=1)])
    assert new_engine(model, plain=True).run(bars_of(returns)).violation_long_99[-2900:].mean() < 0.025


def test_a_plain_mixture_is_not_fitted_to_returns_that_are_mostly_zero():
    window = (clustered_returns(1000) * (np.arange(1000) % 3 == 0))[:, None]
    assert refit(Job(config("egarch-jump", plain=True), window, None)) == "unusable_data"


@pytest.mark.parametrize("seed", range(6))
def test_returns_with_no_clustering_can_be_fitted(new_engine, seed):
    returns = 3e-4 * np.random.default_rng(seed).normal(size=1100)
    assert new_engine("figarch").run(bars_of(returns)).ready.iloc[-1]
