"""The adapter of kafka-python."""

from tickvar.stream.kafka.adapters.kafka_python.admin import Admin
from tickvar.stream.kafka.adapters.kafka_python.messaging import Member, Producer, Reader

__all__ = ["Admin", "Member", "Producer", "Reader"]
