"""Limits on any measure, and the loss since the last close."""

import numpy as np
import pandas as pd
import pytest

from tests.portfolio.books import MINUTE, START, limits, normal_returns, true_rows, true_var, values
from tickvar import InputError, PortfolioEngine

ROWS = true_rows(normal_returns(1000), horizons=[10])
UNIT = true_var((1e6, 0, 0))


def path(*steps, **others):
    """A's value in millions, from bar 0, 200, 300 and so on."""
    stamps = [None, *(START + 100 * step * MINUTE for step in range(2, len(steps) + 1))]
    return [values(A=1e6 * size)[0] | {"timestamp": at} for size, at in zip(steps, stamps, strict=True)] + values(
        **others
    )


def told(book):
    return list(zip((book.events.timestamp - START) // MINUTE, book.events.event, book.events.measure, strict=True))


@pytest.mark.parametrize(
    ("measure", "unit"),
    [
        ("next_var_99_10min", UNIT * 10**0.5),
        ("next_es_99", 1.1457 * UNIT),
        ("var_99", UNIT),
        ("gross", 1e6),
        ("net", 1e6),
    ],
)
def test_a_limit_warns_is_breached_and_clears_once_each(measure, unit):
    book = PortfolioEngine(path(-1, -8.5, -11, -9, -8.5, -1, -9), limits=limits(("book", measure, 10 * unit, 0.8)))
    rows = book.run(ROWS)
    expected = [(200, "warning"), (300, "breached"), (400, "cleared"), (700, "warning")]
    assert told(book) == [(*each, measure) for each in expected]
    np.testing.assert_allclose(rows.utilisation[2:], rows[measure].abs()[2:] / (10 * unit))
    assert book.events["var"][1] == abs(rows[measure][300])
    assert rows.index[rows.breached].tolist() == list(range(300, 400))


def test_rows_follow_the_most_used_of_several_limits():
    given = limits(("book", "gross", 4e6), ("book", "gross", 8e6), ("book", "net", 2.5e6))
    book = PortfolioEngine(path(1, 6, B=-1e6), limits=given)
    rows = book.run(ROWS)
    assert told(book) == [(200, "breached", "gross"), (200, "breached", "net")]
    assert rows.loc[[100, 200], ["limit_measure", "limit", "utilisation"]].to_numpy().tolist() == [
        ["gross", 4e6, 0.5],
        ["net", 2.5e6, 2.0],
    ]


def test_a_position_with_no_bars_does_not_switch_a_limit_off():
    book = PortfolioEngine(path(1, 100, 1, TYPO=100), limits=limits(("book", "next_var_99_10min", 50 * UNIT)))
    rows = book.run(ROWS)
    assert book.events.event.tolist() == ["breached", "cleared"]
    assert book.events.partial.all()
    assert book.events["var"][0] == pytest.approx(100 * UNIT * 10**0.5, rel=0.01)
    assert rows.next_var_99_10min.isna().all()
    assert rows.partial.all()


def test_a_breach_does_not_clear_because_a_price_was_lost():
    given = ROWS.copy()
    given.loc[(given.symbol == "A") & (given.index > 1500), given.filter(regex="var_|es_").columns] = np.nan
    book = PortfolioEngine(values(A=1e8, B=1.0), limit={"book": UNIT})
    assert book.run(given)[["breached", "partial"]].iloc[-1].all()
    assert book.events.event.tolist() == ["breached"]


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        (("book", "next_var_99_1session", 1), "row 2: .* Add 1session to --horizons"),
        (("book", "next_es_97_5", 1), r"row 2: .* Add 0\.975 to --levels"),
        (("book", "worst_scenario_pnl", 1), "row 2: .* Give --scenarios"),
        (("bok", "gross", 1), "row 2: there is no portfolio 'bok'"),
    ],
)
def test_a_limit_that_could_never_be_watched_is_refused(row, complaint):
    with pytest.raises(InputError, match=complaint):
        PortfolioEngine(values(A=1), limits=limits(("book", "net", 1), row)).run(ROWS)


HOURS = {
    "shares": lambda t, hour: (t.day_of_week < 5) & (hour >= 9.5) & (hour < 16),
    "lunch": lambda t, hour: (t.day_of_week < 5) & (hour >= 9.5) & (hour < 15) & ~((hour >= 11.5) & (hour < 13)),
    "futures": lambda t, hour: ((t + pd.Timedelta(hours=6)).day_of_week < 5) & (hour // 1 != 17),
    "currency": lambda t, hour: (t + pd.Timedelta(hours=7)).day_of_week < 5,
    "coin": lambda t, hour: hour >= 0,
}


@pytest.mark.parametrize("market", HOURS)
def test_the_days_loss_runs_from_where_the_close_horizon_ends(market, new_engine):
    """Over a change of the clocks. Only from the second week does the horizon know of weekends."""
    times = pd.date_range("2024-02-26", "2024-03-16", freq="15min", tz="America/New_York")
    times = times[HOURS[market](times, times.hour + times.minute / 60)]
    closes = 100 + np.random.default_rng(0).normal(0, 0.1, len(times)).cumsum()
    engine = new_engine(timezone="America/New_York", horizons=["close"], warm_up=5000, window=5000)
    forecasts = engine.run(pd.DataFrame({"timestamp": times, "symbol": "A", "close": closes}))
    book = PortfolioEngine(
        [{"symbol": "A", "quantity": 10}], timezone="America/New_York", limits=limits(("portfolio", "day_loss", 5))
    )
    rows = book.run(forecasts)
    day = (forecasts.next_timestamp_close.shift() <= forecasts.timestamp).shift(fill_value=False).cumsum()
    expected = (-10 * forecasts.close.diff()).groupby(day).cumsum()
    is_late = times >= "2024-03-06"
    assert day[is_late].nunique() >= 8
    np.testing.assert_allclose(rows.day_loss[is_late], expected[is_late], atol=1e-9)
    assert (rows.breached == (rows.day_loss > 5)).all()
    assert len(book.events) > 2


def test_a_day_stays_a_day_long_when_the_hours_move_against_the_zone(new_engine):
    times = pd.date_range("2024-02-26", "2024-03-16", freq="15min", tz="America/New_York")
    times = times[HOURS["futures"](times, times.hour)]
    forecasts = new_engine(warm_up=5000, window=5000).run(
        pd.DataFrame({"timestamp": times, "close": 5000.0 - np.arange(len(times))})
    )
    rows = PortfolioEngine([{"symbol": "series", "quantity": 1}]).run(forecasts)
    starts = times[np.isclose(rows.day_loss, 1) & (times >= "2024-03-06")]
    assert len(starts) == 7
    assert set(starts.strftime("%H:%M")) <= {"18:00", "20:00"}  # the open, or midnight until the new hours are learned
