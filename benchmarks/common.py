"""What the benchmarks share."""

import os
import time
from collections.abc import Callable
from pathlib import Path

DATA = Path(os.environ.get("TICKVAR_DATA", Path(__file__).parents[2] / "shared" / "data"))


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of several timings, in seconds, after a run that absorbs compilation."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)
