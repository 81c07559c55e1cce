"""How to reach a Kafka cluster, and how to call it without ever hanging."""

import logging
import math
import re
import ssl
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from kafka import KafkaProducer, errors

from tickvar.errors import InputError

Result = TypeVar("Result")

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
CALL_TIMEOUT = 20.0  # seconds for any one call
GRACE = 8.0  # seconds for all calls together, once asked to stop

# Errors that no retry mends, and their cures.
CURES = {
    errors.SaslAuthenticationFailedError: "Check --sasl-mechanism, the user name and the password.",
    errors.UnsupportedSaslMechanismError: "Give a --sasl-mechanism that the brokers offer.",
    errors.AuthorizationError: "Grant the permissions that docs/operations.md lists.",
    errors.InvalidSessionTimeoutError: "Give a --session-timeout within the brokers' limits.",
    errors.UnsupportedCodecError: "Install that codec's package: lz4, python-snappy or zstandard.",
    errors.MessageSizeTooLargeError: "Allow the topics messages of 1 MB, which is Kafka's default.",
}
# A broker that dislikes a client's security just hangs up, as does one that is shutting down. So these are retried.
HINTS = {
    "CERTIFICATE": "Check --ssl-ca, and that the certificate names this host.",
    "Handshake": "Check --security-protocol and --ssl-cert.",
    "disconnected": "If it is up, check --security-protocol, --sasl-mechanism, the user name and the password.",
}


class RetriableKafkaError(ConnectionError):
    """Kafka did not do what was asked. It may later."""


@dataclass(frozen=True)
class Cluster:
    brokers: str
    security_protocol: str = "PLAINTEXT"
    sasl_mechanism: str = "PLAIN"
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    ssl_ca: Path | None = None
    ssl_cert: Path | None = None
    ssl_key: Path | None = None
    ssl_key_password: str | None = field(default=None, repr=False)

    def client_settings(self) -> dict[str, Any]:
        """What every kafka-python client is given, after checking it."""
        brokers, protocol = [each.strip() for each in self.brokers.split(",")], self.security_protocol.upper()
        for broker in brokers:
            address = re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})", broker)
            if not address or int(address[2]) > 65535:  # not quoted, because a URL may hold a password
                raise InputError("--brokers is not HOST:PORT. Give one or more, as in kafka-1:9092,kafka-2:9092.")
        if protocol not in PROTOCOLS:
            raise InputError(f"--security-protocol is {protocol!r}. Give one of {', '.join(PROTOCOLS)}.")
        common = {"bootstrap_servers": brokers, "security_protocol": protocol, "client_id": "tickvar"}
        waits = {"bootstrap_timeout_ms": 5000, "reconnect_backoff_max_ms": 1000, "retry_backoff_ms": 10}
        return common | waits | self._sasl(protocol) | self._tls(protocol)

    def _sasl(self, protocol: str) -> dict[str, Any]:
        if not protocol.startswith("SASL"):
            if self.sasl_username or self.sasl_password:
                raise InputError(f"SASL credentials are of no use with {protocol}. Give --security-protocol SASL_SSL.")
            return {}
        if self.sasl_mechanism.upper() not in MECHANISMS:
            raise InputError(f"--sasl-mechanism is {self.sasl_mechanism!r}. Give one of {', '.join(MECHANISMS)}.")
        if not (self.sasl_username and self.sasl_password):
            raise InputError(f"{protocol} needs credentials. Set TICKVAR_SASL_USERNAME and TICKVAR_SASL_PASSWORD.")
        credentials = {"sasl_plain_username": self.sasl_username, "sasl_plain_password": self.sasl_password}
        return credentials | {"sasl_mechanism": self.sasl_mechanism.upper()}

    def _tls(self, protocol: str) -> dict[str, Any]:
        files = [str(each) for each in (self.ssl_ca, self.ssl_cert, self.ssl_key) if each]
        if not protocol.endswith("SSL"):
            if files:
                raise InputError(f"{protocol} does not encrypt. Give --security-protocol SSL or SASL_SSL.")
            return {}
        if self.ssl_key and not self.ssl_cert:
            raise InputError("--ssl-key has no certificate. Give --ssl-cert too.")
        try:
            context = ssl.create_default_context(cafile=self.ssl_ca)
            if self.ssl_cert:  # with no password at all, OpenSSL would ask for one on the terminal
                context.load_cert_chain(self.ssl_cert, self.ssl_key, self.ssl_key_password or "")
        except OSError as error:
            cure = "Give PEM files, and TICKVAR_SSL_KEY_PASSWORD if the key is encrypted."
            raise InputError(f"TLS cannot be set up from {', '.join(files)}: {error.strerror}. {cure}") from None
        return {"ssl_context": context}


