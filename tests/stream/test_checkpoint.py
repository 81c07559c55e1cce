"""`Engine.run` takes all of its bars or none."""

import pandas as pd
import pytest

import tickvar
from tests.rig import market
from tests.support import bars_of, clustered_returns

SETTINGS = {"window": 300, "warm_up": 200, "refit_every": 100, "horizons": ("5min",)}
BARS = market(3, 700)
HOURLY = bars_of(clustered_returns(20), "HOURLY", pd.date_range("2024-01-01", periods=21, freq="h", tz="UTC"))


@pytest.mark.parametrize("before", [0, 3, 750, 2094])
@pytest.mark.parametrize("known", [0, 5])
def test_a_symbol_that_is_refused_a_horizon_costs_the_others_nothing(new_engine, before, known):
    engine, untroubled = new_engine("garch", **SETTINGS), new_engine("garch", **SETTINGS)
    for each in (engine, untroubled):
        each.run(pd.concat([BARS[:before], HOURLY[:known]]))
    with pytest.raises(tickvar.InputError, match="shorter than the bars of 'HOURLY'"):
        engine.run(pd.concat([BARS[before:], BARS[:1], HOURLY[known:]]))
    assert engine.__getstate__() == untroubled.__getstate__()
    pd.testing.assert_frame_equal(engine.run(BARS[before:]), untroubled.run(BARS[before:]), check_exact=True)


@pytest.mark.parametrize("polls", [0, 3, 8])
def test_an_interrupted_run_can_be_repeated(new_engine, monkeypatch, polls):
    engine, untroubled = new_engine("garch", **SETTINGS), new_engine("garch", **SETTINGS)
    for each in (engine, untroubled):
        each.run(BARS[:990])
    poll, allowed = engine._core.refits.poll, [None] * polls

    def interrupted(symbol):
        if not allowed:
            raise KeyboardInterrupt
        allowed.pop()
        poll(symbol)

    with monkeypatch.context() as patch:
        patch.setattr(engine._core.refits, "poll", interrupted)
        with pytest.raises(KeyboardInterrupt):
            engine.run(BARS[990:])
    pd.testing.assert_frame_equal(engine.run(BARS[990:]), untroubled.run(BARS[990:]), check_exact=True)


def test_a_daily_model_that_refuses_a_table_keeps_none_of_its_symbols(new_engine):
    engine = new_engine("sv")
    with pytest.raises(tickvar.InputError, match="one bar a day"):
        engine.run(pd.concat([BARS[:1], HOURLY]))
    assert not engine._core.symbols
