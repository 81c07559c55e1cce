"""The portfolio view of a replay's report."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from tickvar.evaluation.backtest import run_tests
from tickvar.evaluation.series import label_of
from tickvar.evaluation.spool import series_in
from tickvar.portfolio.batch import PortfolioBatch
from tickvar.portfolio.status import money
from tickvar.portfolio.tables import Tables
from tickvar.reporting import backtest_charts as charts
from tickvar.reporting import portfolio_tables as tables
from tickvar.reporting.document import MISSING, Cell, Chart, Document, Finding, Section, Table, counted
from tickvar.reporting.hierarchy import hierarchy_table, money_tiles
from tickvar.reporting.portfolio_charts import in_money, measures_over_time, where_the_risk_lies
from tickvar.reporting.portfolio_tables import Status
from tickvar.reporting.verdicts import basel_table, cause_of, finding, leading_cells, leading_table, ratio_cells
from tickvar.stats.verdicts import GRADES

MAX_LINES, MAX_EVENTS, MAX_SCENARIOS = 100, 10, 6
NO_FIGURE = Cell(MISSING, None, math.nan)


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
        lines = [[cells.get(heading, NO_FIGURE) for heading in headings] for cells in by_heading]
        overview = replace(document.overview, title="Verdicts", headings=headings, rows=lines)
        addresses = {own["portfolio"]: f"#s{index}" for index, own in enumerate(portfolios)}
        worst = min(sections, key=lambda section: GRADES.index(section.grade))
        return replace(
            document,
            grade=min(worst.grade, document.grade, key=GRADES.index),
            headline=f"{worst.headline} {document.headline}",
            sections=[*sections, *document.sections],
            overview=overview,
            opening=replace(hierarchy_table(portfolios, addresses.__getitem__), title="Portfolios at the end"),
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
            drawn: list[Chart | Table] = [*tables.limits_table([own], MAX_LINES, in_words=True)]
            drawn += [in_money(charts.returns_in_band(history, buckets))] if len(pnl) else []
            drawn += measures_over_time(own, rows, pd.DatetimeIndex(rows["timestamp"]).tz_convert(self.zone), buckets)
            drawn += self._events_table(events)
            children = [each for each in portfolios if each["parent"] == own["portfolio"]]
            drawn += tables.portfolios_table("Its portfolios", children, MAX_LINES)
            drawn += [tables.positions_table(own, MAX_LINES), *where_the_risk_lies(own)]
            drawn += tables.scenarios_table(own, MAX_LINES)
            drawn += [*tables.scenarios_by_position(own, MAX_LINES, MAX_SCENARIOS), tables.figures_table(own)]
            if len(pnl):
                drawn += [leading_table(labels, judged.scores), *basel_table(labels, judged.scores)]
                of_record = [*charts.cumulative_violations(history, buckets), *charts.through_the_day(judged)]
                for trace in (trace for each in of_record for trace in each.figure["data"]):
                    trace["name"] = trace["name"].replace("long", "losses")  # a book has but one side
                drawn += of_record
            return drawn

        cause = "" if verdict != worst["verdict"] else cause_of(judged, has_sides=False)
        cells: dict[str, str | Cell] = {"symbol": name}
        cells["verdict"] = Cell(verdict, grade, GRADES.index(grade), detail=cause)
        cells |= leading_cells(judged.scores)
        cells["bars"] = Cell(f"{len(pnl):,}", None, len(pnl))
        findings = [*(each for each, _ in faults), *findings]
        section = Section(name, grade, f"{name}: {verdict}.", findings, [], blocks, True, money_tiles(own))
        return section, cells | ratio_cells(judged)

    def _events_table(self, events: pd.DataFrame) -> list[Table]:
        last = events.groupby(["measure", "limit"], dropna=False).tail(MAX_EVENTS)
        note = f"The last {MAX_EVENTS} of each limit, out of {len(events):,} in all." * (len(last) < len(events))
        return tables.events_table(list[Any](last.to_dict("records")), self.zone, note)


def _faults(own: Status, rows: pd.DataFrame) -> list[tuple[Finding, str]]:
    """Each with its verdict."""
    faults = []
    if unknown := len({each["symbol"] for each in own["positions"] if each["status"] == "unknown"}):
        text = f"There is no forecast for {counted(unknown, 'symbol')}, and so no total."
        faults.append((Finding("fail", "Unknown symbols.", text), "risk unknown"))
    for limit in sorted(own["limits"], key=tables.urgency):
        name = f"The limit of {money(limit['limit'])} ({tables.measure_name(limit['measure'])})"
        times = counted(limit["breaches"], "time")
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
