"""Committing transactions in order, each while the next is being worked out."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from tickvar.stream.kafka.interface import Membership, Outgoing
from tickvar.stream.service.counts import CommitCounts
from tickvar.stream.service.processor import Transaction
from tickvar.stream.service.session import WorkerSession


class Committer:
    """One that fails is raised by the next call, and none follows it.

    The partitions in memory may then be ahead of Kafka. Their tokens show that, so the next takeover loads them anew.
    """

    def __init__(
        self, session: WorkerSession, member: Membership, counts: CommitCounts, say: Callable[[str, str], None]
    ) -> None:
        self._session, self._member, self._counts, self._say = session, member, counts, say
        self._thread = ThreadPoolExecutor(1, "tickvar-commit")
        self._pending: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._thread.shutdown()
        if error is None:
            self.finish()

    def begin(self, transaction: Transaction) -> None:
        if transaction.changes:
            messages = list(self._session.output.messages(transaction))
            self.finish()
            self._pending = self._thread.submit(self._commit, transaction, messages)

    def check(self) -> None:
        """Raise if the last has failed, without waiting for it."""
        if self._pending and self._pending.done():
            self.finish()

    def finish(self) -> None:
        if self._pending:
            self._pending.result()
        self._pending = None

    def _commit(self, transaction: Transaction, messages: list[Outgoing]) -> None:
        session = self._session
        offsets = {each: at.committed() for each, at in transaction.progress.items() if each.topic in session.inputs}
        session.commit(messages, offsets, self._member)
        self._counts.add(transaction)
        for reason, count in Counter(each.reason for each in transaction.dead_letters).items():
            first = next(each for each in transaction.dead_letters if each.reason == reason)
            place = f"partition {first.origin.partition}, offset {first.origin.offset}"
            place += f", symbol {first.symbol!r}" if first.symbol else ""
            told = f"{count:,} to {session.topics.dead_letters} as {reason}, first {place}: {first.detail[:200]}"
            self._say(reason, told)
