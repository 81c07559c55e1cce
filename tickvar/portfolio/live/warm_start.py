"""Portfolios that start from history, as `--warm-from` asks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pandas as pd

from tickvar.portfolio.batch import PortfolioBatch
from tickvar.portfolio.limits import Limits
from tickvar.portfolio.live.processor import PortfolioProcessor
from tickvar.portfolio.live.worker import PortfolioWorker


@contextmanager
def warm_start(worker: PortfolioWorker | None) -> Iterator[Callable[[pd.DataFrame], None] | None]:
    """Give a function that takes the forecast rows of history, from which the portfolios then start."""
    if worker is None:
        yield None
        return
    processor = PortfolioProcessor(worker.config, None, "")
    processor.read_file(worker.file or [])
    batch = PortfolioBatch(processor.engine)
    yield batch.add
    batch.finish()
    processor.engine.holdings.clear_record()
    processor.engine.limits = Limits(worker.config, processor.engine.names)
    worker.warm = processor.saved()
