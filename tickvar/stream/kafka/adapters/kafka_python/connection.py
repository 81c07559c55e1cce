"""What every client of kafka-python shares: its settings, and the meaning of its errors."""

from typing import Any

from kafka import errors

from tickvar.stream.kafka.adapters import base
from tickvar.stream.kafka.adapters.base import Client, Code, Failure, ms
from tickvar.stream.kafka.adapters.kafka_python.internals import Connections

LOGIN = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError, errors.IllegalSaslStateError)
CODES = {errors.KafkaTimeoutError: Code.REQUEST_TIMED_OUT, errors.CommitFailedError: Code.ILLEGAL_GENERATION}


class Connection(Client):
    _connections: Any = None
    _client: Any = None

    def _open(self, kind: Any, **settings: Any) -> None:
        cluster = self.cluster
        settings |= {
            "bootstrap_servers": cluster.addresses,
            "client_id": "tickvar",
            "security_protocol": cluster.protocol,
            "ssl_context": cluster.tls(),
            "bootstrap_timeout_ms": ms(base.CONNECT_TIMEOUT),
            "request_timeout_ms": ms(base.REQUEST_TIMEOUT),
            "metadata_max_age_ms": ms(base.METADATA_AGE),
            "reconnect_backoff_max_ms": 500,
        }
        if cluster.sasl_username:
            settings |= {"sasl_plain_username": cluster.sasl_username, "sasl_plain_password": cluster.sasl_password}
            settings |= {"sasl_mechanism": cluster.sasl_mechanism.upper()}

        def network(**options: Any) -> Any:
            self._connections = Connections(self._note, self._check_useful, **options)
            return self._connections.network

        self._client = kind(**settings, kafka_client=network)
        self.connected = True

    def _check_useful(self) -> None:
        self.check_open()
        self.check_login()

    def _note(self, error: Exception | None) -> None:
        if self.refusal and self.refusal.code != Code.OTHER:
            return
        if isinstance(error, LOGIN):
            self.refusal = self.translate(error)
        else:
            self.refusal = Failure(Code.OTHER, str(error).replace("KafkaConnectionError: ", "")) if error else None

    def translate(self, error: Exception) -> Failure | None:
        if not isinstance(error, errors.KafkaError):
            return None
        named = error.args[0] if error.args else None
        topics = named if isinstance(named, set) else [named] if named in list(self.topics) else []
        code = CODES.get(type(error)) or getattr(error, "errno", None) or Code.OTHER
        return Failure(code, str(error), topics)

    def close(self) -> None:
        if self._connections:
            self._connections.shut()
