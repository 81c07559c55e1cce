"""Routing and merging, with workers that take turns at random over logs in memory. test_feeds.py has real Kafka."""

import json
import random
from collections import defaultdict, deque

import msgspec
import pandas as pd
import pytest

import tickvar
from tests.rig import assert_same_rows, market, replayed, table_of, trades
from tests.stream.service.sample import SAMPLE_SETTINGS, LocalRegistry, LocalWorker, fetched
from tests.support import SAMPLES, eventually
from tickvar.io.writing import json_rows
from tickvar.stream.core import Core
from tickvar.stream.kafka.interface import Fetched, Partition
from tickvar.stream.kafka.progress import Barrier
from tickvar.stream.kafka.topics import Topics, partitioner
from tickvar.stream.service import merge, processor, rounds, routing
from tickvar.stream.service.admin.symbols import summarised
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.service.config import ServiceConfig
from tickvar.stream.service.output import Output
from tickvar.stream.service.processor import Processor
from tickvar.stream.service.routing import Router
from tickvar.stream.service.warm_start import warm_states
from tickvar.stream.settings import Settings

TOPICS, COUNT = Topics.named("bars", "forecasts"), 3
BARS, ROUTED = ([Partition(name, number) for number in range(COUNT)] for name in (TOPICS.bars, TOPICS.routed))


class Group:
    """A worker for each partition, and as much of Kafka as they need."""

    def __init__(self, seed, fit, bar_options=None):
        self.draw, self.config = random.Random(seed), ServiceConfig(bar_options=bar_options)
        self.settings = Settings.chosen(params=fit, refit_every=0, live=True)
        self.logs, self.offsets, self.clock, self.most_waiting = defaultdict(list), {}, 0, 0
        self.router, self.workers = Router(LocalRegistry(), COUNT), {}
        self.warm, self.most_rows = {}, 0
        self.output = Output(TOPICS, {TOPICS.forecasts: 1, TOPICS.dead_letters: 1}, (), 1)

    def ends(self, partitions, committed=False):
        return {each: len(self.logs[each]) for each in partitions}

    def describe(self, topics):
        return {}

    def committed(self, group, partitions):
        return {each: self.offsets[each] for each in partitions if each in self.offsets}

    def send(self, partition, key, value):
        self.clock += 1
        self.logs[partition].append((self.clock, key, value))

    def records(self, number):
        records = {key: value for _, key, value in self.logs[Partition(TOPICS.state, number)]}
        return {key: value for key, value in records.items() if value is not None}

    def start(self, number):
        processor = Processor(Core(self.settings), TOPICS, self.config)
        processor.warm = dict(self.warm)
        processor.load(number, self.records(number))
        self.workers[number] = processor, rounds.Rounds(self, TOPICS, BARS, [number])

    def turn(self, number):
        if number not in self.workers or self.draw.random() < 0.01:
            self.start(number)
        (processor, own), waiting = self.workers[number], deque()
        processor.clearances.setdefault(number, own.look())
        for each in (ROUTED[number], BARS[number]):
            first = processor.partitions[number].positions[each.topic].offset
            messages = self.logs[each][first : first + self.draw.randrange(12)]
            if messages and each not in own.ahead():
                waiting.append(Fetched(each, range(first, first + len(messages)), *zip(*messages, strict=True)))
        while True:
            transaction = processor.process(waiting, self.router)
            for batch in self.output.messages(transaction):
                for place, key, value in zip(batch.partitions, batch.keys, batch.values, strict=True):
                    self.send(Partition(batch.topic, place), key, value)
            self.offsets |= {each: at.committed() for each, at in transaction.progress.items()}
            own.note(transaction)
            self.most_rows = max(self.most_rows, len(transaction.sent))
            self.most_waiting = max(self.most_waiting, processor.partitions[number].merge.size)
            if not (waiting or processor.has_more):
                break

    def run(self):
        """Until a barrier says that all is done, with one worker far slower than the others."""
        barrier, speeds = Barrier(self, TOPICS.group, BARS, ROUTED), self.draw.sample([1, 3, 8], 3)
        for _ in range(20_000):
            if barrier.is_passed():
                return self
            self.turn(self.draw.choices(range(COUNT), speeds)[0])
        raise AssertionError("the workers wait for each other")

    def values(self, topic):
        return [json.loads(value) for _, _, value in self.logs[Partition(topic, 0)]]


