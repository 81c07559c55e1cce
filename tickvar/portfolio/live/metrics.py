"""The live portfolios' metrics."""

import time
from collections.abc import Iterator

from prometheus_client.core import Metric

from tickvar.portfolio.live.worker import PortfolioWorker
from tickvar.portfolio.metrics import PortfolioCollector
from tickvar.stream.metrics import family


class LivePortfolioCollector(PortfolioCollector):
    def __init__(self, worker: PortfolioWorker, max_positions: int) -> None:
        super().__init__(lambda: worker.report.statuses, max_positions)
        self.worker = worker

    def collect(self) -> Iterator[Metric]:
        yield from super().collect()
        report = self.worker.report
        waited = max(time.monotonic() - min(report.waiting_since + self.worker.wait, report.writing_since), 0.0)
        own = {
            "desk_active": ("1 on the worker that keeps the portfolios.", report.is_active),
            "desk_delay_seconds": ("How long a forecast has waited to be booked, beyond --portfolio-wait.", waited),
            "desk_late_bars_total": ("Bars that came after their stamp was settled.", report.late),
            "desk_refused_positions_total": ("Messages of positions sent to the dead-letter topic.", report.refused),
            "desk_expired_positions": ("Messages of positions that had expired unread at a start.", report.expired),
        }
        for name, (meaning, value) in own.items():
            yield family(name, meaning, [], [([], value)])
