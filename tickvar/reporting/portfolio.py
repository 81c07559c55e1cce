"""The portfolio view of a replay's report."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tickvar.evaluation.backtest import run_tests
from tickvar.evaluation.series import label_of
from tickvar.evaluation.spool import series_in
from tickvar.portfolio.batch import PortfolioBatch
from tickvar.portfolio.status import ONE_BAR, money
from tickvar.portfolio.tables import Tables
from tickvar.reporting import backtest_charts as charts
from tickvar.reporting.charts import COLOURS, lines_over_time, listed, titled
from tickvar.reporting.document import MISSING, Cell, Chart, Document, Finding, Section, Table, counted, number
from tickvar.reporting.verdicts import basel_table, finding, leading_cells, leading_table
from tickvar.stats.verdicts import GRADES
from tickvar.stream.rows import suffix

MAX_POSITIONS, MAX_EVENTS, MAX_DRAWN = 100, 12, 15
STATUS_GRADES = {"stale": "watch", "unknown": "fail"}
IN_MONEY = {"tickformat": ",.4~r", "hoverformat": ",.4~r", "rangemode": "tozero"}


class PortfolioRecorder:
    def __init__(self, portfolios: PortfolioBatch, zone: str) -> None:
        self.portfolios, self.zone = portfolios, zone
        nothing = portfolios.engine.no_tables()
        self._rows, self._events = [nothing.rows], [nothing.events]
        portfolios.listeners.append(self._add)

    def _add(self, tables: Tables) -> None:
        self._rows.append(tables.rows)
        self._events += [tables.events] if tables.has_events else []

    def added_to(self, document: Document) -> Document:
        """The report of the symbols, with the portfolios at its head."""
        portfolios, warnings = self.portfolios.summary()
        rows, events = pd.concat(self._rows), pd.concat(self._events)
        document = replace(document, warnings=[*warnings, *document.warnings])
        if not (portfolios and document.overview):
            return document
        parts = [
            self._section(own, *(each[each["portfolio"] == own["portfolio"]] for each in (rows, events)))
            for own in portfolios
        ]
        sections, headings = [section for section, _ in parts], document.overview.headings
        lines = [[cells.get(heading, MISSING) for heading in headings] for _, cells in parts]
        overview = replace(document.overview, title="Portfolios and symbols", rows=[*lines, *document.overview.rows])
        worst = min(sections, key=lambda section: GRADES.index(section.grade))
        return replace(
            document,
            grade=min(worst.grade, document.grade, key=GRADES.index),
            headline=f"{worst.headline} {document.headline}",
            sections=[*sections, *document.sections],
            overview=overview,
        )

    def _section(
        self, own: dict[str, Any], rows: pd.DataFrame, events: pd.DataFrame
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
            drawn: list[Chart | Table] = [leading_table(labels, judged.scores)] if len(pnl) else []
            drawn += [*self._risk(own, rows, buckets), *_positions(own), _figures(own)]
            drawn += basel_table(labels, judged.scores)
            drawn += [self._event_table(events)] if len(events) else []
            if len(pnl):
                band = replace(charts.returns_in_band(history, buckets), title="Profit and loss, and its VaR")
                band.figure["data"][0]["name"], band.figure["layout"]["yaxis"] = "profit", IN_MONEY
                drawn += [band, *charts.cumulative_violations(history, buckets), *charts.through_the_day(judged)]
                for trace in (trace for each in drawn if isinstance(each, Chart) for trace in each.figure["data"]):
                    trace["name"] = trace["name"].replace("long", "losses")  # a book has but one side
            return drawn

        cells: dict[str, str | Cell] = {"symbol": name, "verdict": Cell(verdict, grade, GRADES.index(grade))}
        cells |= leading_cells(judged.scores)
        cells["bars"] = Cell(f"{len(pnl):,}", None, len(pnl))
        for track, score in zip(tracks, judged.scores, strict=True):
            cells[track.label] = Cell(number(score["ratio"], ".2f"), score["grade"], score["ratio"])
        findings = [*(each for each, _ in faults), *findings]
        return Section(name, grade, f"{name}: {verdict}.", findings, [], blocks, is_leading=True), cells

    def _times(self, rows: pd.DataFrame) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(rows["timestamp"]).tz_convert(self.zone)

    def _risk(self, own: dict[str, Any], rows: pd.DataFrame, buckets: int) -> list[Chart]:
        level = self.portfolios.engine.config.levels[0]
        series = {f"{100 * level:.10g}% VaR": rows[f"next_var_{suffix(level)}"].to_numpy()}
        if not np.isfinite(*series.values()).any():
            return []
        series |= {"limit": rows["limit"].to_numpy()} if math.isfinite(own["limit"]) else {}
        note = "In money, after each bar, until every position has had its next. The peaks are nights and weekends."
        figure = lines_over_time(self._times(rows), series, buckets // 2, **IN_MONEY)
        return [Chart("VaR for the coming bar", figure, note, wide=True)]

    def _event_table(self, events: pd.DataFrame) -> Table:
        last = events.tail(MAX_EVENTS)
        parts = zip(self._times(last), last["event"], last["var"], last["utilisation"], strict=True)
        lines: list[list[str | Cell]] = [
            [f"{time:%Y-%m-%d %H:%M}", Cell(kind, "fail" if kind == "breached" else "pass"), money(var), f"{used:.0%}"]
            for time, kind, var, used in parts
        ]
        note = f"The last {len(last)} of {len(events):,}." if len(last) < len(events) else ""
        return Table("Limit events", ("bar", "event", "VaR", "of the limit"), lines, note, wide=False)


def _faults(own: dict[str, Any], rows: pd.DataFrame) -> list[tuple[Finding, str]]:
    """Each with its verdict."""
    faults = []
    if unknown := sum(each["status"] == "unknown" for each in own["positions"]):
        text = f"There is no forecast for {counted(unknown, 'position')}, and so no total."
        faults.append((Finding("fail", "Unknown symbols.", text), "risk unknown"))
    if own["breaches"]:
        text = f"The limit of {money(own['limit'])} was crossed {counted(own['breaches'], 'time')}."
        grade, verdict = ("fail", "over its limit") if own["breached"] else ("watch", "was over its limit")
        faults.append((Finding(grade, f"{verdict.capitalize()}.", text), verdict))
    if stale := int((rows["stale"] > 0).sum()):
        text = f"A symbol was overdue in {stale:,} of {len(rows):,} rows, and counted at its last forecast."
        faults.append((Finding("watch", "Stale symbols.", text), "had stale symbols"))
    return faults


def _positions(own: dict[str, Any]) -> list[Chart | Table]:
    positions, total = own["positions"][:MAX_POSITIONS], own["figures"][0]
    lines: list[list[str | Cell]] = [
        [
            f"{place}. {each['symbol']}",
            Cell(each["status"], STATUS_GRADES.get(each["status"])),
            *map(money, (each["value"], each["var"], each["es"])),
        ]
        for place, each in enumerate(positions, 1)
    ]
    lines.append(["all", "", *map(money, (own["net"], total["var"], total["es"]))])
    note = f"Parts of the coming bar's {100 * total['level']:.10g}% figures, largest first. A hedge's is negative."
    note += (
        f" {len(own['positions']) - len(positions):,} are not shown." if len(positions) < len(own["positions"]) else ""
    )
    table = Table("Positions at the end", ("symbol", "status", "value", "VaR", "ES"), lines, note, wide=False)
    parts = [each["var"] for each in positions[:MAX_DRAWN]]
    if len(parts) < 2:
        return [table]
    colours = [COLOURS[2] if part < 0 else COLOURS[0] for part in parts]
    data = [{"type": "bar", "name": "", "x0": 1, "y": listed(parts), "marker": {"color": colours}}]
    figure = titled(data, "position, as numbered in the table", "part of the VaR", xaxis={"dtick": 1}, yaxis=IN_MONEY)
    return [table, Chart("Where the risk lies", figure, "The parts add up to the portfolio's VaR.")]


def _figures(own: dict[str, Any]) -> Table:
    lines = [
        [
            f"{'next bar' if each['horizon'] == ONE_BAR else each['horizon']}, {100 * each['level']:.10g}%",
            *(money(each["var"]), money(each["es"])),
            *(f"{each['scored']:,}", f"{each['violations']:,}", f"{each['expected']:,.1f}"),
        ]
        for each in own["figures"]
    ]
    headings = "span", "VaR", "ES", "scored", "violations", "expected"
    return Table("Risk at the end, and its record", headings, lines, wide=False)
