"""Both libraries, while one of three brokers is killed or frozen."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from confluent_kafka.admin import AdminClient

from tests.stream.kafka.contract import Opened, read, unique, until
from tickvar.stream.kafka.clients import ADAPTERS
from tickvar.stream.kafka.interface import Committed, Outgoing, Partition, RetriableKafkaError


class Pipeline:
    """Publishes numbers with one plain producer, and copies them in transactions, as a worker would."""

    def __init__(self, address, client):
        self.cluster, self.source, self.copy = {"brokers": address, "client": client}, unique(), unique()
        self.partitions = [Partition(self.source, number) for number in range(3)]
        self.published, self.copied, self.fed, self.done = 0, 0, threading.Event(), threading.Event()
        with Opened(**self.cluster) as clients:
            for topic in (self.source, self.copy):
                clients.admin().create(topic, 3, 3, {"min.insync.replicas": "2"})

    def publish(self):
        with Opened(**self.cluster) as clients:
            producer = clients.producer()
            while not self.fed.wait(0.05):
                producer.send([Outgoing(self.source, [0, 1, 2], [None] * 3, [b"%d" % self.published] * 3)])
                self.published += 1

    def work(self):
        while not self.done.is_set():
            with suppress(RetriableKafkaError), Opened(**self.cluster) as clients:
                self._session(clients)

    def _session(self, clients):
        member, producer = clients.member(self.source, [self.source], 6), clients.producer(self.source)
        admin, reader = clients.admin(), clients.reader()
        while (found := admin.committed(self.source, self.partitions, True)) is None:
            time.sleep(0.02)
        reader.assign({each: found.get(each, Committed(0)).offset for each in self.partitions})
        while not self.done.is_set():
            self.copied = min(reader.positions().values())
            if (membership := member.poll(0.1)) and (batches := reader.poll(0.1)):
                rows = [
                    Outgoing(self.copy, [at.number] * len(keys), keys, values) for at, _, _, keys, values, _ in batches
                ]
                producer.commit(rows, {each: Committed(at) for each, at in reader.positions().items()}, membership)

    def copies(self):
        with Opened(**self.cluster) as clients:
            reader, partitions = clients.reader(), [Partition(self.copy, number) for number in range(3)]
            reader.assign(dict.fromkeys(partitions, 0))
            return list(read(reader, clients.admin().ends(partitions)).values())


def coordinator(address, group):
    admin = AdminClient({"bootstrap.servers": address, "log_level": 0})
    return admin.describe_consumer_groups([group], request_timeout=30)[group].result().coordinator.id


# The broker that fails coordinates the group of one library.
@pytest.mark.parametrize(("fault", "library"), [("freeze", 0), ("stop", 1)], ids=["frozen", "killed"])
def test_clients_ride_out_the_loss_of_a_broker(cluster, fault, library):
    pipelines = [Pipeline(cluster.direct, client) for client in ADAPTERS]
    with ThreadPoolExecutor(4) as pool:
        running = [pool.submit(job) for each in pipelines for job in (each.publish, each.work)]

        def copied(counts):
            for each in filter(lambda each: each.done(), running):
                each.result()
            return all(each.copied >= count for each, count in zip(pipelines, counts, strict=True))

        try:
            until(lambda: copied([5, 5]), 90)
            getattr(cluster.nodes[coordinator(cluster.direct, pipelines[library].source)], fault)()
            later = [each.published + 5 for each in pipelines]
            until(lambda: copied(later), 90)
            for each in pipelines:
                each.fed.set()
            for each in running[::2]:
                each.result()
            until(lambda: copied([each.published for each in pipelines]))
        finally:
            for each in pipelines:
                each.fed.set()
                each.done.set()
    for each in pipelines:
        assert each.copies() == [[b"%d" % number for number in range(each.published)]] * 3
