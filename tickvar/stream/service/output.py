"""A transaction's contents as Kafka messages."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from tickvar.io.writing import json_messages
from tickvar.stream.kafka.compacted import CHUNK_BYTES, outgoing
from tickvar.stream.kafka.events import Events
from tickvar.stream.kafka.interface import Headers, Outgoing, Partition
from tickvar.stream.kafka.messages import dead_letter_value
from tickvar.stream.kafka.saved_events import routed_messages
from tickvar.stream.kafka.topics import Topics, partitioner
from tickvar.stream.service.processor import Transaction

LONGEST_VALUE, LONGEST_TEXTS = 40, 2000  # bytes of a number or a timestamp, and of a row's symbol and announcements


class Output:
    def __init__(self, topics: Topics, counts: Mapping[str, int], headers: Headers, rows_a_message: int) -> None:
        self._topics, self._headers, self._rows_a_message = topics, headers, rows_a_message
        self._of_forecast = partitioner(counts[topics.forecasts])
        self._of_letter = partitioner(counts[topics.dead_letters])

    def messages(self, transaction: Transaction) -> Iterator[Outgoing]:
        topics = self._topics
        for number, changes in transaction.changes.items():
            yield outgoing(Partition(topics.state, number), changes)
        for number, parts in transaction.routed.items():
            values = list(routed_messages(Events.joined(parts)))
            yield Outgoing(topics.routed, [number] * len(values), [None] * len(values), values, self._headers)
        if letters := transaction.dead_letters:
            keys = [each.symbol.encode() if each.symbol else None for each in letters]
            values = [dead_letter_value(each, topics.bars) for each in letters]
            places = [self._of_letter(key or b"") for key in keys]
            yield Outgoing(topics.dead_letters, places, keys, values, self._headers)
        if transaction.rows is not None and len(transaction.rows):
            yield self._forecasts(transaction.rows)

    def _forecasts(self, rows: pd.DataFrame) -> Outgoing:
        codes, names = pd.factorize(rows["symbol"])
        keys = list(map(str.encode, names.tolist()))
        places = np.array(list(map(self._of_forecast, keys)))[codes]
        if self._rows_a_message == 1:
            each_key = np.array(keys, object)[codes].tolist()
            return Outgoing(self._topics.forecasts, places.tolist(), each_key, json_messages(rows), self._headers)
        if (np.diff(places) < 0).any():
            order = np.argsort(places, kind="stable")
            rows, places = rows.take(order), places[order]
        longest = sum(len(name) + LONGEST_VALUE for name in rows.columns) + LONGEST_TEXTS
        most = max(min(self._rows_a_message, 2 * CHUNK_BYTES // longest - 10), 1)
        starts = np.flatnonzero((np.arange(len(places)) - np.searchsorted(places, places)) % most == 0)
        values = json_messages(rows, np.append(starts[1:], len(places)))
        return Outgoing(self._topics.forecasts, places[starts].tolist(), [None] * len(values), values, self._headers)
