"""Settings of topics under which data can be lost. The worker and `tickvar admin check` both ask here."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from tickvar.stream.kafka.interface import Admin, ForbiddenError
from tickvar.stream.kafka.topics import SAFE_REPLICAS, Topics, min_in_sync

MESSAGE_BYTES = 1_000_000  # the most that a client puts in one batch
HOUR = 3_600_000  # in milliseconds
KAFKAS_OWN = ("__consumer_offsets", "__transaction_state")  # each commit rests on both

Fault = tuple[str, str]


class Finding(NamedTuple):
    topic: str
    fault: str  # a word, fit for a metric's label
    text: str  # what can happen, and the cure


def unsafe_topics(admin: Admin, topics: Topics, more: Mapping[str, str] = {}) -> list[Finding]:
    """`more` gives further topics a role: positions, state or output. What this user may not see is passed over."""
    roles = {topics.bars: "bars", topics.forecasts: "output", topics.dead_letters: "output"}
    roles |= {topics.state: "state", topics.symbols: "state", topics.routed: "routed", **more}
    found, warranted = admin.describe([*roles, *KAFKAS_OWN]), min(SAFE_REPLICAS, admin.brokers())
    of_bars = found[topics.bars].replicas if topics.bars in found else 1
    findings = []
    for name in (each for each in (*roles, *KAFKAS_OWN) if each in found):
        replicas = found[name].replicas
        if name in roles:
            configs = _visible_configs(admin, name)
            faults = [*_replication(replicas, max(warranted, of_bars), configs), *_contents(roles[name], configs)]
        else:
            faults = [*_replication(replicas, warranted, {})]
        findings += [Finding(name, fault, f"The topic {name} {text}") for fault, text in faults]
    return findings


def _visible_configs(admin: Admin, name: str) -> dict[str, str]:
    try:
        return admin.configs(name)
    except ForbiddenError:
        return {}


def _replication(replicas: int, wanted: int, configs: Mapping[str, str]) -> Iterator[Fault]:
    if replicas < wanted:
        cure = f"Raise it to {wanted}, with kafka-reassign-partitions.sh."
        yield "replicas", f"has a replication factor of {replicas}, so a broker's loss can lose its data. {cure}"
    fitting = min_in_sync(replicas)
    in_sync, cure = int(configs.get("min.insync.replicas", fitting)), f"Set its min.insync.replicas to {fitting}."
    if in_sync < fitting:
        yield "min_insync", f"accepts a write that only one broker holds. {cure}"
    elif in_sync > replicas:
        yield (
            "min_insync",
            f"asks for {in_sync} copies of each write, but has a replication factor of {replicas}. {cure}",
        )
    if replicas > 1 and configs.get("unclean.leader.election.enable") == "true":
        cure = "Set its unclean.leader.election.enable to false."
        yield "unclean_election", f"may be led by a replica that lacks committed messages. {cure}"


def _contents(role: str, configs: Mapping[str, str]) -> Iterator[Fault]:
    policy = {each.strip() for each in configs.get("cleanup.policy", "").split(",")}
    if role == "state":
        if "cleanup.policy" in configs and policy != {"compact"}:
            yield "not_compacted", "loses state as it ages. Set its cleanup.policy to compact, without delete."
        if int(configs.get("delete.retention.ms", HOUR)) < HOUR:
            cure = f"Set its delete.retention.ms to {HOUR} or more."
            yield "tombstones", f"forgets deletions so soon that a restore can miss one. {cure}"
    elif "compact" in policy:
        yield (
            "compacted",
            "is compacted, which drops all but each key's last message. Set its cleanup.policy to delete.",
        )
    if "delete" in policy:
        age, size = (int(configs.get(f"retention.{unit}", -1)) for unit in ("ms", "bytes"))
        if role == "positions" and max(age, size) >= 0:
            cure = "Set its retention.ms and retention.bytes to -1."
            yield "retention", f"deletes old changes, so a position that has long stood can be lost. {cure}"
        elif role != "state" and 0 <= age < HOUR:
            cure = "Raise its retention.ms to cover the longest outage."
            yield "retention", f"keeps messages for only {age / 1000:g} s, so they can expire unread. {cure}"
    if role not in ("bars", "positions") and int(configs.get("max.message.bytes", MESSAGE_BYTES)) < MESSAGE_BYTES:
        cure = f"Set its max.message.bytes to {MESSAGE_BYTES} or more."
        yield "message_size", f"refuses batches that the workers may write, which stops them. {cure}"
