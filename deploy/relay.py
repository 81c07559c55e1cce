"""A TCP relay on loopback, so that a test can cut the network between Kafka and its clients."""

import asyncio
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import psutil


@dataclass(eq=False)
class _Cut:
    pid: int | None
    reset: bool
    mended: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass(eq=False)
class _Link:
    client: asyncio.StreamWriter
    ends: tuple[int, int]  # the client's port and the relay's
    cuts: list[_Cut] = field(default_factory=list)

    async def open(self) -> None:
        while self.cuts:
            await self.cuts[0].mended.wait()
            self.cuts = [each for each in self.cuts if not each.mended.is_set()]


class Relay:
    """What comes to `ports[i]` is passed to `targets[i]`. Both are ports of 127.0.0.1."""

    def __init__(self, targets: Sequence[int]) -> None:
        self._loop, self._links, self._cuts = asyncio.new_event_loop(), set(), set()
        self._thread = threading.Thread(target=self._loop.run_forever, name="relay", daemon=True)
        self._thread.start()
        self._servers = [self._run(self._listen(target)) for target in targets]
        self.ports = [server.sockets[0].getsockname()[1] for server in self._servers]

    @contextmanager
    def cut(self, pid: int | None = None, reset: bool = False) -> Iterator[None]:
        """Cut off one process, or all. With `reset` its connections are closed, and so is each new one.

        Otherwise nothing passes and nobody is told. What was sent meanwhile arrives afterwards, as TCP would have it.
        """
        cut = _Cut(pid, reset)
        self._run(self._begin(cut))
        try:
            yield
        finally:
            self._run(self._mend(cut))

    def close(self) -> None:
        self._run(self._shut())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _listen(self, target: int) -> asyncio.Server:
        return await asyncio.start_server(lambda *client: self._serve(*client, target), "127.0.0.1", 0)

    async def _begin(self, cut: _Cut) -> None:
        self._cuts.add(cut)
        _apply(cut, self._links)

    async def _mend(self, cut: _Cut) -> None:
        self._cuts.remove(cut)
        cut.mended.set()

    async def _shut(self) -> None:
        for server in self._servers:
            server.close()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    async def _serve(self, requests: asyncio.StreamReader, client: asyncio.StreamWriter, target: int) -> None:
        link = _Link(client, (client.get_extra_info("peername")[1], client.get_extra_info("sockname")[1]))
        self._links.add(link)
        for cut in self._cuts:
            _apply(cut, {link})
        try:
            with suppress(OSError, asyncio.CancelledError):
                await link.open()
                answers, server = await asyncio.open_connection("127.0.0.1", target)
                await asyncio.gather(_copy(requests, server, link), _copy(answers, client, link))
        finally:
            client.close()
            self._links.remove(link)


def _apply(cut: _Cut, links: set[_Link]) -> None:
    if cut.pid is not None:
        try:
            own = {
                (each.laddr.port, each.raddr.port) for each in psutil.Process(cut.pid).net_connections() if each.raddr
            }
        except psutil.NoSuchProcess:
            return
        links = {link for link in links if link.ends in own}
    for link in links:
        link.client.transport.abort() if cut.reset else link.cuts.append(cut)


async def _copy(source: asyncio.StreamReader, sink: asyncio.StreamWriter, link: _Link) -> None:
    try:
        with suppress(OSError):
            while data := await source.read(2**18):
                await link.open()
                sink.write(data)
                await sink.drain()
        await link.open()
    finally:
        sink.close()
