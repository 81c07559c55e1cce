"""Bars or ticks into Kafka, one a message, keyed by symbol."""

from collections.abc import Iterable
from contextlib import closing

import pandas as pd

from tickvar.errors import InputError
from tickvar.io.writing import json_rows
from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.interface import Outgoing, RetriableKafkaError
from tickvar.stream.kafka.topics import TopicOptions, check_name, ensure_bars, partitioner

SLICE_ROWS = 5000
SET_ASIDE = {"bars": "bars that it has had", "ticks": "ticks of the bars that it has closed"}


def publish(
    clients: Clients, topic: str, tables: Iterable[pd.DataFrame], options: TopicOptions, what: str = "bars"
) -> int:
    """Send every row, in order, and give their number once the brokers have them all."""
    check_name("--bars-topic", topic)
    producer, count = None, 0
    try:
        for table in tables:
            if producer is None:  # only now, so that a file which cannot be read creates no topic
                with closing(clients.admin()) as admin:
                    place = partitioner(ensure_bars(admin, topic, options))
                producer = clients.producer()
            for first in range(0, len(table), SLICE_ROWS):
                bars = table.iloc[first : first + SLICE_ROWS]
                keys = list(map(str.encode, bars["symbol"].tolist()))
                producer.send([Outgoing(topic, list(map(place, keys)), keys, list(json_rows(bars)))])
                count += len(bars)
    except RetriableKafkaError as error:
        cure = f"Check --brokers, and publish again: the service sets aside {SET_ASIDE[what]}."
        raise RetriableKafkaError(f"{error} {count:,} {what} are known to have arrived. {cure}") from None
    except InputError as error:
        raise InputError(f"{error} {count:,} {what} were published before this." if count else str(error)) from None
    finally:
        if producer:
            producer.close()
    return count
