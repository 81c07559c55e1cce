"""A replay as the dashboard's source. Its time is the data's."""

import math
import time
from collections.abc import Callable

import pandas as pd

from tickvar.calendars.units import NAT, SECOND
from tickvar.io.writing import json_rows
from tickvar.portfolio.batch import PortfolioBatch
from tickvar.portfolio.tables import Tables
from tickvar.replay.pacing import LONGEST_GAP
from tickvar.server.data.feed import FeedStatus, Latest, duration, local_time
from tickvar.server.data.store import EVENT, FORECAST, PORTFOLIO, Store

OnRows = Callable[[pd.DataFrame], None]

MAX_PAUSE = 3.0  # seconds, beyond the longest that pacing waits


class ReplaySource:
    grace: int | None = None
    portfolio_delay = math.inf  # they run in the same thread

    def __init__(self, zone: str, speed: float, portfolios: PortfolioBatch | None, title: str = "Replay") -> None:
        self.store, self.has_ended = Store(zone), False
        self._speed, self._title, self._moved = speed, title, time.monotonic()
        if portfolios:
            self.store.state.engine, self.store.state.lock = portfolios.engine, portfolios.lock
            portfolios.listeners.append(self._add_tables)

    def after(self, other: OnRows) -> OnRows:
        """A function that takes the symbols' rows, for `other` and for the store."""

        def both(rows: pd.DataFrame) -> None:
            other(rows)
            self.store.add(FORECAST, json_rows(rows))
            self._moved = time.monotonic()

        return both

    def end(self) -> None:
        self.has_ended = True

    def status(self, latest: Latest) -> FeedStatus:
        if latest.start == NAT:
            waiting = "has ended with no bar" if self.has_ended else "is starting. A first start compiles for minutes"
            return FeedStatus("ended" if self.has_ended else "starting", f"The replay {waiting}.")
        bar, pause = local_time(latest.start, self.store.zone), time.monotonic() - self._moved
        if self.has_ended:
            return FeedStatus("ended", f"The replay has ended. These are its last figures, of {bar}.")
        if pause > MAX_PAUSE + (LONGEST_GAP * latest.bar / SECOND / self._speed if self._speed else 0):
            return FeedStatus("overdue", f"The replay has had no bar for {duration(pause * SECOND)}. The last: {bar}.")
        pace = f" at {self._speed:,g} times real time" if self._speed else ""
        return FeedStatus("replay", f"{self._title}{pace}. The latest bar: {bar}.")

    def unready(self) -> str | None:
        return None if self.store.symbols.count else "The replay has given no row yet."

    def warnings(self) -> list[str]:
        return []

    def _add_tables(self, tables: Tables) -> None:
        self.store.add(PORTFOLIO, json_rows(tables.rows))
        self.store.add(EVENT, json_rows(tables.events) if tables.has_events else ())
        self.store.state.revision += 1
