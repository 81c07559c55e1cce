"""Saved portfolios under other levels and horizons, against ones that were left as they were."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests.portfolio.books import held, normal_returns, true_rows
from tests.portfolio.sample import CONFIG, FILE, LAST, forecasts, processor_after
from tests.support import SAMPLES
from tickvar.portfolio.live.processor import PortfolioProcessor
from tickvar.portfolio.migration import migrated_portfolios
from tickvar.portfolio.status import portfolio_statuses
from tickvar.stream.rows import suffix

BOOK = held(A=1e6, B=5e5, C=-2e5)


def rows_with(level):
    """With one more level, and the horizon 5min."""
    rows = true_rows(normal_returns(200), horizons=[10, 5])
    own = rows.filter(regex=r"_99(_\d+min)?$") * norm.ppf(level) / norm.ppf(0.99)
    return rows.join(own.rename(columns=lambda name: name.replace("_99", f"_{suffix(level)}")))


def resumed(saved, config, file):
    processor = PortfolioProcessor(config, migrated_portfolios(saved, config), "the state")
    processor.read_file(file)
    return processor


def booked(processor, *messages):
    for each in messages:
        processor.take_forecasts(each)
    tables = processor.process(LAST, {})
    return [pd.concat([getattr(each, name) for each in tables], ignore_index=True) for name in ("rows", "events")]


def test_state_that_fits_is_left_alone():
    saved = (SAMPLES / "desk-1.msgpack").read_bytes()
    assert migrated_portfolios(saved, replace(CONFIG, levels=(0.999, 0.99))) is saved


@pytest.mark.parametrize("name", ["desk-1.msgpack", "portfolios-2.state"])
@pytest.mark.parametrize("level", [0.975, 0.995, 0.9999])
def test_all_that_stays_carries_on_and_a_new_level_counts_from_zero(name, level):
    saved, config = (SAMPLES / name).read_bytes(), replace(CONFIG, levels=(0.99, level), horizons=("5min", "10min"))
    processor = resumed(saved, config, FILE)
    rows, events = booked(processor, forecasts(125, 200, rows_with(level)))
    unchanged, old_events = booked(resumed(saved, CONFIG, FILE), forecasts(125, 200))
    same = ["timestamp", "ready", "pnl", "scored", "gross", "positions", "breached", "violation_count_99"]
    pd.testing.assert_frame_equal(rows[same], unchanged[same])
    np.testing.assert_allclose(
        rows.filter(regex="^next_var_99(_10min)?$"), unchanged.filter(regex="^next_var_99(_10min)?$"), rtol=0.03
    )
    assert events.event.tolist() == old_events.event.tolist()
    np.testing.assert_allclose(
        rows[f"next_var_{suffix(level)}"] / rows.next_var_99, norm.ppf(level) / norm.ppf(0.99), rtol=0.05
    )
    assert rows.next_var_99_5min.notna().all()
    figures = {(each["horizon"], each["level"]): each for each in portfolio_statuses(processor.engine)[0]["figures"]}
    assert (figures["bar", 0.99]["scored"], figures["bar", level]["scored"]) == (rows.scored.iloc[-1], rows.ready.sum())
    assert figures["bar", level]["violations"] == rows[f"violation_{suffix(level)}"].sum()


def test_a_level_that_stays_keeps_the_correction_that_it_had_from_those_below():
    before = processor_after(150, file=BOOK)[0]
    before.engine.holdings.state.risks["log_correction"] = 0.3, 0.2
    config = replace(CONFIG, levels=(0.999,), limits=())
    rows, unchanged = (booked(each, forecasts(150, 165))[0] for each in (resumed(before.saved(), config, BOOK), before))
    same = ["next_var_99_9", "next_var_99_9_10min", "scored_10min"]
    np.testing.assert_allclose(rows[same], unchanged[same], rtol=0.02)


@pytest.mark.parametrize("level", [0.975, 0.995, 0.9999])
def test_no_var_is_shown_until_every_symbol_has_a_row_with_the_new_level(level):
    """First come rows from before the migration, and then new ones, of which A's are missing at first."""
    config = replace(CONFIG, levels=(0.99, 0.999, level), horizons=("5min", "10min"))
    before, new = processor_after(150, file=BOOK)[0], rows_with(level)
    assert portfolio_statuses(before.engine)[0]["breached"]
    processor = resumed(before.saved(), config, BOOK)
    assert booked(processor)[1].empty
    assert np.isnan([each["var"] for each in portfolio_statuses(processor.engine)[0]["figures"]]).all()

    late = new.assign(symbol=new.symbol.mask((new.symbol == "A") & (new.index < 3 * 155), "unheld"))
    rows, events = booked(processor, forecasts(150, 153), forecasts(153, 160, late))
    figures = rows.filter(regex="^next_(var|es)_")
    assert figures[:5].isna().all(axis=None)
    assert figures[5:].notna().all(axis=None)
    assert rows.breached.all()
    assert events.empty
    np.testing.assert_allclose(rows.pnl[:3], booked(before, forecasts(150, 153))[0].pnl)


def test_a_new_horizon_leaves_the_rest_known():
    before = processor_after(150, file=BOOK)[0]
    processor = resumed(before.saved(), replace(CONFIG, horizons=("5min", "10min")), BOOK)
    rows, unchanged = (booked(each, forecasts(150, 170))[0] for each in (processor, before))
    pd.testing.assert_frame_equal(rows[unchanged.columns], unchanged)
    assert rows.next_var_99_5min.isna().all()