class _LastRefusal(logging.Handler):
    """kafka-python raises only that it timed out. Why it could not connect goes to its log."""

    text, time = "", -math.inf

    def emit(self, record: logging.LogRecord) -> None:
        if failure := re.match(
            r"Bootstrap connection to \S+ failed: (?:Kafka\w+: )?(.*) \(backoff", record.getMessage()
        ):
            self.text, self.time = failure[1], time.monotonic()


_refusal = _LastRefusal()
logging.getLogger("kafka.net.manager").addHandler(_refusal)


class Clients:
    """Makes kafka-python clients, and bounds the calls to them."""

    def __init__(self, cluster: Cluster, stop: threading.Event | None = None) -> None:
        self.cluster, self.stop = cluster, stop or threading.Event()
        self._settings = cluster.client_settings()
        self._give_up = math.inf

    def open(self, kind: Any, **settings: Any) -> Any:
        """A connected consumer, producer or admin client."""
        networks = []

        def network(**options: Any) -> Any:
            networks.append(kind.DEFAULT_CONFIG["kafka_client"](**options))
            return networks[-1]

        if "allow_auto_create_topics" in kind.DEFAULT_CONFIG:
            settings |= {"allow_auto_create_topics": False, "metrics_enabled": False}
        try:
            return kind(**self._settings | settings, kafka_client=network)
        except Exception:
            for each in networks:  # a constructor that fails leaves its thread and sockets behind
                each.close()
            raise

    def producer(self, **settings: Any) -> Any:
        return self.open(KafkaProducer, batch_size=2**18, linger_ms=50, max_block_ms=15_000, **settings)

    def call(self, doing: str, work: Callable[..., Result], *arguments: Any, seconds: float = CALL_TIMEOUT) -> Result:
        """Run `work` on a thread that is abandoned if it takes too long: some of kafka-python's waits never end."""
        outcome: Future[Result] = Future()

        def run() -> None:
            try:
                outcome.set_result(work(*arguments))
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=run, name="tickvar-kafka", daemon=True).start()
        deadline, where = time.monotonic() + seconds, f"Kafka at {self.cluster.brokers}"
        while not wait([outcome], 0.5).done:
            if self.stop.is_set():
                self._give_up = min(self._give_up, time.monotonic() + GRACE)
            if time.monotonic() > min(deadline, self._give_up):
                raise RetriableKafkaError(f"{where} did not answer while {doing}.")
        error = outcome.exception()
        if error is None or isinstance(error, InputError | RetriableKafkaError):
            return outcome.result()
        cause = self._told(error)
        for kind, cure in CURES.items():
            if isinstance(error, kind):
                raise InputError(f"{where} refused while {doing} ({cause}). {cure}")
        if isinstance(error, errors.KafkaTimeoutError) and time.monotonic() - _refusal.time < 5:
            hints = (f" {hint}" for sign, hint in HINTS.items() if sign in _refusal.text)
            raise RetriableKafkaError(f"{where} cannot be reached ({self._told(_refusal.text)}).{next(hints, '')}")
        if isinstance(error, errors.ProducerFencedError | errors.CommitFailedError) or "ProducerFenced" in cause:
            raise RetriableKafkaError("This worker was fenced off, because the group has moved on without it.")
        raise RetriableKafkaError(f"{where} failed while {doing} ({cause}).")

    def _told(self, cause: object) -> str:
        text = str(cause) or type(cause).__name__
        for secret in filter(None, (self.cluster.sasl_password, self.cluster.ssl_key_password)):
            text = text.replace(secret, "***")
        return text[:300]

    def close(self, *clients: Any) -> None:
        """Close clients at once, dropping whatever they have not sent."""

        def close(client: Any) -> None:
            if isinstance(client, KafkaProducer):
                client._sender.force_close()  # `close` alone raises on unsent messages, and leaves the thread running
                client.close(timeout=1)
            else:
                client.close(autocommit=False, timeout_ms=1000)

        for client in filter(None, clients):
            with suppress(RetriableKafkaError, InputError):
                self.call("disconnecting", close, client, seconds=2)


def delivered(producer: Any, receipts: list[Any]) -> None:
    """Wait for sent messages, and raise if one failed, which `flush` does not."""
    producer.flush(CALL_TIMEOUT)
    for receipt in receipts:
        if not receipt.succeeded():
            receipt.get(CALL_TIMEOUT)
