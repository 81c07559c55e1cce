"""The options that name a service, for the commands that run it or look after it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from tickvar.cli.connection import kafka_option

if TYPE_CHECKING:
    from tickvar.stream.kafka.topics import Topics


@dataclass(frozen=True)
class ServiceTopics:
    forecasts_topic: Annotated[str, kafka_option("The topic of forecast rows.")] = "forecasts"
    dead_letter_topic: Annotated[
        str | None, kafka_option("For what is refused.", show_default="GROUP-dead-letters")
    ] = None
    group: Annotated[
        str | None, kafka_option("Workers of one group share the work.", show_default="tickvar-BARS-FORECASTS")
    ] = None

    def named(self, bars_topic: str) -> "Topics":
        from tickvar.stream.kafka.topics import Topics

        return Topics.named(bars_topic, self.forecasts_topic, self.dead_letter_topic, self.group)
