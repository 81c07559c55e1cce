"""Bars or ticks into Kafka, one a message, keyed by symbol."""

from collections.abc import Iterable

import pandas as pd

from tickvar.errors import InputError
from tickvar.io.writing import json_rows
from tickvar.stream.kafka.clients import Clients, RetriableKafkaError, delivered
from tickvar.stream.kafka.topics import check_name, ensure_bars, partitioner

SLICE_ROWS = 5000
SET_ASIDE = {"bars": "bars that it has had", "ticks": "ticks of the bars that it has closed"}


def publish(
    clients: Clients, topic: str, tables: Iterable[pd.DataFrame], partitions: int, create: bool, what: str = "bars"
) -> int:
    """Send every row, in order, and give their number once the brokers have them all."""
    check_name("--bars-topic", topic)
    producer, count = None, 0

    def send(bars: pd.DataFrame) -> None:
        assert producer
        pairs = zip(map(str.encode, bars["symbol"].tolist()), json_rows(bars), strict=True)
        delivered(producer, [producer.send(topic, bar, key, partition=place(key)) for key, bar in pairs])

    try:
        for table in tables:
            if producer is None:  # only now, so that a file which cannot be read creates no topic
                place = partitioner(clients.call("connecting", lambda: ensure_bars(clients, topic, partitions, create)))
                producer = clients.call("connecting", clients.producer)
            for first in range(0, len(table), SLICE_ROWS):
                bars = table.iloc[first : first + SLICE_ROWS]
                clients.call("publishing", send, bars)
                count += len(bars)
    except RetriableKafkaError as error:
        cure = f"Check --brokers, and publish again: the service sets aside {SET_ASIDE[what]}."
        raise RetriableKafkaError(f"{error} {count:,} {what} are known to have arrived. {cure}") from None
    except InputError as error:
        raise InputError(f"{error} {count:,} {what} were published before this." if count else str(error)) from None
    finally:
        clients.close(producer)
    return count
