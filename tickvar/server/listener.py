"""An ASGI application on a port, served by uvicorn from a thread of its own."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from tickvar.errors import InputError

IDLE_SECONDS = 30.0  # without a request under way
SEND_SECONDS = 10.0  # for a client to take what it has been sent, before more can be


@contextmanager
def listening(app: ASGIApp, host: str, port: int, what: str, option: str) -> Iterator[str]:
    """Answer for the length of the block, and give the origin, such as http://127.0.0.1:8080. Port 0 takes any."""
    try:
        bound = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        raise InputError(f"{what} cannot be served on {host}:{port} ({error}). Change {option}.") from None
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # its connections inherit this
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)  # a caller that talks nonsense is no news
    timeouts = _Timeouts(app)
    quiet: dict[str, Any] = {"log_config": None, "access_log": False, "server_header": False, "proxy_headers": False}
    parts: dict[str, Any] = {"http": timeouts.protocol(), "loop": "asyncio", "ws": "none", "lifespan": "off"}
    server = uvicorn.Server(uvicorn.Config(timeouts, **parts, **quiet))

    async def serve() -> None:
        task = asyncio.ensure_future(server.serve([bound]))
        while not task.done():
            await asyncio.wait([task], timeout=0.1)
            if server.should_exit:
                timeouts.drop_all()  # uvicorn would wait for streams, which never end

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="tickvar-http", daemon=True)
    thread.start()
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{bound.getsockname()[1]}"
    finally:
        server.should_exit = True
        thread.join(2)


class _Timeouts:
    """Drops a client that is slow to ask or to read. uvicorn would keep it, and what waits for it, for ever."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._transports: dict[Any, asyncio.Transport] = {}  # by the client's address
        self._timers: dict[Any, asyncio.TimerHandle] = {}

    def protocol(self) -> type[asyncio.Protocol]:
        timeouts = self

        class Watched(H11Protocol):
            def connection_made(self, transport: Any) -> None:
                super().connection_made(transport)
                timeouts._transports[self.client] = transport
                timeouts._drop_after(self.client, IDLE_SECONDS)

            def connection_lost(self, exc: Exception | None) -> None:
                timeouts._drop_after(self.client, None)
                timeouts._transports.pop(self.client, None)
                super().connection_lost(exc)

        return Watched

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        client = scope["client"]

        async def send_in_time(message: Message) -> None:
            self._drop_after(client, SEND_SECONDS)
            await send(message)
            self._drop_after(client, None)

        self._drop_after(client, None)
        try:
            await self._app(scope, receive, send_in_time)
        finally:
            self._drop_after(client, IDLE_SECONDS)

    def drop_all(self) -> None:
        for transport in list(self._transports.values()):
            transport.abort()

    def _drop_after(self, client: Any, seconds: float | None) -> None:
        if timer := self._timers.pop(client, None):
            timer.cancel()
        if seconds and client in self._transports:
            self._timers[client] = asyncio.get_running_loop().call_later(seconds, self._transports[client].abort)
