"""Instruments and announcements that change under a running service."""

from contextlib import closing

import pandas as pd
import pytest
from kafka import KafkaAdminClient
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from deploy.broker import Broker, Unavailable
from tests.portfolio.live.test_worker import Books
from tests.rig import Rig, assert_same_rows, market
from tests.stream.service.sample import LocalWorker
from tests.support import eventually, unavailable
from tickvar.stream.service import changelog
from tickvar.stream.service.table_watch import TableWatch
from tickvar.stream.settings import Settings

BARS = market(3, 600)
BARS["close"] -= 120 * ((BARS.symbol == "S0") & (BARS.index >= 600))
TIMES = BARS.timestamp.unique()
SHIFT = pd.DataFrame({"symbol": ["S0", "S1"], "shift": [100, None], "timezone": [None, "Asia/Tokyo"]})


def news(*minutes):
    return pd.DataFrame({"timestamp": TIMES[list(minutes)], "kind": "rates"})


@pytest.mark.parametrize("journal_bars", [1000, 40])
def test_a_journal_is_run_again_with_the_tables_that_were_in_force(fit, monkeypatch, journal_bars):
    monkeypatch.setattr(changelog, "JOURNAL_BARS", journal_bars)
    options = {"params": fit, "refit_every": 0, "horizons": ["10min"]}
    steps = [(None, news(50, 150)), (SHIFT, news(250)), (SHIFT, news(350, 450)), (SHIFT[1:], news(550))]
    steady, records, rows = LocalWorker(**options), {}, []
    for number, (instruments, announcements) in enumerate(steps):
        restarted = LocalWorker(records, **options, instruments=instruments, announcements=announcements)
        steady.processor.use(restarted.core.settings)
        for first in range(450 * number, 450 * (number + 1), 75):
            for worker in (steady, restarted):
                worker.take(BARS[first : first + 75])
        records, rows = restarted.records, rows + restarted.rows
    assert rows == steady.rows
    assert len(rows) == len(BARS) - 150
    assert sum(key.startswith(b"stage/0/tables") for key in records) == (4 if journal_bars == 1000 else 1)


def test_a_file_is_read_only_once_it_stands_still(tmp_path):
    (path := tmp_path / "instruments.csv").write_text("symbol,shift\nA,100\n")
    watch = TableWatch({"instruments": path, "announcements": None})
    watch.settings = first = Settings.chosen(instruments=path)
    for text in ("symbol,shift\nA,1", "symbol,shift\nA,100\nB,5\n"):
        path.write_text(text)
        watch.look()
        assert watch.settings is first
    watch.look()
    assert watch.settings.instruments.shifted == {"A", "B"}
    path.unlink()
    watch.look()
    watch.look()
    assert (watch.settings.instruments.shifted, watch.is_good) == ({"A", "B"}, {"instruments": False})


def test_a_worker_follows_a_changed_file_and_keeps_the_last_good_one(rig, fixed, fit, new_engine, tmp_path):
    bars, path = market(2, 300), tmp_path / "news.csv"
    news(50).to_csv(path, index=False)
    worker = rig.serve(*fixed, "--announcements", path).ready()
    rig.publish(bars[:200])
    rig.forecasts(200)
    news(150, 250).to_csv(path, index=False)
    worker.said("announcements now follow")
    rig.publish(bars[200:400])
    rig.forecasts(400)
    path.write_text(path.read_text() + "whenever,rates\n")
    worker.said("last good announcements stay in force: .*line 4")
    assert worker.metric("table_ok") == {"announcements": 0}
    rig.publish(bars[400:])
    assert_same_rows(
        rig.forecasts(600), new_engine(params=fit, refit_every=0, announcements=news(50, 150, 250)).run(bars)
    )


def test_a_live_position_is_unpriced_until_its_symbol_is_given_a_shift(rig, fit, tmp_path):
    books, path = Books(rig, fit), tmp_path / "instruments.csv"
    (tmp_path / "book.csv").write_text("portfolio,symbol,quantity\noil,S0,1000\n")
    path.write_text("symbol,shift\n")
    worker = books.serve("--instruments", path).ready()
    rig.publish(BARS[:750])
    last = books.read("portfolios", 250).iloc[-1]
    assert (last.unknown, pd.isna(last.next_var_99)) == (1, True)
    assert "shift" in rig.dead_letters(50)[0]["detail"]
    path.write_text("symbol,shift\nS0,100\n")
    worker.said("instruments now follow")
    rig.publish(BARS[750:])
    rows, closes = books.read("portfolios", 600), BARS.close[BARS.symbol == "S0"].to_numpy()
    assert rows.pnl.sum() == pytest.approx(1000 * (closes[-1] - closes[0]))
    assert (rows.unknown.iloc[-1], rows.net.iloc[-1]) == (0, pytest.approx(1000 * closes[-1]))
    books.change({"portfolio": "oil", "symbol": "S0", "value": 5})
    assert "Give a quantity" in rig.dead_letters(51)[-1]["detail"]


def test_portfolios_go_on_if_they_may_not_read_the_dead_letters(fit, tmp_path):
    authorizer = {"authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer"}
    try:
        broker = Broker(tmp_path, settings=authorizer | {"allow.everyone.if.no.acl.found": "true"})
    except Unavailable as reason:
        unavailable(str(reason))
    with broker, closing(Rig(broker.address, tmp_path)) as rig:
        rig.create_topics()
        topic = ResourcePattern(ResourceType.TOPIC, rig.topics.dead_letters)
        with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
            admin.create_acls([ACL("User:ANONYMOUS", "*", ACLOperation.WRITE, ACLPermissionType.ALLOW, topic)])
        books = Books(rig, fit)
        worker = books.serve()
        worker.said(f"Grant Read on {rig.topics.dead_letters}")
        rig.publish(market(4, 50))
        assert len(books.read("portfolios", 50)) == 50
        assert eventually(lambda: worker.metric("desk_active")[""])
