"""What a worker has committed, counted for its metrics."""

import time
from collections import Counter

import numpy as np

from tickvar.stream.service.processor import Transaction

LATENCY_BOUNDS = (0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, np.inf)


class CommitCounts:
    def __init__(self) -> None:
        self.interruptions = self.routed = 0
        self.dead_letters: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        # How many forecasts came within each bound, and their seconds in all; replaced together, for a scrape's sake.
        self.latency = np.zeros(len(LATENCY_BOUNDS), dtype=np.int64), 0.0

    @property
    def forecasts(self) -> int:
        return int(self.latency[0][-1])

    def add(self, transaction: Transaction) -> None:
        seconds = np.sort(np.maximum(time.time() - transaction.sent / 1000, 0.0))
        within, total = self.latency
        self.latency = within + np.searchsorted(seconds, LATENCY_BOUNDS, side="right"), total + float(seconds.sum())
        self.dead_letters.update(each.reason for each in transaction.dead_letters)
        self.dropped.update(transaction.dropped)
        self.routed += sum(each.size for parts in transaction.routed.values() for each in parts)
