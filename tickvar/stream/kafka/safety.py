"""Settings of topics under which data can be lost. The worker and `tickvar admin check` both ask here."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from tickvar.stream.kafka.interface import Admin
from tickvar.stream.kafka.topics import SAFE_REPLICAS, Topics, min_in_sync, visible_configs

MESSAGE_BYTES = 1_000_000  # the most that a client puts in one batch


class Finding(NamedTuple):
    topic: str
    fault: str  # a word, fit for a metric's label
    text: str  # what can happen, and the cure


def unsafe_topics(admin: Admin, topics: Topics, more: Mapping[str, str] = {}) -> list[Finding]:
    """`more` gives further topics a role: positions, state or output. What this user may not see is passed over."""
    roles = {topics.bars: "bars", topics.forecasts: "output", topics.dead_letters: "output"}
    roles |= {topics.state: "state", topics.symbols: "state", topics.routed: "routed", **more}
    found = admin.describe(roles)
    wanted = max(min(SAFE_REPLICAS, admin.brokers()), found[topics.bars].replicas if topics.bars in found else 1)
    findings = []
    for name in (each for each in roles if each in found):
        configs = visible_configs(admin, name)
        faults = [*_replication(found[name].replicas, wanted, configs), *_contents(roles[name], configs)]
        findings += [Finding(name, fault, f"The topic {name} {text}") for fault, text in faults]
    return findings


def _replication(replicas: int, wanted: int, configs: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    if replicas < wanted:
        yield "replicas", f"has a replication factor of {replicas}. Raise it to {wanted}."
    if int(configs.get("min.insync.replicas", replicas)) < min_in_sync(replicas):
        yield "min_insync", "accepts writes that only one broker holds. Set its min.insync.replicas to 2."


def _contents(role: str, configs: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    if role == "state" and configs.get("cleanup.policy", "compact") != "compact":
        yield "not_compacted", "loses state as it ages. Set its cleanup.policy to compact."
