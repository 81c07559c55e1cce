"""The adapter of confluent-kafka, which wraps librdkafka."""

from tickvar.stream.kafka.adapters.confluent.admin import Admin
from tickvar.stream.kafka.adapters.confluent.consumers import Member, Reader
from tickvar.stream.kafka.adapters.confluent.producer import Producer

__all__ = ["Admin", "Member", "Producer", "Reader"]
