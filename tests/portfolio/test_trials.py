"""What-if against really trading, and stress against the normal's conditional mean."""

import numpy as np
import pandas as pd
import pytest

from tests.portfolio.books import CORRELATIONS, limits, named_rows, normal_returns, true_rows, true_var, values
from tickvar import InputError, PortfolioEngine

ROWS = true_rows(normal_returns(3001), horizons=[10])
PAST, NEXT = ROWS[:-3], ROWS[-3:]


def after_past(positions=None, **options):
    book = PortfolioEngine(positions or values(A=1e6, B=-5e5), **options)
    book.run(PAST)
    return book


def test_what_if_gives_the_var_that_is_in_force_after_really_trading_and_alters_nothing():
    given = limits(("book", "next_var_99_10min", 2e4), ("book", "gross", 2e6))
    book, untouched = after_past(limits=given), after_past(limits=given)
    found = book.what_if([{"symbol": "C", "value": -2e6}, {"symbol": "A", "value": 3e5}, {"symbol": "A", "value": 2e5}])
    book.stress({"A": -0.1})
    pd.testing.assert_frame_equal(book.run(NEXT), unchanged := untouched.run(NEXT), check_exact=True)
    traded = after_past(limits=given)
    traded.set_positions(values(A=1.5e6, C=-2e6))
    assert traded.events.measure.tolist() == ["gross"]
    (found,), (row,) = found.itertuples(), traded.run(NEXT).itertuples()
    assert (found.next_var_99, found.next_es_99_9) == pytest.approx((unchanged.var_99[0], unchanged.es_99_9[0]))
    assert (found.next_var_99_after, found.next_es_99_9_after) == pytest.approx((row.var_99, row.es_99_9))
    assert found.next_var_99_after == pytest.approx(true_var((1.5e6, -5e5, -2e6)), rel=0.07)
    assert (found.utilisation_gross, found.utilisation_gross_after, found.utilisation_after) == (0.75, 2, 2)
    assert found.utilisation_next_var_99_10min_after == found.next_var_99_10min_after / 2e4
    assert (found.breached, found.breached_after) == (False, True)


