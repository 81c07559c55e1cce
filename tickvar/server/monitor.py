"""A thread that keeps the status up to date, and renders each view that is open once for all its readers."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from tickvar.calendars.units import NAT, SECOND
from tickvar.server.data.feed import FeedStatus, Source
from tickvar.server.data.store import Store
from tickvar.server.data.summary import Summariser, Summary
from tickvar.server.page.overview import headline
from tickvar.server.page.views import Address, rendered, revision
from tickvar.server.streams import changes, event

LOOK_EVERY, HEARTBEAT = 0.1, 1.0  # seconds


class Monitor:
    """If it should ever stop, so does the status, and every page then says that it has lost its connection."""

    def __init__(self, store: Store, source: Source) -> None:
        self._store, self._summariser = store, Summariser(store, source)
        self.feed, self.status = FeedStatus("starting", "Starting."), dict[str, Any]()
        self._status_event = b""
        self._readers: Counter[Address] = Counter()
        self._views: dict[Address, tuple[object, bytes]] = {}  # each with the revision of what it shows
        self._summary: Summary | None = None
        self._summarised, self._counts = -math.inf, (0, 0, 0, 0)

    @contextmanager
    def running(self) -> Iterator[None]:
        def run() -> None:
            while not stop.wait(LOOK_EVERY):
                self._turn()

        stop = threading.Event()
        self._turn()
        (thread := threading.Thread(target=run, name="tickvar-monitor", daemon=True)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join(2)

    def is_alive(self) -> bool:
        return time.monotonic() - self._summarised < 60

    def statuses(self) -> Callable[[], bytes]:
        return changes(lambda: self._status_event)

    @contextmanager
    def views(self, address: Address) -> Iterator[Callable[[], bytes]]:
        self._readers[address] += 1
        try:
            yield changes(lambda: self._views.get(address, (None, b""))[1])
        finally:
            self._readers -= Counter([address])

    def _turn(self) -> None:
        store, addresses = self._store, list(self._readers)
        counts = store.symbols.count, store.portfolios.count, store.event_count, store.state.revision
        if not self._summary or counts != self._counts or time.monotonic() - self._summarised > HEARTBEAT / 2:
            self._summary, self._counts, self._summarised = self._summariser.summary(), counts, time.monotonic()
            self.feed, self.status = self._summary.feed, _status(self._summary)
            self._status_event = event("status", self.status)
        self._views = {each: view for each, view in self._views.items() if each in addresses}
        # New ones first, and then those that have waited longest.
        for address in [*(each for each in addresses if each not in self._views), *self._views]:
            self._render(address, self._summary)
            if time.monotonic() - self._summarised > HEARTBEAT:  # the status must not wait for many views
                break

    def _render(self, address: Address, summary: Summary) -> None:
        shown, old = self._views.get(address, (None, b""))
        if (current := revision(address, self._store, summary)) == shown:
            return
        new = event("view", rendered(address, self._store, summary))
        others = {each: view for each, view in self._views.items() if each != address}
        self._views = others | {address: (current, old if new == old else new)}


def _status(summary: Summary) -> dict[str, Any]:
    latest, (grade, words) = summary.latest, headline(summary)
    has_bars, limits = latest.start != NAT, Counter(each["state"] for each in summary.limits)
    states = Counter(summary.states.values())
    return {
        "time": round(time.time(), 3),
        "current": summary.feed.is_current,
        "state": summary.feed.state,
        "message": summary.feed.message,
        "latest_bar": pd.Timestamp(latest.start, tz="UTC").isoformat().replace("+00:00", "Z") if has_bars else None,
        "age_seconds": round((time.time_ns() - latest.end) / SECOND, 1) if has_bars else None,
        "grade": grade,
        "headline": words,
        "limits": {state: limits[state] for state in ("breached", "warning")},
        "symbols": {state: states[state] for state in ("trading", "closed", "late", "stale", "unpriced", "inactive")},
        "warnings": summary.warnings,
    }
