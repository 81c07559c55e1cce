"""Portfolio figures against the normal distribution's own, and against the rules of docs/portfolios.md."""

import numpy as np
import pandas as pd
import pytest

from tests.portfolio.books import MINUTE, START, booked, held, normal_returns, true_rows, true_var
from tests.support import bars_of, clustered_returns, market_data
from tickvar.portfolio.batch import PortfolioBatch
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.engine import PortfolioEngine

RETURNS = normal_returns(3000)
ROWS = true_rows(RETURNS, horizons=[10])


def without(symbol, first, last=None):
    present = np.ones(RETURNS.shape, bool)
    present[first:last, ord(symbol) - 65] = False
    return true_rows(RETURNS, present, [10])


@pytest.mark.parametrize("values", [(1e6, 1e6, 1e6), (1e6, -1e6, 0), (-2e6, 1e6, -1e6)], ids=["long", "pair", "mixed"])
def test_var_and_es_are_those_of_the_joint_normal(values):
    rows, _, _ = booked(
        true_rows(normal_returns(40_000), horizons=[10]),
        held(**dict(zip("ABC", values, strict=True))),
        horizons=("10min",),
    )
    rows = rows[rows.ready]
    assert rows.var_99.mean() == pytest.approx(true_var(values), rel=0.04)
    assert rows.var_99_9.mean() == pytest.approx(true_var(values, level=0.999), rel=0.06)
    assert rows.es_99.mean() == pytest.approx(1.1457 * true_var(values), rel=0.04)
    assert rows.next_var_99_10min.mean() == pytest.approx(true_var(values, bars=10), rel=0.06)
    assert rows.violation_99.mean() == pytest.approx(0.01, rel=0.1)
    assert (rows.violation_99 == (-rows.pnl > rows.var_99)).all()
    assert (rows.violation_count_99 == rows.violation_99.cumsum()).all()
    assert rows.scored.tolist() == list(range(1, len(rows) + 1))
    assert ((rows.var_99 <= rows.var_99_9) & (rows.var_99 < rows.es_99)).all()
    np.testing.assert_allclose(rows.var_99[1:], rows.next_var_99[:-1], rtol=1e-12)


def test_one_symbol_has_its_own_var_in_money_and_two_copies_cancel(new_engine):
    bars = bars_of(clustered_returns(2500), "A")
    both = pd.concat([bars, bars.assign(symbol="B")]).sort_values("timestamp", kind="stable")
    own = new_engine(model="garch", dist="skewt", mean="ar1").run(both)
    changes = held("long", A=5e5) + held("short", is_quantity=True, A=-300) + held("flat", A=5e5, B=-5e5)
    rows, own = booked(own, changes)[0].set_index("portfolio"), own[own.symbol == "A"].reset_index()
    np.testing.assert_allclose(rows.var_99["long"][2:], 5e5 * (1 - np.exp(-own.var_long_99[2:])), rtol=1e-6)
    short = 300 * own.close.shift() * (np.exp(own.var_short_99_9) - 1)
    np.testing.assert_allclose(rows.var_99_9["short"][2:], short[2:], rtol=1e-6)
    np.testing.assert_allclose(rows.pnl["short"][1:], -300 * own.close.diff()[1:], atol=1e-7)
    assert rows.ready["long"].tolist() == own.ready.tolist()
    assert (rows.var_99["flat"].to_numpy() / rows.var_99["long"].to_numpy())[own.ready].max() < 0.05


def test_contributions_add_up_and_are_the_marginal_risks():
    rows, parts, _ = booked(without("B", 1500, 1503), held(A=2e6, B=-5e5, C=1e6), horizons=("10min",))
    names = [name for name in parts if name.startswith(("var", "es", "next_", "pnl"))]
    sums = parts.groupby("timestamp")[names].sum()
    assert len(names) == 13
    np.testing.assert_allclose(sums[5:], rows[names][5:], rtol=1e-9, atol=1e-7)
    steps = np.array([2e6, -5e5, 1e6]) * (1 + 1e-4 * np.eye(3))
    marginal = [(true_var(each) - true_var((2e6, -5e5, 1e6))) / 1e-4 for each in steps]
    shares = parts[-3000:].groupby("symbol").next_var_99.mean()
    np.testing.assert_allclose(shares / shares.sum(), marginal / np.sum(marginal), atol=0.03)


