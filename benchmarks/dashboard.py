"""`tickvar dashboard` beside a real service on Apache Kafka, with many symbols, portfolios and clients.

Each client keeps one of the page's views open, and asks the API once a second. One more is Chromium. All of them, the
broker, the service and the dashboard share the machine. The peer is /healthz, which does no work, asked as often.
"""

import argparse
import asyncio
import json
import multiprocessing
import random
import signal
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import numpy as np
import pandas as pd
import psutil
from confluent_kafka import Consumer, TopicPartition

from benchmarks.service import FastBroker
from benchmarks.service_feeds import PARTITIONS, START, Feed, Market, in_arrays, keyed
from tests.browser import chromium
from tests.rig import Rig, Worker, saved_fit
from tests.server.served import Client
from tests.support import eventually
from tickvar.stream.kafka.topics import partitioner
from tickvar.stream.settings import DEFAULT_MODEL

DESKS = 9
# Notes when the page's text first has each minute, once that has been painted.
OBSERVER = """() => {
  window.seen = {};
  new MutationObserver(() => {
    const minute = /\\d\\d:\\d\\d/.exec(document.querySelector(".about").textContent)[0];
    requestAnimationFrame(() => setTimeout(() => (seen[minute] ??= Date.now() / 1000)));
  }).observe(document.getElementById("head"), { subtree: true, characterData: true, childList: true });
}"""


def book(folder: Path, portfolios: int, held: int) -> tuple[list[str], list]:
    """A firm, its desks and their books: so many portfolios in all. Each book has a limit."""
    names = [f"firm/desk{k % DESKS}/book{k}" for k in range(portfolios - DESKS - 1)]
    values = np.random.default_rng(0).normal(0, 1e5, held).round()
    positions = {"portfolio": np.resize(names, held), "symbol": [f"S{k}" for k in range(held)], "value": values}
    pd.DataFrame(positions).to_csv(folder / "positions.csv", index=False)
    limits = {"portfolio": names, "measure": "next_var_99_30min", "limit": 3000, "warn_at": 0.8}
    pd.DataFrame(limits).to_csv(folder / "limits.csv", index=False)
    return names, ["--positions", folder / "positions.csv", "--limits", folder / "limits.csv", "--roll-up", "/"]


async def _body(reader: asyncio.StreamReader) -> bytes:
    head = (await reader.readuntil(b"\r\n\r\n")).decode().lower()
    body = await reader.readexactly(int(head.partition("content-length: ")[2].split()[0]))
    if " 200 " not in head:
        raise RuntimeError(body)
    return body


