"""Feeds as others write them, against Apache Kafka."""

import json
import time
from contextlib import closing

import confluent_kafka
import pytest
from kafka import KafkaAdminClient, KafkaConsumer, OffsetAndMetadata, TopicPartition

from tests.rig import Rig, assert_same_rows, market, replayed
from tests.support import eventually
from tickvar.io.writing import json_rows
from tickvar.stream.kafka.interface import Partition
from tickvar.stream.kafka.progress import Barrier, Progress

CLIENTS = ["kafka-python", "confluent"]


@pytest.fixture(params=CLIENTS)
def rig(request, broker, tmp_path):
    with closing(Rig(broker.address, tmp_path, 6, request.param)) as made:
        made.create_topics()
        yield made
    for worker in made.workers:
        print(worker.log.read_text())


def librdkafka(rig, **settings):
    return confluent_kafka.Producer({"bootstrap.servers": rig.brokers} | settings)


def send(rig, keys, values, **settings):
    producer = librdkafka(rig, **{"sticky.partitioning.linger.ms": 0} | settings)
    for key, value in zip(keys, values, strict=True):
        producer.produce(rig.topics.bars, value, key)
    assert producer.flush(60) == 0


def by_crc32(rig, bars):
    send(rig, bars.symbol, json_rows(bars), **{"compression.type": "snappy"})


def with_no_key(rig, bars):
    send(rig, [None] * len(bars), json_rows(bars))


def in_arrays(rig, bars):
    rows = list(json_rows(bars))
    arrays = [b"[%s]" % b",".join(rows[first : first + 7]) for first in range(0, len(rows), 7)]
    send(rig, [None] * len(arrays), arrays)


def after_growth(rig, bars):
    with closing(rig.clients.admin()) as admin:
        admin.grow(rig.topics.bars, 8)
        eventually(lambda: admin.describe([rig.topics.bars])[rig.topics.bars].partitions == 8)
    rig.publish(bars)


def parts(bars, count):
    size = len(bars) // count
    return [bars[first : first + size] for first in range(0, len(bars), size)]


def test_a_live_feed_may_move_to_any_partition(rig, fit, fixed):
    bars, other = market(10, 250), CLIENTS[CLIENTS.index(rig.client) - 1]
    workers = [rig.serve(*fixed), rig.serve(*fixed, "--client", other, "--forecasts-per-message", 20)]
    eventually(lambda: all(len(each.metric("lag_messages")) == 3 for each in workers))
    first, *rest = parts(bars, 5)
    rig.publish(first)
    rig.forecasts(len(first))
    assert [each.metric("routed_bars_total") for each in workers] == [{"": 0}] * 2
    for feed, part in zip((by_crc32, with_no_key, in_arrays, after_growth), rest, strict=True):
        feed(rig, part)
    assert_same_rows(rig.forecasts(len(bars)), replayed(fit, bars))
    assert rig.dead_letters() == []
    assert all(each.metric("routed_bars_total")[""] > 100 for each in workers)
    messages = rig.reader(rig.topics.forecasts, 6).messages
    headers = {("tickvar-group", rig.topics.group.encode()), ("tickvar-model", b"garch")}
    assert all(set(each.headers) == headers for each in messages)
    assert max(len(json.loads(each.value)) for each in messages if each.value.startswith(b"[")) == 20


def test_a_backlog_from_a_feed_that_moved_is_merged_and_expired_offsets_repeat_nothing(rig, fit, fixed):
    bars = market(10, 300)
    *backlog, last = parts(bars, 6)
    for feed, part in zip((Rig.publish, by_crc32, with_no_key, in_arrays, after_growth), backlog, strict=True):
        feed(rig, part)
    worker = rig.serve(*fixed)
    rig.forecasts(len(bars) - len(last))
    assert worker.stop() == 0
    with KafkaAdminClient(bootstrap_servers=rig.brokers) as admin:
        admin.delete_groups([rig.topics.group])
    with closing(rig.clients.admin()) as admin:
        assert admin.committed(rig.topics.group, [Partition(rig.topics.bars, 0)]) == {}
    with_no_key(rig, last)
    rig.serve(*fixed)
    assert_same_rows(rig.forecasts(len(bars)), replayed(fit, bars))
    assert rig.dead_letters() == []


def test_a_feeds_open_transaction_shows_in_the_lag_and_in_readiness(rig, fixed):
    worker, values = rig.serve(*fixed).ready(), list(json_rows(market(1, 30)))
    producer = librdkafka(rig, **{"transactional.id": rig.topics.bars})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(rig.topics.bars, values[0], partition=0)
    producer.flush(60)
    rig.send(*values[1:])
    stopped = time.monotonic()
    reason = eventually(lambda: (answer := worker.get("/readyz"))[0] == 503 and answer[1])
    assert time.monotonic() - stopped < 15
    assert "behind a transaction that the feed has left open" in reason
    assert worker.metric("lag_messages")["0"] == 30
    producer.abort_transaction(60)
    assert len(rig.forecasts(29)) == 29
    worker.ready()
    eventually(lambda: not any(worker.metric("lag_messages").values()))


def test_bars_that_waited_in_state_since_deleted_hold_no_portfolio_up(rig, fixed):
    rig.create_topics()
    rig.send(*json_rows(market(1, 3)))
    with KafkaConsumer(bootstrap_servers=rig.brokers, group_id=rig.topics.group, enable_auto_commit=False) as consumer:
        consumer.commit({TopicPartition(rig.topics.bars, 0): OffsetAndMetadata(*Progress(3, "gone", 0, 1).committed())})
    with closing(rig.clients.admin()) as admin:
        barrier = Barrier(admin, rig.topics.group, [Partition(rig.topics.bars, 0)], [])
        assert not barrier.is_passed()
        rig.serve(*fixed)
        eventually(barrier.is_passed)
