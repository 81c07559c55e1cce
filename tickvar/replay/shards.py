"""A replay split by symbol: bars into shards, each shard replayed alone, and the rows merged back into order."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from tickvar.arrays import Floats
from tickvar.bars.schema import BAR_FIELDS, REJECTED
from tickvar.io.read_bars import Chunk
from tickvar.stream.core import Core
from tickvar.stream.settings import Settings
from tickvar.stream.snapshot import SavedEngine, merge, saved_engine, saved_symbols

PLACE = "place"  # a bar's position in the whole input


class ShardResult(NamedTuple):
    """What a shard's engine knew at the end."""

    state: SavedEngine
    adoptions: list[tuple[str, int, Floats]]


def partitioned(chunks: Iterable[Chunk], count: int, core: Core) -> Iterator[tuple[dict[int, pd.DataFrame], float]]:
    """Deal the symbols round at most `count` shards, and introduce them to `core` in order of appearance.

    Each chunk gives its bars by shard, and its progress.
    """
    shard_of: dict[str, int] = {}
    place = 0
    for bars, progress in chunks:
        codes, names = pd.factorize(bars["symbol"])
        shards = np.array(
            [shard_of.setdefault(core.symbol(name).name, len(shard_of) % count) for name in names.tolist()]
        )
        columns = ["timestamp", "symbol", *(name for name in BAR_FIELDS if name != "realized" or name in bars)]
        uniform = bars.reindex(columns=columns).assign(**{PLACE: np.arange(place, place := place + len(bars))})
        if len(bars):
            yield {shard: uniform[shards[codes] == shard] for shard in np.unique(shards).tolist()}, progress


def split(chunks: Iterable[Chunk], count: int, folder: Path, core: Core) -> list[Path]:
    """A file of bars for each shard."""
    writers: dict[Path, Any] = {}
    with ExitStack() as stack:
        for pieces, _ in partitioned(chunks, count, core):
            for shard, bars in pieces.items():
                _append(writers, stack, folder / f"{shard}.bars", bars)
    return list(writers)


def write_bars(path: Path, bars: pd.DataFrame) -> Path:
    with ExitStack() as stack:
        _append({}, stack, path, bars)
    return path


def _append(writers: dict[Path, Any], stack: ExitStack, path: Path, frame: pd.DataFrame) -> None:
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    if path not in writers:
        writers[path] = stack.enter_context(
            pa.ipc.new_stream(stack.enter_context(pa.OSFile(str(path), "wb")), table.schema)
        )
    for batch in table.to_batches() or [pa.RecordBatch.from_pylist([], table.schema)]:
        writers[path].write_batch(batch)


def _frames(path: Path) -> Iterator[pd.DataFrame]:
    with pa.memory_map(str(path)) as file:
        for batch in pa.ipc.open_stream(file):
            yield batch.to_pandas(use_threads=False, split_blocks=True)


def rows_file(bars: Path) -> Path:
    return bars.with_suffix(".rows")


class Shard:
    """An engine for some of the symbols."""

    def __init__(self, settings: Settings, start: Mapping[str, SavedEngine]) -> None:
        """`start` has the state of each symbol that has any."""
        self.core, self._start = Core(settings), start
        self.close = self.core.close
        self._adoptions: list[tuple[str, int, Floats]] = []
        self.core.refits.on_adoption = lambda *adoption: self._adoptions.append(adoption)

    def replay(self, bars: Path) -> Path:
        """Write the rows of a file of bars beside it, and give its path back."""
        writers: dict[Path, Any] = {}
        with ExitStack() as stack:
            for frame in _frames(bars):
                for name in (self._start.keys() & frame["symbol"].unique()) - self.core.symbols.keys():
                    merge(self.core, self._start[name])
                rows, statuses = self.core.run(frame)
                rows[PLACE] = frame[PLACE].to_numpy()[statuses < REJECTED]
                _append(writers, stack, rows_file(bars), rows)
        return bars

    def result(self, with_windows: bool) -> ShardResult:
        """Refit windows are large, and a summary needs only those of daily models."""
        return ShardResult(saved_engine(self.core, with_windows or self.core.daily), self._adoptions)


def states_by_symbol(core: Core) -> dict[str, SavedEngine]:
    return {name: saved_symbols(core, [name]) for name in core.symbols}


def adopt(core: Core, result: ShardResult) -> None:
    """Leave `core` as if it had run a shard's symbols itself."""
    merge(core, result.state)
    for adoption in result.adoptions:
        if core.refits.on_adoption:
            core.refits.on_adoption(*adoption)


def symbols_in(bars: Path) -> set[str]:
    return {name for frame in _frames(bars) for name in frame["symbol"].unique()}


def merged(shards: list[Path]) -> Iterator[pd.DataFrame]:
    """The shards' rows in the order of their bars, holding one batch of each at a time."""
    sources = [(frame for frame in _frames(rows_file(shard)) if len(frame)) for shard in shards]
    heads = {source: head for source in sources if (head := next(source, None)) is not None}
    if not heads:  # no bar was accepted, but a file of no rows still has its columns
        yield next(_frames(rows_file(shards[0]))).drop(columns=PLACE)
    while heads:
        until = min(head[PLACE].iloc[-1] for head in heads.values())
        due = []
        for source, head in list(heads.items()):
            count = int(head[PLACE].searchsorted(until, side="right"))
            due.append(head[:count])
            if (rest := head[count:] if count < len(head) else next(source, None)) is None:
                del heads[source]
            else:
                heads[source] = rest
        rows = pd.concat(due, ignore_index=True)
        yield (rows if rows[PLACE].is_monotonic_increasing else rows.sort_values(PLACE, ignore_index=True)).drop(
            columns=PLACE
        )