def test_a_change_applies_from_its_bar_and_shows_at_once():
    hedged, changes = held(A=1e6, B=-1e6), held(bar=1999.5, B=1e6, C=-1e6)
    before, rows = booked(ROWS, hedged)[0], booked(ROWS, hedged + changes)[0]
    pd.testing.assert_frame_equal(rows[:2000], before[:2000])
    assert rows.pnl[2000] == pytest.approx(np.expm1(RETURNS[2000]) @ [1e6, 1e6, -1e6])
    assert rows.var_99[2000] == pytest.approx(true_var((1e6, 1e6, -1e6)), rel=0.06)
    assert rows.ready[200:].all()


def test_what_a_perfect_hedge_learned_does_not_shrink_the_book_that_follows():
    rows = booked(true_rows(RETURNS[:, [0, 0]]), held(A=1e6, B=-1e6) + held(bar=2500, B=1e6))[0]
    assert rows.var_99[2499] < 0.02 * true_var((1e6, 0, 0))
    assert rows.var_99[2500] == pytest.approx(true_var((2e6, 0, 0)), rel=0.01)


def test_a_closed_book_goes_to_zero_and_is_not_scored():
    rows = booked(ROWS, held(A=1e6) + held(bar=500, A=0))[0]
    assert (rows[500:][["pnl", "var_99", "next_var_99", "gross", "positions", "ready"]] == 0).all().all()
    assert (len(rows), rows.scored.iloc[-1]) == (3000, 499)


def test_later_prices_do_not_change_earlier_rows():
    changed = RETURNS * np.where(np.arange(3000) < 2000, 1, 3)[:, None]
    one, other = (booked(true_rows(each), held(A=1e6, B=-1e6))[0] for each in (RETURNS, changed))
    pd.testing.assert_frame_equal(one[:2000], other[:2000], check_exact=True)
    assert one.var_99[2000] == other.var_99[2000]
    assert one.var_99[2001] != other.var_99[2001]


def test_rows_depend_on_neither_batches_nor_other_books():
    rows, engine, tables = without("B", 100, 103)[:900], PortfolioEngine.configured(PortfolioConfig((0.99, 0.999))), []
    engine.schedule(held("other", C=1, B=2) + held(A=1e6, B=-1e6))
    books = PortfolioBatch(engine, is_watched=True)
    books.listeners.append(tables.append)
    for first in range(0, 900, 7):
        books.add(rows[first : first + 7])
    books.finish()
    found = pd.concat(each.rows for each in tables).query("portfolio == 'book'").reset_index(drop=True)
    pd.testing.assert_frame_equal(found, booked(rows, held(A=1e6, B=-1e6))[0], rtol=1e-6)


def test_an_unknown_symbol_leaves_no_total_but_the_others_parts():
    rows, parts, events = booked(ROWS, held(A=1e6, Z=1.0), limit={"book": 1e9})
    assert rows[["var_99", "es_99", "next_var_99"]].isna().all().all()
    assert (rows.unknown[1:] == 1).all()
    assert not rows.ready.any()
    assert parts.tail(2).status.tolist() == ["trading", "unknown"]
    assert parts.next_var_99.iloc[-2] == pytest.approx(true_var((1e6, 0, 0)), rel=0.01)
    assert events.empty


def test_a_silent_symbol_is_flagged_keeps_its_risk_and_hedges_nothing():
    rows = booked(without("B", 2000, 2400), held(A=1e6, B=-1e6))[0]
    assert rows.missing[1999:2012].tolist() == [0, *[1] * 10, 0, 0]
    assert rows.stale[2009:2401].tolist() == [0, *[1] * 390, 0]
    assert (rows.var_99[2000:2400] > 1.1 * true_var((1e6, 0, 0))).all()
    assert rows.next_var_99[2399] > 3 * rows.next_var_99[2010]
    assert rows.pnl.sum() == pytest.approx(1e6 * (np.expm1(RETURNS[1:, 0]).sum() - RETURNS[1:, 1].sum()), abs=2500)
    assert rows.var_99[2400] > 15 * true_var((1e6, 0, 0))


