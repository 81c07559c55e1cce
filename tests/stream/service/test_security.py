"""Logins and ACLs with each client, and honest health on three brokers."""

import re
import time
from contextlib import closing

import pandas as pd
import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from tests.rig import Rig, faults, market
from tests.stream.service.chaos.audit import revalued
from tests.stream.service.chaos.output import as_table
from tests.support import ROOT, eventually
from tickvar.io.writing import json_rows
from tickvar.stream.kafka.clients import Clients, Cluster
from tickvar.stream.kafka.interface import RetriableKafkaError
from tickvar.stream.kafka.publisher import publish
from tickvar.stream.kafka.topics import TopicOptions, partitioner

STATE = "Read", "Write", "DescribeConfigs"
# As the docs of b3e49fd list them. They are promised, so this never changes.
RELEASED = {
    ("topic", "bars"): {"Read"},
    ("topic", "forecasts"): {"Read", "Write"},
    ("topic", "GROUP-dead-letters"): {"Write"},
    ("topic", "GROUP-state"): {*STATE},
    ("topic", "GROUP-symbols"): {*STATE},
    ("group", "GROUP"): {"Read"},
    ("transactional id", "GROUP-*"): {"Write"},
    ("topic", "positions"): {"Read"},
    ("topic", "portfolios"): {"Write"},
    ("topic", "events"): {"Write"},
    ("topic", "contributions"): {"Write"},
    ("topic", "GROUP-desk-state"): {*STATE},
    ("group", "GROUP-desk"): {"Read"},
}
OWN = "positions", "portfolios", "events", "contributions"
HELD = [{"portfolio": "book", "symbol": "S0", "quantity": 100}]
CHANGE = {"portfolio": "book", "symbol": "S1", "quantity": -40, "timestamp": "2024-01-01T00:10:00Z"}


def documented(optional):
    """The ACLs in the table of docs/admin.md, for a service with portfolios."""
    section = (ROOT / "docs" / "admin.md").read_text().split("## Permissions")[1].split("\n## ")[0]
    in_words = {
        "dead letters": ["GROUP-dead-letters"],
        "their rows, events and contributions": OWN[1:],
        "transactional ids with the prefix `GROUP-`": ["GROUP-*"],
    }
    acls = {}
    for row in re.findall(r"^\| (.*)\|$", section, re.MULTILINE)[1:]:
        resource, required, more, _ = (cell.strip() for cell in row.removeprefix("with portfolios: ").split("|"))
        kind = next((each for each in ("group", "transactional id") if each in resource), "topic")
        names = in_words.get(resource) or re.findall("`(.*?)`", resource) or [resource]
        if resource in ("every other topic above", "a topic that is missing"):
            names = [name for each, name in acls if each == "topic"]
        for name in names:
            operations = re.findall(r"\b[A-Z]\w+", f"{required} {more}" if optional else required)
            acls.setdefault((kind, name), set()).update(operations)
    return {resource: operations for resource, operations in acls.items() if operations}


@pytest.fixture(params=["kafka-python", "confluent"])
def rig(request, broker, tmp_path):
    with closing(Rig(broker.address, tmp_path, client=request.param)) as made:
        yield made
    for worker in made.workers:
        print(worker.log.read_text())


def named(rig, name):
    if name in OWN:
        return f"{name}-{rig.topics.bars}"
    return {"bars": rig.topics.bars, "forecasts": rig.topics.forecasts}.get(name) or name.replace(
        "GROUP", rig.topics.group
    )


def create(brokers, *topics):
    admin = AdminClient({"bootstrap.servers": brokers})
    for made in admin.create_topics(list(topics)).values():
        made.result()


def serve_as_guest(broker, rig, acls, *options):
    for (kind, name), operations in acls.items():
        broker.grant(kind, named(rig, name), *operations)
    pd.DataFrame(HELD).to_csv(book := rig.folder / "book.csv", index=False)
    topics = [f"--{each}-topic={named(rig, each)}" for each in OWN]
    return rig.serve(*options, "--positions", book, "--portfolio-wait", 1, *topics).ready()


def send_bars_and_a_stray(rig):
    """A change of position, twenty bars of two symbols, and then one more on the wrong partition."""
    bars = market(2, 21)[:-1]
    rig.send(CHANGE, topic=named(rig, "positions"))
    rig.publish(bars[:-1])
    rig.reader(rig.topics.forecasts, 2).read(40)
    rig.send(*json_rows(bars[-1:]), key=b"S0", partition=1 - partitioner(2)(b"S0"))
    return bars


