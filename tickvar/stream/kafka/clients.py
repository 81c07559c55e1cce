"""Kafka clients of either library, whose calls never hang and whose errors say what to do."""

import importlib
import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, cast

from tickvar.errors import InputError
from tickvar.stream.kafka.adapters.base import Client
from tickvar.stream.kafka.adapters.failures import explained
from tickvar.stream.kafka.cluster import Cluster
from tickvar.stream.kafka.interface import CALL_TIMEOUT, Admin, Member, Outgoing, Producer, Reader, RetriableKafkaError

__all__ = ["Clients", "Cluster"]

GRACE = 8.0  # seconds for all calls together, once asked to stop
CLOSE_TIMEOUT = 2.0
ADAPTERS = {"kafka-python": "kafka_python", "confluent": "confluent"}
DOING = {
    "connect": "connecting",
    "assign": "reading",
    "pause": "reading",
    "poll": "reading",
    "send": "publishing",
    "commit": "committing",
    "brokers": "listing brokers",
    "describe": "checking topics",
    "configs": "checking topics",
    "create": "creating a topic",
    "grow": "adding partitions",
    "starts": "reading offsets",
    "ends": "reading offsets",
    "committed": "reading offsets",
}


class Clients:
    """An `interface.Library`: that of `cluster.client`."""

    def __init__(self, cluster: Cluster, stop: threading.Event | None = None, group: str | None = None) -> None:
        """`group` is one that this user may see, for a library whose readers must name one."""
        self.cluster, self.stop = cluster, stop or threading.Event()
        self._give_up, self._group = math.inf, group
        cluster.check()
        if cluster.client not in ADAPTERS:
            raise InputError(f"--client is {cluster.client!r}. Give {' or '.join(ADAPTERS)}.")
        try:
            self._adapter = importlib.import_module(f"tickvar.stream.kafka.adapters.{ADAPTERS[cluster.client]}")
        except ModuleNotFoundError as error:
            if error.name != "confluent_kafka":
                raise
            raise InputError("--client confluent needs confluent-kafka. Install tickvar[confluent].") from None

    def reader(self, with_headers: bool = False) -> Reader:
        return cast(Reader, self._open(self._adapter.Reader(self.cluster, with_headers, self._group)))

    def member(self, group: str, topics: Sequence[str], session_timeout: float) -> Member:
        return cast(Member, self._open(self._adapter.Member(self.cluster, group, topics, session_timeout)))

    def producer(self, transactional_id: str | None = None) -> Producer:
        return cast(Producer, self._open(self._adapter.Producer(self.cluster, transactional_id)))

    def admin(self) -> Admin:
        return cast(Admin, self._open(self._adapter.Admin(self.cluster)))

    def _open(self, client: Client) -> "_Bounded":
        bounded = _Bounded(client, self._out_of_grace)
        try:
            bounded.connect()
        except BaseException:
            bounded.close()  # or its threads and sockets would stay
            raise
        return bounded

    def _out_of_grace(self) -> bool:
        if self.stop.is_set():
            self._give_up = min(self._give_up, time.monotonic() + GRACE)
        return time.monotonic() > self._give_up


class _Bounded:
    """A client on a thread of its own, which is abandoned if a call takes too long: some waits of a library never end.

    Calls run in turn, and so does closing, because librdkafka must not be closed in the middle of one.
    """

    def __init__(self, client: Client, out_of_grace: Callable[[], bool]) -> None:
        self._client, self._out_of_grace = client, out_of_grace
        self._calls: SimpleQueue[tuple[Callable[[], Any], SimpleQueue[Any]]] = SimpleQueue()
        threading.Thread(target=self._serve, name="tickvar-kafka", daemon=True).start()

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._client, name)
        if name not in DOING:  # it asks nothing of Kafka
            return method
        return lambda *given, **named: self._call(DOING[name], lambda: method(*given, **named))

    # The messages are made on the caller's thread, where an error in making them is not taken for Kafka's.
    def send(self, messages: Iterable[Outgoing]) -> None:
        self.__getattr__("send")([each for each in messages if len(each.values)])

    def commit(self, messages: Iterable[Outgoing], *given: Any, **named: Any) -> None:
        self.__getattr__("commit")([each for each in messages if len(each.values)], *given, **named)

    def close(self) -> None:
        if not self._client.closed:
            self._client.closed = True
            outcome: SimpleQueue[Any] = SimpleQueue()
            self._calls.put((self._client.close, outcome))
            with suppress(Empty):
                outcome.get(timeout=CLOSE_TIMEOUT)

    def _serve(self) -> None:
        while self._serve_one():
            pass

    def _serve_one(self) -> bool:
        work, outcome = self._calls.get()
        try:
            outcome.put(work())
        except (InputError, RetriableKafkaError) as error:
            outcome.put(error)
        except Exception as error:
            outcome.put(self._client.failure(error))
        return work != self._client.close

    def _call(self, doing: str, work: Callable[[], Any]) -> Any:
        client, outcome = self._client, SimpleQueue[Any]()
        client.check_open()
        self._calls.put((work, outcome))
        deadline = time.monotonic() + CALL_TIMEOUT
        while time.monotonic() < deadline:
            with suppress(Empty):
                result = outcome.get(timeout=0.25)
                if isinstance(result, Exception):
                    raise explained(result, client, doing)
                return result
            client.check_open()
            if self._out_of_grace() or client.is_stuck():
                break
        raise explained(client.failure(TimeoutError()), client, doing)
