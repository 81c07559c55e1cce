"""Live portfolios, against a replay of the same bars."""

import signal

import pytest
from kafka import KafkaProducer

from tests.portfolio.books import booked, held
from tests.portfolio.firm import firm_bars, firm_options
from tests.portfolio.live.desk import BOOK, Books, assert_alike
from tests.rig import market
from tests.support import eventually, run_tickvar
from tickvar import PortfolioEngine
from tickvar.io.writing import json_rows


@pytest.fixture
def portfolios(rig, fit):
    return Books(rig, fit)


def test_rows_and_events_are_a_replays_through_a_frozen_desk_and_a_killed_one(rig, portfolios, fit, new_engine):
    bars = market(5, 900)
    bars = bars[(bars.symbol != "S3") | (bars.timestamp.dt.minute % 7 > 0)]
    stamps, limit = bars.timestamp.unique(), ("--limit", "book=2000")
    portfolios.change({"portfolio": "book", "symbol": "S4", "value": 4e6, "timestamp": stamps[400].isoformat()})
    portfolios.change([{"portfolio": "book", "symbol": "S4", "value": 0, "timestamp": stamps[700].isoformat()}])
    workers = [portfolios.serve(*limit).ready() for _ in range(2)]
    rig.publish(bars[bars.timestamp < stamps[300]])
    portfolios.read("portfolios", 300)
    assert all(eventually(lambda w=each: w.metric("symbols")[""]) < 5 for each in workers)

    (engine,) = eventually(lambda: [each for each in workers if each.metric("desk_active")[""]])
    (other,) = [each for each in workers if each is not engine]
    engine.process.send_signal(signal.SIGSTOP)
    rig.publish(bars[bars.timestamp.between(stamps[300], stamps[599])])
    portfolios.read("portfolios", 600)
    engine.process.send_signal(signal.SIGCONT)
    rig.publish(bars[bars.timestamp >= stamps[600]])
    other.kill()

    changes = held(**BOOK) + held(bar=400, S4=4e6) + held(bar=700, S4=0)
    rows, _, events = booked(new_engine(params=fit, refit_every=0).run(bars), changes, limit={"book": 2000.0})
    assert_alike(portfolios.read("portfolios", 900), rows)
    assert_alike(portfolios.read("events", len(events)), events)
    assert len(events) >= 2
    eventually(lambda: engine.metric("portfolio_var").get("bar,0.99,book") == pytest.approx(rows.next_var_99.iloc[-1]))
    assert engine.metric("desk_late_bars_total") == {"": 0}
    assert engine.stop() == 0


def test_a_firm_in_three_currencies_has_pythons_tables_through_a_split_and_a_kill(rig, portfolios, fit, new_engine):
    bars, (keywords, options) = firm_bars(300), firm_options(rig.folder)
    options += ["--horizons", "5min"]
    change = {"portfolio": "firm/c", "symbol": "S1", "value": 5e6, "timestamp": bars.timestamp[5 * 200].isoformat()}
    portfolios.change(change | {"currency": "GBP"}, change | {"currency": "GBX"})
    first = portfolios.serve(*options).ready()
    rig.publish(bars[bars.index < 5 * 151])
    portfolios.read("portfolios", 3 * 151)
    first.kill()
    rig.publish(bars[bars.index >= 5 * 151])
    second = portfolios.serve(*options).ready()

    book = PortfolioEngine(**keywords)
    book.set_positions([change])
    rows = book.run(new_engine(params=fit, refit_every=0, horizons=["5min"]).run(bars))
    assert_alike(portfolios.read("portfolios", len(rows)), rows)
    assert_alike(portfolios.read("events", len(book.events)), book.events)
    assert [each["reason"] for each in rig.dead_letters(1)] == ["bad_position"]
    fall = book.stress().set_index(["scenario", "portfolio"]).pnl["fall", "firm"]
    eventually(lambda: second.metric("portfolio_scenario_pnl").get("firm,fall") == pytest.approx(fall))


