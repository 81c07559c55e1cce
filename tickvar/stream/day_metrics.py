"""The latest day's realized measures, as Prometheus metrics."""

from collections.abc import Container, Iterable, Iterator

import numpy as np
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from tickvar.bars.daily import DailyAggregator
from tickvar.bars.realized_measures import measures
from tickvar.stream.metrics import family

# By the column of `tickvar realized` that each equals once the day is over.
METRICS = {
    "realized": ("realized_variance", "Two-time-scale realized variance of the day so far, in squared log returns."),
    "plain_variance": ("realized_plain_variance", "The sum of the day's squared returns so far."),
    "bipower": ("realized_bipower_variation", "The day's variance so far, without its jumps."),
    "jump_share": ("realized_jump_share", "The share of the day's variance so far that is due to jumps."),
    "log_return": ("realized_day_return", "The log return since the previous day's close."),
    "intraday_returns": ("realized_intraday_returns", "Returns that the day has had so far."),
    "timestamp": ("realized_day_start_seconds", "The epoch time of the market's midnight that began this day."),
}


def day_metrics(aggregators: Iterable[DailyAggregator], shown: Container[str] | None = None) -> Iterator[Metric]:
    """A figure that is not known yet has no series, and nor has a symbol whose bars are days."""
    samples: dict[str, list[tuple[list[str], float]]] = {column: [] for column in METRICS}
    for days in aggregators:
        slots = {name: slot for name, slot in days.slots.copy().items() if shown is None or name in shown}
        sums = days.sums[list(slots.values())]
        for column, values in (measures(sums) | {"timestamp": sums["start"] / 1e9}).items():
            if column in samples:
                known = np.isfinite(values) & (sums["returns"] > 0)
                samples[column] += [([name], v) for name, v, kept in zip(slots, values, known, strict=True) if kept]
    for column, (name, meaning) in METRICS.items():
        yield family(name, meaning, ["symbol"], samples[column])


class DayCollector(Collector):
    def __init__(self, days: DailyAggregator) -> None:
        self.days = days

    def collect(self) -> Iterator[Metric]:
        return day_metrics([self.days])
