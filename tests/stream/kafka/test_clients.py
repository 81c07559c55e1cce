"""The contract of interface.py, for both libraries, on Apache Kafka."""

import time
import uuid
from contextlib import ExitStack, closing

import confluent_kafka
import pytest

from tickvar.errors import InputError
from tickvar.stream.kafka.clients import ADAPTERS, Clients, Cluster
from tickvar.stream.kafka.interface import Committed, Outgoing, Partition, RetriableKafkaError


class Opened:
    """`Clients`, all of which are closed after the test."""

    def __init__(self, stack, cluster):
        self.stack, self.clients = stack, Clients(cluster)

    def __getattr__(self, kind):
        return lambda *given: self.stack.enter_context(closing(getattr(self.clients, kind)(*given)))


@pytest.fixture
def stack():
    with ExitStack() as made:
        yield made


@pytest.fixture(params=ADAPTERS)
def client(request):
    return request.param


@pytest.fixture
def clients(stack, broker, client):
    return Opened(stack, Cluster(broker.address, client=client))


@pytest.fixture
def admin(clients):
    return clients.admin()


@pytest.fixture
def topic(admin):
    name = unique()
    assert admin.create(name, 2, None, {})
    return name


def unique():
    return f"t{uuid.uuid4().hex[:12]}"


def until(condition, seconds=40):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


def outgoing(topic, values, number=0):
    return [Outgoing(topic, [number] * len(values), values, values)]


def read(reader, ends):
    """The values of each partition, up to these offsets."""
    values = {each: [] for each in ends}

    def done():
        for fetched in reader.poll(0.02):
            values[fetched.partition] += fetched.values
        return all(reader.positions()[each] >= end for each, end in ends.items())

    until(done)
    return values


def read_all(reader, admin, partition):
    reader.assign(admin.starts([partition]))
    return read(reader, admin.ends([partition]))[partition]


def left_open(address, transactional_id, topic, values):
    producer = confluent_kafka.Producer({"bootstrap.servers": address, "transactional.id": transactional_id})
    producer.init_transactions(30)
    producer.list_topics(topic, 30)
    producer.begin_transaction()
    for value in values:
        producer.produce(topic, value, value, 0)
    assert not producer.flush(30)
    return producer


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
