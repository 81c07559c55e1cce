"""Who may ask the dashboard, and how much."""

import asyncio
import hmac
import ipaddress
import re
import socket
from collections.abc import Collection
from dataclasses import dataclass, field

import orjson
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tickvar.errors import InputError

MAX_BODY_BYTES, BODY_SECONDS = 2**18, 10.0
PROBES = ("/metrics", "/healthz", "/readyz")
# plotly.js writes styles of its own.
POLICY = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; img-src 'self'; "
POLICY += "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
SAFE_HEADERS = [
    (b"content-security-policy", POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cross-origin-resource-policy", b"same-origin"),
]


@dataclass(frozen=True)
class Access:
    host: str = "127.0.0.1"
    token: str | None = field(default=None, repr=False)
    allowed_hosts: Collection[str] = ()

    def __post_init__(self) -> None:
        cure = "Set TICKVAR_TOKEN to a long random text, such as what `openssl rand -hex 24` prints."
        if self.token is not None and not re.fullmatch(r"[!-~]+", self.token):
            raise InputError(f"The token is empty, or has a space or a character outside ASCII. {cure}")
        if not (self.token or _is_loopback(self.host)):
            raise InputError(f"On {self.host!r}, which is not loopback, the dashboard needs a token. {cure}")

    def allows(self, header: str) -> bool:
        """A web page can make a name of its own resolve to this machine, and then read from it. So names are listed."""
        name = _host_in(header)
        if _is_loopback(name) or name in map(_host_in, self.allowed_hosts):
            return True
        own = self.host.lower(), socket.gethostname().lower()
        return bool(name) and not _is_loopback(self.host) and (_address(name) is not None or name in own)

    def admits(self, authorization: str) -> bool:
        scheme, _, given = authorization.partition(" ")
        is_right = hmac.compare_digest(given.strip().encode(), (self.token or "").encode())
        return not self.token or (scheme.lower() == "bearer" and is_right)


class Guard:
    """Checks the Host, the token and the body's size. The page and its assets hold no data, and so are always sent."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] in PROBES:
            return await self._app(scope, receive, send)

        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = list(message.get("headers", []))
                if scope["path"] == "/" and message["status"] == 200 and not self._admits(scope):
                    message["status"], own = 401, [*own, (b"www-authenticate", b"Bearer")]  # it asks for the token
                uncached = [] if any(name == b"cache-control" for name, _ in own) else [(b"cache-control", b"no-store")]
                message["headers"] = [*own, *uncached, *SAFE_HEADERS]
            await send(message)

        body = self._refusal(scope) or await _body(receive)
        if isinstance(body, Response):
            return await body(scope, receive, send_safely)
        unread = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, receive_again, send_safely)

    def _admits(self, scope: Scope) -> bool:
        return self._access.admits(Headers(scope=scope).get("authorization", ""))

    def _refusal(self, scope: Scope) -> Response | None:
        headers, path = Headers(scope=scope), scope["path"]
        if not self._access.allows(headers.get("host", "")):
            return refusal(
                400, "The Host header is no name of this dashboard. If it should be, pass --allow-host NAME."
            )
        if not (path == "/" or path.startswith("/assets/") or self._admits(scope)):
            cause = "The token is missing or wrong. Send the header `Authorization: Bearer TOKEN`."
            return refusal(401, cause, {"WWW-Authenticate": "Bearer"})
        return None


def refusal(status: int, cause: str, headers: dict[str, str] | None = None) -> Response:
    text = orjson.dumps({"detail": cause[:1000].encode(errors="replace").decode()})
    return Response(text, status, headers, "application/json")


async def _body(receive: Receive) -> bytes | Response:
    body: bytes = b""
    try:
        async with asyncio.timeout(BODY_SECONDS):
            while True:
                body += bytes((message := await receive()).get("body", b""))
                if len(body) > MAX_BODY_BYTES:
                    return refusal(413, f"The body is over the limit of {MAX_BODY_BYTES:,} bytes. Send less at a time.")
                if not message.get("more_body"):
                    return body
    except TimeoutError:
        return refusal(408, f"The body did not come within {BODY_SECONDS:.0f} s.", {"Connection": "close"})


def _host_in(header: str) -> str:
    """
    >>> _host_in("Risk.example:8080"), _host_in("[::1]:80"), _host_in("evil.example:80@localhost")
    ('risk.example', '::1', '')
    """
    found = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d+)?", header.lower())
    return found[1] or found[2] if found else ""


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    return name == "localhost" or bool((address := _address(name)) and address.is_loopback)
