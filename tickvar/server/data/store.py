"""All the rows that the dashboard holds."""

import logging
from collections import deque
from collections.abc import Callable, Iterable

import orjson

from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.server.data.fields import Row
from tickvar.server.data.history import Histories, History, time_of
from tickvar.server.data.portfolios import PortfolioState
from tickvar.server.data.symbols import SymbolHistory

log = logging.getLogger(__name__)

SYMBOL_BYTES, PORTFOLIO_BYTES = 250_000_000, 50_000_000
MAX_EVENTS = 5000
FORECAST, PORTFOLIO, EVENT = KINDS = ("forecast", "portfolio", "event")


class Store:
    """One thread adds to it, and any may read."""

    def __init__(self, zone: str) -> None:
        self.zone = zone
        self.symbols = Histories("symbol", SYMBOL_BYTES, lambda name: SymbolHistory(name, zone))
        self.portfolios = Histories("portfolio", PORTFOLIO_BYTES, History)
        self.state = PortfolioState()
        self.event_count = self.unreadable = 0
        self.on_rows: Callable[[str, list[Row]], None] | None = None  # given their kind, as they come
        self._events: deque[Row] = deque(maxlen=MAX_EVENTS)

    def add(self, kind: str, messages: Iterable[bytes | None], are_new: bool = True) -> None:
        """Each message is a row or an array of rows, as JSON."""
        add = {FORECAST: self.symbols.add, PORTFOLIO: self.portfolios.add, EVENT: self._add_event}[kind]
        for message in messages:
            try:
                rows = orjson.loads(message or b"")
                for row in (rows := rows if isinstance(rows, list) else [rows]):
                    add(row)
            except (ValueError, LookupError, TypeError, OverflowError, InputError):
                if not self.unreadable:
                    log.warning("A message is no %s row, and is passed over: %r", kind, (message or b"")[:100])
                self.unreadable += 1
                continue
            if are_new and self.on_rows:
                self.on_rows(kind, rows)

    def counts(self) -> tuple[int, ...]:
        """They change whenever anything else does."""
        return self.symbols.count, self.portfolios.count, self.event_count, self.state.revision

    def events(self, portfolio: str | None = None) -> list[Row]:
        """The newest first."""
        own = (each for each in reversed(list(self._events)) if portfolio in (None, each["portfolio"]))
        return sorted(own, key=lambda each: time_of(each["timestamp"]), reverse=True)

    def _add_event(self, row: Row) -> None:
        is_known = row["event"] in ("warning", "breached", "cleared") and isinstance(row["portfolio"], str)
        if not is_known or time_of(row["timestamp"]) == NAT:
            raise ValueError("it is no event of a limit")
        self._events.append(row)
        self.event_count += 1
