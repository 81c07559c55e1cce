"""A running service with portfolios changes its model, levels and horizons."""

import numpy as np
import pandas as pd
import pytest

from tests.portfolio.books import booked, held
from tests.rig import faults, market
from tests.support import eventually

BOOK = {"S0": 1e6, "S1": -5e5, "S2": 2e5}


def test_forecasts_positions_and_counts_carry_on_and_nothing_is_lost_or_repeated(rig, fit, new_engine):
    bars, names = market(3, 900), {each: f"{each}-{rig.topics.bars}" for each in ("positions", "portfolios", "events")}
    (rig.folder / "book.csv").write_text("portfolio,symbol,value\nbook,S0,1e6\nbook,S1,-5e5\n")
    common = ["--positions", rig.folder / "book.csv", "--portfolio-wait", 1, "--refit-every", 0]
    common += [word for each, name in names.items() for word in (f"--{each}-topic", name)]
    new = [*common, "--model", "gjr", "--warm-up", 600, "--levels", "0.975,0.99", "--horizons", "5min,10min"]

    old = rig.serve(*common, "--params", fit, "--horizons", "10min").ready()
    old.said("keeps the portfolios")
    position = {"portfolio": "book", "symbol": "S2", "value": 2e5, "timestamp": bars.timestamp[0].isoformat()}
    rig.send(position, topic=names["positions"])
    rig.publish(bars[: 3 * 700])
    portfolios = rig.reader(names["portfolios"], 1)
    portfolios.read(700)
    assert old.stop() == 0
    rig.publish(bars[3 * 700 : 3 * 800])  # these wait for the fits
    first = rig.serve(*new, "--migrate")
    portfolios.read(800)
    assert "Migrating" in first.log.read_text()
    first.kill()
    rig.publish(bars[3 * 800 :])
    second = rig.serve(*new, "--migrate")

    book, rows = pd.DataFrame(portfolios.read(900)), rig.forecasts(len(bars))
    assert "Migrating" not in second.log.read_text()
    counted = rows.drop(columns=rows.filter(regex="_99_9|_97_5|_5min").columns)
    assert {name: count for name, count in faults(counted, bars).items() if count} == {"broken continuity": 3}
    after = rows[rows.timestamp >= bars.timestamp[3 * 700]]
    expected = new_engine("gjr", warm_up=600, refit_every=0, levels=(0.975, 0.99), horizons=("5min", "10min")).run(bars)
    own = expected.sort_values("symbol", kind="stable", ignore_index=True).loc[after.index]
    assert after.ready.all()
    for name in ("var_long_99", "var_short_97_5", "next_var_long_99_5min"):
        assert (after[name] / own[name]).notna().all()
        assert (after[name] / own[name]).median() == pytest.approx(1, abs=0.12)

    replayed = booked(expected, held(**BOOK), (0.975, 0.99), ("5min", "10min"))[0]
    assert book.timestamp.is_unique
    assert len(book) == 900
    assert (book.positions[699:] == 3).all()
    assert book.scored[699:].diff().dropna().eq(1).all()
    assert (book.violation_count_99 == book.violation_99.cumsum()).all()
    np.testing.assert_allclose(book.pnl[699:], replayed.pnl[699:], rtol=1e-6)
    for name in ("next_var_99", "next_var_97_5", "next_var_99_10min"):
        assert (book[name] / replayed[name])[700:].between(0.7, 1.4).all()
    assert book.next_var_99[700] / book.next_var_99[699] == pytest.approx(1, abs=0.3)
    eventually(lambda: second.metric("scored_bars_total") == dict.fromkeys(BOOK, 899))
