"""Kafka, the service and a demo feed on loopback, until Ctrl-C: `make live`. Nothing is kept afterwards."""

import json
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from deploy.broker import Broker, Unavailable, free_port
from tickvar.replay.demo import TIMEZONE
from tickvar.stream.kafka.clients import Clients, Cluster
from tickvar.stream.kafka.interface import Partition
from tickvar.stream.kafka.topics import TopicOptions, Topics, ensure_all

EVERY = 5  # seconds between tables


def usual_port(port: int) -> int:
    try:
        return free_port(port)
    except OSError:
        return free_port()


def start(stack: ExitStack, *arguments: object) -> subprocess.Popen:
    # In a group of its own, so that Ctrl-C comes only here, and the service stops before its broker does.
    process = subprocess.Popen([sys.executable, *map(str, arguments)], process_group=0)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    return process


def show(row: dict) -> None:
    risk = f"99% VaR {row['next_var_long_99']:.3%}, broken {row['violation_count_long_99']} in {row['scored']:,}"
    print(f"{row['timestamp']}  {row['symbol']:9} {row['close']:>11,.4f}  {risk if row['ready'] else 'warming up'}")


def live(stack: ExitStack) -> None:
    print("Starting Apache Kafka. The first time, Maven fetches it.", flush=True)
    broker = stack.enter_context(Broker(Path(stack.enter_context(tempfile.TemporaryDirectory())), usual_port(9092)))
    clients = Clients(Cluster(broker.address))
    with closing(clients.admin()) as admin:
        partitions = ensure_all(admin, Topics.named("bars", "forecasts"), TopicOptions())["forecasts"]
    print(f"Kafka is at {broker.address}, with the topics bars and forecasts. Ctrl-C stops everything.")
    print("The feed plays some weeks of three simulated markets, then a bar a minute. None of it is real.", flush=True)
    options = "--brokers", broker.address, "--timezone", TIMEZONE, "--metrics-port", usual_port(9464)
    service = start(stack, "-m", "tickvar", "serve", *options)
    feed = start(stack, "-m", "deploy.feed", broker.address)
    forecasts = stack.enter_context(closing(clients.reader()))
    forecasts.assign({Partition("forecasts", number): 0 for number in range(partitions)})
    while service.poll() is None and feed.poll() is None:
        latest, until = {}, time.monotonic() + EVERY
        while time.monotonic() < until:
            for fetched in forecasts.poll(0.5):
                latest.update(zip(fetched.keys, fetched.values, strict=True))
        for symbol in sorted(latest):
            show(json.loads(latest[symbol]))
        print(end="\n" * bool(latest), flush=True)
    sys.exit(service.poll() or feed.poll())


if __name__ == "__main__":
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), ExitStack() as everything:
            live(everything)
    except Unavailable as reason:
        sys.exit(f"Error: {reason}")
