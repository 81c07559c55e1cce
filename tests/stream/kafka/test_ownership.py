"""Other services' rows in an output topic, on a real broker."""

import time
from contextlib import closing

import pytest
from kafka import KafkaProducer

from tickvar.errors import InputError
from tickvar.stream.kafka import ownership
from tickvar.stream.kafka.clients import Clients, Cluster
from tickvar.stream.kafka.ownership import GONE_AFTER, SAMPLE, OutputWatch, row_headers


@pytest.fixture(params=["kafka-python", "confluent"])
def client(request):
    return request.param


class Output:
    def __init__(self, rig, client):
        self.topic, self.clients = rig.topics.forecasts, Clients(Cluster(rig.brokers, client=client))
        with closing(self.clients.admin()) as admin:
            admin.create(self.topic, 2, 1, {})
        self.producer = KafkaProducer(bootstrap_servers=rig.brokers, transactional_id=self.topic, retry_backoff_ms=5)
        self.producer.init_transactions()

    def write(self, group, count=1, partition=1, age=0, aborted=False):
        headers, sent = list(row_headers(group, "garch")) if group else [], round(time.time() * 1000) - age
        self.producer.begin_transaction()
        for _ in range(count):
            self.producer.send(self.topic, b"{}", partition=partition, headers=headers, timestamp_ms=sent)
        self.producer.flush()
        self.producer.abort_transaction() if aborted else self.producer.commit_transaction()
        self.producer.begin_transaction()  # the next can add a partition only once the last one's markers are written
        self.producer.send(self.topic, b"", partition=partition).get(60)
        self.producer.abort_transaction()

    def watch(self, group="ours", shares=False):
        return closing(OutputWatch(self.clients, group, [self.topic], shares))


@pytest.fixture
def output(rig, client):
    made = Output(rig, client)
    yield made
    made.producer.close()


def warnings(caplog):
    return [each.message for each in caplog.records if each.name.startswith("tickvar")]


def test_a_new_service_refuses_a_topic_whose_latest_rows_are_anothers(output):
    with output.watch() as ours, output.watch("theirs") as theirs, output.watch(shares=True) as sharing:
        ours.refuse_if_taken()
        output.write(None)  # as the first release wrote
        output.write("fenced", aborted=True)
        ours.refuse_if_taken()
        output.write("theirs")
        output.write("theirs", 2 * SAMPLE, aborted=True)
        with pytest.raises(
            InputError, match=f"{output.topic} is written by .* 'theirs'.* another topic.*--share-topics"
        ):
            ours.refuse_if_taken()
        theirs.refuse_if_taken()
        sharing.refuse_if_taken()
        sharing.look()
        assert not sharing.others


def test_a_writer_that_is_never_last_is_seen_and_is_forgotten_once_it_has_gone(output, caplog, monkeypatch):
    monkeypatch.setattr(ownership, "SAMPLE", 10)
    with output.watch() as watch:
        watch.look()
        for _ in range(25):  # each turn misses it with a chance of a half
            output.write("theirs", 20, age=2 * GONE_AFTER)
            output.write("ours", 20, age=2 * GONE_AFTER)
            watch.look()
            if watch.others:
                break
        watch.look()
        assert watch.others == {output.topic: "theirs"}
        assert len(warnings(caplog)) == 1
        output.write("ours", partition=0)
        watch.look()
        assert not watch.others
        watch.refuse_if_taken()


def test_without_read_it_says_so_once_and_goes_on(broker, output, client, caplog):
    output.write("theirs")
    broker.grant("topic", output.topic, "Write")
    output.clients = Clients(Cluster(**broker.login(user="guest"), client=client))
    with output.watch() as watch:
        watch.refuse_if_taken()
        watch.look()
        assert not watch.others
        assert [f"Without Read on {output.topic}" in each for each in warnings(caplog)] == [True]
        broker.grant("topic", output.topic, "Read")
        watch.look()
        assert watch.others == {output.topic: "theirs"}


def test_a_look_never_raises(broker):
    refused = Clients(Cluster(**broker.login() | {"sasl_password": "wrong"}))
    with closing(OutputWatch(refused, "ours", ["forecasts"], False)) as watch:
        watch.look()
        assert not watch.others