def test_a_closed_market_counts_in_what_comes_next_but_not_in_the_bar():
    given = without("B", 2000, 2400)
    last = (given.symbol == "B") & (given.timestamp == START + 1999 * MINUTE)
    given.loc[last, "next_timestamp"] = START + 2400 * MINUTE
    given.loc[last, given.filter(regex="next_(var|es)").columns] *= 20
    rows = booked(given, held(A=1e6, B=1e6))[0][2000:2400]
    assert (rows.closed == 1).all()
    assert not (rows.stale | rows.missing).any()
    np.testing.assert_allclose(rows.var_99, true_var((1e6, 0, 0)), rtol=0.01)
    np.testing.assert_allclose(rows.next_var_99, true_var((20e6, 0, 0)), rtol=0.03)


def test_a_hedge_whose_feed_drops_bars_keeps_its_rate():
    returns = normal_returns(40_000, seed=1)
    present = np.random.default_rng(2).random(returns.shape) > [0.0, 0.2, 0.0]
    rows = booked(true_rows(returns, present), held(A=1e6, B=-1e6))[0].query("ready")
    assert rows.violation_99.mean() == pytest.approx(0.01, rel=0.12)
    assert rows[rows.missing > 0].violation_99.mean() == pytest.approx(0.01, rel=0.4)


def test_spans_are_scored_on_windows_that_do_not_overlap_with_the_positions_they_began_with():
    rows = booked(
        ROWS, held(is_quantity=True, A=10, B=-7) + held(bar=1003, is_quantity=True, B=5), horizons=("10min",)
    )[0]
    ends = rows.index[rows.pnl_10min.notna()]
    assert (np.diff(ends) == 10).all()
    assert rows.scored_10min.iloc[-1] == len(ends) > 280
    closes = 100 * np.exp(RETURNS.cumsum(axis=0))
    sizes = np.where(ends.to_numpy()[:, None] - 10 < 1003, [10, -7, 0], [10, 5, 0])
    np.testing.assert_allclose(
        rows.pnl_10min[ends], ((closes[ends] - closes[ends - 10]) * sizes).sum(axis=1), atol=1e-9
    )
    assert rows.var_99_10min[ends].tolist() == rows.next_var_99_10min[ends - 10].tolist()


@pytest.mark.parametrize(("clear_below", "cleared"), [(1.0, 700), (0.8, 900)])
def test_a_limit_gives_one_event_when_crossed_and_one_when_it_clears(clear_below, cleared):
    changes = held(A=1e6) + held(bar=500, A=3e6) + held(bar=700, A=1.9e6) + held(bar=900, A=1e6)
    rows, _, events = booked(ROWS, changes, limit={"book": true_var((2e6, 0, 0))}, clear_below=clear_below)
    assert events.event.tolist() == ["breached", "cleared"]
    assert events.timestamp.tolist() == [START + 500 * MINUTE, START + cleared * MINUTE]
    assert events.utilisation[0] == rows.utilisation[500] == pytest.approx(1.5, rel=0.01)
    assert rows.index[rows.breached].tolist() == list(range(500, cleared))


def test_symbols_whose_stamps_are_offset_are_still_correlated():
    given = true_rows(RETURNS)
    given.loc[given.symbol == "B", ["timestamp", "next_timestamp"]] += pd.Timedelta(milliseconds=3)
    rows = booked(given.sort_values("timestamp"), held(A=1e6, B=1e6))[0]
    assert rows.next_var_99[2001::2].mean() == pytest.approx(true_var((1e6, 1e6, 0)), rel=0.02)


