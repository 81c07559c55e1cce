"""A generated market whose volume and ranges tell much of its volatility, and feeds that spoil them for a day."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from tests.support import bars_of

COUNT, DAY = 7000, slice(6200, 6590)
FAULTS = {
    "zero volume": lambda bars: bars.assign(volume=0.0),
    "volume in tens": lambda bars: bars.assign(volume=bars.volume / 10),
    "volume in millions": lambda bars: bars.assign(volume=bars.volume / 1e6),
    "volume in cents": lambda bars: bars.assign(volume=bars.volume * 100),
    "range at the close": lambda bars: bars.assign(high=bars.close, low=bars.close),
    "range of the body": lambda bars: bars.assign(
        high=np.fmax(bars.close, bars.close.shift()), low=np.fmin(bars.close, bars.close.shift())
    ),
}


def market(single_trades=0.0):
    rng = np.random.default_rng(0)
    activity = np.exp(signal.lfilter([0.12], [1, -0.9], rng.normal(size=COUNT)))
    paths = (6e-5 * activity[:, None] * rng.normal(size=(COUNT, 30))).cumsum(axis=1)
    bars, is_single = bars_of(paths[:, -1])[1:].reset_index(drop=True), rng.random(COUNT) < single_trades
    high, low = (np.where(is_single, 0, each(paths, axis=1) - paths[:, -1]) for each in (np.max, np.min))
    volume = 1e4 * activity**2 * rng.lognormal(0, 0.2, COUNT)
    return bars.assign(high=bars.close * np.exp(high), low=bars.close * np.exp(low), volume=volume)


BARS = market()


def spoilt(fault):
    return pd.concat([BARS[: DAY.start], FAULTS[fault](BARS)[DAY], BARS[DAY.stop :]])


def widths(engine, bars):
    rows = engine.run(bars)
    return rows.var_long_99 + rows.var_short_99


@pytest.mark.parametrize("fault", FAULTS)
def test_no_fault_lowers_var_by_a_tenth_while_it_lasts_or_after(new_engine, fault):
    ratios = widths(new_engine(), spoilt(fault)) / widths(new_engine(), BARS)
    assert ratios[DAY.start :].rolling(120).median().min() > 0.9
    assert ratios[DAY].median() < 1.1


@pytest.mark.parametrize("fault", ["zero volume", "volume in millions", "range at the close"])
def test_a_plain_model_takes_its_inputs_as_they_come(new_engine, fault):
    ratios = widths(new_engine(plain=True), spoilt(fault)) / widths(new_engine(plain=True), BARS)
    assert ratios[DAY].median() < 0.93


@pytest.mark.parametrize(("fault", "words"), [("zero volume", "a volume of 0"), ("range at the close", "no range")])
def test_the_user_is_told_once(new_engine, caplog, fault, words):
    new_engine().run(spoilt(fault))
    (said,) = caplog.messages
    assert words in said
    assert "'SIM'" in said
    assert "2024-01-05T08:2" in said


@pytest.mark.parametrize(
    "bars",
    [BARS, market(single_trades=0.6), FAULTS["zero volume"](BARS), FAULTS["range at the close"](BARS)],
    ids=["sound", "thin", "never any volume", "never any range"],
)
def test_a_feeds_own_habits_are_no_fault(new_engine, caplog, bars):
    new_engine().run(bars)
    assert not caplog.messages


def test_equal_highs_and_lows_from_the_start_are_as_good_as_none(new_engine):
    flat, closes = FAULTS["range at the close"](BARS), BARS.drop(columns=["high", "low"])
    np.testing.assert_allclose(widths(new_engine(), flat), widths(new_engine(), closes), rtol=1e-3)
