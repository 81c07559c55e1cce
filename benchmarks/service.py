"""The service against Apache Kafka, with each client, beside that client's bare transactional loop.

A backlog is published before its worker starts, and only committed offsets are watched while it works, so the worker
shares the cores with the broker alone. A quick look at one row: `--row single --client confluent --bars 100`.
"""

import argparse
import signal
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from confluent_kafka import Consumer, TopicPartition

from benchmarks.bare_loops import LOOPS, Copy, bare_loop
from benchmarks.service_feeds import ARRAY, PARTITIONS, TICKS_A_BAR, Feed, Market, in_arrays, keyed, unkeyed
from deploy.broker import Broker
from tests.rig import Rig, Worker, saved_fit
from tests.support import eventually
from tickvar.stream.settings import DEFAULT_MODEL

WARM_UP = 300
LEAD_IN = 3  # minutes that a first worker is given, so that every symbol is registered and saved
WARMING_TRANSACTIONS = 200
PAUSE = 2.0  # seconds between bursts: nothing but refits happens in the rest of a minute


class FastBroker(Broker):
    """With Java's optimising compiler, without which checksums alone take most of a core."""

    java_options = ("-Xms1g", "-Xmx1g", "-XX:+UseSerialGC")


class Row(NamedTuple):
    title: str
    messages: Callable
    options: tuple = ()
    ticks: bool = False


ROWS = {
    "single": Row("one bar a message", keyed),
    "arrays": Row(f"arrays of {ARRAY} in and out", in_arrays, ("--forecasts-per-message", ARRAY)),
    "ticks": Row(f"ticks into bars, {TICKS_A_BAR} a bar", keyed, ("--bar", "1min"), ticks=True),
    "unkeyed": Row("one bar a message, with no key", unkeyed),
}


