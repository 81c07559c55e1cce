"""A user's choices for the service, other than the engine's and the cluster's."""

from dataclasses import dataclass, field

from tickvar.stream.kafka.topics import TopicOptions
from tickvar.stream.service.bar_stage import BarOptions


@dataclass(frozen=True)
class ServiceConfig:
    topic_options: TopicOptions = field(default_factory=TopicOptions)
    session_timeout: float = 10.0
    max_symbols: int = 10_000
    max_ahead: float = 300.0
    bar_options: BarOptions | None = None
    fields: str | None = None
    forecasts_per_message: int = 1
    migrate: bool = False
    share_topics: bool = False
