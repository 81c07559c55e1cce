"""A replay split by symbol: bars into shards, each shard replayed alone, and the rows merged back into order."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from tickvar.arrays import Floats, Record
from tickvar.filters.layout import BAR_FIELDS, REJECTED
from tickvar.replay.reading import Chunk
from tickvar.stream.core import Core
from tickvar.stream.settings import Settings

PLACE = "place"  # a bar's position in the whole input


class Outcome(NamedTuple):
    """What a shard's engine knew at the end."""

    states: dict[str, dict[str, Record]]  # by symbol and field, without the refit window
    adoptions: list[tuple[str, int, Floats]]
    rejected: Counter[tuple[str, str]]
    first_rejected: dict[str, tuple[str, int]]
    refused: Counter[str]


def split(chunks: Iterable[Chunk], count: int, folder: Path, core: Core) -> list[Path]:
    """Deal the symbols round at most `count` files of bars, and introduce them to `core` in order of appearance."""
    shard_of: dict[str, int] = {}
    writers: dict[Path, Any] = {}
    place = 0
    with ExitStack() as stack:
        for bars, _ in chunks:
            for name in bars["symbol"].unique():
                shard_of.setdefault(core.symbol(name).name, len(shard_of) % count)
            places = {PLACE: np.arange(place, place := place + len(bars))}
            uniform = bars.reindex(
                columns=["timestamp", "symbol", *BAR_FIELDS, *bars.columns.intersection(["realized"])]
            ).assign(**places)
            for shard, own in uniform.groupby(bars["symbol"].map(shard_of)):
                _append(writers, stack, folder / f"{shard}.bars", own)
    return [folder / f"{shard}.bars" for shard in range(len(writers))]


def _append(writers: dict[Path, Any], stack: ExitStack, path: Path, frame: pd.DataFrame) -> None:
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    if path not in writers:
        writers[path] = stack.enter_context(
            pa.ipc.new_stream(stack.enter_context(pa.OSFile(str(path), "wb")), table.schema)
        )
    for batch in table.to_batches() or [pa.RecordBatch.from_pylist([], table.schema)]:
        writers[path].write_batch(batch)


def _frames(path: Path) -> Iterator[pd.DataFrame]:
    with pa.OSFile(str(path)) as file:
        for batch in pa.ipc.open_stream(file):
            yield batch.to_pandas(use_threads=False)


def rows_file(bars: Path) -> Path:
    return bars.with_suffix(".rows")


def replay_shard(settings: Settings, bars: Path) -> Outcome:
    """Write a shard's rows beside its bars. They depend on nothing else, so a failed attempt can simply be repeated."""
    adoptions: list[tuple[str, int, Floats]] = []
    writers: dict[Path, Any] = {}
    with closing(Core(settings)) as core, ExitStack() as stack:
        core.refits.on_adoption = lambda s: adoptions.append((s.name, int(s.head["time"]), s.block["params"].copy()))
        for frame in _frames(bars):
            rows, verdicts = core.run(frame)
            _append(
                writers, stack, rows_file(bars), rows.assign(**{PLACE: frame[PLACE].to_numpy()[verdicts < REJECTED]})
            )
    kept = [name for name in core.plan.dtype.names or () if not name.startswith("window")]
    states = {name: {field: each.block[field] for field in kept} for name, each in core.symbols.items()}
    return Outcome(states, adoptions, core.rejected, core.first_rejected, core.refits.refused)


def adopt(core: Core, outcome: Outcome) -> None:
    """Make `core` report on a shard's symbols as if it had run them itself."""
    if core.refits.on_adoption:
        for name, time, params in outcome.adoptions:
            symbol = core.symbols[name]
            symbol.head["time"], symbol.block["params"] = time, params
            core.refits.on_adoption(symbol)
    for name, fields in outcome.states.items():
        for field, values in fields.items():
            core.symbols[name].block[field] = values
    core.refits.done += len(outcome.adoptions)
    core.refits.refused += outcome.refused
    core.rejected += outcome.rejected
    for (_, reason), count in outcome.rejected.items():
        core.rejected_by_reason[reason] += count
    for reason, first in outcome.first_rejected.items():
        core.first_rejected[reason] = min(first, core.first_rejected.get(reason, first), key=lambda each: each[1])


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
        yield pd.concat(due).sort_values(PLACE, ignore_index=True).drop(columns=PLACE)
