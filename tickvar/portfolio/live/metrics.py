"""The live desk's metrics."""

import time
from collections.abc import Iterator

from prometheus_client.core import Metric

from tickvar.portfolio.live.worker import DeskRunner
from tickvar.portfolio.metrics import DeskCollector
from tickvar.stream.metrics import family


class LiveDeskCollector(DeskCollector):
    def __init__(self, runner: DeskRunner, most_positions: int) -> None:
        super().__init__(lambda: runner.standings, most_positions)
        self.runner = runner

    def collect(self) -> Iterator[Metric]:
        yield from super().collect()
        runner = self.runner
        waited = max(time.monotonic() - min(runner.waiting_since + runner.wait, runner.writing_since), 0.0)
        own = {
            "desk_active": ("1 on the worker that keeps the portfolios.", runner.is_active),
            "desk_delay_seconds": ("How long a forecast has waited to be booked, beyond --portfolio-wait.", waited),
            "desk_late_bars_total": ("Bars that came after their stamp was settled.", runner.late),
            "desk_refused_positions_total": ("Messages of positions sent to the dead-letter topic.", runner.refused),
        }
        for name, (meaning, value) in own.items():
            yield family(name, meaning, [], [([], value)])
