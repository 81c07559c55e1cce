"""The contract of interface.py, for both libraries, on Apache Kafka."""

import random
import time
from contextlib import closing
from functools import partial

import confluent_kafka
import kafka
import pytest

from tests.stream.kafka.contract import Opened, left_open, outgoing, read, read_all, unique, until
from tests.support import eventually
from tickvar.errors import InputError
from tickvar.stream.kafka.adapters import base
from tickvar.stream.kafka.clients import ADAPTERS
from tickvar.stream.kafka.interface import Committed, Outgoing, Partition, RetriableKafkaError


@pytest.fixture(params=ADAPTERS)
def clients(request, broker):
    with Opened(brokers=broker.address, client=request.param) as opened:
        yield opened


@pytest.fixture
def both(broker):
    with Opened(brokers=broker.address) as first, Opened(brokers=broker.address, client="confluent") as second:
        yield first, second


@pytest.fixture
def admin(clients):
    return clients.admin()


@pytest.fixture
def topic(admin):
    name = unique()
    assert admin.create(name, 2, None, {})
    return name


def test_topics_are_made_described_and_grown_only_when_asked(clients, admin):
    name, missing = unique(), unique()
    reader = clients.reader()
    reader.assign({Partition(missing, 0): 0})
    clients.member(unique(), [missing], 6)
    assert admin.describe([name]) == admin.describe([]) == {}
    assert admin.create(name, 2, 1, {"retention.ms": "-1"})
    assert not admin.create(name, 5, None, {})
    assert admin.configs(name).items() >= {"retention.ms": "-1", "cleanup.policy": "delete"}.items()
    producer = clients.producer()
    producer.send(outgoing(name, [b"old"]))
    admin.grow(name, 3)
    admin.grow(name, 2)
    producer.send(outgoing(name, [b"new"], 2))
    assert admin.ends([Partition(name, number) for number in range(3)]) == {(name, 0): 1, (name, 1): 0, (name, 2): 1}
    with pytest.raises(InputError, match="--replication-factor"):
        admin.create(missing, 1, 2, {})
    [(found, description)] = admin.describe([name, missing]).items()
    assert (found, description.partitions, description.replicas, admin.brokers()) == (name, 3, 1, 1)
    assert description.operations >= {"READ", "WRITE", "DESCRIBE_CONFIGS"}


def test_messages_come_back_as_columns(clients, topic):
    first, second, before = Partition(topic, 0), Partition(topic, 1), time.time() * 1000 - 1
    headers = [("who", b"me"), ("what", b"")]
    sent = Outgoing(topic, [0, 1, 0, 0], [b"a", b"b", None, b""], [None, b"2", b"3", b""], headers)
    clients.producer().send(iter([sent, Outgoing(topic, [], [], [])]))
    for with_headers in (True, False):
        reader = clients.reader(with_headers)
        reader.assign({first: 0, second: 1})
        assert reader.positions() == {first: 0, second: 1}
        [fetched] = reader.poll(15)
        assert fetched[:2] == (first, [0, 1, 2])
        assert (fetched.keys, fetched.values) == ([b"a", None, b""], [None, b"3", b""])
        assert list(fetched.headers) == [headers] * 3 * with_headers
        assert all(before <= each <= time.time() * 1000 + 1 for each in fetched.sent)
        assert reader.positions() == {first: 3, second: 1}
    reader.assign({first: 9})
    with pytest.raises(RetriableKafkaError, match="does not have the offset"):
        reader.poll(15)


def test_a_transaction_is_all_or_nothing(clients, admin, topic, broker):
    partition, group, name = Partition(topic, 0), unique(), unique()
    member, reader, old = clients.member(group, [topic], 6), clients.reader(), clients.producer(name)
    membership = until(lambda: member.poll(1))
    assert admin.committed(group, [partition], True) == {}
    old.commit(outgoing(topic, [b"1"]), {partition: Committed(7, "é token")}, membership)
    old.commit([], {}, None)

    dead = left_open(broker.address, name, topic, [b"aborted"])
    metadata = confluent_kafka.Consumer({"group.id": group, "log_level": 0}).consumer_group_metadata()
    dead.send_offsets_to_transaction([confluent_kafka.TopicPartition(topic, 0, 8)], metadata, 30)
    assert (admin.ends([partition], True), admin.ends([partition])) == ({partition: 2}, {partition: 3})
    assert admin.committed(group, [partition], True) is None
    assert admin.committed(group, [partition, Partition(topic, 1)]) == {partition: (7, "é token")}
    with pytest.raises(RetriableKafkaError, match="fenced"):
        old.commit(outgoing(topic, [b"fenced"]), {}, None)

    new = clients.producer(name)
    assert until(lambda: admin.committed(group, [partition], True)) == {partition: (7, "é token")}
    assert read_all(reader, admin, partition) == [b"1"]
    member.close()
    with pytest.raises(RetriableKafkaError, match="fenced"):
        new.commit(outgoing(topic, [b"stale"]), {partition: Committed(9)}, membership)
    clients.producer(name).commit(outgoing(topic, [b"2"]), {}, None)
    assert read_all(reader, admin, partition) == [b"1", b"2"]


