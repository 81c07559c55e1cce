"""Where a Kafka cluster is, and how to log in to it."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from tickvar.errors import InputError

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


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
    client: str = "kafka-python"

    @property
    def addresses(self) -> list[str]:
        return [each.strip() for each in self.brokers.split(",")]

    @property
    def protocol(self) -> str:
        return self.security_protocol.upper()

    def check(self) -> None:
        for broker in self.addresses:
            address = re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})", broker)
            if not address or int(address[2]) > 65535:  # not quoted, because a URL may hold a password
                raise InputError("--brokers is not HOST:PORT. Give one or more, as in kafka-1:9092,kafka-2:9092.")
        if self.protocol not in PROTOCOLS:
            raise InputError(f"--security-protocol is {self.protocol!r}. Give one of {', '.join(PROTOCOLS)}.")
        self._check_sasl()
        self.tls()

    def _check_sasl(self) -> None:
        protocol = self.protocol
        if not protocol.startswith("SASL"):
            if self.sasl_username or self.sasl_password:
                raise InputError(f"SASL credentials are of no use with {protocol}. Give --security-protocol SASL_SSL.")
        elif self.sasl_mechanism.upper() not in MECHANISMS:
            raise InputError(f"--sasl-mechanism is {self.sasl_mechanism!r}. Give one of {', '.join(MECHANISMS)}.")
        elif not (self.sasl_username and self.sasl_password):
            raise InputError(f"{protocol} needs credentials. Set TICKVAR_SASL_USERNAME and TICKVAR_SASL_PASSWORD.")

    def tls(self) -> ssl.SSLContext | None:
        files = [str(each) for each in (self.ssl_ca, self.ssl_cert, self.ssl_key) if each]
        if not self.protocol.endswith("SSL"):
            if files:
                raise InputError(f"{self.protocol} does not encrypt. Give --security-protocol SSL or SASL_SSL.")
            return None
        if self.ssl_key and not self.ssl_cert:
            raise InputError("--ssl-key has no certificate. Give --ssl-cert too.")
        try:
            context = ssl.create_default_context(cafile=self.ssl_ca)
            if self.ssl_cert:  # with no password at all, OpenSSL would ask for one on the terminal
                context.load_cert_chain(self.ssl_cert, self.ssl_key, self.ssl_key_password or "")
        except OSError as error:
            cure = "Give PEM files, and TICKVAR_SSL_KEY_PASSWORD if the key is encrypted."
            raise InputError(f"TLS cannot be set up from {', '.join(files)}: {error.strerror}. {cure}") from None
        return context

    def without_secrets(self, text: str) -> str:
        for secret in filter(None, (self.sasl_password, self.ssl_key_password)):
            text = text.replace(secret, "***")
        return text
