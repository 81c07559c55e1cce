"""Choosing a library, and the bounds on its calls."""

import gc
import logging
import socket
import sys
import threading
import time
import tomllib
from importlib.metadata import version
from pathlib import Path

import psutil
import pytest
from packaging.requirements import Requirement

from deploy.broker import free_port
from tests.stream.kafka.contract import both_clients, unique, until
from tickvar.errors import InputError
from tickvar.stream.kafka import clients as bounds
from tickvar.stream.kafka.adapters import base
from tickvar.stream.kafka.clients import Clients, Cluster
from tickvar.stream.kafka.interface import RetriableKafkaError


def test_a_client_that_is_unknown_or_not_installed_is_refused(monkeypatch):
    with pytest.raises(InputError, match="Give kafka-python or confluent"):
        Clients(Cluster("127.0.0.1:1", client="rdkafka"))
    for name in [each for each in sys.modules if ".adapters.confluent" in each]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    with pytest.raises(InputError, match=r"Install tickvar\[confluent\]"):
        Clients(Cluster("127.0.0.1:1", client="confluent"))


def test_only_the_versions_that_are_tested_can_be_installed():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    listed = project["dependencies"] + project["optional-dependencies"]["confluent"]
    wanted = {each.name: each for each in map(Requirement, listed)}
    assert str(wanted["kafka-python"].specifier) == f"=={version('kafka-python')}"
    assert wanted["kafka-python"].extras == {"lz4", "snappy", "zstd"}
    versions = ["2.15.9", version("confluent-kafka"), "2.17.0"]
    assert list(wanted["confluent-kafka"].specifier.filter(versions)) == versions[1:2]


@both_clients
def test_a_silent_broker_does_not_delay_stopping(client, monkeypatch):
    monkeypatch.setattr(bounds, "GRACE", 0.1)
    monkeypatch.setattr(bounds, "CLOSE_TIMEOUT", 0.1)
    monkeypatch.setattr(base, "CONNECT_TIMEOUT", 60)
    threads = threading.active_count()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        clients, began = Clients(Cluster(f"127.0.0.1:{silent.getsockname()[1]}", client=client)), time.monotonic()
        clients.stop.set()
        with pytest.raises(RetriableKafkaError):
            clients.admin()
        assert time.monotonic() - began < bounds.CALL_TIMEOUT / 2
        until(lambda: threading.active_count() <= threads, 15)


@both_clients
def test_no_thread_or_socket_outlives_its_client(broker, client, monkeypatch):
    monkeypatch.setattr(logging.getLogger("kafka"), "propagate", False)  # or pytest keeps the errors that are logged
    gc.collect()
    process, kept = psutil.Process(), []
    threads, files = process.num_threads(), process.num_fds()

    def makers(address):
        clients = Clients(Cluster(address, client=client))
        return clients.admin, clients.reader, lambda: clients.producer(unique()), lambda: clients.member("g", ["t"], 6)

    for make in makers(broker.address):
        kept.append(make())
        kept[-1].close()
        kept[-1].close()
    with pytest.raises(RetriableKafkaError, match="closed"):
        kept[0].brokers()
    monkeypatch.setattr(base, "CONNECT_TIMEOUT", 0.2)
    for make in makers(f"127.0.0.1:{free_port()}"):
        with pytest.raises(RetriableKafkaError):
            make()
    until(lambda: process.num_threads() <= threads, 15)
    gc.collect()  # a socket that was refused lasts as long as its error
    assert process.num_fds() <= files
