"""The portfolio view of a replay's report."""

import math
from dataclasses import replace

import pandas as pd

from tickvar.evaluation.backtest import run_tests
from tickvar.evaluation.series import label_of
from tickvar.evaluation.spool import series_in
from tickvar.portfolio.batch import PortfolioBatch
from tickvar.portfolio.status import money
from tickvar.portfolio.tables import Tables
from tickvar.reporting import backtest_charts as charts
from tickvar.reporting import portfolio_tables as tables
from tickvar.reporting.document import MISSING, Cell, Chart, Document, Finding, Section, Table, counted, number
from tickvar.reporting.portfolio_charts import IN_MONEY, measures_over_time, where_the_risk_lies
from tickvar.reporting.portfolio_tables import Status
from tickvar.reporting.verdicts import basel_table, finding, leading_cells, leading_table
from tickvar.stats.verdicts import GRADES

MAX_LINES, MAX_EVENTS, MAX_SCENARIOS = 100, 10, 6
USED, NO_FIGURE = "limit used", Cell(MISSING, None, math.nan)


class PortfolioRecorder:
    def __init__(self, portfolios: PortfolioBatch, zone: str) -> None:
        self.portfolios, self.zone = portfolios, zone
        nothing = portfolios.engine.no_tables()
        self._rows, self._events = [nothing.rows], [nothing.events]
        portfolios.listeners.append(self._add)

    def _add(self, given: Tables) -> None:
        self._rows.append(given.rows)
        self._events += [given.events] if given.has_events else []

    def added_to(self, document: Document) -> Document:
        """The report of the symbols, with the portfolios at its head."""
        portfolios, warnings = self.portfolios.summary()
        rows, events = pd.concat(self._rows), pd.concat(self._events)
        document = replace(document, warnings=[*warnings, *document.warnings])
        if not (portfolios and document.overview):
            return document
        parts = [
            self._section(own, portfolios, *(each[each["portfolio"] == own["portfolio"]] for each in (rows, events)))
            for own in portfolios
        ]
        sections, headings = [section for section, _ in parts], [*document.overview.headings]
        by_heading = [cells for _, cells in parts]
        by_heading += [dict(zip(headings, row, strict=True)) for row in document.overview.rows]
        headings[2:2] = [USED] * any(own["limits"] for own in portfolios)
        lines = [[cells.get(heading, NO_FIGURE) for heading in headings] for cells in by_heading]
        overview = replace(document.overview, title="Portfolios and symbols", headings=headings, rows=lines)
        worst = min(sections, key=lambda section: GRADES.index(section.grade))
        return replace(
            document,
            grade=min(worst.grade, document.grade, key=GRADES.index),
            headline=f"{worst.headline} {document.headline}",
            sections=[*sections, *document.sections],
            overview=overview,
        )

    def _section(
        self, own: Status, portfolios: list[Status], rows: pd.DataFrame, events: pd.DataFrame
    ) -> tuple[Section, dict[str, str | Cell]]:
        name = f"Portfolio {own['portfolio']}"
        history = series_in(rows, name, self.zone)
        judged, pnl, tracks = run_tests(history), history.returns, history.tracks
        findings = [finding(f"{label_of(t.level, None, t.horizon)} VaR", score) for t, score in judged.telling]
        labels, worst = [label_of(track.level, None) for track in tracks], judged.worst
        faults = _faults(own, rows)
        grade = min([worst["grade"], *(each.grade for each, _ in faults)], key=GRADES.index)
        verdict = next((word for each, word in faults if each.grade == grade), worst["verdict"])

        def blocks(buckets: int) -> list[Chart | Table]:
            drawn: list[Chart | Table] = [*tables.limits_table([own], MAX_LINES)]
            drawn += measures_over_time(own, rows, self._times(rows), buckets)
            drawn += [self._event_table(events)] if len(events) else []
            children = [each for each in portfolios if each["parent"] == own["portfolio"]]
            drawn += tables.portfolios_table("Its portfolios", children, MAX_LINES)
            drawn += [tables.positions_table(own, MAX_LINES), *where_the_risk_lies(own)]
            drawn += tables.scenarios_table(own, MAX_LINES)
            drawn += [*tables.scenarios_by_position(own, MAX_LINES, MAX_SCENARIOS), tables.figures_table(own)]
            drawn += [leading_table(labels, judged.scores)] if len(pnl) else []
            drawn += basel_table(labels, judged.scores)
            if len(pnl):
                band = replace(charts.returns_in_band(history, buckets), title="Profit and loss, and its VaR")
                band.figure["data"][0]["name"], band.figure["layout"]["yaxis"] = "profit", IN_MONEY
                drawn += [band, *charts.cumulative_violations(history, buckets), *charts.through_the_day(judged)]
                for trace in (trace for each in drawn if isinstance(each, Chart) for trace in each.figure["data"]):
                    trace["name"] = trace["name"].replace("long", "losses")  # a book has but one side
            return drawn

        cells: dict[str, str | Cell] = {"symbol": name, "verdict": Cell(verdict, grade, GRADES.index(grade))}
        cells |= leading_cells(judged.scores)
        for limit in sorted(own["limits"], key=tables.urgency)[:1]:
            used = limit["utilisation"]
            cells[USED] = Cell(number(used, ".0%"), tables.state_cell(limit["state"], limit["partial"]).grade, used)
        cells["bars"] = Cell(f"{len(pnl):,}", None, len(pnl))
        for track, score in zip(tracks, judged.scores, strict=True):
            cells[track.label] = Cell(number(score["ratio"], ".2f"), score["grade"], score["ratio"])
        findings = [*(each for each, _ in faults), Finding("unknown", "", tables.standing(own)), *findings]
        return Section(name, grade, f"{name}: {verdict}.", findings, [], blocks, is_leading=True), cells

    def _times(self, rows: pd.DataFrame) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(rows["timestamp"]).tz_convert(self.zone)

    def _event_table(self, events: pd.DataFrame) -> Table:
        last = events.groupby(["measure", "limit"], dropna=False).tail(MAX_EVENTS)
        lines: list[tables.Line] = [
            [
                *(f"{time:%Y-%m-%d %H:%M}", each["measure"], tables.state_cell(each["event"], each["partial"])),
                *(number(each["utilisation"], ".0%"), money(each["var"]), money(each["limit"])),
            ]
            for time, each in zip(self._times(last), last.to_dict("records"), strict=True)
        ]
        note = f"The last {MAX_EVENTS} of each limit, out of {len(events):,} in all. " * (len(last) < len(events))
        note += tables.PARTIAL if last["partial"].any() else ""
        return Table("Limit events", ("bar", "measure", "event", "used", "value", "limit"), lines, note)


