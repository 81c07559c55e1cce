"""The leader alone on a real broker, with forecasts that the tests write."""

from contextlib import closing

import pytest
from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition

from tests.portfolio.books import booked, held, normal_returns, true_rows
from tests.portfolio.live.desk import Books, assert_alike
from tests.portfolio.sample import position
from tests.rig import Rig
from tests.support import eventually
from tickvar.errors import InputError
from tickvar.io.writing import json_rows
from tickvar.portfolio.live import backlog, worker
from tickvar.portfolio.live.positions import current_positions
from tickvar.stream.kafka.topics import COMPACTED, TopicOptions, ensure_more

FILE, ROWS = held(A=1e6, B=-5e5, C=2e5), true_rows(normal_returns(20), horizons=[10])


@pytest.fixture
def portfolios(rig, fit):
    rig.create_topics()
    return Books(rig, fit)


def forecast(rig, rows, partition=0, size=1):
    texts = list(json_rows(rows))
    arrays = [b"[%b]" % b",".join(texts[first : first + size]) for first in range(0, len(texts), size)]
    rig.send(*(arrays if size > 1 else texts), partition=partition, topic=rig.topics.forecasts)


def values(desk):
    return {each["symbol"]: each["value"] for own in desk.report.statuses for each in own["positions"]}


def printed(portfolios):
    return current_positions(portfolios.rig.clients, portfolios.topics).set_index("symbol").value.to_dict()


def test_a_backlog_out_of_order_beside_an_empty_partition_is_booked_in_order_and_never_held_whole(
    broker, tmp_path, fit, monkeypatch
):
    monkeypatch.setattr(backlog, "MAX_WAITING", 1000)
    monkeypatch.setattr(backlog, "SPAN_ROWS", 500)
    held_at_once, add = [], backlog.Backlog.add
    monkeypatch.setattr(
        backlog.Backlog, "add", lambda self, rows: add(self, rows) or held_at_once.append(len(self.rows))
    )
    rows = true_rows(normal_returns(6000))
    with closing(Rig(broker.address, tmp_path, partitions=3)) as rig:
        rig.create_topics()
        portfolios = Books(rig, fit)
        for symbol, partition, size in (("A", 0, 1), ("B", 1, 40), ("C", 1, 7)):  # as if C's bars were routed
            forecast(rig, rows[rows.symbol == symbol], partition, size)
        with portfolios.desk(FILE) as desk:
            assert_alike(portfolios.read("portfolios", 6000), booked(rows, FILE)[0])
    assert desk.report.late == 0
    assert max(held_at_once) < len(rows) / 2


def test_rows_wait_for_a_bar_that_is_being_routed_even_on_a_new_partition(rig, portfolios):
    with portfolios.desk(FILE) as desk, closing(rig.clients.admin()) as admin:
        eventually(lambda: desk.report.statuses)
        admin.grow(rig.topics.routed, 3)
        rig.send(b"{}", partition=2, topic=rig.topics.routed)
        forecast(rig, ROWS[ROWS.symbol != "C"])
        since = eventually(lambda: desk.report.waiting_since < float("inf") and desk.report.waiting_since)
        eventually(lambda: since + 3 < desk.report.heard < float("inf"))
        assert desk.unready() is None
        forecast(rig, ROWS[ROWS.symbol == "C"])
        with KafkaConsumer(bootstrap_servers=rig.brokers, group_id=rig.topics.group) as owner:
            owner.commit({TopicPartition(rig.topics.routed, 2): OffsetAndMetadata(1, "", -1)})
        assert_alike(portfolios.read("portfolios", 20), booked(ROWS, FILE)[0])