async def _view(address: tuple[str, int], query: dict) -> None:
    reader, writer = await asyncio.open_connection(*address)
    writer.write(f"GET /page/stream?{urlencode(query)} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    while await reader.read(2**20):
        pass
    raise RuntimeError("A page's stream was dropped.")


async def _ask(address: tuple[str, int], symbol: str, portfolio: str, seconds: dict, draw: random.Random) -> None:
    reader, writer = await asyncio.open_connection(*address)
    reads = ["symbols", "portfolios", "events", "status", f"history?symbol={symbol}", f"history?portfolio={portfolio}"]
    requests = {each.partition("=")[0]: (f"GET /api/v1/{each}", "") for each in reads}
    requests["contributions"] = f"GET /api/v1/contributions?portfolio={portfolio}", ""
    trade = {"portfolio": portfolio, "symbol": "S1", "value": 1e5}
    requests["what-if"] = "POST /api/v1/what-if", json.dumps({"trades": [trade]})
    requests["stress"] = "POST /api/v1/stress", json.dumps({"shocks": {"S1": -0.05}})
    while True:
        for name in (draw.choices(list(requests), [6] * 7 + [1, 1])[0], "healthz"):
            await asyncio.sleep(draw.random())
            line, body = requests.get(name, ("GET /healthz", ""))
            head = f"{line} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
            began = time.perf_counter()
            writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
            await _body(reader)
            seconds[name].append(time.perf_counter() - began)


def clients(url: str, count: int, portfolios: list[str], duration: float) -> dict[str, list[float]]:
    """The seconds that each request took, by route."""

    async def run() -> None:
        address, tasks = (urlsplit(url).hostname, urlsplit(url).port), []
        for number in range(count):
            symbol, portfolio = f"S{number}", portfolios[number % len(portfolios)]
            views = ("", ""), ("portfolio", portfolio), ("symbols", str(number)), ("symbol", symbol)
            tasks.append(_view(address, dict(zip(("view", "name"), views[number % 4], strict=True))))
            tasks.append(_ask(address, symbol, portfolio, seconds, random.Random(number)))
        failed, _ = await asyncio.wait(map(asyncio.create_task, tasks), timeout=duration, return_when="FIRST_COMPLETED")
        for each in failed:
            each.result()

    seconds = defaultdict(list)
    asyncio.run(run())
    return seconds


def watch_commits(brokers: str, topic: str, number: int, key: bytes, seen: dict, stop: threading.Event) -> None:
    """Notes when a reader of committed messages first has each minute's row of this key."""
    settings = {"bootstrap.servers": brokers, "group.id": "watcher", "enable.auto.commit": False, "log_level": 0}
    with closing(Consumer(settings | {"fetch.wait.max.ms": 10})) as consumer:
        consumer.assign([TopicPartition(topic, number, -1)])
        while not stop.is_set():
            for message in (each for each in consumer.consume(1000, 0.005) if each.key() == key):
                seen.setdefault(json.loads(message.value())["timestamp"][11:16], time.time())


def spread(seconds: list[float]) -> str:
    figures = (1000 * each for each in np.percentile(seconds, [50, 99, 100]))
    return "p50 {:6.1f} ms, p99 {:6.1f} ms, at most {:6.1f} ms".format(*figures) + f", of {len(seconds):,}"


def measure(rig: Rig, chosen: argparse.Namespace) -> None:
    names, options = book(rig.folder, chosen.portfolios, chosen.held)
    total = chosen.history + chosen.bursts
    market, feed = Market(chosen.symbols, total), Feed(rig.brokers, rig.topics.bars)
    for minute in range(chosen.history):
        feed.send(in_arrays(market.bars(range(minute, minute + 1))))
    fit = saved_fit(rig.folder / "fit.json", DEFAULT_MODEL)
    options += ["--params", fit, "--refit-every", 0, "--horizons", "30min"]
    rig.serve(*options, "--portfolio-wait", 0.5, "--session-timeout", 30, "--metrics-symbols", 0).ready()
    topics = "--bars-topic", rig.topics.bars, "--forecasts-topic", rig.topics.forecasts, "--client", rig.client
    arguments = ["dashboard", "--brokers", rig.brokers, *topics, "--port", 0, "--grace", 10**7]
    rig.workers.append(process := Worker(arguments, rig.folder / "dashboard.log", cwd=rig.folder))
    client, last = Client(process.said(r"dashboard is at (\S+)")[1]), START + pd.Timedelta(minutes=chosen.history - 1)

    def has_caught_up() -> bool:
        time.sleep(1)
        rows = client.api("portfolios?limit=1")["items"]
        return client.ask("/readyz").status == 200 and rows and pd.Timestamp(rows[0]["timestamp"]) == last

    eventually(has_caught_up, 1800)
    bursts = [keyed(market.bars(range(minute, minute + 1))) for minute in range(chosen.history, total)]
    symbol, stop, committed = f"S{chosen.symbols - 1}", threading.Event(), defaultdict(dict)
    watched = {"symbol": (rig.topics.forecasts, partitioner(PARTITIONS)(symbol.encode()), symbol)}
    watched["portfolio"] = "portfolios", 0, names[-1]
    with chromium() as browser, multiprocessing.get_context("spawn").Pool(1) as pool:
        pages = {view: browser.new_page() for view in watched}
        for view, (topic, number, name) in watched.items():
            pages[view].goto(f"{client.url}#/{view}?{urlencode({'name': name})}")
            pages[view].wait_for_selector(".chart .xtick", state="attached")
            pages[view].evaluate(OBSERVER)
            given = rig.brokers, topic, number, name.encode(), committed[view], stop
            threading.Thread(target=watch_commits, args=given, daemon=True).start()
        pool.apply(spread, ([0.0],))  # so that its imports are over
        asked = pool.apply_async(clients, (client.url, chosen.clients, names, chosen.pause * (len(bursts) + 1)))
        own = psutil.Process(process.process.pid)
        own.cpu_percent()
        for messages in bursts:
            time.sleep(chosen.pause)
            feed.send(messages)
        time.sleep(chosen.pause)
        seconds, busy = asked.get(), own.cpu_percent()
        stop.set()
        for view, page in pages.items():
            shown = page.evaluate("seen")
            delays = [shown.get(minute, np.inf) - then for minute, then in committed[view].items()]
            print(f"{f'a {view} row on screen':28}{spread(delays)}")
    peer = seconds.pop("healthz")
    together = [each for own in seconds.values() for each in own]
    reads = [each for name, own in seconds.items() if name not in ("what-if", "stress") for each in own]
    for name, own in (*sorted(seconds.items()), ("every GET", reads), ("all requests", together), ("/healthz", peer)):
        print(f"{name:28}{spread(own)}")
    ratio = np.percentile(together, 99) / np.percentile(peer, 99)
    print(f"At p99 a request takes {ratio:.1f} times as long as /healthz.")
    peak = int(Path(f"/proc/{process.process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
    kept = client.api(f"history?symbol={symbol}&limit=0")["total"]
    print(f"At most {peak:,.0f} MiB, with {kept:,} rows kept of a symbol's {total:,}; {busy:.0f}% of a core.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, usual in {"symbols": 5000, "portfolios": 100, "held": 1000, "clients": 50, "bursts": 10}.items():
        parser.add_argument(f"--{name}", type=int, default=usual)
    parser.add_argument("--history", type=int, default=130, help="bars that each symbol has had before")
    parser.add_argument("--pause", type=float, default=12, help="seconds between minutes of bars")
    parser.add_argument("--client", default="confluent", choices=["confluent", "kafka-python"])
    chosen = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as path,
        FastBroker(folder := Path(path)) as broker,
        closing(Rig(broker.address, folder, PARTITIONS, chosen.client)) as rig,
    ):
        rig.create_topics()
        try:
            measure(rig, chosen)
        except Exception:
            print(*(each.log.read_text()[-2000:] for each in rig.workers), sep="\n")
            raise


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no broker is left running
    main()
