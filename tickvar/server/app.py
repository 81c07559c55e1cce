"""What a worker shows over HTTP: /metrics, /healthz and /readyz."""

import socket
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from tickvar.bars.tick_filter import DROPS
from tickvar.calendars.sessions import NEVER
from tickvar.errors import InputError
from tickvar.stream.day_metrics import day_metrics
from tickvar.stream.kafka.messages import REASONS
from tickvar.stream.metrics import EngineCollector, family
from tickvar.stream.service.metrics import LATENCY_BOUNDS
from tickvar.stream.service.worker import Service


class ServiceCollector(Collector):
    def __init__(self, service: Service, most_symbols: int) -> None:
        self.service, self.most_symbols = service, most_symbols

    def collect(self) -> Iterator[Metric]:
        service, tally, core = self.service, self.service.tally, self.service.processor.core
        with service.processor.loading:
            engine = list(EngineCollector(core, self.most_symbols).collect())
            shown = [each for each in list(core.symbols.values())[: self.most_symbols] if each.head["bars"]]
        yield from engine
        books = [each.today.days for each in list(service.processor.partitions.values())]
        # A daily model's symbol is not in the engine until its first day has closed.
        names = dict.fromkeys([*core.symbols, *(name for days in books for name in list(days.slots))])
        yield from day_metrics(books, set(list(names)[: self.most_symbols]))
        now = time.time_ns()
        ages = (([each.name], (now - int(each.head["time"])) / 1e9) for each in shown)
        yield family("staleness_seconds", "Time since the stamp of the latest bar.", ["symbol"], ages)
        ends = ((s.name, int(s.next_time) + int(s.head["sessions"]["bar"])) for s in shown if s.next_time != NEVER)
        overdue = (([name], max(now - end, 0) / 1e9) for name, end in ends)
        yield family("overdue_seconds", "Time since the end of the bar that is expected next.", ["symbol"], overdue)

        lags = (([str(number)], lag) for number, lag in service.lags().items())
        yield family("lag_messages", "Messages not yet dealt with.", ["partition"], lags)
        letters = (([reason], tally.dead_letters[reason]) for reason in REASONS)
        yield family("dead_letters_total", "Messages and bars sent to the dead-letter topic.", ["reason"], letters)
        if service.rules.building:
            drops = (([reason], tally.dropped[reason]) for reason in DROPS)
            yield family("ticks_dropped_total", "Ticks and shorter bars left out of the bars.", ["reason"], drops)
        yield family("worker_ready", "1 while the worker is forecasting.", [], [([], not service.unready())])
        yield family("interruptions_total", "Times that it had to connect anew.", [], [([], tally.interruptions)])
        within, total = tally.latency
        buckets = list(zip(map(floatToGoString, LATENCY_BOUNDS), within.tolist(), strict=True))
        meaning = "From a bar's Kafka timestamp to the commit of its forecast."
        yield HistogramMetricFamily("tickvar_latency_seconds", meaning, buckets, total)


class _Handler(WSGIRequestHandler):
    timeout = 30

    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def monitoring(
    service: Service, host: str, port: int, most_symbols: int, more: Iterable[Collector] = ()
) -> Iterator[str]:
    """Answer for the length of the block, and give the address. Port 0 takes any free one."""
    registry = CollectorRegistry()
    for collector in (ServiceCollector(service, most_symbols), *more):
        registry.register(collector)
    ProcessCollector(registry=registry)
    metrics = make_wsgi_app(registry)

    def answer(request: dict[str, Any], respond: Any) -> Iterable[bytes]:
        status = "503 Service Unavailable"
        match request["PATH_INFO"]:
            case "/metrics":
                return list(metrics(request, respond))
            case "/healthz":
                fault = None if service.alive() else "The worker is stuck."
            case "/readyz":
                fault = service.unready()
            case _:
                status, fault = "404 Not Found", "There are /metrics, /healthz and /readyz."
        respond(status if fault else "200 OK", [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{fault or 'ok'}\n".encode()]

    class Server(ThreadingMixIn, WSGIServer):
        daemon_threads = True
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *_: Any) -> None:
            """A caller that hung up or went silent is no news."""

    try:
        server = make_server(host, port, answer, Server, _Handler)
    except OSError as error:
        raise InputError(f"Nothing can be served on {host}:{port} ({error}). Change --metrics-port.") from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="tickvar-http", daemon=True).start()
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()
