"""The least that exactly-once can cost with each Kafka client: read, write a fixed message, and commit the offsets."""

import gc
import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import confluent_kafka
import kafka

POLL_MESSAGES = 10_000
BATCH_BYTES = 2**19


class Copy(NamedTuple):
    brokers: str
    group: str
    source: str
    target: str
    value: bytes
    headers: list[tuple[str, bytes]]
    every: int = 1  # messages read for each one written


def with_kafka_python(copy: Copy) -> None:
    consumer = kafka.KafkaConsumer(
        copy.source,
        bootstrap_servers=copy.brokers,
        group_id=copy.group,
        isolation_level="read_committed",
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        max_poll_records=POLL_MESSAGES,
        check_crcs=False,
    )
    producer = kafka.KafkaProducer(
        bootstrap_servers=copy.brokers,
        transactional_id=copy.group,
        batch_size=BATCH_BYTES,
        linger_ms=50,
        retry_backoff_ms=5,
    )
    producer.init_transactions()
    send, target, value, headers = producer.send, copy.target, copy.value, copy.headers
    gc.freeze()
    gc.set_threshold(50_000)
    while True:
        if batches := consumer.poll(200):
            producer.begin_transaction()
            for partition, batch in batches.items():
                for message in batch[:: copy.every]:
                    send(target, value, message.key, headers, partition.partition)
            producer.flush()
            offsets = {each: kafka.OffsetAndMetadata(batch[-1].offset + 1) for each, batch in batches.items()}
            producer.send_offsets_to_transaction(offsets, consumer.group_metadata())
            producer.commit_transaction()


def with_confluent(copy: Copy) -> None:
    both = {"bootstrap.servers": copy.brokers, "socket.nagle.disable": True, "retry.backoff.ms": 5, "log_level": 3}
    reading = {"group.id": copy.group, "auto.offset.reset": "earliest", "enable.auto.commit": False}
    # By default a full queue stops fetching for a second.
    reading |= {"enable.auto.offset.store": False, "fetch.queue.backoff.ms": 10, "queued.min.messages": 30_000}
    consumer = confluent_kafka.Consumer(both | reading)
    consumer.subscribe([copy.source])
    writing = {"transactional.id": copy.group, "batch.size": BATCH_BYTES, "delivery.report.only.error": True}
    producer = confluent_kafka.Producer(both | writing)
    producer.list_topics(copy.target)
    producer.init_transactions()
    produce, target, value, headers = producer.produce, copy.target, copy.value, copy.headers
    most = min(POLL_MESSAGES, 2**24 * copy.every // len(value))
    gc.freeze()
    gc.set_threshold(50_000)
    while True:
        if messages := consumer.consume(1, 0.2):
            messages += consumer.consume(most - 1, 0.005)
            producer.begin_transaction()
            for message in messages[:: copy.every]:
                produce(target, value, message.key(), message.partition(), None, None, 0, headers)  # keywords are slow
            offsets = consumer.position(consumer.assignment())
            producer.send_offsets_to_transaction(offsets, consumer.consumer_group_metadata())
            producer.commit_transaction()


LOOPS = {"kafka-python": with_kafka_python, "confluent": with_confluent}


@contextmanager
def bare_loop(client: str, copy: Copy) -> Iterator[int]:
    """Runs it in a process of its own, and gives the id of that."""
    process = multiprocessing.get_context("spawn").Process(target=LOOPS[client], args=(copy,))
    process.start()
    try:
        yield process.pid
    finally:
        process.kill()
        process.join()