@pytest.fixture(autouse=True)
def _no_pause(monkeypatch):
    monkeypatch.setattr(rounds, "EVERY", 0)
    monkeypatch.setattr(merge, "GRACE", 0)


def keyed(group, bars, step=0):
    for key, value in zip(map(str.encode, bars.symbol), json_rows(bars), strict=True):
        group.send(BARS[(partitioner(COUNT)(key) + step) % COUNT], key, value)


def unkeyed(group, bars):
    for value in json_rows(bars):
        group.send(group.draw.choice(BARS), None, value)


def moving(group, bars):
    for step, first in enumerate(range(0, len(bars), len(bars) // 4)):
        keyed(group, bars[first : first + len(bars) // 4], step)


def symbol_by_symbol(group, bars):
    unkeyed(group, bars.sort_values("symbol", kind="stable"))


def partition_by_partition(group, bars):
    for number, each in enumerate(BARS):
        for value in json_rows(bars[bars.timestamp.dt.minute % COUNT == number]):
            group.send(each, None, value)


@pytest.mark.parametrize("feed", [unkeyed, moving, symbol_by_symbol, partition_by_partition])
def test_a_backlog_gives_a_replays_rows_however_it_was_spread(fit, feed):
    bars = market(4, 40)
    for seed in range(2):
        feed(group := Group(seed, fit), bars)
        assert_same_rows(table_of(group.run().values(TOPICS.forecasts)), replayed(fit, bars))


@pytest.mark.parametrize("feed", [unkeyed, moving, symbol_by_symbol])
def test_a_backlog_beyond_the_bound_is_merged_in_bounded_memory(fit, feed, monkeypatch):
    monkeypatch.setattr(merge, "MERGE_BARS", 60)
    monkeypatch.setattr(rounds, "MAX_LEAD", 12)
    feed(group := Group(0, fit), bars := market(4, 200))
    assert_same_rows(table_of(group.run().values(TOPICS.forecasts)), replayed(fit, bars))
    assert group.most_waiting < 200


def test_what_has_waited_is_released_a_transactions_worth_at_a_time(fit, monkeypatch):
    monkeypatch.setattr(processor, "MAX_RELEASED", 7)
    unkeyed(group := Group(0, fit), bars := market(4, 40))
    assert_same_rows(table_of(group.run().values(TOPICS.forecasts)), replayed(fit, bars))
    assert group.most_rows == 7 < group.most_waiting


def test_a_bar_with_no_key_waits_for_an_earlier_one_that_its_producer_has_yet_to_deliver(fit, monkeypatch):
    group, bars = Group(0, fit), market(1, 12)
    unkeyed(group, bars[:10])
    group.run()
    monkeypatch.setattr(merge, "GRACE", 3600)
    unkeyed(group, bars[11:])
    for turn in range(60):
        group.turn(turn % COUNT)
    unkeyed(group, bars[10:11])
    monkeypatch.setattr(merge, "GRACE", 0)
    assert_same_rows(table_of(group.run().values(TOPICS.forecasts)), replayed(fit, bars))


def test_a_keyed_backlog_waits_only_briefly_for_a_worker_that_does_not_come(fit, monkeypatch):
    monkeypatch.setattr(merge, "FIRST_SECONDS", 0.05)
    keyed(group := Group(0, fit), market(6, 20))
    eventually(lambda: group.turn(0) or group.values(TOPICS.forecasts), 30)


def test_a_bad_bar_on_another_partition_makes_no_second_state_from_history(fit):
    group, bars = Group(0, fit), market(1, 12)
    group.warm = warm_states(group.settings, [bars[:9]])
    keyed(group, bars[9:10])
    keyed(group.run(), bars[10:11].assign(close=-1.0), 1)
    keyed(group.run(), bars[11:], 1)
    assert sum(len(each.core.symbols) for each, _ in group.run().workers.values()) == 1
    records = [group.records(number) for number in range(COUNT)]
    assert [each["S0"].bars for each in map(summarised, records) if each] == [11]


def test_a_feed_with_our_keys_is_neither_routed_nor_held_up_by_a_dead_worker(fit):
    group, bars = Group(0, fit), market(6, 20)
    keyed(group, bars[:60])
    group.run()
    keyed(group, bars[60:])
    group.draw.random = lambda: 1.0  # no restart
    for _ in range(60):
        group.turn(0)
    own = [name for name in bars.symbol.unique() if partitioner(COUNT)(name.encode()) == 0]
    assert own
    assert len(group.values(TOPICS.forecasts)) == 60 + 10 * len(own)
    assert not any(group.logs[each] for each in ROUTED)


@pytest.mark.parametrize("leap", ["90s", "400D", "40000D"])
def test_ticks_on_any_partition_give_a_replays_bars_though_some_leap_ahead(fit, leap):
    group, ticks = Group(0, fit, BarOptions("10s")), trades(300)
    wrong = ticks[50:250:80].assign(timestamp=lambda each: each.timestamp + pd.Timedelta(leap))
    unkeyed(group, pd.concat([ticks, wrong]).sort_index(kind="stable"))
    for second in (0, 1):
        for each in BARS:
            group.send(each, None, b'{"timestamp": "2024-03-05T00:00:0%dZ", "heartbeat": true}' % second)
    expected = replayed(fit, tickvar.read_bars(ticks, bar="10s"))
    assert_same_rows(table_of(group.run().values(TOPICS.forecasts)), expected)
    assert [each["reason"] for each in group.values(TOPICS.dead_letters)] == ["future"] * 3


def test_a_routed_bar_that_is_refused_names_the_message_that_brought_it(fit):
    group, bars = Group(0, fit), market(1, 2)
    keyed(group, bars[:1])
    keyed(group.run(), bars[1:].assign(close=-1.0), 1)
    group.send(ROUTED[0], None, b"rubbish")
    letters = {each["reason"]: each for each in group.run().values(TOPICS.dead_letters)}
    assert letters.keys() == {"nonpositive_price", "malformed"}
    letter = letters["nonpositive_price"]
    assert group.logs[BARS[letter["partition"]]][letter["offset"]][2].decode() == letter["message"]


def test_one_array_of_all_symbols_does_not_put_them_all_on_one_partition(fit, monkeypatch):
    monkeypatch.setattr(routing, "CROWDED", 5)
    group, bars = Group(0, fit), market(30, 2)
    group.send(BARS[0], None, b"[%s]" % b",".join(json_rows(bars)))
    assert len(group.run().values(TOPICS.forecasts)) == 60
    assert set(group.router.registry.partitions.values()) == {0, 1, 2}


def test_a_retired_symbol_does_not_come_back_from_the_journal_and_starts_afresh(fit):
    bars, settings = market(2, 30), {"params": fit, "refit_every": 0}
    worker = LocalWorker(**settings)
    worker.take(bars[:20])
    worker.commit(worker.processor.snapshots())
    worker.take(bars[20:40])
    worker.commit(worker.processor.retire({"S0": 3}, 4)[1])
    restarted = LocalWorker(worker.records, **settings)
    assert list(restarted.core.symbols) == list(restarted.processor.partitions[0].daily_stage.days.slots) == ["S1"]
    restarted.take(bars[:2][bars.symbol[:2] == "S0"])
    again = LocalWorker(restarted.records, **settings)
    assert again.processor.retire({"S0": 3}, 4)[0] == []
    assert {name: each.head.bars for name, each in again.core.symbols.items()} == {"S0": 1, "S1": 20}


def test_waiting_and_routed_bars_of_version_2_carry_on():
    sample = msgspec.msgpack.decode((SAMPLES / "routing-2.msgpack").read_bytes())
    worker = LocalWorker(sample["records"], **SAMPLE_SETTINGS)
    assert worker.processor.partitions[0].positions["bars"].offset == 3
    worker.commit(worker.processor.process(fetched(sample["routed"], topic=TOPICS.routed), worker.router))
    expected = market(1, 6)
    assert [row["close"] for row in worker.rows] == expected.close.tolist()
    assert [pd.Timestamp(row["timestamp"]) for row in worker.rows] == expected.timestamp.tolist()
