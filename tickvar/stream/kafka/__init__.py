"""Kafka: clients, sessions, topics and messages. It knows no engine."""