def test_a_desk_may_meet_its_symbols_in_the_middle_of_their_history():
    rows = booked(ROWS[901:], held(A=1e6, B=1e6))[0]
    assert np.isfinite(rows.var_99[1:]).all()
    assert rows.var_99[200:].mean() == pytest.approx(true_var((1e6, 1e6, 0)), rel=0.04)


def test_bars_of_different_lengths_leave_a_book_unready():
    given = true_rows(RETURNS, (np.arange(3000)[:, None] % [1, 5, 1]) == 0)
    given.loc[given.symbol == "B", "next_timestamp"] += 4 * MINUTE
    assert not booked(given, held(A=1e6, B=1e6))[0].ready.any()


@pytest.mark.parametrize("padded", [[0, 1, 2], [1]], ids=["all", "one"])
def test_prices_that_stand_still_teach_a_book_nothing(padded):
    returns = RETURNS.copy()
    returns[1000:2800, padded] = 0
    rows = booked(true_rows(returns), held(A=1e6, B=1e6))[0]
    assert rows.var_99[2800:].mean() == pytest.approx(true_var((1e6, 1e6, 0)), rel=0.07)


def test_a_price_that_has_never_moved_is_unknown_and_an_absurd_print_is_outlived():
    given = ROWS.copy()
    given.loc[(given.symbol == "B") & (given.index < 900), given.filter(regex="var_|es_").columns] = 0.0
    given.loc[[3000, 3003], "log_return"] = [-60.0, 60.0]
    rows = booked(given, held(is_quantity=True, A=1e4, B=1e4))[0]
    assert rows.next_var_99[:300].isna().all()
    assert (rows.unknown[:300] == 1).all()
    assert np.isfinite(rows.var_99[301:]).all()


def test_a_hedge_does_not_breach_before_its_correlation_is_known():
    assert booked(ROWS, held(A=1e6, B=-1e6), limit={"book": 1.6 * true_var((1e6, -1e6, 0))})[2].empty


def test_real_books_keep_their_promise_and_match_auto_on_their_own_returns(new_engine):
    bars = pd.read_parquet(market_data("portfolio/us_stocks_2020.parquet"))
    changes = held("long", AAPL=1, BA=1, MSFT=1, NIO=1, TSLA=1) + held("hedged", AAPL=1, MSFT=-1)
    engine = new_engine(timezone="America/New_York")
    for name, rows in booked(engine.run(bars), changes)[0].groupby("portfolio"):
        index = 100 * (1 + rows.pnl.fillna(0) / rows.gross).cumprod()
        own = engine.run(pd.DataFrame({"timestamp": rows.timestamp, "symbol": name, "close": index}))
        scored = (rows.ready.to_numpy() & own.ready).to_numpy()
        pnl, direct = rows.pnl.to_numpy()[scored], (-rows.gross.iloc[0] * np.expm1(-own.var_long_99)).to_numpy()
        ours, peer = (
            np.mean((0.01 - (pnl < -var[scored])) * (pnl + var[scored])) for var in (rows.var_99.to_numpy(), direct)
        )
        assert ours <= 1.02 * peer
        assert rows.violation_99[scored].mean() == pytest.approx(0.01, rel=0.15)


def test_a_horizon_is_never_under_the_coming_bar_while_the_symbols_share_their_spans():
    """Symbols that move apart within a bar and together over ten teach the two figures opposite lessons."""
    noise = np.random.default_rng(0).normal(0, 1e-3, (6001, 3))
    rows = true_rows(0.5 * noise[1:, :1] + np.diff(noise[:, 1:], axis=0), horizons=[10])
    for name in rows.filter(regex="next_(var|es)_.*_10min"):
        rows[name] = rows[name.removesuffix("_10min")]
    book, parts, _ = booked(rows, held(A=1e6, B=-1e6), horizons=("10min",))
    assert (book.next_var_99_10min[2:] >= book.next_var_99[2:] * (1 - 1e-12)).all()
    assert (book.next_es_99_9_10min[2:] >= book.next_es_99_9[2:] * (1 - 1e-12)).all()
    np.testing.assert_allclose(parts.groupby("timestamp").next_var_99_10min.sum()[2:], book.next_var_99_10min[2:])
