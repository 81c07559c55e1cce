"""Letting bars through at a multiple of real time."""

import time
from collections.abc import Iterable, Iterator

import numpy as np

from tickvar.errors import InputError
from tickvar.io.read_bars import Chunk

SHORTEST_SLEEP = 0.05
LONGEST_GAP = 5  # in usual gaps between bars: nobody wants to watch a weekend


def paced(chunks: Iterable[Chunk], speed: float) -> Iterator[Chunk]:
    """The same bars, each when its time has come. A `speed` of 60 plays a minute a second; 0 does not wait."""
    if not speed >= 0:
        raise InputError(f"--speed is {speed}. Give a multiple of real time, such as 60, or 0 for no waiting.")
    return _paced(chunks, speed) if speed else iter(chunks)


def _paced(chunks: Iterable[Chunk], speed: float) -> Iterator[Chunk]:
    latest, progress, start = None, 0.0, None
    for bars, final_progress in chunks:
        if bars.empty:
            continue
        timestamps = np.maximum.accumulate(bars["timestamp"].dt.as_unit("ns").array.view("int64"), dtype=float)
        gaps = np.maximum(np.diff(timestamps, prepend=timestamps[0] if latest is None else latest), 0.0) / 1e9
        longest = LONGEST_GAP * np.median(gaps[gaps > 0]) if gaps.any() else 0.0
        due = (start or time.monotonic()) + np.minimum(gaps, longest).cumsum() / speed
        done = 0
        while done < len(bars):
            if (wait := due[done] - time.monotonic()) > 0:
                time.sleep(max(wait, SHORTEST_SLEEP))
            until = int(np.searchsorted(due, time.monotonic(), side="right"))
            yield Chunk(bars.iloc[done:until], progress + (final_progress - progress) * until / len(bars))
            done = until
        latest, progress, start = timestamps[-1], final_progress, due[-1]
