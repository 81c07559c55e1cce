"""The portfolios as they stand: from their engine, or failing that from their latest rows."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pandas as pd

from tickvar.calendars.units import NAT
from tickvar.portfolio.engine import PortfolioEngine
from tickvar.portfolio.status import ONE_BAR, portfolio_statuses
from tickvar.reporting.portfolio_tables import Status
from tickvar.server.data.fields import Fields, Row, number_in
from tickvar.server.data.history import History
from tickvar.stats.kupiec import kupiec

NEAR = 0.8  # of a limit whose own warning level is unknown
MAX_WAIT = 5.0  # seconds, for an engine that is busy


class UnavailableError(Exception):
    """There are no portfolios to ask, at least for now."""


class PortfolioState:
    """A replay's own engine, with the lock that it holds while it runs; or a committed state, which never changes."""

    def __init__(self) -> None:
        self.engine: PortfolioEngine | None = None
        self.lock: threading.Lock | None = None
        self.revision = self._read = 0  # its source raises the first after each change
        self.is_opening = False  # a newer state, which is about to take the engine's place
        self.statuses: list[Status] = []
        self.time = NAT  # that the statuses have reached

    @contextmanager
    def opened(self) -> Iterator[PortfolioEngine]:
        with self._held(MAX_WAIT) as engine:
            if not engine or engine.time == NAT:
                raise UnavailableError("No portfolio has had a forecast. Give the replay or the service --positions.")
            yield engine

    def refresh(self) -> None:
        """Bring the statuses up to date, unless the engine is busy."""
        if self._read != (revision := self.revision):
            with suppress(UnavailableError), self._held(0.1) as engine:
                self.statuses, self.time = (portfolio_statuses(engine), engine.time) if engine else ([], NAT)
                self._read = revision

    @contextmanager
    def _held(self, seconds: float) -> Iterator[PortfolioEngine | None]:
        if self.lock and not self.lock.acquire(timeout=seconds):
            raise UnavailableError("The portfolios are busy, as they are while a first start compiles. Try again.")
        try:
            yield self.engine
        finally:
            if self.lock:
                self.lock.release()


def status_of(history: History) -> Status:
    """As much of one of `portfolio_statuses` as a row holds: no positions, and only the most used limit."""
    row = history.latest()
    amounts = {name: number_in(row, name) for name in ("gross", "net", "day_loss", "limit", "utilisation")}
    measure = str(row.get("limit_measure") or history.fields.first_vars[0])
    is_near, value = amounts["utilisation"] >= NEAR, amounts["limit"] * amounts["utilisation"]
    limit = {name: amounts[name] for name in ("limit", "utilisation")} | {"measure": measure, "breaches": math.nan}
    standing = {"state": "breached" if row.get("breached") else "warning" if is_near else "clear", "warn_at": None}
    limits = [limit | standing | {"partial": bool(row.get("partial")), "value": value}]
    return amounts | {
        "portfolio": history.name,
        "parent": str(row.get("parent") or "") or None,
        "currency": None,
        "timestamp": pd.Timestamp(history.time, tz="UTC").isoformat(),
        "ready": bool(row.get("ready")),
        "limits": limits if amounts["limit"] > 0 else [],
        "figures": _figures(row, history.fields),
        "scenarios": {},
        "positions": [],
    }


def _figures(row: Row, fields: Fields) -> list[Status]:
    figures = []
    for track in fields.tracks:
        tail, (scored, violations) = track.tail, track.counts(row)
        figures.append(
            {"horizon": track.horizon or ONE_BAR, "level": track.level}
            | {name: number_in(row, track.field(f"next_{name}")) for name in ("var", "es")}
            | {"scored": scored, "violations": violations, "expected": scored * tail}
            | {"kupiec_p": kupiec(scored, violations, tail)[1], "part_var": number_in(row, track.field("part_var"))}
        )
    return figures


def contributions(engine: PortfolioEngine, portfolio: str) -> pd.DataFrame:
    table = engine.standing(portfolio).contributions
    return table.sort_values(engine.names.first_var, key=abs, ascending=False, na_position="first", kind="stable")
