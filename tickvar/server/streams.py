"""Server-sent events. Clients read from what is shared, each at its own pace, so that none can hold up another."""

import asyncio
import threading
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import orjson
from fastapi import HTTPException
from starlette.responses import StreamingResponse

from tickvar.server.data.fields import Row

MAX_STREAMS = 200
MAX_LOG_BYTES = 32 * 2**20  # of rows that wait for the slowest client
CHUNK_BYTES = 2**17
LOOK_EVERY = 0.05  # seconds


def event(name: str, data: Any) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name.encode(), orjson.dumps(data))


class FellBehindError(Exception):
    pass


class RowLog:
    """The latest rows of the kinds that some client wants, as events."""

    def __init__(self) -> None:
        self._wanted: Counter[str] = Counter()
        self._events: deque[tuple[str, bytes]] = deque()
        self._end = self._bytes = 0  # the number of the next event
        self._lock = threading.Lock()

    def add(self, kind: str, rows: list[Row]) -> None:
        if self._wanted[kind]:
            text = b"".join(event(kind, row) for row in rows)
            with self._lock:
                self._events.append((kind, text))
                self._end, self._bytes = self._end + 1, self._bytes + len(text)
                while self._bytes > MAX_LOG_BYTES:
                    self._bytes -= len(self._events.popleft()[1])

    @contextmanager
    def reader(self, kinds: Collection[str]) -> Iterator[Callable[[], bytes]]:
        """Give a function that gives the next events, if there are any."""
        position = self._end

        def read() -> bytes:
            nonlocal position
            texts, size = [], 0
            with self._lock:
                if self._end - position > len(self._events):
                    raise FellBehindError
                while position < self._end and size < CHUNK_BYTES:
                    (kind, text), position = self._events[position - self._end], position + 1
                    if kind in kinds:
                        texts.append(text)
                        size += len(text)
            return b"".join(texts)

        self._wanted.update(kinds)
        try:
            yield read if kinds else bytes
        finally:
            self._wanted.subtract(kinds)


class Streams:
    def __init__(self) -> None:
        self.count = 0

    def response(self, opened: Callable[[], Any]) -> StreamingResponse:
        """`opened` is a context manager of functions, each of which gives any events that are new."""
        if self.count >= MAX_STREAMS:
            raise HTTPException(429, f"{MAX_STREAMS} streams are open, which is the limit. Close one.")
        return StreamingResponse(
            self._events(opened), headers={"X-Accel-Buffering": "no"}, media_type="text/event-stream"
        )

    async def _events(self, opened: Callable[[], Any]) -> AsyncIterator[bytes]:
        self.count += 1
        try:
            with opened() as readers:
                yield b"retry: 1000\n\n"
                while True:
                    if text := b"".join(read() for read in readers):
                        yield text
                    await asyncio.sleep(0 if len(text) >= CHUNK_BYTES else LOOK_EVERY)
        except FellBehindError:
            yield event("dropped", {"detail": "This client fell too far behind. Connect again, and read /history."})
        finally:
            self.count -= 1


def changes(latest: Callable[[], bytes]) -> Callable[[], bytes]:
    """A function that gives the `latest` event whenever that is a new one. A slow client misses those between."""
    last = b""

    def read() -> bytes:
        nonlocal last
        before, last = last, latest()
        return b"" if last is before else last

    return read
