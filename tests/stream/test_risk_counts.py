"""The counts over all symbols, beside the series of each."""

import math
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import tickvar
from tickvar.stream import risk_counts as module
from tickvar.stream.feed_times import feed_times
from tickvar.stream.metrics import EngineCollector
from tickvar.stream.risk_counts import risk_counts

NOON = pd.Timestamp("2024-03-05T17:00Z")  # in New York


@pytest.fixture(scope="module")
def params():
    returns = 1e-3 * np.random.default_rng(0).normal(size=3000)
    return tickvar.fit(returns, "garch", "normal", "zero", fixed={"alpha": 0, "beta": 0})


def bars(symbol, count, scale=1.0, end=NOON, step="1min"):
    """The last of them starts at `end`. After 50 bars, their volatility is `scale` times the model's."""
    returns = 1e-3 * np.random.default_rng(list(symbol.encode())).normal(size=count)
    returns[50:] *= scale
    times = pd.date_range(end=end, periods=count, freq=step)
    return pd.DataFrame({"timestamp": times, "symbol": symbol, "close": 100 * np.exp(returns.cumsum())})


def read(metrics):
    """By metric, the values by their labels."""
    return {
        each.name.removeprefix("tickvar_"): {tuple(s.labels.values()): s.value for s in each.samples}
        for each in metrics
    }


def worst(series):
    by_symbol = {}
    for (symbol, *_), value in series.items():
        by_symbol[symbol] = max(by_symbol.get(symbol, -1), -1 if math.isnan(value) else value)
    return by_symbol


@pytest.mark.parametrize("plain", [False, True])
def test_the_counts_and_the_flagged_series_agree_with_each_symbols_own(new_engine, params, plain):
    engine = new_engine(params=params, refit_every=0, levels=(0.999, 0.95, 0.99), plain=plain)
    now = pd.Timestamp.now("UTC").floor("min")
    scales = [0.2, 0.8, 1, 1, 1, 1.05, 1.1, 1.15, 1.3, 2, 4, 8]
    ends = [now - pd.Timedelta(minutes=3 * n) for n in range(len(scales))]
    engine.run(pd.concat(bars(f"S{n}", 600 + 250 * n, scale, ends[n]) for n, scale in enumerate(scales)))
    engine.run(pd.concat([bars("SHORT", 40, end=now), bars("ONE", 1)]))
    core = engine._core
    core.layout.warm_up(core.symbols["ONE"])
    own, found = read(EngineCollector(core).collect()), read(risk_counts(core))

    zones, grades = Counter(worst(own["traffic_light"]).values()), Counter(worst(own["verdict"]).values())
    assert found["symbols_by_zone"] == {("green",): zones[0], ("yellow",): zones[1], ("red",): zones[2]}
    names = {"unknown": -1, "pass": 0, "watch": 1, "fail": 2, "pending": None}
    assert found["symbols_by_grade"] == {(name,): grades[number] for name, number in names.items()}
    assert (len(zones), len(grades)) == (3, 4)
    assert found["flagged_verdict"] == {labels: value for labels, value in own["verdict"].items() if value >= 1}
    assert [found["symbols_flagged"][f"verdict_{grade}",] for grade in ("watch", "fail")] == [grades[1], grades[2]]
    faults = {
        "red_light": ("traffic_light", lambda _, value: value == 2),
        "calibration": ("calibration_multiplier", lambda labels, value: labels[1] != "0.999" and not 0.5 <= value <= 2),
        "not_ready": ("ready", lambda _, value: value == 0),
    }
    for fault, (metric, is_at_fault) in faults.items():
        expected = {labels: value for labels, value in own[metric].items() if is_at_fault(labels, value)}
        assert found[f"flagged_{metric}"] == expected
        assert found["symbols_flagged"][fault,] == len(worst(expected))
        assert expected or (plain and fault == "calibration")
    # The bar after the last ends two minutes after that one starts.
    late = {(f"S{n}",): time.time() - end.timestamp() - 120 for n, end in enumerate(ends) if n >= 4}
    assert found["flagged_overdue_seconds"] == pytest.approx(late, abs=30)
    assert found["symbols_flagged"]["overdue",] == len(late)
    assert set(found["symbols_unnamed"].values()) == {0}


