"""`tickvar.PortfolioEngine`: its ways of taking forecasts agree, it carries on from a file, and it follows splits."""

import numpy as np
import pandas as pd
import pytest

from tests.portfolio.books import MINUTE, START, normal_returns, true_rows, true_var, values
from tests.portfolio.sample import FIRM, FIRM_ROWS, firm_after
from tests.rig import market
from tests.support import SAMPLES
from tickvar import InputError, PortfolioEngine

TABLES = ("contributions", "events")


def assert_same(parts, whole, **tolerance):
    pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), whole, **tolerance or {"check_exact": True})


@pytest.mark.parametrize("at_once", [False, True], ids=["one by one", "a timestamp at a time"])
def test_update_gives_the_rows_of_run_through_a_save(at_once, new_engine, tmp_path):
    bars = market(3, 40).replace({"S2": "EURUSD"}).drop([2, 40, 41, 77])
    positions = [{"symbol": "S0", "quantity": 5, "currency": "EUR"}]
    book, engine, parts = PortfolioEngine(positions, base_currency="USD"), new_engine(horizons=["5min"]), []
    for number, (_, own) in enumerate(bars.groupby("timestamp" if at_once else bars.index)):
        forecasts = [engine.update(each.symbol, each.timestamp, each.close) for each in own.itertuples()]
        parts.append(book.update(forecasts if at_once else forecasts[0]))
        if number in (0, 21):
            book.save(tmp_path / "book.state")
            book = PortfolioEngine.load(tmp_path / "book.state")
    whole = new_engine(horizons=["5min"]).run(bars[["timestamp", "symbol", "close"]])
    assert_same(parts, PortfolioEngine(positions, base_currency="USD").run(whole))


@pytest.mark.parametrize("is_sample", [False, True])
def test_a_saved_firm_carries_on_as_if_it_had_never_stopped(is_sample, tmp_path):
    whole, (first, rows) = PortfolioEngine(**FIRM), firm_after(150)
    first.save(tmp_path / "firm.state")
    book = PortfolioEngine.load(SAMPLES / "firm-2.state" if is_sample else tmp_path / "firm.state")
    tolerance = {"rtol": 1e-4} if is_sample else {}
    assert_same([rows, book.run(FIRM_ROWS[3 * 150 :])], whole.run(FIRM_ROWS), **tolerance)
    for name in TABLES:
        assert_same([getattr(first, name), getattr(book, name)], getattr(whole, name), **tolerance)
    assert min(len(first.events), len(book.events)) > 0


def test_a_book_with_no_forecasts_yet_is_saved_and_a_damaged_one_refused(tmp_path):
    PortfolioEngine(**FIRM).save(path := tmp_path / "firm.state")
    assert_same([PortfolioEngine.load(path).run(FIRM_ROWS)], PortfolioEngine(**FIRM).run(FIRM_ROWS))
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match=r"firm\.state cannot be read"):
        PortfolioEngine.load(path)


def test_forecasts_may_be_in_any_order_or_repeated_but_must_be_forecasts(caplog):
    rows, book = true_rows(normal_returns(50)), PortfolioEngine(values(A=1, B=1))
    parts = [book.run(rows[:90].sort_values("symbol")), book.run(rows[:0]), book.run(rows[60:])]
    assert_same(parts, PortfolioEngine(values(A=1, B=1)).run(rows))
    assert "30 forecasts had been given before" in caplog.text
    for given, complaint in ((market(1, 5), "no forecast rows"), (rows.drop(columns="es_long_99"), "lack es_long_99")):
        with pytest.raises(InputError, match=complaint):
            book.run(given)


def test_a_split_multiplies_quantities_but_not_values_or_one_that_is_stamped_with_it(new_engine):
    bars = market(1, 60)[["timestamp", "symbol", "close"]]
    split, stamp = bars.assign(close=bars.close / np.where(bars.index < 30, 1, 4)), bars.timestamp[30]
    held = {"symbol": "S0", "quantity": 10}
    positions = [held | {"portfolio": "f/kept"}, held | {"portfolio": "f/restated"}, *values("f/value", S0=1000)]
    expected = PortfolioEngine(positions, roll_up="/").run(new_engine().run(bars))[["pnl", "net", "var_99"]]
    positions.append(positions[1] | {"quantity": 40, "timestamp": stamp})
    book = PortfolioEngine(positions, roll_up="/")
    rows = book.run(new_engine().run(split.assign(split=np.where(bars.index == 30, 4, np.nan))))
    np.testing.assert_allclose(rows[expected.columns], expected, rtol=1e-9)

    book.set_positions([positions[0] | {"quantity": 20, "timestamp": stamp - MINUTE}])  # it comes late
    assert book.what_if().net[0] == pytest.approx(20 * bars.close.iloc[-1])
    adjusted = new_engine().run(split.assign(adjustment=np.where(bars.index == 30, 0.25, np.nan)))
    assert PortfolioEngine([held]).run(adjusted).net.iloc[-1] == pytest.approx(10 * split.close.iloc[-1])


@pytest.mark.parametrize("edit", ["late", "row added", "row changed"])
def test_a_row_from_before_two_splits_has_both_whenever_it_is_read(edit):
    rows = true_rows(normal_returns(30)).assign(split=np.nan)
    rows.loc[[30, 60], "split"] = [4, 2]
    row = {"symbol": "A", "quantity": 100, "timestamp": START + MINUTE}
    book = PortfolioEngine([row if edit == "row added" else row | {"quantity": 7}])
    book.run(rows)
    if edit == "late":
        book.set_positions([row])
    else:
        book.follow_file(book.read([row, row | {"timestamp": START + 99 * MINUTE}]), book.time + 1)
    assert book.what_if().net[0] == pytest.approx(800 * rows.close.iloc[-3])


@pytest.mark.parametrize(("size", "is_ready"), [(5e4, True), (1e6, False)])
def test_only_a_large_position_in_a_new_listing_leaves_its_book_unready(size, is_ready):
    present = np.arange(1500)[:, None] >= [0, 0, 1000]
    given = true_rows(normal_returns(1500), present, [10])
    given["ready"] &= given.symbol != "C"
    rows = PortfolioEngine([*values(A=1e6, B=1e6), values(C=size)[0] | {"timestamp": START + 1000 * MINUTE}]).run(given)
    assert (rows.ready[1001:] == is_ready).all()
    assert (rows.warming[1001:] == 1).all()
    assert (rows.scored_10min.iloc[-1] > 130) == is_ready
    assert rows.var_99[1200:].mean() == pytest.approx(true_var((1e6, 1e6, size)), rel=0.07)
