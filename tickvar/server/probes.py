"""/metrics, /healthz and /readyz. Whatever serves them asks for no token, and does not check the Host."""

import gzip
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder, gzip_accepted
from prometheus_client.registry import Collector
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from tickvar.server.listener import listening

METHODS = ["GET", "HEAD", "POST", "OPTIONS"]  # load balancers check with any of these


class Probes(NamedTuple):
    """What a process tells of its health."""

    alive: Callable[[], bool]
    unready: Callable[[], str | None]
    collector: Collector | None = None  # cheap enough for /metrics/health


def probe_routes(collectors: Iterable[Collector], probes: Probes) -> list[Route]:
    # These two run on the event loop, so that slow scrapes cannot keep them waiting for a thread.
    async def healthz(_: Request) -> Response:
        return _verdict(None if probes.alive() else "The worker is stuck.")

    async def readyz(_: Request) -> Response:
        return _verdict(probes.unready())

    everything = _metrics([*collectors, ProcessCollector(registry=None)])
    pages: dict[str, Any] = {"/metrics": everything, "/healthz": healthz, "/readyz": readyz}
    pages |= {"/metrics/health": _metrics([probes.collector])} if probes.collector else {}
    return [Route(path, answer, methods=METHODS) for path, answer in pages.items()]


@contextmanager
def serving(host: str, port: int, collectors: Iterable[Collector], worker: Probes | None = None) -> Iterator[str]:
    """Answer for the length of the block, and give the URL of the metrics. Without a `worker`, any path gives them."""

    def unknown(*_: Any) -> Response:
        return PlainTextResponse("There are /metrics, /metrics/health, /healthz and /readyz.\n", 404)

    routes = probe_routes(collectors, worker or Probes(lambda: True, lambda: None))
    routes = routes if worker else [Route("/{path:path}", routes[0].endpoint, methods=METHODS)]
    app = Starlette(routes=routes, exception_handlers={404: unknown})
    app.router.redirect_slashes = False
    with listening(app, host, port, "Metrics", "--metrics-port") as origin:
        yield f"{origin}/metrics"


def _verdict(fault: str | None) -> Response:
    return PlainTextResponse(f"{fault or 'ok'}\n".encode(errors="replace"), 503 if fault else 200)


def _metrics(collectors: Iterable[Collector]) -> Callable[[Request], Response]:
    """prometheus_client's own ASGI application would collect on the event loop, and hold up every other request."""
    registry = CollectorRegistry()
    for collector in collectors:
        registry.register(collector)

    def scrape(request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        names = request.query_params.getlist("name[]")
        text = encode(registry.restricted_registry(names) if names else registry)
        if gzip_accepted(request.headers.get("accept-encoding", "")):
            return Response(gzip.compress(text, 1), headers={"Content-Type": content_type, "Content-Encoding": "gzip"})
        return Response(text, headers={"Content-Type": content_type})

    return scrape