def test_the_worst_are_named_and_stay_so_while_their_fault_lasts(new_engine, params, monkeypatch):
    monkeypatch.setattr(module, "MAX_NAMED", 2)
    engine = new_engine(params=params, refit_every=0, plain=True)

    def named():
        found = read(risk_counts(engine._core))
        return set(worst(found["flagged_traffic_light"])), found["symbols_unnamed"]["red_light",]

    assert named() == (set(), 0)
    engine.run(pd.concat(bars(f"X{scale}", 600, scale) for scale in (1, 2, 3, 5)))
    assert named() == ({"X3", "X5"}, 1)
    engine.run(bars("X9", 600, 9))
    assert named() == ({"X3", "X5"}, 2)
    engine._core.drop("X5")
    assert named() == ({"X3", "X9"}, 1)
    engine._core.symbols["X3"].forget_counts()
    assert named() == ({"X2", "X9"}, 0)


def test_verdicts_are_worked_out_a_few_at_a_time_and_in_turn(new_engine, params, monkeypatch):
    judged, scores = [], module.running_scores
    monkeypatch.setattr(module, "MAX_JUDGED", 2)
    monkeypatch.setattr(module, "running_scores", lambda *given: judged.append(given[1].name) or scores(*given))
    engine = new_engine(params=params, refit_every=0, plain=True)
    table = pd.concat(bars(name, 600, 5) for name in "ABC")

    def scrape(rows=()):
        if len(rows):
            engine.run(table.loc[rows])
        judged.clear()
        grades = read(risk_counts(engine._core))["symbols_by_grade"]
        return "".join(judged), {grade: count for (grade,), count in grades.items() if count}

    assert scrape(range(40)) == ("AB", {"unknown": 2, "pending": 1})
    assert scrape(range(40, 500)) == ("CA", {"unknown": 1, "fail": 2})
    assert scrape(range(500, 600)) == ("BC", {"fail": 3})
    assert scrape() == ("A", {"fail": 3})
    assert scrape() == ("", {"fail": 3})


def test_the_next_bar_is_due_when_most_of_the_symbols_that_had_the_latest_expect_it(new_engine, params):
    def times(*tables):
        engine = new_engine(params=params, refit_every=0, calendar="XNYS")
        engine.run(pd.concat(tables))
        return [
            str(pd.Timestamp(at, unit="s")) for each in read(feed_times(engine._core)).values() for at in each.values()
        ]

    close, days = pd.Timestamp("2024-03-05T20:59Z"), bars("DAILY", 20, step="1D")
    delisted = [bars(name, 20, end=NOON - pd.Timedelta(hours=1)) for name in "YZ"]
    assert times(days, bars("NEW", 1)) == []
    assert times(bars("A", 20), days, *delisted) == ["2024-03-05 17:01:00", "2024-03-05 17:02:00"]
    stocks = [bars(name, 20, end=close) for name in "AB"]
    thin = bars("THIN", 20, end=close - pd.Timedelta(minutes=5), step="5min")  # its last bar of the day never came
    assert times(*stocks, thin, *delisted) == ["2024-03-05 21:00:00", "2024-03-06 14:31:00"]


def test_a_level_that_was_added_later_is_judged_on_its_own_bars(new_engine, params):
    table = bars("A", 3000)
    table.loc[2900:, "close"] *= 1 - 0.02 * (np.arange(100) % 10 == 5)  # too few for a red light in 2,251 bars
    engine = new_engine(params=params, refit_every=0, plain=True, levels=(0.9, 0.97))
    engine.run(table[:2900])
    core = engine._core
    head = core.symbols["A"].head
    head.unscored[1] = head.scored
    head.violations[1] = head.recent[:, 1] = core.symbols["A"].block["head"]["monitor"]["levels"]["periods"][1] = 0
    rows = engine.run(table[2900:])
    own, found, labels = read(EngineCollector(core).collect()), read(risk_counts(core)), ("A", "0.97", "long")
    rate = rows.violation_long_97.mean()
    assert own["violation_rate"][labels] == own["uncalibrated_violation_rate"][labels] == rate
    assert own["expected_violations"][labels] == pytest.approx(3.0)
    assert found["flagged_traffic_light"][labels] == own["traffic_light"][labels] == 2
    assert found["flagged_verdict"][*labels, "understates risk"] == 2
