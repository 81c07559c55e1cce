"""The adapter of confluent-kafka, which wraps librdkafka."""

from tickvar.stream.kafka.adapters.confluent.admin import Admin
from tickvar.stream.kafka.adapters.confluent.messaging import Member, Producer, Reader

__all__ = ["Admin", "Member", "Producer", "Reader"]
