"""The HTTP server of /metrics, and of a worker's /healthz and /readyz."""

import socket
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from socketserver import ThreadingMixIn
from typing import Any, NamedTuple
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app
from prometheus_client.registry import Collector

from tickvar.errors import InputError


class Probes(NamedTuple):
    """What a worker tells of its health."""

    alive: Callable[[], bool]
    unready: Callable[[], str | None]
    collector: Collector


class _Handler(WSGIRequestHandler):
    timeout = 30

    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def serving(host: str, port: int, collectors: Iterable[Collector], worker: Probes | None = None) -> Iterator[str]:
    """Answer for the length of the block, and give the URL of the metrics. Port 0 takes any free one."""
    registry = CollectorRegistry()
    for collector in collectors:
        registry.register(collector)
    ProcessCollector(registry=registry)
    pages = {"/metrics": make_wsgi_app(registry)}
    if worker:
        (cheap := CollectorRegistry()).register(worker.collector)
        pages["/metrics/health"] = make_wsgi_app(cheap)

    def answer(request: dict[str, Any], respond: Any) -> Iterable[bytes]:
        path, status = request["PATH_INFO"], "503 Service Unavailable"
        if path in pages or not worker:
            return list(pages.get(path, pages["/metrics"])(request, respond))
        if path == "/healthz":
            fault = None if worker.alive() else "The worker is stuck."
        elif path == "/readyz":
            fault = worker.unready()
        else:
            status, fault = "404 Not Found", "There are /metrics, /metrics/health, /healthz and /readyz."
        respond(status if fault else "200 OK", [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{fault or 'ok'}\n".encode()]

    class Server(ThreadingMixIn, WSGIServer):
        daemon_threads = True
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *_: Any) -> None:
            """A caller that hung up or went silent is no news."""

    try:
        server = make_server(host, port, answer, Server, _Handler)
    except (OSError, OverflowError) as error:
        raise InputError(f"Metrics cannot be served on {host}:{port} ({error}). Change --metrics-port.") from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="tickvar-http", daemon=True).start()
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/metrics"
    finally:
        server.shutdown()
        server.server_close()
