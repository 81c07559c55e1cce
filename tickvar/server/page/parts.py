"""What the views have in common."""

from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd

from tickvar.arrays import Floats
from tickvar.calendars.timestamps import utc_index
from tickvar.calendars.units import DAILY, MINUTE, NAT
from tickvar.evaluation.series import ScoredSeries, VarSeries
from tickvar.reporting.backtest_charts import in_band
from tickvar.reporting.document import Cell, Chart, Finding, Table, Tile
from tickvar.reporting.portfolio_tables import Status
from tickvar.server.data.feed import local_time
from tickvar.server.data.fields import Row
from tickvar.server.data.history import History, time_of

CHART_ROWS = 480
STATE_GRADES = {"late": "watch", "stale": "fail", "unpriced": "fail"}


class Item(NamedTuple):
    """A line of a list of faults."""

    name: str
    link: str
    text: str
    grade: str | None = None


class Panel(NamedTuple):
    title: str
    grade: str
    items: Sequence[Item]
    note: str = ""


class View(NamedTuple):
    title: str
    grade: str | None = None  # if it has one, the title is a verdict
    note: str = ""
    links: Sequence[Item] = ()
    findings: Sequence[Finding] = ()
    tiles: Sequence[Tile] = ()
    panels: Sequence[Panel] = ()
    blocks: Sequence[Chart | Table] = ()
    pages: Sequence[Item] = ()
    tradable: Sequence[str] | None = None  # with a form for a what-if trade, the symbols that it suggests
    more: Sequence[Chart | Table] = ()  # after that form


def portfolio_link(name: str) -> str:
    return f"#/portfolio?name={quote(name, safe='')}"


def symbol_link(name: str) -> str:
    return f"#/symbol?name={quote(name, safe='')}"


def state_cell(state: str) -> Cell:
    return Cell(state, STATE_GRADES.get(state))


def short_time(time: int, bar: int, zone: str) -> str:
    form = "%a %d %b" if bar >= DAILY else "%d %b %H:%M" if bar >= MINUTE else "%d %b %H:%M:%S"
    return f"{pd.Timestamp(time, tz=zone):{form}}"


def as_of(portfolios: list[Status], zone: str) -> str:
    latest = max(time_of(own["timestamp"]) for own in portfolios)
    return f"As of the bar of {local_time(latest, zone)}." if latest != NAT else ""


class Recent:
    """A history's latest rows, as columns for charts."""

    def __init__(self, history: History, zone: str) -> None:
        self._history, (self._first, self.rows) = history, history.last(CHART_ROWS)
        self.times = utc_index(np.array([time_of(row["timestamp"]) for row in self.rows])).tz_convert(zone)

    @property
    def latest(self) -> Row:
        return self.rows[-1]

    def __getitem__(self, field: str) -> Floats:
        return np.array([row.get(field) for row in self.rows], np.float64)

    def in_band(self, result: str, title: str) -> Chart:
        values, tracks = self[result], []
        for each in (each for each in self._history.fields.tracks if not each.horizon):
            losses = values if each.side == "short" else -values
            tracks.append(VarSeries(each.level, each.side or "long", losses, self[each.field("var")], None, None))
        series = ScoredSeries("", self.times, values, None, tracks, {}, result == "log_return")
        note = f"The last {len(values):,} bars, each with the VaR that was in force for it. Drag to zoom."
        return in_band(series, np.arange(len(values)), False, title, note)

    def numbered(self, charts: list[Chart]) -> list[Chart]:
        """With the count of the rows that have gone, by which a reader's zoom stays on the same bars."""
        for chart in charts:
            chart.figure["clock"]["first"] = self._first
        return charts
