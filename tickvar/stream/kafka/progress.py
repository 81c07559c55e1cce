"""How far the workers have come, as their committed offsets tell it."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from tickvar.stream.kafka.interface import Admin, Committed, Offsets, Partition


class Progress(NamedTuple):
    """An offset, with what its metadata holds.

    >>> Progress.of(Progress(7, "abc", 1500, 5).committed()), Progress.of(Committed(7, "abc")).settled
    (Progress(offset=7, token='abc', sent=1500, settled=5), 7)
    """

    offset: int  # every bar below it has been forecast, refused, routed, or saved while it waits for others
    token: str  # of the state that goes with it. While it is still there, no other worker has moved the state on.
    sent: int  # the Kafka timestamp of the last message below it
    settled: int  # no bar below this offset still waits

    @classmethod
    def of(cls, committed: Committed) -> "Progress":
        token, *rest = committed.metadata.split(" ")
        is_ours = len(rest) == 2 and all(each.lstrip("-").isdecimal() for each in rest)
        return cls(committed.offset, token, *(map(int, rest) if is_ours else (0, committed.offset)))

    def committed(self) -> Committed:
        return Committed(self.offset, f"{self.token} {self.sent} {self.settled}")


def progress_of(admin: Admin, group: str, partitions: Collection[Partition]) -> dict[Partition, Progress]:
    """A worker commits the offset that it starts from unless that is 0, so a partition with none is at 0."""
    committed = admin.committed(group, partitions) or {}
    return {each: Progress.of(committed.get(each, Committed(0))) for each in partitions}


class Barrier:
    """Tells when every bar that had been published at its making has been forecast or refused, wherever it went."""

    def __init__(self, admin: Admin, group: str, bars: Sequence[Partition], routed: Sequence[Partition]) -> None:
        self._admin, self._group, self._routed = admin, group, routed
        self._ends: Offsets = admin.ends(bars)

    def is_passed(self) -> bool:
        while self._ends:
            reached = progress_of(self._admin, self._group, self._ends)
            self._ends = {each: end for each, end in self._ends.items() if reached[each].settled < end}
            if self._ends:
                return False
            if self._routed:
                self._ends, self._routed = self._admin.ends(self._routed), ()
        return True
