"""The service against Apache Kafka: throughput beside a bare loop, and latency with and without refits."""

import argparse
import gc
import multiprocessing
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from deploy.broker import Broker
from tests.rig import Rig, saved_fit
from tests.support import clustered_returns, eventually
from tickvar.stream.kafka.clients import Clients, Cluster, delivered
from tickvar.stream.kafka.session import POLL_MESSAGES
from tickvar.stream.settings import DEFAULT_MODEL

PARTITIONS = 6
HISTORY = 300  # bars of each symbol before the bursts
PAUSE = 2.0  # seconds between bursts: nothing but refits happens in the rest of a minute


def minutes(symbols: int, count: int) -> pd.DataFrame:
    """Bars in order of time. Each symbol has a stretch of one long series."""
    path = np.exp(clustered_returns(count + 7 * symbols).cumsum())
    close = 100 * path[np.add.outer(np.arange(count), 7 * np.arange(symbols))].ravel()
    times = pd.date_range("2024-01-01", periods=count, freq="min", tz="UTC").repeat(symbols)
    prices = {"open": close, "high": close * 1.0002, "low": close * 0.9998, "close": close, "volume": 1000.0}
    return pd.DataFrame({"timestamp": times, "symbol": np.tile([f"S{n}" for n in range(symbols)], count)} | prices)


def bare_loop(brokers: str, source: str, target: str, size: int) -> None:
    """Copy messages in transactions, at the size of a forecast, with the service's own client settings."""
    clients, value = Clients(Cluster(brokers)), b"x" * size
    reading = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "enable_auto_commit": False}
    consumer = clients.open(KafkaConsumer, group_id=target, max_poll_records=POLL_MESSAGES, **reading)
    consumer.subscribe([source])
    producer = clients.producer(transactional_id=target)
    producer.init_transactions()
    gc.freeze()  # so that it does not pay for this file's imports
    while True:
        if batches := consumer.poll(200):
            producer.begin_transaction()
            messages = (message for batch in batches.values() for message in batch)
            delivered(producer, [producer.send(target, value, m.key, partition=m.partition) for m in messages])
            offsets = {partition: OffsetAndMetadata(batch[-1].offset + 1) for partition, batch in batches.items()}
            producer.send_offsets_to_transaction(offsets, consumer.group_metadata())
            producer.commit_transaction()


def rate(rig: Rig, count: int, pid: int) -> tuple[float, float]:
    """Messages committed in a second, and in a second of the process's CPU time, after the first tenth."""
    reader, marks = rig.reader(rig.topics.forecasts, PARTITIONS), []
    partitions = [TopicPartition(rig.topics.forecasts, number) for number in range(PARTITIONS)]
    for goal in (count // 10, count):
        done = eventually(lambda goal=goal: (n := sum(reader.consumer.end_offsets(partitions).values())) >= goal and n)
        marks.append(np.array([done, time.perf_counter(), sum(psutil.Process(pid).cpu_times()[:2])]))
    messages, seconds, busy = marks[1] - marks[0]
    return messages / seconds, messages / busy


def throughput(brokers: str, folder: Path, fit: Path) -> None:
    bars, ours, bare = minutes(40, 2000), [], []
    with closing(Rig(brokers, folder, PARTITIONS)) as source:
        source.publish(bars)
    for _ in range(2):
        with closing(Rig(brokers, folder, PARTITIONS)) as rig:
            worker = rig.serve(
                "--params", fit, "--refit-every", 0, "--bars-topic", source.topics.bars, "--group", rig.topics.group
            )
            ours.append(rate(rig, len(bars), worker.process.pid))
            size = int(np.mean([len(m.value) for m in eventually(rig.reader(rig.topics.forecasts, PARTITIONS).poll)]))
        with closing(Rig(brokers, folder, PARTITIONS)) as rig:
            rig.create_topics()
            arguments = brokers, source.topics.bars, rig.topics.forecasts, size
            loop = multiprocessing.get_context("spawn").Process(target=bare_loop, args=arguments)
            loop.start()
            try:
                bare.append(rate(rig, len(bars), loop.pid))
            finally:
                loop.kill()
    for unit, service, peer in zip(("second", "CPU second"), np.max(ours, 0), np.max(bare, 0), strict=True):
        print(f"throughput: {service:,.0f} bars a {unit}; a bare loop {peer:,.0f}; {service / peer:.0%} of it")


def latency(brokers: str, folder: Path, fit: Path, symbols: int, bursts: int, cadence: int, refits: bool) -> float:
    """Time from a bar's sending to a read_committed reader's having its forecast. Gives the 99th percentile."""
    bars, seconds = minutes(symbols, HISTORY + 1 + bursts), []
    # Histories differ in length, so that one symbol in `cadence` comes due for a refit at each burst.
    history = bars[: HISTORY * symbols]
    history[history.index // symbols >= history.index % symbols % cadence].to_parquet(folder / "history.parquet")
    options = "--params", fit, "--warm-up", HISTORY, "--refit-every", 1000 * refits, "--window", 1000
    with closing(Rig(brokers, folder, PARTITIONS)) as rig:
        worker = rig.serve(*options, "--warm-from", folder / "history.parquet").ready()
        reader = rig.reader(rig.topics.forecasts, PARTITIONS)
        for burst in range(HISTORY, HISTORY + 1 + bursts):
            rig.publish(bars[burst * symbols : (burst + 1) * symbols])
            seen = {}
            while len(seen) < symbols:
                seen |= dict.fromkeys((message.key for message in reader.poll()), time.time())
            sent = rig.reader(rig.topics.bars, PARTITIONS)
            eventually(lambda sent=sent: sent.poll() is None or len(sent.messages) == symbols)
            if burst > HISTORY:  # the first registers the symbols, and saves them all
                seconds += [seen[message.key] - message.timestamp / 1000 for message in sent.messages]
            sent.messages.clear()
            time.sleep(PAUSE if burst > HISTORY else 3 * PAUSE)
        adopted = worker.metric("refits_total")[""]
    p50, p99 = np.percentile(seconds, [50, 99])
    print(f"latency, {symbols:,} symbols, {adopted:.0f} refits adopted: p50 {p50:.3f} s, p99 {p99:.3f} s")
    return float(p99)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["throughput", "latency"])
    parser.add_argument("--symbols", type=int, default=5000)
    parser.add_argument("--bursts", type=int, default=10)
    parser.add_argument("--cadence", type=int, default=50, help="50 is twenty times the usual load; 1 is a cold start")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Broker(folder := Path(name)) as broker:
        fit = saved_fit(folder / "fit.json", DEFAULT_MODEL)
        if chosen.only != "latency":
            throughput(broker.address, folder, fit)
        if chosen.only != "throughput":
            quiet, busy = (
                latency(broker.address, folder, fit, chosen.symbols, chosen.bursts, chosen.cadence, on)
                for on in (False, True)
            )
            print(f"refits change p99 by {busy / quiet - 1:+.0%}")
