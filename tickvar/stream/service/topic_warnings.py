"""What a worker has found wrong with its topics, for its log and its metrics."""

import logging
from collections.abc import Iterable

from tickvar.stream.kafka.ownership import OutputWatch
from tickvar.stream.kafka.safety import Finding

log = logging.getLogger(__name__)


class TopicWarnings:
    def __init__(self) -> None:
        self._findings: dict[str, set[tuple[str, str]]] = {}
        self._watches: list[OutputWatch] = []

    def note_unsafe(self, findings: Iterable[Finding], source: str = "portfolios") -> None:
        """These take the place of the last from the same `source`, so that a fault which is mended goes."""
        found, known = {(each.topic, each.fault): each.text for each in findings}, self.unsafe()
        self._findings[source] = set(found)
        for fault, text in found.items():
            if fault not in known:
                log.warning("%s", text)

    def watch(self, outputs: OutputWatch) -> None:
        self._watches.append(outputs)

    def unsafe(self) -> set[tuple[str, str]]:
        """Topics, and their faults."""
        return set().union(*list(self._findings.values()))

    def shared(self) -> set[tuple[str, str]]:
        """Topics, and the other groups that write to them."""
        return {each for watch in self._watches for each in list(watch.others.items())}
