"""Taking partitions over: their state, migrated if asked, and the offsets that go with it."""

import logging
import uuid
from collections.abc import Callable

from tickvar.stream.kafka.compacted import outgoing
from tickvar.stream.kafka.interface import Membership, Partition
from tickvar.stream.service.migration import migrated
from tickvar.stream.service.processor import Processor
from tickvar.stream.service.session import CommittedPosition, WorkerSession

log = logging.getLogger(__name__)


class _Abandoned(Exception):
    pass


def take_over(
    session: WorkerSession,
    processor: Processor,
    numbers: list[int],
    member: Membership,
    carries_on: Callable[[str], bool],
) -> list[int] | None:
    """Set the session's reader going, and give the partitions whose committed progress is out of date.

    None if it must be tried again: while another worker's transaction is undecided, or if the group has changed.
    `carries_on` is told what is being done, and may say no.
    """

    def check(doing: str) -> None:
        if not carries_on(doing) or session.member.poll(0) != member:
            raise _Abandoned

    starts, moved = dict[Partition, int](), set[int]()
    processor.clearances.clear()
    for number in numbers:
        try:
            check("Taking over partitions.")
            if not (position := session.position(number)):
                return None
            held = processor.partitions.get(number)
            if not (held and position.token and held.token == position.token):
                _restore(session, processor, number, position, member, check)
        except _Abandoned:
            return None
        state = processor.partitions[number]
        for each in (Partition(name, number) for name in session.inputs):
            committed = position.progress[each].offset if each in position.progress else None
            starts[each] = session.start(each, committed, state.positions[each.topic])
            state.advance(each.topic, starts[each])
            settled = position.progress[each].settled if each in position.progress else 0
            # Bars that waited may have gone with the state, and portfolios would wait for them.
            if starts[each] != (committed or 0) or (settled < starts[each] and not state.merge.size):
                moved.add(number)
    session.reader.assign(starts)
    return sorted(moved)


def _restore(
    session: WorkerSession,
    processor: Processor,
    number: int,
    position: CommittedPosition,
    member: Membership,
    check: Callable[[str], None],
) -> None:
    if number in processor.partitions:
        processor.release(number)
    records, config = session.state(number, position.state_end), session.config
    if position.token and not records:
        log.warning("Partition %d has an offset but no state. Its symbols start afresh.", number)

    def on_progress(done: int, total: int) -> None:
        check(f"Migrating partition {number}: {done:,} of {total:,} symbols.")

    if config.migrate and (
        updates := migrated(records, processor.core, session.topics, config.bar_options, on_progress)
    ):
        # Its offsets go with it, so that the broker refuses a worker that has lost the partition meanwhile.
        offsets = {each: at._replace(token=uuid.uuid4().hex).committed() for each, at in position.progress.items()}
        session.commit([outgoing(Partition(session.topics.state, number), updates)], offsets, member)
        records = {key: value for key, value in (records | dict(updates)).items() if value is not None}
    processor.load(number, records)
    processor.partitions[number].token = position.token
