"""Real books in other currencies, through the day, and against their realised tail losses."""

import numpy as np
import pandas as pd

import tickvar
from tests.portfolio.books import normal_returns, true_rows, values
from tests.support import market_data

ZONE = "America/New_York"


def by_half_hour(rows, zone):
    local = rows.timestamp.dt.tz_convert(zone)
    rates = rows.violation_99.groupby([rows.portfolio, local.dt.hour + local.dt.minute // 30 / 2]).agg(["mean", "size"])
    return rates["mean"][rates["size"] > 500]


def test_a_hedge_that_fails_for_half_an_hour_a_day_is_learned():
    returns, minutes = normal_returns(40 * 1440), np.arange(40 * 1440) % 1440
    returns[:, 1] = np.where(minutes // 30 == 34, returns[:, 2], returns[:, 1])
    rows = tickvar.PortfolioEngine(values(A=1, B=-1), contributions=False).run(true_rows(returns))[10 * 1440 :]
    assert by_half_hour(rows, "UTC").max() < 0.025  # with one correlation for the whole day, 17:00 would have 0.18


def test_real_books_keep_their_rate_in_any_base_and_half_hour_and_their_legs_have_the_losses_that_they_were_given():
    """One test, as the forecasts take most of its time."""
    with tickvar.Engine(timezone=ZONE) as engine:
        forecasts = engine.run(pd.read_parquet(market_data("portfolio/macro_2018.parquet")))

    positions = values("shares", SPXUSD=1e6, NSXUSD=1e6) + values("mixed", SPXUSD=1e6, NSXUSD=-5e5, XAUUSD=1e6)
    for base in ("JPY", "EUR"):
        book = tickvar.PortfolioEngine(
            [each | {"currency": "USD"} for each in positions], base_currency=base, timezone=ZONE
        )
        rows = book.run(forecasts).query("ready").groupby("portfolio")
        assert rows.size().min() > 70_000
        np.testing.assert_allclose(rows.violation_99.mean(), 0.01, rtol=0.1)
        np.testing.assert_allclose(rows.violation_99_9.mean(), 0.001, rtol=0.3)

    book = tickvar.PortfolioEngine(
        values("pair", EURUSD=1, USDJPY=1) + values("spread", SPXUSD=1, NSXUSD=-1), timezone=ZONE
    )
    rows = book.run(forecasts).query("ready")
    assert by_half_hour(rows, ZONE).max() < 0.02
    broken = book.contributions.merge(rows.loc[rows.violation_99, ["timestamp", "portfolio"]])
    sums = broken.groupby(["portfolio", "symbol"])[["var_99", "es_99", "pnl"]].sum()
    parts = sums / sums.groupby("portfolio").transform("sum")
    assert parts.sub(parts.pnl, axis=0).abs().max(axis=None) < 0.06
