"""The options that say where Kafka is, for the commands that use it."""

import dataclasses
import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from tickvar.stream.kafka.clients import Clients
    from tickvar.stream.kafka.topics import TopicOptions


def kafka_option(meaning: str, **more: Any) -> Any:
    return typer.Option(help=meaning, rich_help_panel="Kafka", **more)


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C and SIGTERM set."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread, because the signal may come while this one holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def _security(meaning: str, **more: Any) -> Any:
    return typer.Option(help=meaning, rich_help_panel="Security", **more)


Secret = Annotated[
    str | None, _security("Best set in the environment, where others cannot see it.", show_default=False)
]


@dataclasses.dataclass(frozen=True, repr=False)
class KafkaOptions:
    brokers: Annotated[str, kafka_option("With commas between several.", metavar="HOST:PORT")] = "127.0.0.1:9092"
    bars_topic: Annotated[str, kafka_option("The topic of bars.")] = "bars"
    create_topics: Annotated[bool, kafka_option("Create the topics that are missing.")] = True
    partitions: Annotated[int, kafka_option("For a topic of bars that is created.", min=1, max=10_000)] = 6
    replication_factor: Annotated[
        int | None, kafka_option("For the topics that are created.", min=1, max=100, show_default="that of the bars")
    ] = None
    client: Annotated[str, kafka_option("kafka-python, or confluent, which is faster.")] = "kafka-python"
    security_protocol: Annotated[str, _security("PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL.")] = "PLAINTEXT"
    sasl_mechanism: Annotated[str, _security("PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.")] = "PLAIN"
    sasl_username: Annotated[str | None, _security("The SASL user.")] = None
    sasl_password: Secret = None
    ssl_ca: Annotated[Path | None, _security("Certificates to trust, as PEM.", show_default="the system's")] = None
    ssl_cert: Annotated[Path | None, _security("This client's certificate, as PEM.")] = None
    ssl_key: Annotated[Path | None, _security("Its key, unless the certificate's file holds it.")] = None
    ssl_key_password: Secret = None

    def clients(self, stop: threading.Event | None = None, group: str | None = None) -> "Clients":
        from tickvar.stream.kafka.clients import Clients, Cluster

        return Clients(
            Cluster(**{each.name: getattr(self, each.name) for each in dataclasses.fields(Cluster)}), stop, group
        )

    def topic_options(self) -> "TopicOptions":
        from tickvar.stream.kafka.topics import TopicOptions

        return TopicOptions(self.partitions, self.create_topics, self.replication_factor)
