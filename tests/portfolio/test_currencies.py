"""Books in several currencies, against a plain revaluation and the joint normal."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from tests.portfolio.books import MINUTE, SIZE, START, named_rows, normal_returns
from tickvar import InputError, PortfolioEngine

PRICES = {"SAP": 170.0, "VOD": 72.0, "NK": 38_000.0, "SPY": 500.0, "EURUSD": 1.1, "USD/JPY": 150.0, "GBPUSD": 1.3}
RETURNS = normal_returns(1200, 0.7 * np.eye(7) + 0.3)
PRESENT = np.random.default_rng(1).random(RETURNS.shape) > 0.1 * (np.arange(1200) > 2)[:, None]
ROWS = named_rows(PRICES, RETURNS, PRESENT)
INSTRUMENTS = pd.DataFrame(
    [
        ("SAP", "EUR", False),
        ("VOD", "GBX", False),
        ("NK", "JPY", True),
        ("SPY", "USD", False),
        ("USD/JPY", "JPY", True),
    ],
    columns=["symbol", "currency", "margined"],
)
QUANTITIES = {"SAP": 3000, "VOD": -4e5, "NK": 2500, "SPY": 700, "USD/JPY": -1e6}


def book_of(quantities, base="USD", **options):
    positions = [{"symbol": name, "quantity": size} for name, size in quantities.items()]
    return PortfolioEngine(positions, base_currency=base, instruments=INSTRUMENTS, **options)


def revalued(rows, base):
    """Each timestamp's profit and net value, from the latest closes."""
    closes = rows.pivot(index="timestamp", columns="symbol", values="close").ffill()
    dollars = {"USD": 1.0, "EUR": closes.EURUSD, "JPY": 1 / closes["USD/JPY"], "GBX": closes.GBPUSD / 100}
    pnl = net = 0
    for name, code, is_margined in INSTRUMENTS.itertuples(index=False):
        value, rate = QUANTITIES[name] * closes[name], dollars[code] / dollars[base]
        pnl, net = pnl + (value.diff() * rate if is_margined else (value * rate).diff()), net + value * rate
    return pnl, net


@pytest.mark.parametrize("base", ["USD", "EUR", "JPY", "GBX"])
def test_profit_and_value_are_those_of_a_plain_revaluation_to_the_cent(base):
    book, (pnl, net) = book_of(QUANTITIES, base), revalued(ROWS, base)
    rows = book.run(ROWS).set_index("timestamp")
    np.testing.assert_allclose(rows.pnl[1:], pnl[1:], rtol=0, atol=1e-3)
    np.testing.assert_allclose(rows.net, net, rtol=0, atol=1e-3)
    sums = book.contributions.groupby("timestamp")[["pnl", "value", "var_99", "next_es_99"]].sum()
    np.testing.assert_allclose(sums[3:], rows[["pnl", "net", "var_99", "next_es_99"]][3:], rtol=1e-9, atol=1e-4)
    assert (rows.positions == 5).all()


def test_a_window_is_revalued_to_the_cent_too():
    given = named_rows(PRICES, RETURNS, horizons=[10])
    rows, (pnl, _) = book_of(QUANTITIES, "EUR").run(given), revalued(given, "EUR")
    ends = rows.pnl_10min.notna().to_numpy()
    assert ends.sum() > 100
    np.testing.assert_allclose(rows.pnl_10min[ends], pnl.rolling(10).sum()[ends], rtol=0, atol=1e-3)


@pytest.mark.parametrize(("symbol", "rate", "variance"), [("SAP", "EURUSD", 2.6), ("NK", "USD/JPY", 1.0)])
def test_an_asset_carries_its_rates_risk_and_a_margined_contract_does_not(symbol, rate, variance):
    book = book_of({symbol: 1000})
    rows, parts = book.run(named_rows(PRICES, RETURNS))[300:], book.contributions.tail(2)
    assert (rows.next_var_99 / rows.net).mean() == pytest.approx(2.326 * SIZE * np.sqrt(variance), rel=0.05)
    assert parts[["symbol", "kind"]].to_numpy().tolist() == [[symbol, "position"], [rate, "rate"]]
    assert parts.exposure.iloc[1] == pytest.approx(rows.net.iloc[-1] * (variance > 1))


def test_a_rate_quoted_the_other_way_up_offsets_and_a_currency_hedge_removes_its_risk():
    given = named_rows(PRICES, normal_returns(5000, 0.7 * np.eye(7) + 0.3))
    rows = PortfolioEngine([{"symbol": "NK", "value": 1e8, "currency": "JPY"}], base_currency="USD").run(given)[300:]
    assert (rows.next_var_99 / rows.net).mean() == pytest.approx(2.326 * SIZE * np.sqrt(1.4), rel=0.05)
    hedge = [
        {"symbol": "SAP", "value": 1e6, "currency": "EUR"},
        {"symbol": "EURUSD", "quantity": -1e6, "currency": "USD"},
    ]
    rows = PortfolioEngine(hedge, base_currency="USD").run(given)[300:]
    assert rows.next_var_99.mean() == pytest.approx(2.326 * SIZE * 1.1e6, rel=0.08)


