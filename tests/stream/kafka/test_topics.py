"""Making topics and judging their settings, on real brokers."""

import random
from contextlib import closing

import pytest
from kafka.partitioner import murmur2 as kafka_pythons

from tests.rig import Rig
from tickvar.errors import InputError
from tickvar.stream.kafka.clients import Clients, Cluster
from tickvar.stream.kafka.safety import unsafe_topics
from tickvar.stream.kafka.topics import COMPACTED, KEPT, TopicOptions, Topics, ensure_all, ensure_more, murmur2

AS_THEY_ARE = TopicOptions(create=False)


@pytest.fixture
def admin(rig):
    with closing(rig.clients.admin()) as made:
        yield made


@pytest.fixture
def guest(broker):
    with closing(Clients(Cluster(**broker.login(user="guest"))).admin()) as made:
        yield made


def without_routed(admin, topics, partitions=2):
    for name, count in {topics.bars: partitions, topics.forecasts: 2, topics.dead_letters: 1}.items():
        admin.create(name, count, 1, {})
    admin.create(topics.state, partitions, 1, COMPACTED)
    admin.create(topics.symbols, 1, 1, COMPACTED)


def faults(admin, topics, more=None):
    return {(each.topic, each.fault) for each in unsafe_topics(admin, topics, more or {})}


def test_keys_hash_as_in_kafkas_own_clients():
    keys = [random.Random(size).randbytes(size % 40) for size in range(400)]
    assert list(map(murmur2, keys)) == list(map(kafka_pythons, keys))


def test_a_topic_of_bars_may_have_the_name_that_routed_bars_would():
    topics = Topics.named("feed-routed", "forecasts", group="feed")
    assert topics.routed != topics.bars


def test_what_we_make_on_one_broker_is_safe_and_grows_with_the_bars(rig, admin):
    topics, positions = rig.topics, f"{rig.topics.group}-positions"
    with pytest.raises(
        InputError, match=r"cannot have 2 replicas, as only 1 broker is up\. Lower --replication-factor"
    ):
        ensure_all(admin, topics, TopicOptions(2, replication_factor=2))
    with pytest.raises(InputError, match=f"no topic {topics.bars} .* Create it with 6 partitions"):
        ensure_all(admin, topics, AS_THEY_ARE)
    ensure_all(admin, topics, TopicOptions(2))
    assert ensure_more(admin, topics, {positions: KEPT}, TopicOptions()) == {positions: 1}
    assert not faults(admin, topics, {positions: "positions"})

    admin.grow(topics.bars, 3)
    with pytest.raises(InputError, match=f"{topics.state} has fewer partitions than the bars. Give it 3"):
        ensure_all(admin, topics, AS_THEY_ARE)
    admin.grow(topics.state, 3)
    assert topics.routed not in ensure_all(admin, topics, AS_THEY_ARE)
    rig.send(b"on its way", topic=topics.routed)
    with pytest.raises(InputError, match=f"{topics.routed} has fewer partitions than the bars. Give it 3"):
        ensure_all(admin, topics, AS_THEY_ARE)
    counts = ensure_all(admin, topics, TopicOptions())
    assert counts == {name: each.partitions for name, each in admin.describe(counts).items()}
    assert [counts[name] for name in (topics.state, topics.routed, topics.forecasts)] == [3, 3, 2]


def test_routing_is_left_out_with_one_warning_for_each_cause(broker, rig, admin, guest, caplog):
    topics = rig.topics
    without_routed(admin, topics)
    broker.grant("topic", topics.bars, "Read")
    for name in (topics.forecasts, topics.dead_letters):
        broker.grant("topic", name, "Write")
    for name in (topics.state, topics.symbols):
        broker.grant("topic", name, "Read", "Write", "DescribeConfigs")

    def is_off(options, cure):
        caplog.clear()
        for _ in range(2):
            assert topics.routed not in ensure_all(guest, topics, options)
        (said,) = (each.message for each in caplog.records if each.name.startswith("tickvar"))
        assert "wrong_partition" in said
        assert cure in said

    is_off(AS_THEY_ARE, "Create it with 2 partitions")
    is_off(TopicOptions(), "grant Create")
    assert not faults(guest, topics)
    assert ensure_more(guest, topics, {topics.routed: {}}, TopicOptions(), [topics.routed]) == {}
    admin.create(topics.routed, 1, 1, {})
    broker.grant("topic", topics.routed, "Read")
    is_off(TopicOptions(), "Grant Read and Write")
    broker.grant("topic", topics.routed, "Write")
    is_off(TopicOptions(), "Give it 2, or grant Alter")
    admin.grow(topics.routed, 2)
    assert ensure_all(guest, topics, AS_THEY_ARE)[topics.routed] == 2


def test_each_setting_that_can_lose_data_is_found(rig, admin):
    topics, name = rig.topics, rig.topics.group
    cases = {
        topics.bars: ({"cleanup.policy": "compact", "max.message.bytes": "1000"}, {"compacted"}),
        topics.forecasts: ({"retention.ms": "60000", "min.insync.replicas": "2"}, {"retention", "min_insync"}),
        topics.state: ({"cleanup.policy": "compact,delete"}, {"not_compacted"}),
        topics.symbols: (COMPACTED | {"delete.retention.ms": "4000"}, {"tombstones"}),
        topics.routed: ({"cleanup.policy": "compact,delete"}, {"compacted"}),
        f"{name}-week": ({}, {"retention"}),
        f"{name}-bytes": (KEPT | {"retention.bytes": "1000000000"}, {"retention"}),
        f"{name}-desk-state": ({"max.message.bytes": "600000"}, {"not_compacted", "message_size"}),
    }
    for topic, (configs, _) in cases.items():
        admin.create(topic, 1, 1, configs)
    more = {f"{name}-week": "positions", f"{name}-bytes": "positions", f"{name}-desk-state": "state"}
    assert faults(admin, topics, more) == {(topic, fault) for topic, (_, own) in cases.items() for fault in own}
    with pytest.raises(InputError, match=f"{topics.state} would lose state as it ages"):
        ensure_all(admin, topics, TopicOptions())


def test_on_three_brokers_with_kafkas_defaults_our_topics_are_replicated_as_the_bars(cluster, tmp_path):
    rig, fresh, single = (Rig(cluster.direct, tmp_path) for _ in range(3))
    with closing(rig.clients.admin()) as admin:
        topics, rows = rig.topics, f"{rig.topics.group}-rows"
        admin.create(topics.bars, 1, 3, {"unclean.leader.election.enable": "true"})
        made = [*ensure_all(admin, topics, TopicOptions()), *ensure_more(admin, topics, {rows: {}}, TopicOptions())]
        assert [each.replicas for each in admin.describe(made).values()] == [3] * 7
        assert {admin.configs(name)["min.insync.replicas"] for name in made[1:]} == {"2"}
        assert faults(admin, topics, {rows: "output"}) == {
            (topics.bars, "min_insync"),
            (topics.bars, "unclean_election"),
        }

        ensure_all(admin, fresh.topics, TopicOptions(1))
        assert admin.describe([fresh.topics.bars])[fresh.topics.bars].replicas == 3
        assert not faults(admin, fresh.topics)

        made = ensure_all(admin, single.topics, TopicOptions(1, replication_factor=1))
        assert faults(admin, single.topics) == {(name, "replicas") for name in made}
