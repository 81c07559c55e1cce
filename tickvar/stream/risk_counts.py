"""Counts over all of an engine's symbols, for alerts."""

from collections.abc import Iterator

from prometheus_client.core import Metric

from tickvar.stream.core import Core


def risk_counts(core: Core) -> Iterator[Metric]:
    return iter(())
