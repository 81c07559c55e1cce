"""What the tests of the two client libraries share."""

import time
import uuid
from contextlib import ExitStack, closing

import confluent_kafka
import pytest

from tickvar.stream.kafka.clients import ADAPTERS, Clients, Cluster
from tickvar.stream.kafka.interface import Outgoing

both_clients = pytest.mark.parametrize("client", ADAPTERS)


class Opened(ExitStack):
    """`Clients`, all of which are closed on leaving."""

    def __init__(self, **cluster):
        super().__init__()
        self.clients = Clients(Cluster(**cluster))

    def __getattr__(self, kind):
        return lambda *given: self.enter_context(closing(getattr(self.clients, kind)(*given)))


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
