import random

import pandas as pd
import pytest

from tests.rig import market
from tests.stream.service.chaos.audit import booked, forecast_faults, portfolio_faults
from tests.stream.service.chaos.run import CLUSTER_FAULTS, WORKER_FAULTS, chaos, plan

HELD = [{"portfolio": "book", "symbol": "S0", "quantity": 100}, {"portfolio": "book", "symbol": "S1", "quantity": -50}]
CHANGE = {"portfolio": "book", "symbol": "S1", "quantity": 70, "timestamp": "2024-01-01T08:20:00Z"}


def test_nothing_is_lost_or_repeated_through_each_kind_of_fault(cluster, fit, tmp_path):
    try:
        outcome = chaos(cluster, tmp_path, fit, count=10, seed=1, tell=print)
    finally:
        for log in sorted(tmp_path.glob("*.log")):
            print(f"{log.name}:\n{log.read_text()[-6000:]}")
    assert set(outcome.dealt) == {*WORKER_FAULTS, *CLUSTER_FAULTS}
    assert outcome.done["changes of position"]
    assert dict(outcome.found) == dict.fromkeys(outcome.found, 0)


def test_a_plan_has_as_many_faults_as_were_asked_for():
    assert sum(len(of_workers) + 1 for of_workers, _ in plan(1000, random.Random(0))) == 1000


@pytest.fixture
def bars():
    return market(2, 600)


@pytest.fixture
def forecast(fit, new_engine):
    return lambda bars: new_engine(params=fit, refit_every=0, horizons=["5min"]).run(bars)


def seen(found):
    return {name.removeprefix("portfolio rows ") for name, count in found.items() if count}


def joined(*tables):
    return pd.concat(tables, ignore_index=True)


def test_the_audit_sees_each_fault_of_forecasts(bars, forecast, new_engine):
    rows = forecast(bars)

    def audit(spoilt):
        return seen(forecast_faults(spoilt, bars, rows))

    assert audit(rows) == set()
    assert audit(rows[:-1]) == {"lost"}
    assert "repeated" in audit(joined(rows, rows[-1:]))
    assert "out of order" in audit(joined(rows[:100], rows[102:104], rows[100:102], rows[104:]))
    assert "of no bar" in audit(rows.assign(close=rows.close * 2))
    assert audit(rows.assign(next_es_long_99_5min=rows.next_es_long_99_5min * (1 + 1e-15))) == {"unlike a replay"}
    restarted = new_engine("garch", horizons=["5min"]).run(bars[600:])
    assert {"wrong counts", "warmed up again", "broken continuity"} <= audit(joined(rows[:600], restarted))


def test_the_audit_sees_each_fault_of_portfolios(bars, forecast):
    forecasts, positions = forecast(bars), [*HELD, CHANGE]
    rows = booked(forecasts, positions)

    def audit(spoilt):
        return seen(portfolio_faults(spoilt, bars, positions, rows))

    assert audit(rows) == set()
    assert audit(rows[:-1]) == {"lost"}
    assert "repeated" in audit(joined(rows, rows[-1:]))
    assert "of no timestamp" in audit(joined(rows, rows[-1:].assign(timestamp=rows.timestamp + pd.Timedelta("1ms"))))
    assert "unlike a revaluation" in audit(booked(forecasts, [*HELD, CHANGE | {"timestamp": "2024-01-01T08:21:00Z"}]))
    assert audit(rows.assign(next_var_99=rows.next_var_99 * 1.0001)) == {"unlike a replay"}
    assert "with wrong counts" in audit(joined(rows[:400], booked(forecasts[800:], positions)))
