"""A timestamp in the wrong month or year. If it stood, every bar after it would be late.

A real halt looks the same, so the bar is taken. But the state before it is kept for a few bars, and is put back if
one of those belongs before the leap. The service cannot take a row back, and holds such a bar instead.
"""

import logging

import pandas as pd

from tickvar.calendars.units import DAY
from tickvar.stream.layout import Layout
from tickvar.stream.reference import conform
from tickvar.stream.refit.schedule import RefitScheduler
from tickvar.stream.symbol import SymbolState

log = logging.getLogger(__name__)

UNDO_BARS = 10
YEAR = 300 * DAY  # or so


class Leaps:
    def __init__(self, refits: RefitScheduler, layout: Layout) -> None:
        self._refits, self._layout = refits, layout
        self.is_on = True
        self.before: dict[str, SymbolState] = {}

    def settle(self, symbol: SymbolState, time: int) -> bool:
        """For a bar whose status is LEAP. If this is true, it is to be given again; if not, it is late."""
        head, name = symbol.head, symbol.name
        if time > head.time:
            if self.is_on:
                self.before[name] = self._layout.new_symbol(name)
                self.before[name].copy_from(symbol)
            if time - head.time > YEAR and head.sessions.bar:
                log.warning("%r leaps from %s to %s. Check the year.", name, _spelled(head.time), _spelled(time))
            head.undo_until = head.bars + (UNDO_BARS if self.is_on else 1)
            return True
        if name in self.before and time > self.before[name].head.time and time < head.time - 7 * DAY:
            earlier = self.before.pop(name)
        elif self.is_on and head.bars == 1 and time < head.time - YEAR:
            conform(self._layout, earlier := self._layout.new_symbol(name))
        else:
            return False
        log.warning("%r goes back from %s to %s, so the leap is undone.", name, _spelled(head.time), _spelled(time))
        self._refits.forget(name)
        symbol.copy_from(earlier)
        return True

    def expire(self, symbol: SymbolState) -> None:
        if symbol.head.bars >= symbol.head.undo_until:
            self.before.pop(symbol.name, None)


def _spelled(time: int) -> str:
    return pd.Timestamp(time, tz="UTC").isoformat()
