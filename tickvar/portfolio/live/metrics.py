"""The live portfolios' metrics."""

import time
from collections.abc import Iterator

from prometheus_client.core import Metric

from tickvar.portfolio.live.worker import PortfolioWorker
from tickvar.portfolio.metrics import PortfolioCollector
from tickvar.stream.metrics import family


class LivePortfolioCollector(PortfolioCollector):
    def __init__(self, worker: PortfolioWorker, max_positions: int) -> None:
        super().__init__(lambda: worker.statuses, max_positions)
        self.worker = worker

    def collect(self) -> Iterator[Metric]:
        yield from super().collect()
        worker = self.worker
        waited = max(time.monotonic() - min(worker.waiting_since + worker.wait, worker.writing_since), 0.0)
        own = {
            "desk_active": ("1 on the worker that keeps the portfolios.", worker.is_active),
            "desk_delay_seconds": ("How long a forecast has waited to be booked, beyond --portfolio-wait.", waited),
            "desk_late_bars_total": ("Bars that came after their stamp was settled.", worker.late),
            "desk_refused_positions_total": ("Messages of positions sent to the dead-letter topic.", worker.refused),
        }
        for name, (meaning, value) in own.items():
            yield family(name, meaning, [], [([], value)])
