"""A worker's Prometheus metrics."""

import time
from collections.abc import Iterator

from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from tickvar.bars.tick_filter import DROPS
from tickvar.calendars.units import NAT
from tickvar.stream.day_metrics import day_metrics
from tickvar.stream.feed_times import feed_times
from tickvar.stream.kafka.messages import REASONS
from tickvar.stream.metrics import EngineCollector, family
from tickvar.stream.risk_counts import risk_counts
from tickvar.stream.service.counts import LATENCY_BOUNDS
from tickvar.stream.service.worker import Worker


class ServiceCollector(Collector):
    def __init__(self, worker: Worker, max_symbols: int) -> None:
        self.worker, self.max_symbols = worker, max_symbols

    def collect(self) -> Iterator[Metric]:
        worker, counts, core = self.worker, self.worker.counts, self.worker.processor.core
        with worker.processor.loading:
            engine = list(EngineCollector(core, self.max_symbols).collect())
            engine += risk_counts(core)
            shown = [each for each in list(core.symbols.values())[: self.max_symbols] if each.head.bars]
        yield from engine
        aggregators = [each.daily_stage.days for each in list(worker.processor.partitions.values())]
        # A daily model's symbol is not in the engine until its first day has closed.
        names = dict.fromkeys([*core.symbols, *(name for days in aggregators for name in list(days.slots))])
        yield from day_metrics(aggregators, set(list(names)[: self.max_symbols]))
        now = time.time_ns()
        ages = (([each.name], (now - each.head.time) / 1e9) for each in shown)
        yield family("staleness_seconds", "Time since the timestamp of the latest bar.", ["symbol"], ages)
        ends = ((s.name, s.head.next_time + s.head.sessions.bar) for s in shown if s.head.next_time != NAT)
        overdue = (([name], max(now - end, 0) / 1e9) for name, end in ends)
        yield family("overdue_seconds", "Time since the end of the bar that is expected next.", ["symbol"], overdue)

        lags = (([str(number)], lag) for number, lag in worker.health.lags.items())
        yield family("lag_messages", "Messages not yet dealt with.", ["partition"], lags)
        yield family(
            "routed_bars_total", "Bars and ticks sent on to their symbols' partitions.", [], [([], counts.routed)]
        )
        waiting = sum(each.merge.size for each in list(worker.processor.partitions.values()))
        yield family("waiting_bars", "Bars and ticks that wait to be merged by timestamp.", [], [([], waiting)])
        skipped = worker.processor.intake.feed.skipped
        yield family("skipped_total", "Unfinished bars and vendors' notices passed over.", [], [([], skipped)])
        unsafe = ((list(each), 1) for each in worker.warnings.unsafe())
        yield family("unsafe_topic", "1 for each setting of a topic that can lose data.", ["topic", "fault"], unsafe)
        shared = ((list(each), 1) for each in worker.warnings.shared())
        yield family("shared_topic", "1 for an output that another service writes too.", ["topic", "group"], shared)
        if worker.config.bar_options:
            drops = (([reason], counts.dropped[reason]) for reason in DROPS)
            yield family("ticks_dropped_total", "Ticks and shorter bars left out of the bars.", ["reason"], drops)
        if worker.tables and worker.tables.is_good:
            tables = (([table], is_good) for table, is_good in worker.tables.is_good.items())
            yield family(
                "table_ok", "0 while a table's file cannot be read, and the last good one stays.", ["table"], tables
            )
        yield family("interruptions_total", "Times that it had to connect anew.", [], [([], counts.interruptions)])
        yield from HealthCollector(worker).collect()


class HealthCollector(Collector):
    """The series of /metrics/health, which is scraped every second. They cost little, and wait for no lock."""

    def __init__(self, worker: Worker) -> None:
        self.worker = worker

    def collect(self) -> Iterator[Metric]:
        worker, counts = self.worker, self.worker.counts
        yield from feed_times(worker.processor.core)
        stalls = (([str(number)], seconds) for number, seconds in worker.stalls().items())
        yield family("stalled_seconds", "How long messages have waited with no commit.", ["partition"], stalls)
        letters = (([reason], counts.dead_letters[reason]) for reason in REASONS)
        yield family("dead_letters_total", "Messages and bars sent to the dead-letter topic.", ["reason"], letters)
        yield family("worker_ready", "1 while the worker is forecasting.", [], [([], not worker.unready())])
        within, total = counts.latency
        buckets = list(zip(map(floatToGoString, LATENCY_BOUNDS), within.tolist(), strict=True))
        meaning = "From a bar's Kafka timestamp to the commit of its forecast."
        yield HistogramMetricFamily("tickvar_latency_seconds", meaning, buckets, total)