def assert_books_kept(rig, bars):
    count = bars.timestamp.nunique()
    rows = as_table(rig.reader(named(rig, "portfolios"), 1).read(count))
    assert rows.pnl[1:].tolist() == pytest.approx(revalued(bars, [*HELD, CHANGE]).pnl.tolist())
    assert rig.reader(named(rig, "contributions"), 1).read(count)


def test_the_documented_acls_run_the_whole_service_over_scram_and_tls(broker, rig, fixed):
    login = broker.flags("SASL_SSL", "SCRAM-SHA-512", "guest")
    worker = serve_as_guest(broker, rig, documented(optional=True), *fixed, *login)
    eventually(lambda: worker.metric("desk_active")[""])
    bars = send_bars_and_a_stray(rig)
    assert not any(faults(rig.forecasts(len(bars)), bars).values())
    assert_books_kept(rig, bars)
    assert worker.metric("routed_bars_total") == {"": 1}
    assert worker.stop() == 0
    assert rig.dead_letters() == []
    assert not re.search("Grant|denied|sesame", worker.log.read_text())


def test_the_acls_that_the_docs_require_are_those_of_the_release():
    assert documented(optional=False) == RELEASED


def test_the_releases_topics_and_acls_serve_as_they_did_over_a_client_certificate(broker, rig, fixed):
    for name in (name for kind, name in RELEASED if kind == "topic"):
        config = {"cleanup.policy": "compact" if name.endswith(("state", "symbols")) else "delete"}
        partitions = 2 if name in ("bars", "forecasts", "GROUP-state") else 1
        create(broker.address, NewTopic(named(rig, name), partitions, config=config))
    worker = serve_as_guest(broker, rig, RELEASED, *fixed, "--no-create-topics", *broker.flags("SSL", user="guest"))
    rig.create_topics = lambda: None  # or the rig's readers would add those that the release did not have
    bars = send_bars_and_a_stray(rig)[:-1]
    assert [each["reason"] for each in rig.dead_letters(1)] == ["wrong_partition"]
    assert not any(faults(rig.forecasts(len(bars)), bars).values())
    assert_books_kept(rig, bars)
    assert worker.stop() == 0


def test_each_kind_of_login_publishes_and_a_missing_certificate_is_named(broker, rig):
    mechanisms = "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"
    logins = [broker.login(protocol, each) for protocol in ("SASL_PLAINTEXT", "SASL_SSL") for each in mechanisms]
    for login in [*logins, broker.login("SSL")]:
        publish(Clients(Cluster(**login, client=rig.client)), rig.topics.bars, [market(1, 2)], TopicOptions(2))
    assert len(rig.reader(rig.topics.bars, 2).read()) == 14
    without = {
        name: value for name, value in broker.login("SSL").items() if not name.startswith(("ssl_cert", "ssl_key"))
    }
    with pytest.raises(RetriableKafkaError, match="--ssl-cert"):
        Clients(Cluster(**without, client=rig.client)).admin()


def test_a_wrong_password_exits_2_and_says_so(broker, rig, fixed):
    worker = rig.serve(*fixed, *broker.flags("SASL_SSL", "SCRAM-SHA-256"), "--sasl-password", "shut-sesame")
    assert worker.ended() == 2
    assert "refused the user name or the password" in " ".join(worker.log.read_text().split())
    assert "sesame" not in worker.log.read_text()


def test_readyz_fails_within_15_s_when_a_dead_broker_stops_forecasts_and_they_resume(cluster, fixed, tmp_path):
    bars = market(4, 40)
    with (
        closing(Rig(cluster.direct, tmp_path)) as first,
        closing(Rig(cluster.direct, tmp_path, client="confluent")) as second,
    ):
        rigs = first, second
        for rig in rigs:  # with all three replicas needed, forecasts stop for as long as a broker is away
            forecasts = NewTopic(rig.topics.forecasts, 2, 3, config={"min.insync.replicas": "3"})
            create(cluster.direct, forecasts, NewTopic(rig.topics.bars, 2, replica_assignment=[[0, 1, 2], [1, 0, 2]]))
        workers = [rig.serve(*fixed) for rig in rigs]
        for rig, worker in zip(rigs, workers, strict=True):
            worker.ready()
            rig.publish(bars[:80])
            rig.forecasts(80)
        cluster.nodes[2].stop()
        for rig in rigs:
            rig.publish(bars[80:])
        # No bar waits, and so no forecast has stopped, until the feed has got through.
        deadline = time.monotonic() + 15
        for worker in workers:
            eventually(lambda worker=worker: worker.get("/readyz")[0] == 503, deadline - time.monotonic())
            assert worker.metric("latency_seconds_count") == {"": 80}
        cluster.start()
        for rig, worker in zip(rigs, workers, strict=True):
            assert not any(faults(rig.forecasts(160), bars).values())
            worker.ready()
