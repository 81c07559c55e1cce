"""Whether the figures are current, and if not, why."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import pandas as pd

from tickvar.calendars.units import DAILY, DAY, HOUR, MINUTE, NAT, SECOND
from tickvar.server.data.symbols import SymbolHistory

CURRENT = ("live", "replay")


class FeedStatus(NamedTuple):
    state: str  # one of CURRENT; or starting, loading, behind, overdue, disconnected or ended
    message: str

    @property
    def is_current(self) -> bool:
        return self.state in CURRENT


class Latest(NamedTuple):
    """The feed's latest bar. The next is due by the median of the symbols that had it, as for the alerts."""

    start: int = NAT
    bar: int = 0
    next_start: int = NAT
    due: int = NAT

    @classmethod
    def of(cls, symbols: Sequence[SymbolHistory], grace: int | None) -> "Latest":
        symbols = [each for each in symbols if each.bar < DAILY] or symbols
        if not symbols:
            return cls()
        last = max(symbols, key=lambda each: each.time + each.bar)
        recent = [each for each in symbols if each.time + 2 * each.bar > last.time + last.bar]
        middle = sorted(recent, key=lambda each: each.next_time + each.bar)[(len(recent) - 1) // 2]
        return cls(last.time, last.bar, middle.next_time, middle.due(grace))

    @property
    def end(self) -> int:
        return self.start + self.bar


class Source(Protocol):
    grace: int | None  # the time that a bar is given to come, if not the usual
    portfolio_delay: float  # seconds by which portfolios may be behind their symbols

    def status(self, latest: Latest) -> FeedStatus: ...

    def unready(self) -> str | None:
        """Why rows that exist may be missing from the store."""

    def warnings(self) -> list[str]: ...


def duration(nanoseconds: float) -> str:
    """
    >>> duration(4.2e9), duration(200e9), duration(9e12), duration(3e14)
    ('4 s', '3 min', '2 h', '3 days')
    """
    for unit, name in ((DAY, "days"), (HOUR, "h"), (MINUTE, "min")):
        if nanoseconds >= 2 * unit:
            return f"{nanoseconds // unit:,.0f} {name}"
    return f"{max(nanoseconds, 0) // SECOND:.0f} s"


def local_time(time: int, zone: str) -> str:
    """
    >>> local_time(1736173800 * 10**9, "America/New_York")
    'Mon 6 Jan 2025, 09:30 EST'
    """
    local = pd.Timestamp(time, tz=zone)
    return f"{local:%a} {local.day} {local:%b %Y, %H:%M}{f':{local:%S}' * bool(local.second)} {local:%Z}"