def test_a_change_shows_with_no_bar_and_outlives_a_restart_and_bad_ones_are_set_aside(rig, portfolios, tmp_path):
    bars = market(5, 203)
    bars[:1000].to_parquet(tmp_path / "history.parquet")
    options = "--limit", "book=5000", "--warm-from", tmp_path / "history.parquet"
    worker = portfolios.serve(*options).ready()
    with KafkaProducer(bootstrap_servers=rig.brokers, transactional_id=rig.topics.bars) as feed:
        feed.init_transactions()
        feed.begin_transaction()
        for symbol, bar in zip(bars.symbol[1000:1005], json_rows(bars[1000:1005]), strict=True):
            feed.send(rig.topics.bars, bar, symbol.encode())
        feed.commit_transaction()
    first = portfolios.read("portfolios", 1).iloc[0]
    assert (first.ready, first.scored, first.breached) == (True, 1, False)

    spoilt = [{"portfolio": "book", "symbol": "S0", "value": 0}, {"portfolio": "book", "symbol": "S1", "qty": 1}]
    portfolios.change(b"{", spoilt, {"portfolio": "book", "symbol": "S4", "quantity": 2000, "multiplier": 100})
    assert portfolios.read("events", 1).event.tolist() == ["breached"]
    assert eventually(lambda: worker.metric("portfolio_limit_utilisation")["book"] > 1)
    assert [each["reason"] for each in rig.dead_letters(2)] == ["bad_position"] * 2
    assert worker.stop() == 0

    worker = portfolios.serve(*options).ready()
    rig.publish(bars[1005:1009])
    second = portfolios.read("portfolios", 2).iloc[1]
    assert (second.positions, second.missing, second.scored, second.breached) == (5, 1, 2, True)
    rig.publish(bars[1009:1010])
    late = portfolios.read("portfolios", 3).iloc[2]
    assert late.pnl == pytest.approx(2e5 * (bars.close[1009] - bars.close[1004]))
    assert eventually(lambda: worker.metric("desk_late_bars_total")[""]) == 1
    assert len(portfolios.read("events", 1)) == 1


@pytest.mark.parametrize(
    ("options", "complaint"),
    [(["--limit", "a=1"], "--positions or --positions-topic"), (["--positions-topic", "bars"], "are called bars")],
)
def test_options_that_make_no_sense_are_refused(options, complaint, rig):
    assert complaint in run_tickvar("serve", "--brokers", rig.brokers, "--metrics-port", 0, *options, status=2).stderr


def test_an_unkeyed_feed_and_arrays_of_forecasts_give_a_replays_rows_and_no_late_bar(rig, portfolios, fit, new_engine):
    bars = market(6, 300)
    workers = [portfolios.serve("--forecasts-per-message", size).ready() for size in (50, 7)]
    eventually(lambda: all(len(each.metric("lag_messages")) == 1 for each in workers))
    texts = list(json_rows(bars))
    with KafkaProducer(bootstrap_servers=rig.brokers) as feed:
        for bar in range(300):
            for place, text in enumerate(texts[6 * bar : 6 * bar + 6]):
                feed.send(rig.topics.bars, text, partition=(bar + place) % 2)
            feed.flush()
            if bar % 100 == 20:
                portfolios.read("portfolios", bar)
    expected = booked(new_engine(params=fit, refit_every=0).run(bars), held(**BOOK))[0]
    assert_alike(portfolios.read("portfolios", 300), expected)
    assert sum(each.metric("desk_late_bars_total")[""] for each in workers) == 0
    assert sum(each.metric("routed_bars_total")[""] for each in workers) == len(bars) / 2
    assert len(rig.forecasts(len(bars))) > len(rig.reader(rig.topics.forecasts, 2).messages)
    headers = {tuple(each.headers) for each in rig.reader(portfolios.topics.rows, 1).messages}
    assert headers == {(("tickvar-group", rig.topics.group.encode()), ("tickvar-model", b"garch"))}

    second = portfolios.serve("--forecasts-topic", f"{rig.topics.forecasts}-2")
    assert second.ended() == 2
    assert second.said(f"{portfolios.topics.rows} is written by another service")
    assert len(portfolios.read("portfolios", 300)) == 300


def test_a_fresh_start_has_the_positions_whose_messages_have_expired(rig, portfolios, fixed):
    options = *fixed, *portfolios.topic_options, "--portfolio-wait", 1
    portfolios.change(*({"portfolio": "book", "symbol": s, "value": v} for s, v in (("S0", 1e6), ("S1", 5e4))))
    worker = rig.serve(*options).ready()
    rig.publish(market(2, 200))
    before = portfolios.read("portfolios", 200)
    assert worker.stop() == 0
    portfolios.expire(1)
    portfolios.delete(portfolios.topics.state)

    worker = rig.serve(*options).ready()
    assert_alike(portfolios.read("portfolios", 400)[200:].reset_index(drop=True), before)
    assert (before.positions.iloc[-1], before.ready.iloc[-1]) == (2, True)
    assert worker.metric("desk_expired_positions") == {"": 0}
