"""The dashboard as one ASGI application: the page, the API, the streams and the probes."""

import gzip
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Annotated, Any, Literal

from fastapi import APIRouter, FastAPI, HTTPException, Query, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from prometheus_client.core import Metric
from prometheus_client.registry import Collector
from starlette.exceptions import HTTPException as AnyHTTPException

from tickvar.errors import InputError
from tickvar.reporting.page import plotly_js
from tickvar.server.api import MAX_NAME, REFUSALS, Questions, WhatIf, api_routes
from tickvar.server.data.feed import Source
from tickvar.server.data.portfolios import UnavailableError
from tickvar.server.data.store import KINDS, Store
from tickvar.server.guard import Access, Guard, refusal
from tickvar.server.listener import listening
from tickvar.server.monitor import Monitor
from tickvar.server.page.views import Address, what_if_html
from tickvar.server.probes import Probes, probe_routes
from tickvar.server.streams import RowLog, Streams
from tickvar.stream.metrics import family

ASSETS = dict.fromkeys(("page.css", "charts.js"), "tickvar.reporting")
ASSETS |= dict.fromkeys(("index.html", "dashboard.css", "dashboard.js", "icon.svg"), "tickvar.server.page")
TYPES = {"css": "text/css", "js": "text/javascript", "html": "text/html", "svg": "image/svg+xml"}
Kind = Literal["status", "forecast", "portfolio", "event"]


@contextmanager
def dashboard(store: Store, source: Source, access: Access, port: int, port_option: str) -> Iterator[str]:
    """Answer for the length of the block, and give the page's address."""
    monitor, streams, questions = Monitor(store, source), Streams(), Questions(store)
    bearer = [Security(HTTPBearer(auto_error=False))] if access.token else []  # for the schema; the guard checks it
    offline: dict[str, Any] = {"docs_url": None, "redoc_url": None}  # those pages load scripts from the internet
    offline["telemetry"] = dict.fromkeys(("tracing", "metrics", "logs", "auto_configure"), False)
    app = FastAPI(title="tickvar", version=version("tickvar"), redirect_slashes=False, dependencies=bearer, **offline)
    app.include_router(api_routes(store, questions))
    app.include_router(_stream_routes(store, monitor, streams))
    app.include_router(_page_routes(store, monitor, streams, questions))
    probes = Probes(monitor.is_alive, source.unready)
    app.router.routes += probe_routes([_Metrics(store, monitor, streams)], probes)
    for error in (AnyHTTPException, RequestValidationError, InputError, UnavailableError):
        app.add_exception_handler(error, _refuse)
    with monitor.running(), listening(Guard(app, access), access.host, port, "The dashboard", port_option) as origin:
        yield f"{origin}/"


def _stream_routes(store: Store, monitor: Monitor, streams: Streams) -> APIRouter:
    router, rows = APIRouter(prefix="/api/v1", responses=REFUSALS), RowLog()
    store.on_rows = rows.add

    @router.get("/status")
    async def status() -> dict[str, Any]:
        """Whether the figures are current, and what is wrong."""
        return monitor.status

    @router.get("/stream", response_class=Response, responses={200: {"content": {"text/event-stream": {}}}})
    async def stream(only: Annotated[list[Kind] | None, Query(description="The events wanted.")] = None) -> Response:
        """Server-sent events: each new row, and at least once a second the status."""

        @contextmanager
        def opened() -> Iterator[list[Any]]:
            with rows.reader([kind for kind in KINDS if not only or kind in only]) as read:
                yield [monitor.statuses(), read]

        return streams.response(opened)

    return router


def _page_routes(store: Store, monitor: Monitor, streams: Streams, questions: Questions) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.get("/")
    def page(request: Request) -> Response:
        return asset("index.html", request)

    @router.get("/assets/{name}")
    def asset(name: str, request: Request) -> Response:
        if name not in (*ASSETS, "plotly.js"):
            raise HTTPException(404)
        packed, tag = _asset(name)
        headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if request.headers.get("if-none-match") == tag:
            return Response(None, 304, headers)
        if is_packed := "gzip" in request.headers.get("accept-encoding", ""):
            headers["Content-Encoding"] = "gzip"
        return Response(packed if is_packed else gzip.decompress(packed), 200, headers, TYPES[name.rpartition(".")[2]])

    @router.get("/page/stream")
    async def views(
        view: Annotated[str, Query(max_length=MAX_NAME)] = "",
        name: Annotated[str, Query(max_length=MAX_NAME)] = "",
        page: Annotated[int, Query(ge=1, le=10**6)] = 1,
    ) -> Response:
        @contextmanager
        def opened() -> Iterator[list[Any]]:
            with monitor.views(Address(view, name, page)) as read:
                yield [monitor.statuses(), read]

        return streams.response(opened)

    @router.post("/page/what-if")
    async def what_if(body: WhatIf) -> dict[str, str]:
        return {"html": await questions.ask(lambda engine: what_if_html(body.answer(engine), engine, store.zone))}

    return router


@cache
def _asset(name: str) -> tuple[bytes, str]:
    content = (files(ASSETS[name]) / name).read_bytes() if name in ASSETS else plotly_js()
    return gzip.compress(content, 4), f'"{hashlib.sha256(content).hexdigest()[:16]}"'


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        causes = [f"{'.'.join(map(str, each['loc']))}: {each['msg']}." for each in error.errors()[:5]]
        is_json = request.method != "POST" or "json" in request.headers.get("content-type", "")
        return refusal(422, " ".join(causes) if is_json else "Send the body as JSON: Content-Type: application/json.")
    if not isinstance(error, AnyHTTPException):
        return refusal(422 if isinstance(error, InputError) else 409, str(error))
    causes_of = {"Not Found": "There is no such route. /openapi.json lists them."}
    causes_of["Method Not Allowed"] = f"This route does not take {request.method[:20]}."
    return refusal(error.status_code, causes_of.get(error.detail, error.detail), dict(error.headers or {}))


class _Metrics(Collector):
    """They need no token, and so tell nothing of the book."""

    def __init__(self, store: Store, monitor: Monitor, streams: Streams) -> None:
        self._store, self._monitor, self._streams = store, monitor, streams

    def collect(self) -> Iterator[Metric]:
        store, streams = self._store, self._streams
        for name, meaning, value in (
            ("current", "1 while its figures are current.", self._monitor.feed.is_current),
            ("rows_total", "Rows that it has taken.", store.symbols.count + store.portfolios.count + store.event_count),
            ("streams", "Pages and streams that are open.", streams.count),
        ):
            yield family(f"dashboard_{name}", meaning, [], [([], value)])
