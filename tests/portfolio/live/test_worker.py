"""Live portfolios, against a replay of the same bars."""

import signal

import pandas as pd
import pytest
from kafka import KafkaProducer

from tests.portfolio.books import booked, held
from tests.portfolio.firm import firm_bars, firm_options
from tests.rig import market
from tests.support import eventually, run_tickvar
from tickvar import PortfolioEngine
from tickvar.bars.instruments import Instruments
from tickvar.io.writing import json_rows
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.live import worker
from tickvar.portfolio.live.processor import PortfolioProcessor
from tickvar.portfolio.live.session import PortfolioTopics
from tickvar.stream.kafka.topics import ensure_more
from tickvar.stream.service.session import ServiceConfig

BOOK = {"S0": 1e6, "S1": -5e5, "S2": 2e5, "S3": 3e5}


class Books:
    def __init__(self, rig, fit):
        self.rig, self.names = (
            rig,
            {each: f"{each}-{rig.topics.bars}" for each in ("positions", "portfolios", "events")},
        )
        (rig.folder / "book.csv").write_text(
            "portfolio,symbol,value\n" + "".join(f"book,{s},{v}\n" for s, v in BOOK.items())
        )
        self.options = ["--params", fit, "--refit-every", 0, "--positions", rig.folder / "book.csv"]
        self.options += [word for each, name in self.names.items() for word in (f"--{each}-topic", name)]
        ensure_more(rig.clients, list(self.names.values()), f"{rig.topics.group}-desk-state", True)

    def serve(self, *more):
        return self.rig.serve(*self.options, "--portfolio-wait", 1, *more)

    def change(self, *messages):
        self.rig.send(*messages, topic=self.names["positions"])

    def read(self, topic, least):
        rows = pd.DataFrame(self.rig.reader(self.names[topic], 1).read(least))
        return rows.assign(timestamp=pd.to_datetime(rows.timestamp, format="ISO8601").dt.as_unit("ns"))


@pytest.fixture
def portfolios(rig, fit):
    return Books(rig, fit)


def assert_alike(live, replayed):
    pd.testing.assert_frame_equal(live.astype(replayed.dtypes), replayed, rtol=1e-6)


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


def test_a_backlog_is_worked_off_without_being_held_whole(rig, portfolios, fit, new_engine, monkeypatch):
    forecasts, held_at_once = new_engine(params=fit, refit_every=0).run(market(4, 4000)), []
    rig.create_topics()
    for number, symbols in enumerate((["S0"], ["S1", "S2", "S3"])):
        rig.send(*json_rows(forecasts[forecasts.symbol.isin(symbols)]), partition=number, topic=rig.topics.forecasts)
    monkeypatch.setattr(worker, "MAX_WAITING", 1000)
    first_seen = PortfolioProcessor.first_seen
    monkeypatch.setattr(
        PortfolioProcessor, "first_seen", lambda self: held_at_once.append(len(self.rows)) or first_seen(self)
    )
    topics = PortfolioTopics(rig.topics, *portfolios.names.values(), None)
    engine = worker.PortfolioWorker(
        rig.clients, topics, ServiceConfig(), PortfolioConfig((0.99, 0.999)), 0, Instruments
    )
    engine.use_file(held(**BOOK))
    with engine.running():
        assert_alike(portfolios.read("portfolios", 4000), booked(forecasts, held(**BOOK))[0])
    assert max(held_at_once) < len(forecasts) / 2
