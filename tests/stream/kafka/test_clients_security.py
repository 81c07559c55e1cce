"""Logins and permissions, for both libraries, on Apache Kafka."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from deploy.broker import free_port
from deploy.secured import PASSWORD, SCRAM
from tests.stream.kafka.contract import Opened, both_clients, outgoing, read_all, unique, until
from tickvar.errors import InputError
from tickvar.stream.kafka.adapters import base
from tickvar.stream.kafka.clients import ADAPTERS
from tickvar.stream.kafka.interface import Committed, ForbiddenError, Partition, RetriableKafkaError

LOGINS = [(protocol, mechanism) for protocol in ("SASL_PLAINTEXT", "SASL_SSL") for mechanism in ("PLAIN", *SCRAM)]


def refusal(cluster, kind="admin"):
    with Opened(**cluster) as clients, pytest.raises((InputError, RetriableKafkaError)) as raised:
        getattr(clients, kind)()
    assert PASSWORD not in str(raised.value)
    return raised.value


@both_clients
def test_each_login_works_and_a_wrong_password_says_so(broker, client, capfd):
    for login in [*LOGINS, ("SSL",)]:
        with Opened(**broker.login(*login), client=client) as clients:
            assert clients.admin().brokers() == 1
    for login, kind in zip(LOGINS, ["admin", "reader", "producer"] * 2, strict=True):
        error = refusal(broker.login(*login) | {"sasl_password": PASSWORD * 2, "client": client}, kind)
        assert isinstance(error, InputError)
        assert "refused the user name or the password" in str(error)
    assert capfd.readouterr().err == ""


def test_a_connection_that_fails_is_retriable_and_has_a_hint(broker, capfd, monkeypatch):
    monkeypatch.setattr(base, "CONNECT_TIMEOUT", 4)
    sasl, mutual, plain = broker.login("SASL_SSL"), broker.login("SSL"), {"brokers": broker.address}
    cases = [
        (sasl | {"brokers": f"127.0.0.1:{free_port()}"}, "refused"),
        (sasl | {"ssl_ca": None}, "--ssl-ca"),
        (mutual | {"ssl_cert": None, "ssl_key": None}, "--ssl-cert"),
        (sasl | plain, "--security-protocol"),
        ({"brokers": sasl["brokers"]}, "--security-protocol"),
        ({"brokers": broker.login()["brokers"]}, "--security-protocol"),
    ]
    cases = [(cluster | {"client": client}, hint) for cluster, hint in cases for client in ADAPTERS]
    with ThreadPoolExecutor(len(cases)) as pool:
        errors = list(pool.map(refusal, [cluster for cluster, _ in cases]))
    for error, (cluster, hint) in zip(errors, cases, strict=True):
        assert isinstance(error, RetriableKafkaError), cluster
        assert hint in str(error).lower(), cluster
    for client in ADAPTERS:
        assert "--security-protocol" in str(refusal(broker.login() | plain | {"client": client}))
    assert capfd.readouterr().err == ""


@both_clients
def test_a_missing_permission_is_named(broker, client):
    bars, rows, hidden, group, name = (unique() for _ in range(5))
    partition = Partition(bars, 0)

    def denied(resource):
        return pytest.raises(ForbiddenError, match=f"for the {resource} while")

    def poll(topic):
        reader = guest.reader()
        reader.assign({Partition(topic, 0): 0})
        until(lambda: reader.poll(0.1), 15)

    with Opened(brokers=broker.address) as owner, Opened(**broker.login(user="guest"), client=client) as guest:
        for each in (bars, rows, hidden):
            owner.admin().create(each, 1, None, {})
        owner.producer().send(outgoing(bars, [b"bar"]))
        broker.grant("topic", bars, "Describe")
        broker.grant("topic", rows, "Write")
        admin = guest.admin()
        assert admin.describe([bars, hidden]) == {bars: (1, 1, {"DESCRIBE"})}
        for call in admin.configs, lambda topic: admin.grow(topic, 2), poll:
            for topic in (bars, hidden):
                with denied(f"topic {topic}"):
                    call(topic)
        with denied(f"topic {hidden}x"):
            admin.create(f"{hidden}x", 1, None, {})
        with denied(f"topic {hidden}"):
            admin.ends([partition, Partition(hidden, 0)])
        with denied(f"group {group}"):
            admin.committed(group, [partition])
        with denied(f"group {group}"):
            guest.member(group, [bars], 6).poll(15)
        with denied(f"transactional id {name}"):
            guest.producer(name)

        broker.grant("transactional id", name, "Write")
        broker.grant("topic", bars, "Read")
        assert read_all(guest.reader(), admin, partition) == [b"bar"]  # which needs no group
        for topic in (bars, hidden):
            with denied(f"topic {topic}"):
                guest.producer().send([*outgoing(rows, [b"row"]), *outgoing(topic, [b"row"])])
            with denied(f"topic {topic}"):
                guest.producer(name).commit([*outgoing(rows, [b"row"]), *outgoing(topic, [b"row"])], {}, None)

        broker.grant("group", group, "Read")
        with denied(f"topic {hidden}"):
            member = guest.member(group, [bars, hidden], 6)
            until(lambda: member.poll(0.1) and False, 15)
        member.close()
        member = guest.member(group, [bars], 6)
        membership = until(lambda: member.poll(1))
        guest.producer(name).commit(outgoing(rows, [b"row"]), {partition: Committed(1)}, membership)
        assert until(lambda: guest.admin().committed(group, [partition], True)) == {partition: (1, "")}
