"""Kafka, the service, the dashboard and a demo feed on loopback, until Ctrl-C: `make live`. Nothing is kept."""

import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from deploy.broker import Broker, Unavailable, free_port

DEMO = Path(__file__).resolve().with_name("demo")


def usual_port(port: int) -> int:
    try:
        return free_port(port)
    except OSError:
        return free_port()


def start(stack: ExitStack, *arguments: object) -> subprocess.Popen:
    # In a group of its own, so that Ctrl-C comes only here, and the service stops before its broker does.
    process = subprocess.Popen([sys.executable, *map(str, arguments)], process_group=0, cwd=DEMO)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    return process


def live(stack: ExitStack) -> None:
    print("Starting Apache Kafka. The first time, Maven fetches it.", flush=True)
    broker = stack.enter_context(Broker(Path(stack.enter_context(tempfile.TemporaryDirectory())), usual_port(9092)))
    print(f"Kafka is at {broker.address}, with the topics bars and forecasts. Ctrl-C stops everything.")
    print("The feed plays some weeks of three simulated markets, then a bar a minute. None of it is real.", flush=True)
    options = "--brokers", broker.address, "--config", DEMO / "tickvar.toml"
    service = start(stack, "-m", "tickvar", "serve", *options, "--metrics-port", usual_port(9464))
    dashboard = start(stack, "-m", "tickvar", "dashboard", *options, "--port", usual_port(8080))
    processes = [service, dashboard, start(stack, DEMO.with_name("feed.py"), broker.address)]
    while not (ended := [each for each in processes if each.poll() is not None]):
        time.sleep(0.5)
    sys.exit(ended[0].returncode)


if __name__ == "__main__":
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), ExitStack() as everything:
            live(everything)
    except Unavailable as reason:
        sys.exit(f"Error: {reason}")