def test_a_trade_reaches_parents_may_open_a_portfolio_and_may_be_of_the_other_kind():
    book, close = after_past(values("f/a", A=1e6) + values("f/b", B=1e6), roll_up="/"), PAST.close.iloc[-3]
    trades = [{"portfolio": "f/a", "symbol": "A", "quantity": -100}, {"portfolio": "f/new", "symbol": "C", "value": 7}]
    found = book.what_if(trades).set_index("portfolio")
    changes = {"f/a": -100 * close, "f/b": 0, "f/new": 7, "f": 7 - 100 * close}
    assert (found.net_after - found.net).to_dict() == pytest.approx(changes)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda book: book.what_if(values("a", A=1, Z=1)), "row 2: 'Z' is not followed"),
        (lambda book: book.what_if([{"symbol": "A", "value": 1}]), "row 1: .*portfolio"),
        (lambda book: book.stress({"Z": -0.1}), "'Z' has a shock, but is not followed"),
        (lambda book: book.stress({"A": -5}), r"write -0\.05"),
        (lambda book: book.stress(), "There are no shocks"),
        (lambda _: PortfolioEngine(values(A=1)).what_if(), "no forecasts yet"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(call, complaint):
    with pytest.raises(InputError, match=complaint):
        call(after_past(values("a", A=1) + values("b", B=1)))


@pytest.mark.parametrize("currency", ["USD", "EUR"])
def test_stand_alone_var_is_the_positions_alone_and_incremental_is_what_closing_it_saves(currency):
    rows = named_rows(
        {"A": 100, "B": 100, "C": 100, "EURUSD": 1.1}, normal_returns(2000, 0.6 * np.eye(4) + 0.4), None, [10]
    )
    positions = [each | {"currency": currency} for each in values(A=2e6, B=-1e6, C=1.5e6)]
    book = PortfolioEngine(positions, base_currency="USD")
    total = book.run(rows).iloc[-1]
    parts = book.contributions.drop_duplicates("symbol", keep="last").set_index("symbol")
    for each in positions:
        closed = book.what_if([each | {"value": -each["value"]}]).iloc[0]
        alone = book.what_if([each | {"portfolio": "alone"}]).iloc[1]
        for name in ("var_99", "var_99_9", "var_99_10min"):
            own, whole = parts.loc[each["symbol"]], total[f"next_{name}"]
            assert own[f"incremental_{name}"] == pytest.approx(whole - closed[f"next_{name}_after"], abs=0.01 * whole)
            assert own[f"standalone_{name}"] == pytest.approx(alone[f"next_{name}_after"], rel=0.01)


@pytest.mark.parametrize("shocks", [{"A": -0.05}, {"B": -0.05, "C": 0.02}])
def test_other_symbols_move_by_their_conditional_mean(shocks):
    scales = np.array([1.0, 2.0, 0.5])
    rows = true_rows(normal_returns(6000) * scales)
    figures = rows.filter(regex="var_|es_").columns
    rows[figures] = rows[figures].mul(rows.symbol.map(dict(zip("ABC", scales, strict=True))), axis=0)
    book = PortfolioEngine(values(A=1e6, B=1e6, C=1e6))
    book.run(rows)
    covariances, shocked = CORRELATIONS * np.outer(scales, scales), ["ABC".index(name) for name in shocks]
    means = covariances[:, shocked] @ np.linalg.solve(covariances[np.ix_(shocked, shocked)], [*shocks.values()])
    np.testing.assert_allclose(book.stress(shocks, by_position=True).pnl, 1e6 * means, atol=3000)
    assert book.stress(shocks).pnl[0] == pytest.approx(book.stress(shocks, by_position=True).pnl.sum())
    assert book.stress(shocks, propagate=False).pnl[0] == pytest.approx(1e6 * sum(shocks.values()))


def test_a_shock_to_a_rate_revalues_what_is_in_its_currency():
    book = PortfolioEngine([{"symbol": "NK", "value": 1e8, "currency": "JPY"}], base_currency="USD")
    net = book.run(named_rows({"NK": 100, "USDJPY": 150, "C": 1}, normal_returns(50))).net.iloc[-1]
    assert book.stress({"NK": -0.1, "USDJPY": 0.25}).pnl[0] == pytest.approx(net * (0.9 / 1.25 - 1))


def test_two_copies_of_a_series_may_be_shocked_apart():
    book = PortfolioEngine(values(C=1e6))
    book.run(true_rows(normal_returns(2000)[:, [0, 0, 1]]))
    assert book.stress({"A": -0.05, "B": -0.04}).pnl[0] == pytest.approx(-0.8 * 0.045e6, rel=0.25)


def test_rows_have_the_worst_scenario_and_it_may_be_limited():
    scenarios = {"up": {"A": 0.1}, "down": {"A": -0.1}, "other": {"C": 0.1}}
    book = PortfolioEngine(
        values(A=1e6, B=-5e5), scenarios=scenarios, limits=limits(("book", "worst_scenario_pnl", 5e4))
    )
    last, found = book.run(ROWS).iloc[-1], book.stress().set_index("scenario").pnl
    assert (last.worst_scenario, last.worst_scenario_pnl) == ("down", pytest.approx(found.min()))
    assert book.contributions.worst_scenario_pnl.tail(2).sum() == pytest.approx(found["down"])
    assert (last.breached, last.utilisation) == (True, pytest.approx(-found["down"] / 5e4))
    assert (
        PortfolioEngine(values(A=1), scenarios=scenarios | {"typo": {"Z": 0.1}})
        .run(ROWS)
        .worst_scenario_pnl.isna()
        .all()
    )


def test_a_shock_to_a_symbol_with_no_bars_does_not_switch_off_the_limit_on_the_rest():
    book = PortfolioEngine(
        values(A=1e6, Z=100), scenarios={"B": -0.1, "Z": -0.1}, limits=limits(("book", "worst_scenario_pnl", 5e4))
    )
    last = book.run(ROWS).iloc[-1]
    assert (last.breached, last.partial, last.utilisation) == (True, True, pytest.approx(0.8e5 / 5e4, rel=0.1))
    assert book.stress().pnl.isna().all()


def test_a_trade_has_the_multiplier_of_its_symbols_position_and_moves_a_limit_on_the_var_in_force():
    book = after_past([{"symbol": "A", "quantity": -2, "multiplier": 20}], limits=limits(("portfolio", "var_99", 100)))
    assert book.what_if([{"symbol": "A", "quantity": 2}]).gross_after[0] == 0
    assert book.what_if([{"symbol": "A", "quantity": 2000}]).breached_after[0]
