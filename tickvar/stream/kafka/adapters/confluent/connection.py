"""What every client of confluent-kafka shares: its settings, and the meaning of its errors."""

import logging
import re
import ssl
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException

from tickvar.stream.kafka.adapters import base
from tickvar.stream.kafka.adapters.base import Client, Code, Failure, ms

# librdkafka's own codes, of which confluent-kafka documents the names with an underscore.
CODES = {
    KafkaError._TIMED_OUT: Code.REQUEST_TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE: Code.REQUEST_TIMED_OUT,
    KafkaError._MSG_TIMED_OUT: Code.REQUEST_TIMED_OUT,
    KafkaError._FENCED: Code.PRODUCER_FENCED,
    KafkaError._AUTO_OFFSET_RESET: Code.OFFSET_OUT_OF_RANGE,
}
CONNECTING = (KafkaError._TRANSPORT, KafkaError._SSL, KafkaError._AUTHENTICATION, KafkaError._RESOLVE)
# It has one code for every login that fails, even because the broker went down. Only the text tells them apart.
LOGIN = {
    "Unsupported SASL mechanism": Code.UNSUPPORTED_SASL_MECHANISM,
    "not valid in current SASL state": Code.ILLEGAL_SASL_STATE,
    "SASL authentication error: (?!.*Local: )": Code.SASL_AUTHENTICATION_FAILED,
}

_silent = logging.Logger("librdkafka")  # without one, it writes to stderr
_silent.addHandler(logging.NullHandler())


class Connection(Client):
    _client: Any = None
    _broker_ids: frozenset[int] = frozenset()  # all that it has heard of

    def _open(self, kind: Any, settings: dict[str, Any]) -> None:
        common = {
            "bootstrap.servers": ",".join(self.cluster.addresses),
            "client.id": "tickvar",
            "logger": _silent,
            "log_level": 0,
            "error_cb": self._note,
            "enable.metrics.push": False,
            "allow.auto.create.topics": False,
            "socket.nagle.disable": True,
            "socket.timeout.ms": ms(base.REQUEST_TIMEOUT),
            "socket.connection.setup.timeout.ms": ms(base.HANDSHAKE_TIMEOUT),
            "topic.metadata.refresh.interval.ms": ms(base.METADATA_AGE),
            "metadata.max.age.ms": 900_000,  # by default, leaders are forgotten after three of those intervals
            "reconnect.backoff.ms": 20,
            "reconnect.backoff.max.ms": 500,
            "retry.backoff.ms": 5,
            "retry.backoff.max.ms": 250,
        }
        self._client = kind(common | self._security() | settings)
        for _ in self.attempts(base.CONNECT_TIMEOUT):
            with suppress(KafkaException):
                self._client.cluster_id(timeout=0.1)
                self.connected, self.refusal = True, None
                return
            self._client.poll(0)

    def _security(self) -> dict[str, Any]:
        cluster, trusted = self.cluster, ssl.get_default_verify_paths()  # librdkafka would look in other places
        settings = {
            "security.protocol": cluster.protocol,
            "sasl.mechanism": cluster.sasl_username and cluster.sasl_mechanism.upper(),
            "sasl.username": cluster.sasl_username,
            "sasl.password": cluster.sasl_password,
        }
        if cluster.protocol.endswith("SSL"):
            files = {"ca": cluster.ssl_ca or trusted.cafile or trusted.capath, "certificate": cluster.ssl_cert}
            files |= {"key": cluster.ssl_key or cluster.ssl_cert}
            settings |= {f"ssl.{name}.location": str(path or "") for name, path in files.items()}
            settings |= {"ssl.key.password": cluster.ssl_key_password}
        return {name: value for name, value in settings.items() if value}

    def _note(self, error: KafkaError) -> None:
        if error.code() in CONNECTING and not (self.refusal and self.refusal.code != Code.OTHER):
            cause = re.sub(r"^\S+: | \(after \d+ms in state .*", "", error.str())
            codes = (code for sign, code in LOGIN.items() if re.search(sign, cause))
            self.refusal = Failure(next(codes, Code.OTHER), cause)

    def _count_partitions(self, topic: str) -> int:
        """0 if it is not known. The library would wait up to a second to look for a topic that is new to it."""
        try:
            metadata = self._client.list_topics(topic, base.HANDSHAKE_TIMEOUT)
        except KafkaException:
            return 0
        self._broker_ids |= set(metadata.brokers)
        found = metadata.topics[topic]
        if found.error and found.error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise KafkaException(found.error, topic)
        return len(found.partitions)

    def translate(self, error: Exception) -> Failure | None:
        while isinstance(error, SystemError) and isinstance(error.__cause__, Exception):  # raised amid callbacks
            error = error.__cause__
        if not isinstance(error, KafkaException) or not isinstance(cause := error.args[0], KafkaError):
            return None
        named = set(re.findall(r"[\w.-]+", cause.str())) & set(self.topics)
        return Failure(CODES.get(cause.code(), cause.code()), cause.str(), error.args[1:] or named)

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.__exit__(None, None, None)
