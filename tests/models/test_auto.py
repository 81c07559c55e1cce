import json

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import market_data
from tickvar.replay.demo import TIMEZONE, simulated_markets

BARS = simulated_markets(12).query("symbol == 'SIM-COIN'").reset_index(drop=True)


def pinball(rows, tail=0.01):
    r, long, short = rows.log_return, rows.var_long_99, rows.var_short_99
    return ((tail - (r < -long)) * (r + long) + (tail - (r > short)) * (short - r)).mean()


@pytest.mark.parametrize("series", ["spy_2024", "yandex_2015"])
def test_it_beats_the_best_peer_on_real_bars(new_engine, series):
    zone = json.loads(market_data("bars/timezones.json").read_text())[series]
    peers = json.loads(market_data("bars/baselines.json").read_text())[series]
    rows = new_engine(timezone=zone).run(tickvar.read_bars(market_data(f"bars/{series}.parquet")))[10_001:]
    assert pinball(rows) < min(peer["99"]["loss"] for peer in peers.values())
    assert (rows.violation_long_99 | rows.violation_short_99).mean() == pytest.approx(0.02, rel=0.05)


def test_a_bars_range_and_volume_reach_only_later_forecasts_in_batch_and_bar_by_bar(new_engine):
    changed = BARS[:1500].copy()
    changed.loc[1400, ["high", "volume"]] *= [1.02, 50]
    usual, engine = new_engine().run(BARS[:1500]), new_engine()
    bars = changed.to_dict("records")
    single = pd.DataFrame(engine.update(bar.pop("symbol"), **bar).as_dict() for bar in bars)
    np.testing.assert_array_equal(single.var_long_99[:1401], usual.var_long_99[:1401])
    assert single.var_long_99[1401] > 1.1 * usual.var_long_99[1401]


@pytest.mark.parametrize(
    "spoilt",
    [{"high": np.nan, "low": np.nan, "volume": np.nan}, {"low": 0.0, "volume": -1.0}],
    ids=["missing", "absurd"],
)
def test_var_does_not_sag_when_the_feed_loses_its_ranges(new_engine, spoilt):
    bars = pd.concat([BARS[:9000], BARS[9000:].assign(**spoilt)])
    whole, partial = (new_engine(timezone=TIMEZONE).run(each)[9000:10_000] for each in (BARS, bars))
    assert (partial.var_long_99 / whole.var_long_99).median() == pytest.approx(1, abs=0.1)


def test_parameters_fitted_to_closes_are_not_applied_to_ranges(new_engine):
    options = {"params": tickvar.fit(np.diff(np.log(BARS.close[:3000])), "auto"), "refit_every": 0, "plain": True}
    whole, closes = (new_engine(**options).run(each[:3000]) for each in (BARS, BARS[["timestamp", "close"]]))
    np.testing.assert_array_equal(whole.var_long_99, closes.var_long_99)
