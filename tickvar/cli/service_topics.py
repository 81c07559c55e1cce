"""The options that name a service, for the commands that run it or look after it."""

import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from tickvar.cli.connection import KafkaOptions, kafka_option

if TYPE_CHECKING:
    from tickvar.stream.kafka.clients import Clients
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

    def reached(self, kafka: KafkaOptions, stop: threading.Event | None = None) -> tuple["Clients", "Topics"]:
        from tickvar.stream.kafka.topics import Topics

        topics = Topics.named(kafka.bars_topic, self.forecasts_topic, self.dead_letter_topic, self.group)
        return kafka.clients(stop, topics.group), topics