class Group:
    """Watches a consumer group's offsets, without joining it."""

    def __init__(self, brokers: str, name: str, *topics: str) -> None:
        settings = {"bootstrap.servers": brokers, "group.id": name, "isolation.level": "read_uncommitted"}
        self._consumer = Consumer(settings | {"enable.auto.commit": False, "log_level": 0})
        self._partitions = [TopicPartition(topic, number) for topic in topics for number in range(PARTITIONS)]

    def offsets(self) -> np.ndarray:
        return np.array([max(each.offset, 0) for each in self._consumer.committed(self._partitions, 60)])

    def ends(self) -> np.ndarray:
        return np.array([self._consumer.get_watermark_offsets(each, 60)[1] for each in self._partitions])

    def sample(self, topic: str) -> tuple[bytes, list[tuple[str, bytes]]]:
        """The value and headers of a typical recent message."""
        end = self._consumer.get_watermark_offsets(TopicPartition(topic, 0), 60)[1]
        self._consumer.assign([TopicPartition(topic, 0, max(end - 40, 0))])
        messages = sorted(eventually(lambda: self._consumer.consume(40, 1)), key=len)
        self._consumer.unassign()
        return (middle := messages[len(messages) // 2]).value(), middle.headers() or []


def drain(group: Group, start: np.ndarray, pid: int, is_whole: Callable[[], bool] = lambda: True) -> np.ndarray:
    """Seconds, and seconds of CPU, for the whole backlog, at the pace between its first commit and its last."""
    process, ends, last, marks = psutil.Process(pid), group.ends()[:PARTITIONS], start, []
    while True:
        if ((now := group.offsets()) != last).any():
            marks.append([(now - start)[:PARTITIONS].sum(), time.perf_counter(), sum(process.cpu_times()[:2])])
        elif (now[:PARTITIONS] >= ends).all() and (still := time.perf_counter() - marks[-1][1]) > 1:
            if is_whole():
                break
            if still > 60:
                raise RuntimeError("Some bars have neither a forecast nor a dead letter.")
            time.sleep(1)
        elif process.status() == psutil.STATUS_ZOMBIE:
            raise RuntimeError("The process ended before its backlog did.")
        last = now
        time.sleep(0.02)
    if len(marks) < 3:
        raise RuntimeError("The backlog was too short to time. Raise --bars.")
    # Offsets that move only past a transaction's marker, after the work is done, are no part of it.
    while marks[-2][0] == marks[-1][0] and marks[-1][2] - marks[-2][2] < 0.1 * (marks[-1][1] - marks[-2][1]):
        marks.pop()
    messages, *spent = np.subtract(marks[-1], marks[0])
    return np.array(spent) * marks[-1][0] / messages


def forecasts_of(worker: Worker) -> int:
    return int(worker.metric("latency_seconds_count")[""])


def refused_by(worker: Worker) -> int:
    return int(sum(worker.metric("dead_letters_total").values()))


def throughput(rig: Rig, client: str, row: Row, options: tuple, chosen: argparse.Namespace) -> None:
    symbols, history, topics = chosen.symbols, chosen.history, rig.topics
    each_minute = TICKS_A_BAR if row.ticks else 1
    minutes = range(history + LEAD_IN, history + LEAD_IN + max(chosen.bars // each_minute, 1))
    market, feed = Market(symbols, minutes.stop), Feed(rig.brokers, topics.bars)
    table, options = market.ticks if row.ticks else market.bars, (*options, "--refit-every", 0, *row.options)
    market.bars(range(history)).to_parquet(rig.folder / "history.parquet")
    feed.send(keyed(table(range(history, minutes.start))))
    group = Group(rig.brokers, topics.group, topics.bars, topics.routed)
    first = rig.serve(*options, "--warm-from", rig.folder / "history.parquet")
    closed = LEAD_IN - row.ticks  # of ticks, the last bar stays open
    eventually(lambda: time.sleep(0.5) or forecasts_of(first) == closed * symbols, 600)
    first.stop()
    part = 10 if row.messages is in_arrays else 1
    for minute in minutes[::part]:
        feed.send(row.messages(table(range(minute, min(minute + part, minutes.stop)))))

    start, expected, worker = group.offsets(), len(minutes) * symbols, rig.serve(*options)
    # A scrape costs the worker CPU, so it is made only once the offsets have stood still.
    ours = drain(group, start, worker.process.pid, lambda: forecasts_of(worker) + refused_by(worker) == expected)
    lost = f"; {refused_by(worker):,} REFUSED" if refused_by(worker) else ""
    worker.kill()
    count, unit = expected * each_minute, "tick" if row.ticks else "bar"
    print(f"{row.title}, {client}\n    service    {pace(ours, count, unit)}{lost}", flush=True)
    if chosen.bare:
        copy = Copy(rig.brokers, f"{topics.group}-bare", topics.bars, topics.forecasts, *group.sample(topics.forecasts))
        with closing(Consumer({"bootstrap.servers": rig.brokers, "group.id": copy.group})) as setter:
            setter.commit(
                offsets=[TopicPartition(topics.bars, n, start[n]) for n in range(PARTITIONS)], asynchronous=False
            )
        with bare_loop(client, copy._replace(every=each_minute)) as pid:
            bare = drain(Group(rig.brokers, copy.group, topics.bars), start[:PARTITIONS], pid)
        print(f"    bare loop  {pace(bare, count, unit)}; the service takes {ours[1] / bare[1]:.2f} times its CPU")


def warm_up(brokers: str) -> None:
    """Java compiles what it has run often, so a broker that has just started is far slower than one in use."""
    with closing(Rig(brokers, Path(), PARTITIONS, "confluent")) as rig:
        rig.create_topics()
        feed, topics = Feed(brokers, rig.topics.bars), rig.topics
        group, bars = Group(brokers, topics.group, topics.bars), keyed(Market(1000, 1).bars(range(1)))
        with bare_loop(
            "confluent", Copy(brokers, topics.group, topics.bars, topics.forecasts, bytes(1500), [("a", b"")])
        ):
            for _ in range(WARMING_TRANSACTIONS):
                feed.send(bars)
                eventually(lambda: (group.offsets() >= group.ends()).all())


def pace(spent: np.ndarray, count: int, unit: str) -> str:
    wall, cpu = spent / count
    return f"{cpu * 1e6:5.1f} µs of CPU a {unit}, {1 / wall:9,.0f} {unit}s a second, {1 / cpu:9,.0f} a CPU second"


def bursts(group: Group, feed: Feed, tables: list) -> str:
    """Time from the start of a burst's sending to each bar's commit. The first burst is left out."""
    seconds = []
    for number, messages in enumerate(map(keyed, tables)):
        last, began = group.offsets(), time.perf_counter()
        goal = last + np.bincount([partition for *_, partition in messages], minlength=PARTITIONS)
        feed.send(messages)
        while (last < goal).any():
            if time.perf_counter() - began > 120:
                raise TimeoutError("A burst was not committed.")
            time.sleep(0.005)
            now = group.offsets()
            seconds += [time.perf_counter() - began] * int((now - last).sum()) * bool(number)
            last = now
        time.sleep(PAUSE if number else 3 * PAUSE)
    return "p50 {:.3f} s, p99 {:.3f} s".format(*np.percentile(seconds, [50, 99]))


def latency(rig: Rig, client: str, refits: bool, options: tuple, chosen: argparse.Namespace) -> None:
    symbols, count, topics = chosen.burst_symbols, 1 + chosen.bursts, rig.topics
    market, feed = Market(symbols, WARM_UP + count), Feed(rig.brokers, topics.bars)
    # Histories differ in length, so that one symbol in `cadence` comes due for a refit at each burst.
    past = market.bars(range(WARM_UP))
    past[past.index // symbols >= past.index % symbols % chosen.cadence].to_parquet(rig.folder / "history.parquet")
    options = *options, "--refit-every", 1000 * refits, "--window", 1000, "--warm-from", rig.folder / "history.parquet"
    worker, group = rig.serve(*options), Group(rig.brokers, topics.group, topics.bars)
    eventually(lambda: worker.get("/readyz")[0] == 200, 600)
    tables = [market.bars(range(minute, minute + 1)) for minute in range(WARM_UP, WARM_UP + count)]
    ours, adopted = bursts(group, feed, tables), worker.metric("refits_total")[""]
    eventually(lambda: forecasts_of(worker) == count * symbols, 30)
    worker.kill()
    print(f"a burst of {symbols:,} symbols, {adopted:.0f} refits adopted, {client}\n    service    {ours}", flush=True)
    if chosen.bare and not refits:
        copy = Copy(rig.brokers, f"{topics.group}-bare", topics.bars, topics.forecasts, *group.sample(topics.forecasts))
        with bare_loop(client, copy):
            group = Group(rig.brokers, copy.group, topics.bars)
            eventually(lambda: (group.offsets() >= group.ends()).all())
            print(f"    bare loop  {bursts(group, feed, tables)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--row", action="append", choices=[*ROWS, "burst", "burst-refits"], help="may be repeated")
    parser.add_argument("--client", action="append", choices=list(LOOPS))
    parser.add_argument("--bare", action=argparse.BooleanOptionalAction, default=True, help="run the bare loops too")
    parser.add_argument("--symbols", type=int, default=2000)
    parser.add_argument("--bars", type=int, default=1100, help="or ticks, a symbol; under 1,000 leaves out snapshots")
    parser.add_argument("--history", type=int, default=WARM_UP + 10, help="bars that each symbol has had before")
    parser.add_argument("--burst-symbols", type=int, default=5000)
    parser.add_argument("--bursts", type=int, default=10)
    parser.add_argument("--cadence", type=int, default=50, help="50 is twenty times the usual load; 1 is a cold start")
    chosen = parser.parse_args()
    for name in chosen.row or [*ROWS, "burst", "burst-refits"]:
        for client in chosen.client or LOOPS:
            with (  # a broker each, since a row writes gigabytes
                tempfile.TemporaryDirectory() as path,
                FastBroker(folder := Path(path)) as broker,
                closing(Rig(broker.address, folder, PARTITIONS, client)) as rig,
            ):
                rig.create_topics()
                warm_up(broker.address)
                fit = saved_fit(folder / "fit.json", DEFAULT_MODEL)
                options = "--params", fit, "--warm-up", WARM_UP, "--session-timeout", 30, "--metrics-symbols", 0
                if name in ROWS:
                    throughput(rig, client, ROWS[name], options, chosen)
                else:
                    latency(rig, client, name == "burst-refits", options, chosen)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no broker is left running
    main()
