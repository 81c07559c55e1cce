"""What a user is told when Kafka fails. It is the same with either library."""

import re

from tickvar.errors import InputError
from tickvar.stream.kafka.adapters.base import Client, Code, Failure
from tickvar.stream.kafka.interface import ForbiddenError, RetriableKafkaError

ALLOW_LARGE = "Allow the topics messages of 1 MB, which is Kafka's default."
# Errors that no retry mends, and their cures.
CURES: dict[int, str] = {
    Code.UNSUPPORTED_SASL_MECHANISM: "Give a --sasl-mechanism that the brokers offer.",
    Code.ILLEGAL_SASL_STATE: "Check --security-protocol: this port does not take SASL.",
    Code.INVALID_SESSION_TIMEOUT: "Give a --session-timeout within the brokers' limits.",
    Code.INVALID_TRANSACTION_TIMEOUT: "Raise the brokers' transaction.max.timeout.ms.",
    Code.INCONSISTENT_GROUP_PROTOCOL: "Give a --group that no other program uses.",
    Code.MESSAGE_TOO_LARGE: ALLOW_LARGE,
    Code.RECORD_LIST_TOO_LARGE: ALLOW_LARGE,
    Code.INVALID_REPLICATION_FACTOR: "Give a --replication-factor of no more than the number of brokers.",
    Code.INVALID_TOPIC: "Give the topic another name.",
    Code.INVALID_PARTITIONS: "Give another number of --partitions.",
    Code.INVALID_CONFIG: "Create the topic yourself.",
    Code.POLICY_VIOLATION: "Create the topic yourself.",
}
FENCED = (Code.PRODUCER_FENCED, Code.INVALID_PRODUCER_EPOCH, Code.ILLEGAL_GENERATION, Code.UNKNOWN_MEMBER_ID)
# A broker that dislikes a client's security just hangs up, as does one that is shutting down. So these are retried.
HINTS = {
    "certificate.verify.failed": "Check --ssl-ca, and that the certificate names this host.",
    "alert.*(certificate|unknown.ca)": "Give an --ssl-cert and --ssl-key that the brokers trust.",
    "refused|resol": "",
    "": "If it is up, check --security-protocol, and whether it wants an --ssl-cert.",
}


def explained(error: Exception, client: Client, doing: str) -> Exception:
    """An `InputError` or a `RetriableKafkaError`."""
    if not isinstance(error, Failure):
        return error
    cluster, refusal = client.cluster, client.refusal
    unreachable = not client.connected and error.code == Code.REQUEST_TIMED_OUT
    if refusal and (refusal.code != Code.OTHER or unreachable):
        error = refusal
    where, cause = f"Kafka at {cluster.brokers}", " ".join(cluster.without_secrets(str(error)).split())[:300]
    if error.code == Code.SASL_AUTHENTICATION_FAILED:
        cure = "Check TICKVAR_SASL_USERNAME, TICKVAR_SASL_PASSWORD and --sasl-mechanism."
        return InputError(f"{where} refused the user name or the password. {cure}")
    if resource := _forbidden(error, client):
        cure = "Grant the permissions that docs/admin.md lists."
        return ForbiddenError(f"{where} denied permission for {resource} while {doing}. {cure}")
    if error.code in CURES:
        return InputError(f"{where} refused while {doing} ({cause}). {CURES[error.code]}")
    if unreachable:
        hint = next(hint for sign, hint in HINTS.items() if re.search(sign, cause, re.IGNORECASE))
        return RetriableKafkaError(f"{where} cannot be reached ({cause or 'no answer'}). {hint}".strip())
    if error.code in FENCED:
        return RetriableKafkaError("This worker was fenced off, because the group has moved on without it.")
    if error.code == Code.REQUEST_TIMED_OUT:
        return RetriableKafkaError(f"{where} did not answer while {doing}.")
    if error.code == Code.OFFSET_OUT_OF_RANGE:
        return RetriableKafkaError(f"{where} does not have the offset that was to be read next ({cause}).")
    return RetriableKafkaError(f"{where} failed while {doing} ({cause}).")


def _forbidden(error: Failure, client: Client) -> str | None:
    resources: dict[int, str] = {
        Code.TOPIC_AUTHORIZATION_FAILED: f"the topic {' or '.join(sorted(error.topics or client.topics))}",
        Code.GROUP_AUTHORIZATION_FAILED: f"the group {client.group}",
        Code.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: f"the transactional id {client.transactional_id}",
        Code.CLUSTER_AUTHORIZATION_FAILED: "the cluster",
    }
    return resources.get(error.code)