def _faults(own: Status, rows: pd.DataFrame) -> list[tuple[Finding, str]]:
    """Each with its verdict."""
    faults = []
    if unknown := len({each["symbol"] for each in own["positions"] if each["status"] == "unknown"}):
        text = f"There is no forecast for {counted(unknown, 'symbol')}, and so no total."
        faults.append((Finding("fail", "Unknown symbols.", text), "risk unknown"))
    for limit in sorted(own["limits"], key=tables.urgency):
        name, times = f"The limit of {money(limit['limit'])} on {limit['measure']}", counted(limit["breaches"], "time")
        if limit["breaches"]:
            is_over = limit["state"] == "breached"
            grade, verdict = ("fail", "over its limit") if is_over else ("watch", "was over its limit")
            faults.append((Finding(grade, f"{verdict.capitalize()}.", f"{name} was crossed {times}."), verdict))
        elif limit["state"] == "warning":
            text = f"{name} is past its warning level."
            faults.append((Finding("watch", "Near its limit.", text), "near its limit"))
    if stale := int((rows["stale"] > 0).sum()):
        text = f"A symbol was overdue in {stale:,} of {len(rows):,} rows, and counted at its last forecast."
        faults.append((Finding("watch", "Stale symbols.", text), "had stale symbols"))
    return faults
