"""A thread that keeps the status up to date, and renders each view that is open once for all its readers."""

import logging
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

log = logging.getLogger(__name__)

LOOK_EVERY, HEARTBEAT = 0.03, 1.0  # seconds
MAX_BURST = 0.5  # seconds for which rows that keep coming put off the next summary


class Monitor:
    """While it fails, streams get no status, and every page then says that it has lost its connection."""

    def __init__(self, store: Store, source: Source) -> None:
        self._store, self._summariser = store, Summariser(store, source)
        self.feed, self.status = FeedStatus("starting", "Starting."), dict[str, Any]()
        self._status_event = b""
        self._readers: Counter[Address] = Counter()
        self._views: dict[Address, tuple[object, bytes]] = {}  # each with the revision of what it shows
        self._summary: Summary | None = None
        self._summarised, self._changed, self._seen = -math.inf, math.inf, store.counts()

    @contextmanager
    def running(self) -> Iterator[None]:
        def run() -> None:
            last = ""
            while not stop.wait(LOOK_EVERY):
                try:
                    self._turn()
                except Exception as error:  # the next rows or state may well do
                    if repr(error) != last:
                        log.warning("The dashboard's status cannot be worked out: %r", error)
                    last = repr(error)
                    self.feed = FeedStatus("disconnected", "The dashboard has failed. See its log.")
                    self.status = self.status | _of_feed(self.feed) | {"grade": "unknown"}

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
        addresses, counts, now = list(self._readers), self._store.counts(), time.monotonic()
        is_coming, self._seen = counts != self._seen, counts
        self._changed = min(self._changed, now) if is_coming else self._changed
        if (is_coming or self._store.state.is_opening) and self._summary and 0 <= now - self._changed < MAX_BURST:
            return
        if not self._summary or self._changed < math.inf or now - self._summarised > HEARTBEAT / 2:
            self._summary, self._changed, self._summarised = self._summariser.summary(), math.inf, time.monotonic()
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


def _of_feed(feed: FeedStatus) -> dict[str, Any]:
    return {"time": round(time.time(), 3), "current": feed.is_current, "state": feed.state, "message": feed.message}


def _status(summary: Summary) -> dict[str, Any]:
    latest, (grade, words) = summary.latest, headline(summary)
    has_bars, limits = latest.start != NAT, Counter(each["state"] for each in summary.limits)
    states = Counter(summary.states.values())
    return {
        **_of_feed(summary.feed),
        "latest_bar": pd.Timestamp(latest.start, tz="UTC").isoformat().replace("+00:00", "Z") if has_bars else None,
        "age_seconds": round((time.time_ns() - latest.end) / SECOND, 1) if has_bars else None,
        "grade": grade,
        "headline": words,
        "limits": {state: limits[state] for state in ("breached", "warning")},
        "symbols": {state: states[state] for state in ("trading", "closed", "late", "stale", "unpriced", "inactive")},
        "warnings": summary.warnings,
    }
