"""Mends for faults of kafka-python 3.0.13. Only this file uses its private parts, for which it is pinned."""

import random
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.consumer.fetcher import Fetcher
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from tickvar.stream.kafka.adapters.base import HANDSHAKE_TIMEOUT, ms


class Connections(KafkaConnectionManager):
    """`report` is told how each attempt to connect ended: with an error, or None. `check` may end a bootstrap."""

    def __init__(self, report: Callable[[Exception | None], None], check: Callable[[], None], **settings: Any) -> None:
        settings |= {f"socket_connection_setup_timeout{end}_ms": ms(HANDSHAKE_TIMEOUT) for end in ("", "_max")}
        super().__init__(NetworkSelector(**settings), **settings)
        self._report, self._check = report, check
        self.cluster.config |= {"allow_auto_create_topics": False, "retry_backoff_ms": 20}  # settings never get here
        self.cluster.add_listener(self._drop_departed)
        self.network = KafkaNetClient(self._net, self)
        self.network.await_ready = partial(_is_ready, self.network.await_ready)

    def get_connection(self, node_id: Any, timeout_ms: float | None = None, **more: Any) -> Any:
        if not self.bootstrapped:
            self._check()
        known = self._conns.get(node_id)
        # Without its timeout, or one frozen broker would use up all the time that there is to bootstrap.
        connection = super().get_connection(node_id, **more)
        if connection is not known:
            connection.init_future.add_callback(lambda _: self._report(None)).add_errback(self._report)
        return connection

    def send(self, request: Any, node_id: Any = None, request_timeout_ms: float | None = None) -> Any:
        """A producer and a member look for a new coordinator only if the error is a lost connection."""
        answer = Future()

        def lost(error: Exception) -> None:
            silent = isinstance(error, errors.RetriableError) and not isinstance(error, errors.KafkaConnectionError)
            answer.failure(errors.KafkaConnectionError(error) if silent else error)

        try:
            super().send(request, node_id, request_timeout_ms).add_callback(answer.success).add_errback(lost)
        except errors.UnknownBrokerIdError as error:
            answer.failure(errors.KafkaConnectionError(error))
        return answer

    def least_loaded_node(self) -> Any:
        """The library would never go back to --brokers, even if all that it has since heard of are down."""
        node = super().least_loaded_node()
        return random.choice(self.cluster.bootstrap_brokers()).node_id if node is None else node

    def shut(self) -> None:
        self._net.stop()  # first, since sockets are not safe to close under the thread that serves them
        self.network.close()

    def refresh(self) -> None:
        with suppress(errors.RetriableError):
            self.run(self.wait_for, self.cluster.request_update(), ms(HANDSHAKE_TIMEOUT))

    async def _build_transport(self, node: Any, timeout_at: float) -> Any:
        building = self.call_soon(super()._build_transport, node, timeout_at)
        try:  # a TLS handshake has no timeout of its own
            transport = await self.wait_for(building, ms(max(timeout_at - time.monotonic(), 0)))
        except errors.KafkaTimeoutError:
            building.add_callback(lambda late: late.close())
            raise
        transport._sock_recv = partial(_receive, transport._sock)
        return transport

    def _drop_departed(self, cluster: Any) -> None:
        """A request to join a group would wait for minutes on a coordinator that is frozen."""
        present = {str(broker.node_id) for broker in cluster.brokers()}
        for name, connection in list(self._conns.items()):
            if not cluster.is_bootstrap(name) and str(name).removeprefix("coordinator-") not in present:
                connection.close(errors.KafkaConnectionError("The broker has left the cluster"))


def _is_ready(await_ready: Callable[..., bool], node: Any, timeout_ms: float) -> bool:
    """If this raises, the producer forgets the transaction's request, and its caller waits for ever."""
    try:
        return await_ready(node, timeout_ms)
    except errors.KafkaConnectionError:
        return False


def _receive(socket: Any) -> tuple[bytes, Exception | None]:
    """The library drops what a broker says just before it hangs up, such as that the password is wrong."""
    parts = []
    try:
        while part := socket.recv(2**18):
            parts.append(part)
        error = errors.KafkaConnectionError("socket disconnected")
    except (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
        error = None
    except OSError as cause:
        error = errors.KafkaConnectionError(cause)
    return b"".join(parts), None if parts else error


class _Records(Fetcher.PartitionRecords):
    def _contains_abort_marker(self, batch: Any) -> bool:
        """Compaction empties a marker once its transaction has no messages left. Java reads it so too (KAFKA-7467)."""
        return bool(batch.records_count and super()._contains_abort_marker(batch))


class Consumer(KafkaConsumer):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._fetcher.PartitionRecords = _Records
        self._joining: Any = None

    def offset(self, partition: tuple[str, int]) -> int:
        """`position`, without its requests."""
        return int(self._subscription.assignment[partition].position.offset)

    def take_part(self, seconds: float) -> bool:
        """The part of `poll` that keeps up a membership, with no fetching. True unless the group is rebalancing."""
        coordinator = self._coordinator
        if self._cluster.unauthorized_topics:  # which would only be logged
            raise errors.TopicAuthorizationFailedError(self._cluster.unauthorized_topics)
        if (self._joining or coordinator.need_rejoin()) and not self._net.run(self._join, ms(seconds)):
            return False
        coordinator.poll_heartbeat()
        return bool(coordinator.stable())

    def leave(self, seconds: float) -> None:
        self._coordinator.close(autocommit=False, timeout_ms=ms(seconds))

    async def _join(self, timeout_ms: int) -> bool:
        """One join goes on between polls. The library would start again if it ended between two, and rebalance anew."""
        if not self._joining:
            self._coordinator.request_rejoin()  # or a join that new metadata began is never finished
            self._joining = self._manager.call_soon(self._coordinator.ensure_active_group_async)
        with suppress(errors.KafkaTimeoutError):
            await self._manager.wait_for(self._joining, timeout_ms)
        if not self._joining.is_done:
            return False
        joined, self._joining = self._joining, None
        return bool(await joined)


class Producer(KafkaProducer):
    """The library's own calls for these wait without limit, so these give what to wait on."""

    def start_offsets(self, offsets: dict[Any, Any], member: Any) -> Any:
        return self._woken(self._transaction_manager.send_offsets_to_transaction(offsets, member))

    def start_commit(self) -> Any:
        return self._woken(self._transaction_manager.begin_commit())

    def start_fencing(self) -> Any:
        return self._woken(self._transaction_manager.initialize_transactions())

    def _woken(self, result: Any) -> Any:
        self._sender.wakeup()
        return result

    def flushed(self, seconds: float) -> bool:
        with suppress(errors.KafkaTimeoutError):
            self.flush(seconds)
            return True
        return False

    def check(self) -> None:
        """Raise what has spoiled the transaction. Other calls would give only its text."""
        if error := self._transaction_manager.last_error:
            raise error

    def abandon(self) -> None:
        self._sender.force_close()  # `close` alone raises on unsent messages, and leaves the thread running
        self._sender.join(1)
        self._unregister_cleanup()
        self._closed = True


class Admin(KafkaAdminClient):
    def ask(self, request: Any, group: str | None = None) -> Any:
        """For requests whose options or errors the library leaves out. One about a group goes to its coordinator."""
        node = None if group is None else self._manager.run(self._find_coordinator_id, group)
        return self._manager.run(self._manager.send, request, node)

    def forget_brokers(self) -> None:
        """It would never look for the controller or a coordinator again."""
        self._controller_id = None
        self._manager.cluster._coordinators.clear()
        self._manager.cluster.request_update()
