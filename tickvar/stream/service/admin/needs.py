"""What a service needs of each topic. docs/admin.md has the same as a table."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from tickvar.stream.kafka.topics import COMPACTED, KEPT, NO_ROUTING, Topics

UNCHECKED = {"DescribeConfigs": "its settings are not checked"}
UNWATCHED = {"Read": "another service's rows in it go unnoticed"}
OF_STATE = ("Read", "Write", "DescribeConfigs")


class Desk(Protocol):
    """The names that portfolios add."""

    @property
    def group(self) -> str: ...
    @property
    def positions(self) -> str: ...
    @property
    def outputs(self) -> list[str]: ...
    @property
    def state(self) -> str: ...
    @property
    def copy(self) -> str: ...
    @property
    def roles(self) -> dict[str, str]: ...


class Need(NamedTuple):
    topic: str
    required: tuple[str, ...]
    optional: Mapping[str, str] = {}  # what is lost without each
    configs: Mapping[str, str] = {}
    partitions: int = 1  # with which it is made
    grows: bool = False  # it must have that many
    if_unusable: str = ""  # what is lost, for a topic that the service can do without


def needs(topics: Topics, partitions: int, desk: Desk | None) -> list[Need]:
    """`partitions` are those of the bars."""
    rejections = {"Read": "a position whose price is rejected shows as missing or stale, and not as unknown"}
    required, optional = (("Read", "Write"), UNCHECKED) if desk else (("Write",), UNWATCHED | UNCHECKED)
    own = [
        Need(topics.bars, ("Read",), UNCHECKED, {}, partitions),
        Need(topics.forecasts, required, optional, {}, partitions),
        Need(topics.dead_letters, ("Write",), rejections | UNCHECKED if desk else UNCHECKED),
        Need(topics.state, OF_STATE, {}, COMPACTED, partitions, grows=True),
        Need(topics.symbols, OF_STATE, {}, COMPACTED),
        Need(topics.routed, ("Read", "Write"), UNCHECKED, {}, partitions, grows=True, if_unusable=NO_ROUTING),
    ]
    if desk:
        own += [
            Need(desk.positions, ("Read",), UNCHECKED, KEPT),
            *(Need(name, ("Write",), UNWATCHED | UNCHECKED) for name in desk.outputs),
            Need(desk.state, OF_STATE, {}, COMPACTED),
            Need(desk.copy, OF_STATE, {}, COMPACTED, if_unusable="positions have no copy beside the state"),
        ]
    return own