def test_positions_that_expired_unread_stop_the_desk_until_a_file_stands_for_them(rig, fit, caplog):
    rig.create_topics()
    portfolios = Books(rig, fit, create=False)
    forecast(rig, ROWS)
    with pytest.raises(InputError, match=r"Neither .* holds positions"):
        printed(portfolios)
    with portfolios.desk() as desk, KafkaProducer(bootstrap_servers=rig.brokers, transactional_id="oms") as feed:
        assert not portfolios.warnings.unsafe()  # so the topic was made to keep its messages
        feed.init_transactions()
        feed.begin_transaction()
        feed.send(portfolios.topics.positions, b'{"portfolio": "book", "symbol": "A", "value": 1}')
        feed.commit_transaction()
        eventually(lambda: values(desk) == {"A": 1})
    portfolios.expire(2)  # the message, which was read, and its marker
    portfolios.change(position("B", portfolio="book", value=2), b"{", position("C", portfolio="book", value=3))
    assert printed(portfolios) == {"A": 1, "B": 2, "C": 3}
    assert "expired" not in caplog.text

    portfolios.expire(3)
    assert printed(portfolios) == {"A": 1, "C": 3}
    assert "1 message of" in caplog.text
    with (
        pytest.raises(InputError, match=r"1 message of .* expired.*--positions FILE.*admin positions"),
        portfolios.desk(),
    ):
        pass
    with portfolios.desk(held(B=2)) as desk:
        eventually(lambda: values(desk) == {"A": 1, "B": 2, "C": 3})
        assert desk.report.expired == 1

    portfolios.delete(portfolios.topics.state)
    assert printed(portfolios) == {"A": 1, "B": 2, "C": 3}
    portfolios.delete(portfolios.topics.copy)
    with pytest.raises(InputError, match=r"3 messages of .* expired.*--positions FILE"), portfolios.desk():
        pass


def test_other_horizons_are_refused_without_migrate_and_carried_over_with_it(rig, portfolios):
    forecast(rig, ROWS[:30])
    with portfolios.desk(FILE):
        portfolios.read("portfolios", 10)
    assert portfolios.warnings.unsafe() == {(portfolios.topics.positions, "retention")}
    with pytest.raises(InputError, match=r"horizons.*--migrate"), portfolios.desk(horizons=("10min",)):
        pass
    forecast(rig, ROWS[30:])
    with portfolios.desk(horizons=("10min",), migrate=True):
        rows = portfolios.read("portfolios", 20)
    assert rows.pnl[1:].tolist() == pytest.approx(booked(ROWS, FILE)[0].pnl[1:].tolist())
    assert rows.next_var_99_10min.notna().tolist() == [False] * 10 + [True] * 10


def test_the_releases_topics_and_permissions_are_enough(rig, portfolios, broker, caplog):
    service, topics = rig.topics, portfolios.topics
    with closing(rig.clients.admin()) as admin:
        ensure_more(admin, service, {topics.state: COMPACTED}, TopicOptions())
    for names, operations in (
        ([service.bars, service.forecasts, topics.positions], ["Read"]),
        ([service.forecasts, service.dead_letters, *topics.outputs], ["Write"]),
        ([service.state, service.symbols, topics.state], ["Read", "Write", "DescribeConfigs"]),
    ):
        for name in names:
            broker.grant("topic", name, *operations)
    for group in (service.group, topics.group):
        broker.grant("group", group, "Read")
    broker.grant("transactional id", f"{service.group}*", "Write")
    forecast(rig, ROWS)
    with portfolios.desk(FILE, login=broker.login(user="guest"), topic_options=TopicOptions(create=False)):
        assert_alike(portfolios.read("portfolios", 20), booked(ROWS, FILE)[0])
    assert f"{topics.copy} cannot be used" in caplog.text
    assert f"Grant Read on {service.dead_letters}" in caplog.text


def test_the_leader_is_unready_behind_an_open_transaction_or_without_kafka(rig, portfolios, broker, monkeypatch):
    monkeypatch.setattr(worker, "MAX_STALL", 3)
    with portfolios.desk(FILE) as desk, KafkaProducer(bootstrap_servers=rig.brokers, transactional_id="oms") as feed:
        eventually(lambda: desk.report.statuses)
        feed.init_transactions()
        feed.begin_transaction()
        feed.send(portfolios.topics.positions, b"{}").get(60)
        forecast(rig, ROWS)
        eventually(lambda: portfolios.topics.positions in (desk.unready() or ""))
        feed.abort_transaction()
        portfolios.read("portfolios", 20)
        eventually(lambda: desk.unready() is None)
        broker.freeze()
        try:
            assert "does not answer" in eventually(desk.unready)
        finally:
            broker.thaw()
        eventually(lambda: desk.unready() is None)