def test_a_commit_fails_whole_if_one_message_does(clients, admin, topic):
    small, name, chunk = unique(), unique(), random.Random(0).randbytes(2**19 + 4)
    admin.create(small, 1, None, {"max.message.bytes": "1000"})
    with pytest.raises(InputError, match="1 MB"):
        clients.producer().send(outgoing(small, [b"x" * 2000]))
    with pytest.raises(InputError, match="1 MB"):
        clients.producer(name).commit([*outgoing(topic, [b"lost"]), *outgoing(small, [b"x" * 2000])], {}, None)
    clients.producer(name).commit([Outgoing(topic, [0] * 40, [b"state"] * 40, [chunk] * 40)], {}, None)
    assert read_all(clients.reader(), admin, Partition(topic, 0)) == [chunk] * 40


def test_pausing_and_assigning_neither_skip_nor_repeat(clients, admin, topic):
    partitions, producer, chance = (
        [Partition(topic, 0), Partition(topic, 1)],
        clients.producer(unique()),
        random.Random(1),
    )
    reader, log, at, paused = clients.reader(), {each: [] for each in partitions}, dict.fromkeys(partitions, 0), []
    reader.assign(at)
    for step in range(40):
        partition, size = chance.choice(partitions), 12_000 if step == 5 else 3
        values = [b"%d" % offset for offset in range(len(log[partition]), len(log[partition]) + size)]
        producer.commit(outgoing(topic, values, partition.number), {}, None)
        log[partition] += [*values, None]  # a marker takes an offset
        if chance.random() < 0.2:
            at, paused = {each: chance.randint(at[each] * 9 // 10, at[each]) for each in partitions}, []
            reader.assign(at)
        elif chance.random() < 0.5:
            reader.pause(paused := chance.sample(partitions, chance.randint(0, 2)))
        given = {each.partition: each.values for each in reader.poll(chance.choice([0, 0.06]))}
        assert not given.keys() & paused
        assert sum(map(len, given.values())) <= 10_000
        for each, position in reader.positions().items():
            assert at[each] <= position <= len(log[each])
            assert given.get(each, []) == list(filter(None, log[each][at[each] : position]))
        at = reader.positions()
    reader.pause([])
    ends = {each: len(log[each]) for each in partitions}
    assert read(reader, ends) == {each: list(filter(None, log[each][at[each] :])) for each in partitions}


def test_every_codec_is_read(clients, topic, broker):
    expected = []
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        values = [f"{codec} {number} ".encode() * 50 for number in range(100)]
        # kafka-python frames snappy as Java does, and librdkafka does not frame it.
        with closing(
            kafka.KafkaProducer(bootstrap_servers=broker.address, compression_type=codec, linger_ms=99)
        ) as one:
            for value in values:
                one.send(topic, value, partition=0)
        with confluent_kafka.Producer({"bootstrap.servers": broker.address, "compression.type": codec}) as other:
            other.list_topics(topic, 30)
            for value in values:
                other.produce(topic, value, partition=0)
        expected += values * 2
    assert read_all(clients.reader(), clients.admin(), Partition(topic, 0)) == expected
    [log] = (broker.folder / "data" / f"{topic}-0").glob("*.log")
    assert log.stat().st_size < sum(map(len, expected)) / 5


def test_markers_that_compaction_has_emptied_are_passed(both, broker):
    admin, filler, partition = both[0].admin(), both[0].producer(), Partition(topic := unique(), 0)
    quick = {"segment.ms": "1", "delete.retention.ms": "1", "min.cleanable.dirty.ratio": "0"}
    admin.create(topic, 1, None, {"cleanup.policy": "compact"} | quick)
    filler.send(outgoing(topic, [b"first"]))
    left_open(broker.address, name := unique(), topic, [b"aborted"])
    producer = left_open(broker.address, name, topic, [])  # which fences the first

    def stops_the_plain_library():
        filler.send(outgoing(topic, [b"filler"]))
        settings = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "consumer_timeout_ms": 300}
        with kafka.KafkaConsumer(topic, bootstrap_servers=broker.address, **settings) as consumer:
            try:
                list(consumer)
            except RuntimeError as error:
                return "StopIteration" in str(error)

    until(stops_the_plain_library, 60)
    for value, end in (b"kept", producer.commit_transaction), (b"aborted", producer.abort_transaction):
        producer.produce(topic, value, value, 0)
        producer.flush(30)
        end(30)
        producer.begin_transaction()
    for clients in both:
        assert [each for each in read_all(clients.reader(), admin, partition) if each != b"filler"] == [
            b"first",
            b"kept",
        ]


@pytest.mark.parametrize("leader", [0, 1], ids=ADAPTERS)
def test_both_libraries_share_a_group_and_notice_new_partitions(both, leader):
    admin, group, topics = both[0].admin(), unique(), [unique(), unique()]
    for each in topics:
        admin.create(each, 3, None, {})
    both[0].producer().send(outgoing(topics[0], [b"never fetched"]))

    def settled(members, count):
        found = [each.poll(0.02) for each in members]
        everything = [(topic, number) for topic in sorted(topics) for number in range(count)]
        shared = all(each and each.partitions for each in found)
        return shared and sorted(one for each in found for one in each.partitions) == everything and found

    members = [both[leader].member(group, topics, 6)]
    [alone] = until(lambda: settled(members, 3))
    assert members[0].poll(0) == alone
    members.append(both[1 - leader].member(group, topics, 6))
    until(lambda: settled(members, 3))
    for each in topics:
        admin.grow(each, 5)
    for membership in until(lambda: settled(members, 5), 15):
        first, second = ({each.number for each in membership.partitions if each.topic == topic} for topic in topics)
        assert first == second
    before = members[0].poll(0)
    members.pop().close()
    [after] = until(lambda: settled(members, 5), 5)  # sooner than its session would end
    assert alone.generation < before.generation < after.generation
    members.pop().close()
    assert admin.committed(group, after.partitions) == {}


def test_a_session_timeout_that_the_brokers_refuse_is_explained(clients, topic):
    with pytest.raises(InputError, match="--session-timeout"):
        clients.member(unique(), [topic], 0.1).poll(15)


def test_each_library_reads_the_others_metadata_and_the_releases(both, broker):
    name, token, admins = unique(), "0123456789abcdef" * 2, [each.admin() for each in both]
    partition = Partition(name, 0)
    admins[0].create(name, 1, 1, {})
    with kafka.KafkaConsumer(bootstrap_servers=broker.address, group_id=name, enable_auto_commit=False) as release:
        release.commit({kafka.TopicPartition(name, 0): kafka.OffsetAndMetadata(5, token)})
    assert all(each.committed(name, [partition])[partition].metadata.startswith(token) for each in admins)
    for offset, clients in enumerate(both):
        wanted = {partition: Committed(offset, f"{token} 1 {offset}")}
        with closing(clients.member(name, [name], 3)) as member:
            clients.producer(name).commit([], wanted, eventually(partial(member.poll, 1)))
        assert [eventually(partial(each.committed, name, [partition], True)) for each in admins] == [wanted] * 2


def test_a_member_that_is_busy_for_too_long_loses_its_partitions_and_comes_back(clients, topic, monkeypatch):
    """As it may while a first start compiles."""
    monkeypatch.setattr(base, "MAX_POLL_INTERVAL", 2.0)
    group = unique()
    busy = clients.member(group, [topic], 1.0)
    eventually(lambda: busy.poll(0.2))
    other = clients.member(group, [topic], 1.0)
    eventually(lambda: (found := other.poll(0.2)) and len(found.partitions) == 2)

    def is_back():
        nonlocal busy
        other.poll(0.1)
        try:
            return (found := busy.poll(0.1)) and len(found.partitions) == 1
        except RetriableKafkaError:
            busy = clients.member(group, [topic], 1.0)

    eventually(is_back)
