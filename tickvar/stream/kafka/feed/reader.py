"""A batch of messages, from bytes to arrays, with no Python object for each bar.

Records are grouped by shape, each shape has a plan of which value has which role, and the values are converted a
column at a time. A message with anything in it that this leaves in doubt is read by `PlainReader`, as a whole.
"""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from tickvar.arrays import Bools, Ints
from tickvar.calendars.units import NAT
from tickvar.stream.kafka.events import Events, Origin
from tickvar.stream.kafka.feed import plans, vendors
from tickvar.stream.kafka.feed.columns import Names, between, distinct, numbers_of, spanned, times_of
from tickvar.stream.kafka.feed.envelopes import key_text
from tickvar.stream.kafka.feed.json_shapes import Scanned, key_hash, scan
from tickvar.stream.kafka.feed.plain import Event, PlainReader
from tickvar.stream.kafka.interface import Fetched, Partition
from tickvar.stream.kafka.messages import DeadLetter

SMALL_BATCH = 1000  # bytes. So few bars are read sooner one by one.


class FeedReader:
    """Reads bars, and with `ticks` trades, quotes and heartbeats. `days` reads `realized`, and `fields` is --fields."""

    def __init__(self, zone: str, ticks: bool, days: bool, fields: str | None) -> None:
        self._zone, self._plain = zone, PlainReader(zone, ticks, days, fields)
        self._plans = plans.Plans(self._plain)
        decisive = (*vendors.DECISIVE, *self._plain.paths.get("finished", ())[-1:])
        self._decisive = np.array([key_hash(each.encode()) for each in decisive], np.int64)
        self._keys = Names(key_text)
        self._symbols = Names(lambda text: msgspec.json.decode(b'"%s"' % text))
        self.skipped = 0  # unfinished bars and control messages

    def compile(self) -> None:
        """So that the first batch does not wait for it."""
        bar = b'{"symbol": "A", "timestamp": 1700000000.5, "close": 1e0}'
        FeedReader("UTC", False, False, None)._read_usual(Fetched(Partition("", 0), [0], [0], [None], [bar]))

    def read(self, batch: Fetched, letters: list[DeadLetter]) -> Events:
        """In order of arrival. What cannot be read is added to `letters`."""
        if len(batch.values) < 20 and sum(len(each or b"") for each in batch.values) < SMALL_BATCH:
            return self._read_plainly(batch, range(len(batch.values)), letters)[0]
        events, messages, is_odd = self._read_usual(batch)
        if not is_odd.any():
            return events
        others, their_messages = self._read_plainly(batch, np.flatnonzero(is_odd).tolist(), letters)
        if not others.size:
            return events
        return Events.joined([events, others]).take(np.argsort(np.r_[messages, their_messages], kind="stable"))

    def _read_plainly(self, batch: Fetched, chosen: Iterable[int], letters: list[DeadLetter]) -> tuple[Events, Ints]:
        """The events of the chosen messages, and the number of each one's message."""
        found: list[Event] = []
        messages: list[int] = []
        for number in chosen:
            place = batch.partition.number, int(batch.offsets[number]), int(batch.sent[number])
            for outcome in self._plain.message(Origin(*place, batch.values[number] or b""), batch.keys[number]):
                if outcome is None:
                    self.skipped += 1
                elif isinstance(outcome, DeadLetter):
                    letters.append(outcome)
                else:
                    found.append(outcome)
                    messages.append(number)
        events = Events.blank([each.origin for each in found])
        if found:
            events.symbols[:], events.times[:], events.seconds[:], values, _ = zip(*found, strict=True)
            events.values[:] = np.array(values, np.float64).T
            events.is_day[:] = [each[plans.REALIZED] is not None for each in values]
            keys = (self._keys[batch.keys[number]] for number in messages)
            events.is_keyed[:] = [each.symbol in (None, key) for each, key in zip(found, keys, strict=True)]
        return events, np.array(messages, np.int64)

    def _read_usual(self, batch: Fetched) -> tuple[Events, Ints, Bools]:
        """The events that leave no doubt, the number of each one's message, and which messages are left out."""
        texts, count = [each or b"" for each in batch.values], len(batch.values)
        data, sizes = np.frombuffer(b"".join(texts), np.uint8), np.fromiter(map(len, texts), np.int64, count)
        scanned = scan(data, sizes, self._decisive, self._plain.records_are_arrays)
        is_odd, plan = scanned.is_odd, self._plan(scanned, batch)
        is_odd[scanned.messages[plan[plans.KIND] == plans.ODD]] = True
        skipped = scanned.messages[plan[plans.KIND] == plans.SKIPPED]
        records = np.flatnonzero(plan[plans.KIND] > plans.SKIPPED)
        plan = plan if len(records) == plan.shape[1] else plan.take(records, axis=1)
        messages, firsts, spans = scanned.messages[records], scanned.firsts[records], scanned.value_spans

        keys = self._keys.of(batch.keys)[messages]
        symbols = self._symbols_of(data, spans, firsts, plan[plans.SYMBOL], keys)
        symbols[is_heartbeat := plan[plans.KIND] == plans.HEARTBEAT] = None
        times, seconds = times_of(data, spans, firsts + plan[plans.TIME], self._zone)
        values = numbers_of(data, spans, firsts, plan[plans.FIRST_VALUE :])
        is_odd[messages[~(symbols.astype(bool) | is_heartbeat) | (times == NAT) | (values[plans.REALIZED] <= 0)]] = True

        self.skipped += len(skipped) - int(np.count_nonzero(is_odd[skipped]))
        own = symbols, times, seconds, values, plan[plans.KIND] == plans.DAY, (symbols == keys) | is_heartbeat
        offsets, sent = (np.fromiter(each, np.int64, count)[messages] for each in (batch.offsets, batch.sent))
        origins = np.full(len(records), batch.partition.number), offsets, sent, spanned(data, scanned.spans, records)
        is_sure = ~is_odd[messages]
        return Events(*own, *origins).take(is_sure), messages[is_sure], is_odd

    def _plan(self, scanned: Scanned, batch: Fetched) -> Ints:
        """A column for each record."""
        shapes, places = distinct(between(scanned.shapes, scanned.shape_starts))
        known, places = np.concatenate([self._plans.of(each) for each in shapes or [b""]]), 2 * places
        if (known[::2] != known[1::2]).any():
            places += np.fromiter(map(bool, batch.keys), bool, len(batch.keys))[scanned.messages]
        return known.T.take(places, axis=1)

    def _symbols_of(self, data: Any, spans: Ints, firsts: Ints, numbers: Ints, keys: Any) -> Any:
        symbols = keys.copy()
        if (is_own := numbers != plans.NONE).any():
            texts, places = distinct(spanned(data, spans, (firsts + numbers)[is_own]))
            symbols[is_own] = self._symbols.of(texts)[places]
        return symbols
