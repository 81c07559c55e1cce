"""Replaying shards of symbols side by side: in processes of this machine, or on a Dask cluster."""

import multiprocessing
import os
import tempfile
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path

import pandas as pd

from tickvar.errors import InputError
from tickvar.replay.driver import Progress
from tickvar.replay.reading import Chunk
from tickvar.replay.shards import Outcome, adopt, merged, replay_shard, rows_file, split
from tickvar.stream.core import Core
from tickvar.stream.settings import Settings
from tickvar.stream.worker import end_with

SHARDS_A_THREAD = 4  # on a cluster, so that a lost worker loses little and a shard's rows fit in memory


def rows_in_processes(core: Core, chunks: Iterable[Chunk], on_progress: Progress, jobs: int) -> Iterator[pd.DataFrame]:
    """The rows that `core` would give, from `jobs` processes. `core` is left able to report on them."""
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory(prefix="tickvar-") as folder:
        pool = ProcessPoolExecutor(jobs, context, _follow_parent, (os.getpid(),))
        try:
            for _ in range(jobs):
                pool.submit(int)  # so that they start up while the input is read
            shards = split(chunks, jobs, Path(folder), core)
            running = [pool.submit(replay_shard, core.settings, shard) for shard in shards]
            for done, future in enumerate(as_completed(running), 1):
                adopt(core, future.result())
                on_progress(done / len(shards))
        except BrokenExecutor:
            raise OSError("A replay process died, perhaps for want of memory. Try fewer --jobs.") from None
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for child in multiprocessing.active_children():
                child.kill()
        yield from merged(shards)


def _follow_parent(parent: int) -> None:
    threading.Thread(target=end_with, args=(parent,), daemon=True).start()


def rows_on_cluster(core: Core, chunks: Iterable[Chunk], on_progress: Progress, address: str) -> Iterator[pd.DataFrame]:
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
        threads = sum(client.nthreads().values())
        shards = split(chunks, SHARDS_A_THREAD * threads, Path(folder), core)
        waiting, running, sent = list(shards), distributed.as_completed(), {}

        def send(count: int) -> None:
            # The bars travel inside the task, so that the scheduler can give a dead worker's task to another.
            for shard in (waiting.pop() for _ in range(min(count, len(waiting)))):
                future = client.submit(_replay_bytes, core.settings, shard.read_bytes(), pure=False)
                sent[future.key] = shard
                running.add(future)

        send(2 * threads)
        for done, future in enumerate(running, 1):
            try:
                rows, outcome = future.result()
            except Exception as error:
                raise OSError(f"The cluster failed ({error!r}). Do its workers have this release of tickvar?") from None
            rows_file(sent.pop(future.key)).write_bytes(rows)
            adopt(core, outcome)
            on_progress(done / len(shards))
            send(1)
        yield from merged(shards)


def _replay_bytes(settings: Settings, bars: bytes) -> tuple[bytes, Outcome]:
    with tempfile.TemporaryDirectory(prefix="tickvar-") as folder:
        (path := Path(folder, "shard.bars")).write_bytes(bars)
        outcome = replay_shard(settings, path)
        return rows_file(path).read_bytes(), outcome
