"""What the benchmarks share."""

import os
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tickvar.filters.tails.pooled import Pooled
    from tickvar.stream.core import Core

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


def new_core(coefficients: "Pooled | None" = None, **options: object) -> "Core":
    """An engine with other pooled coefficients than those shipped."""
    from tickvar.stream.core import Core
    from tickvar.stream.settings import Settings

    core = Core(Settings.chosen(**options))
    core.refits.process = _process(threading.get_ident())
    if coefficients:
        core.layout.use_pooled(coefficients)
    return core


@cache
def _process(thread: int) -> object:
    """One a thread, as each takes a second to start."""
    from tickvar.stream.refit.process import RefitProcess

    return RefitProcess()
