"""Replaying shards of symbols side by side: on this machine's cores, or on a Dask cluster."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import pandas as pd

from tickvar.errors import InputError
from tickvar.io.read_bars import Chunk
from tickvar.replay.driver import Progress
from tickvar.replay.shards import (
    Shard,
    ShardResult,
    adopt,
    merged,
    partitioned,
    rows_file,
    split,
    states_by_symbol,
    symbols_in,
    write_bars,
)
from tickvar.stream.core import Core
from tickvar.stream.settings import Settings
from tickvar.stream.snapshot import SavedEngine

SHARDS_A_THREAD = 4  # on a cluster, so that a lost worker loses little and a shard's rows fit in memory


def rows_in_processes(
    core: Core, chunks: Iterable[Chunk], on_progress: Progress, jobs: int, will_save: bool = False
) -> Iterator[pd.DataFrame]:
    """The rows that `core` would give, from `jobs` engines. `core` is left able to report on them.

    Each engine has a refit process, where most of the time goes, and a thread, whose compiled loop holds no lock.
    Pieces wait on disk, so that an engine can run far ahead of the rows that are being written meanwhile.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tickvar-")))
        engines: list[tuple[Shard, ThreadPoolExecutor]] = []
        start = states_by_symbol(core)

        def engine(number: int) -> tuple[Shard, ThreadPoolExecutor]:
            while len(engines) <= number:
                stack.callback((thread := ThreadPoolExecutor(1)).shutdown, cancel_futures=True)
                engines.append((stack.enter_context(closing(Shard(core.settings, start))), thread))
            return engines[number]

        if core.settings.refit_every or not core.settings.given:
            for number in range(min(jobs, os.cpu_count() or 1)):
                engine(number)[0].core.refits.process.start()  # while the input is read
        waiting: list[tuple[list[Future[Path]], float]] = []
        for index, (pieces, progress) in enumerate(partitioned(chunks, jobs, core)):
            futures = []
            for number, bars in pieces.items():
                shard, thread = engine(number)
                futures.append(thread.submit(shard.replay, write_bars(folder / f"{index}-{number}.bars", bars)))
            waiting.append((futures, progress))
        for futures, progress in waiting:
            files = [each.result() for each in futures]
            yield from merged(files)
            for file in files:
                file.unlink()
                rows_file(file).unlink()
            on_progress(progress)
        for shard, _ in engines:
            adopt(core, shard.result(will_save))


def rows_on_cluster(
    core: Core, chunks: Iterable[Chunk], on_progress: Progress, address: str, will_save: bool = False
) -> Iterator[pd.DataFrame]:
    """The same, from a Dask scheduler's workers, which need this release of tickvar but none of our files."""
    try:
        import distributed
    except ImportError:
        raise InputError("--dask needs Dask. Install tickvar with its extra: pip install '.[dask]'.") from None
    try:
        client = distributed.Client(address, timeout=15)
        client.wait_for_workers(1, timeout=60)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask cluster with a worker answers at {address} ({error}). Check --dask.") from None
    with closing(client), tempfile.TemporaryDirectory(prefix="tickvar-") as folder:
        threads, start = sum(client.nthreads().values()), states_by_symbol(core)
        shards = split(chunks, SHARDS_A_THREAD * threads, Path(folder), core)
        waiting, running, sent = list(shards), distributed.as_completed(), {}

        def send(count: int) -> None:
            # The bars travel inside the task, so that the scheduler can give a dead worker's task to another.
            for shard in (waiting.pop() for _ in range(min(count, len(waiting)))):
                own = {name: start[name] for name in symbols_in(shard) & start.keys()} if start else {}
                future = client.submit(
                    partial(_replay_bytes, core.settings, own, will_save), shard.read_bytes(), pure=False
                )
                sent[future.key] = shard
                running.add(future)

        send(2 * threads)
        for done, future in enumerate(running, 1):
            try:
                rows, result = future.result()
            except Exception as error:
                raise OSError(f"The cluster failed ({error!r}). Do its workers have this release of tickvar?") from None
            rows_file(sent.pop(future.key)).write_bytes(rows)
            adopt(core, result)
            on_progress(done / len(shards))
            send(1)
        yield from merged(shards)


def _replay_bytes(
    settings: Settings, start: dict[str, SavedEngine], will_save: bool, bars: bytes
) -> tuple[bytes, ShardResult]:
    """The rows depend on nothing else, so a failed attempt can simply be repeated."""
    with tempfile.TemporaryDirectory(prefix="tickvar-") as folder, closing(Shard(settings, start)) as shard:
        (path := Path(folder, "shard.bars")).write_bytes(bars)
        return rows_file(shard.replay(path)).read_bytes(), shard.result(will_save)
