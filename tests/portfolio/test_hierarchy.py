"""Parents, against flat portfolios and the joint normal."""

import numpy as np
import pandas as pd
import pytest

from tests.portfolio.books import CORRELATIONS, MINUTE, START, limits, normal_returns, true_rows, values
from tickvar import PortfolioEngine

ROWS = true_rows(normal_returns(2000), horizons=[10])
TREE = values("firm/eq/tech", A=2e6, B=1e6) + values("firm/eq/banks", B=-1e6, C=1e6) + values("firm/fx", A=1e6, C=-3e6)


def by_portfolio(book):
    return {name: own.reset_index(drop=True) for name, own in book.run(ROWS).groupby("portfolio")}


def test_a_parent_is_the_flat_portfolio_of_all_below_it_and_changes_no_child():
    change = {"timestamp": START + 900 * MINUTE}
    rolled = by_portfolio(PortfolioEngine([*TREE, values("firm/fx", A=5e6)[0] | change], roll_up="/"))
    flat = values("firm", A=3e6, C=-2e6) + [
        values(name, A=size)[0] | change for name, size in (("firm", 7e6), ("firm/fx", 5e6))
    ]
    assert list(rolled) == ["firm", "firm/eq", "firm/eq/banks", "firm/eq/tech", "firm/fx"]
    for name, rows in by_portfolio(PortfolioEngine(TREE + flat)).items():
        pd.testing.assert_frame_equal(rolled[name][rows.columns], rows, rtol=1e-6)


def test_childrens_parts_add_up_and_are_their_marginal_risks_even_where_they_cancel():
    rows = by_portfolio(PortfolioEngine(TREE, roll_up="/"))
    for parent, children in (("firm", ["firm/eq", "firm/fx"]), ("firm/eq", ["firm/eq/tech", "firm/eq/banks"])):
        assert {rows[name].parent[0] for name in children} == {parent}
        for figure in ("var_99", "es_99_9", "var_99_10min"):
            parts = sum(rows[name][f"part_{figure}"] for name in children)
            np.testing.assert_allclose(parts, rows[parent][f"next_{figure}"], rtol=1e-9)
    whole = np.array([2, 0, 1])
    share = rows["firm/eq/tech"].part_var_99 / rows["firm/eq"].next_var_99
    assert share[500:].mean() == pytest.approx(
        [2, 1, 0] @ CORRELATIONS @ whole / (whole @ CORRELATIONS @ whole), abs=0.05
    )
    assert rows["firm"].part_var_99.isna().all()


def test_a_parent_may_have_a_limit_and_positions_of_its_own_of_either_kind():
    own = [{"portfolio": "firm", "symbol": "A", "quantity": 1e4}]
    book = PortfolioEngine(values("firm/fx", A=1e6) + own, roll_up="/", limits=limits(("firm", "gross", 1.5e6)))
    closes = ROWS.close[ROWS.symbol == "A"].reset_index(drop=True)
    np.testing.assert_allclose(
        by_portfolio(book)["firm"].pnl, 1e6 * closes.pct_change() + 1e4 * closes.diff(), atol=1e-6
    )
    assert book.events.portfolio.tolist() == ["firm"]
