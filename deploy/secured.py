"""One Kafka node with every kind of login that tickvar offers, and ACLs. Its keys are made anew each time."""

import shutil
import subprocess
import time
from pathlib import Path

from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    KafkaAdminClient,
    ResourcePattern,
    ResourceType,
)

from deploy.broker import Broker, Unavailable

PASSWORD = "open-sesame"  # of both users, and of their certificates' keys
USERS = "desk", "guest"
SCRAM = "SCRAM-SHA-256", "SCRAM-SHA-512"
LOGIN_MODULES = "org.apache.kafka.common.security"


def _certify(folder: Path, name: str, *options: str) -> None:
    key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"
    command = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.pem", *options]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def _make_keys(folder: Path) -> None:
    if not shutil.which("openssl"):
        raise Unavailable("The broker's certificates need openssl. Install it, as with `apt-get install openssl`.")
    signed = "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"
    _certify(folder, "ca", "-nodes", "-addext", "keyUsage=keyCertSign")
    _certify(folder, "broker", *signed, "-nodes", "-addext", "subjectAltName=IP:127.0.0.1")
    for user in USERS:
        _certify(folder, user, *signed, "-passout", f"pass:{PASSWORD}")
    (folder / "keystore.pem").write_text((folder / "broker.key").read_text() + (folder / "broker.pem").read_text())


class SecuredBroker(Broker):
    """`desk` and the plain listener's anonymous user are super users. `guest` has only what `grant` gives.

    The SSL listener demands a client certificate, and takes the user from its name.
    """

    def __init__(self, folder: Path) -> None:
        _make_keys(folder)
        passwords = " ".join(f'user_{user}="{PASSWORD}"' for user in USERS)
        modules = {"PLAIN": f"plain.PlainLoginModule required {passwords}"}
        modules |= dict.fromkeys(SCRAM, "scram.ScramLoginModule required")
        settings = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": folder / "ca.pem",
            "listener.name.ssl.ssl.client.auth": "required",
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "sasl.enabled.mechanisms": ",".join(modules),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:desk",
        } | {
            f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config": f"{LOGIN_MODULES}.{line};"
            for listener in ("sasl_ssl", "sasl_plaintext")
            for mechanism, line in modules.items()
        }
        users = [f"--add-scram={each}=[name={user},password={PASSWORD}]" for each in SCRAM for user in USERS]
        super().__init__(folder, settings=settings, protocols=("SSL", "SASL_SSL", "SASL_PLAINTEXT"), formatting=users)
        self.secure_address = self.addresses["SASL_SSL"]

    def login(self, protocol: str = "SASL_PLAINTEXT", mechanism: str = "PLAIN", user: str = "desk") -> dict:
        """The fields of a `Cluster` that connects in this way."""
        fields = {"brokers": self.addresses[protocol], "security_protocol": protocol}
        if "SASL" in protocol:
            fields |= {"sasl_mechanism": mechanism, "sasl_username": user, "sasl_password": PASSWORD}
        if "SSL" in protocol:
            fields["ssl_ca"] = self.folder / "ca.pem"
        if protocol == "SSL":
            files = {"ssl_cert": self.folder / f"{user}.pem", "ssl_key": self.folder / f"{user}.key"}
            fields |= files | {"ssl_key_password": PASSWORD}
        return fields

    def flags(self, protocol: str = "SASL_PLAINTEXT", mechanism: str = "PLAIN", user: str = "desk") -> list[str]:
        """The same as options of a command."""
        return [f"--{name.replace('_', '-')}={value}" for name, value in self.login(protocol, mechanism, user).items()]

    def grant(self, kind: str, name: str, *operations: str) -> None:
        """Allow `guest` these, such as Read or DescribeConfigs, on a topic, a group or a transactional id.

        A name that ends in * is a prefix. It returns once they are in force.
        """
        pattern = ACLResourcePatternType.PREFIXED if name.endswith("*") else ACLResourcePatternType.LITERAL
        resource = ResourcePattern(_member(ResourceType, kind), name.removesuffix("*"), pattern)
        allow = ACLPermissionType.ALLOW
        acls = [ACL("User:guest", "*", _member(ACLOperation, each), allow, resource) for each in operations]
        with KafkaAdminClient(bootstrap_servers=self.address) as admin:
            if failed := admin.create_acls(acls)["failed"]:
                raise ValueError(f"Kafka refused these ACLs: {failed}")
            while not all(admin.describe_acls(each)[0] for each in acls):
                time.sleep(0.01)


def _member(choices: type, name: str) -> object:
    return {each.name.replace("_", ""): each for each in choices}[name.upper().replace("_", "").replace(" ", "")]
