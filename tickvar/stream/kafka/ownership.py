"""Which service writes an output topic. Each row's headers name it, so the latest rows tell."""

import logging
from collections.abc import Sequence

from tickvar.stream.kafka.interface import Headers, Library

log = logging.getLogger(__name__)

GROUP_HEADER, MODEL_HEADER = "tickvar-group", "tickvar-model"


def row_headers(group: str, model: str) -> Headers:
    return ((GROUP_HEADER, group.encode()), (MODEL_HEADER, model.encode()))


class OutputWatch:
    """Looks for other services' rows in a service's outputs. It has clients of its own, made when first needed."""

    def __init__(self, clients: Library, group: str, topics: Sequence[str], shares: bool) -> None:
        self.others: dict[str, str] = {}  # by topic, another group that writes it

    def refuse_if_taken(self) -> None:
        """For a service that has no state yet."""

    def look(self) -> None:
        """Warn of another service's rows. It never raises."""

    def close(self) -> None:
        pass