def test_a_rate_makes_rows_and_can_be_unknown_missing_or_stale():
    minute = (ROWS.timestamp - START) // MINUTE
    is_lost = (ROWS.symbol == "EURUSD") & ((minute < 50) | minute.between(500, 520))
    rows = book_of({"SAP": 1}).run(given := ROWS[~is_lost]).set_index("timestamp")
    needed = given[given.symbol.isin(["SAP", "EURUSD"])]
    assert rows.index.tolist() == needed.timestamp.unique().tolist()
    early = rows[rows.index < needed.timestamp[needed.symbol == "EURUSD"].min()]
    assert (early.unknown == 1).all()
    assert early[["pnl", "net", "next_var_99"]].isna().all(axis=None)
    assert rows.stale[START + 512 * MINUTE : START + 520 * MINUTE].min() == 1
    assert rows.ready.iloc[-1]


def test_a_bar_of_the_rate_alone_is_not_scored_for_a_margined_contract():
    given = named_rows(PRICES, RETURNS)
    given = given[(given.symbol != "NK") | ~given.timestamp.between(START + 500 * MINUTE, START + 599 * MINUTE)].copy()
    given.loc[(given.symbol == "NK") & (given.timestamp == START + 499 * MINUTE), "next_timestamp"] += 100 * MINUTE
    rows = book_of({"NK": 1}).run(given)[500:600]
    assert (rows.closed == 1).all()
    assert (rows.pnl == 0).all()
    assert rows.scored.nunique() == 1


def test_a_missing_rate_is_an_error_that_leaves_the_book_as_it_was():
    book = book_of({"VOD": 100}, "JPY")
    with pytest.raises(InputError, match=r"'VOD' is in GBX.*Add the bars of GBPJPY or JPYGBP"):
        book.run(named_rows(PRICES, RETURNS[:9], horizons=[10]).query("symbol != 'GBPUSD'"))
    pd.testing.assert_frame_equal(book.run(ROWS), book_of({"VOD": 100}, "JPY").run(ROWS))


def test_currencies_that_are_mixed_or_at_odds_are_refused_with_their_row():
    with pytest.raises(InputError, match=r"row 2: 'SPY' is in USD, but 'SAP' is in EUR\. Give --base-currency"):
        book_of({"SAP": 1, "SPY": 1}, None)
    book = PortfolioEngine([{"symbol": "SAP", "quantity": 1, "currency": "EUR"}], base_currency="USD")
    bare = {"portfolio": "other", "symbol": "SAP", "value": 2}
    with pytest.raises(InputError, match=r"row 2: 'SAP' is in GBP here, but in EUR"):
        book.set_positions([{"portfolio": "other", "symbol": "SPY", "value": 1}, bare | {"currency": "GBP"}])
    assert book.run(ROWS).portfolio.nunique() == 1
    with pytest.raises(InputError, match="'SAP' is in GBP here, but in EUR"):
        book.what_if([{"symbol": "SAP", "quantity": 1, "currency": "GBP"}])
    for rows in permutations([bare, bare | {"portfolio": "book", "currency": "EUR"}]):
        with pytest.raises(InputError, match=r"row 2: .* with none declared, one is in the base"):
            PortfolioEngine(rows, base_currency="USD")


def test_a_mistyped_currency_can_be_mended_and_a_cancelled_position_needs_no_rate():
    book, row = PortfolioEngine(base_currency="USD"), {"symbol": "SAP", "quantity": 1}
    later = {"symbol": "SPY", "currency": "CHF", "timestamp": START + MINUTE}
    for rows in ([row | {"currency": "AUD"}, later | {"value": 1}], [row | {"currency": "EUR"}, later | {"value": 0}]):
        book.set_positions(rows)
    assert book.run(ROWS).net[0] == pytest.approx(170 * 1.1, rel=0.01)


def test_a_pair_that_joins_the_feed_does_not_displace_a_cross():
    direct = ROWS[ROWS.symbol == "GBPUSD"][500:505].assign(symbol="EURJPY")
    rows = book_of({"SAP": 1}, "JPY").run(pd.concat([ROWS, direct]))
    pd.testing.assert_frame_equal(rows, book_of({"SAP": 1}, "JPY").run(ROWS))


@pytest.mark.parametrize(
    ("symbols", "base", "is_doubted"),
    [(["EURUSD", "USD/JPY"], None, True), (["EURUSD", "GBPUSD", "SPY"], None, False), (["USD/JPY"], "USD", True)],
)
def test_undeclared_amounts_are_taken_as_given_and_unlike_pairs_draw_a_warning(symbols, base, is_doubted, caplog):
    rows = PortfolioEngine([{"symbol": name, "quantity": 1} for name in symbols], base_currency=base).run(ROWS)
    assert rows.net[0] == pytest.approx(sum(PRICES[name] for name in symbols), rel=0.01)
    assert ("'USD/JPY' looks priced in JPY" in caplog.text) == is_doubted
