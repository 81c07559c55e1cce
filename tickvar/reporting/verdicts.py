"""What every display of a backtest leads with: its verdict in a sentence, and the figures behind that."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tickvar.bars.schema import UNNAMED
from tickvar.evaluation.backtest import Backtested
from tickvar.evaluation.series import label_of
from tickvar.reporting.document import Cell, Finding, Table, counted, number
from tickvar.stats.verdicts import GRADES

Score = Mapping[str, Any]  # a row of a backtest

ZONE_GRADES = {"green": "pass", "yellow": "watch", "red": "fail"}
STATES = {
    "fail": "understates risk for",
    "watch": "needs watching for",
    "pass": "holds for",
    "unknown": "cannot be judged for",
}
# Each column of a backtest, with its heading and what that means.
LEADING = {
    "benchmark_size": ("loss ÷ EWMA's", "The loss is pinball, against a RiskMetrics EWMA; below 1 is better."),
    "independence_size": (
        "clustering",
        "Clustering is the rate just after a violation ÷ the usual rate (and the pairs that it rests on).",
    ),
    "uncalibrated_rate": ("uncalibrated", "Uncalibrated is violations ÷ expected for the model alone."),
    "published_size": ("as published", "As published is violations ÷ expected for the VaR given a bar ahead."),
}


def headline(judged: Backtested, has_sides: bool = True) -> str:
    history, pairs, grade = judged.history, judged.telling, judged.worst["grade"]
    subject = "The VaR" if history.symbol == UNNAMED else f"The VaR of {history.symbol}"
    worst = (track for track, score in pairs if score["grade"] == grade)
    labels = [label_of(track.level, track.side if has_sides else None, track.horizon) for track in worst]
    listed = ", ".join(labels) if len(labels) <= 4 else f"{len(labels)} of its {len(pairs)} levels and sides"
    where = "" if len(labels) == len(pairs) else f" at {listed}"
    faults = ", ".join(dict.fromkeys(score["verdict"] for _, score in pairs if score["grade"] == "watch"))
    bars = counted(len(history.returns), "bar")
    return {
        "fail": f"{subject} understates risk{where}, over {bars}.",
        "watch": f"{subject} needs watching{where}: {faults}.",
        "pass": f"{subject} holds{where}, over {bars}.",
        "unknown": f"{subject} cannot be judged on {bars}.",
    }[grade]


def cause_of(judged: Backtested, has_sides: bool = True) -> str:
    """Where the worst verdict comes from, if it is a fault."""
    worst = judged.worst
    tracks = [track for track, score in judged.telling if score["verdict"] == worst["verdict"]]
    labels = [label_of(track.level, track.side if has_sides else None, track.horizon) for track in tracks]
    more = f" and {len(labels) - 2} more" * (len(labels) > 2)
    return f"at {', '.join(labels[:2])}{more}" if worst["grade"] in ("fail", "watch") else ""


def ratio_cells(judged: Backtested) -> dict[str, Cell]:
    """For an overview, by heading: violations ÷ expected at each level and side, and at each horizon's worst."""

    def cell(score: Score) -> Cell:
        return Cell(number(score["ratio"], ".2f"), score["grade"], score["ratio"])

    cells = {track.label: cell(score) for track, score in zip(judged.history.tracks, judged.scores, strict=True)}
    for name, span in judged.spans.items():
        cells[name] = cell(min(span.scores, key=lambda score: GRADES.index(score["grade"])))
    return cells


def overall_headline(symbols: Sequence[tuple[str, str]]) -> str:
    """From each symbol's grade and headline."""
    grades = [grade for grade, _ in symbols]
    if len(symbols) <= 1:
        return symbols[0][1] if symbols else "No bar was accepted, so there is nothing to judge."
    if len(set(grades)) == 1:
        return f"The VaR {STATES[grades[0]]} all {len(grades):,} symbols."
    *others, last = (f"{words} {grades.count(grade):,}" for grade, words in STATES.items() if grade in grades)
    return f"Of {len(grades):,} symbols, the VaR {', '.join(others)} and {last}."


def finding(label: str, score: Score) -> Finding:
    return Finding(score["grade"], f"{label}: {score['verdict']}.", score["explanation"])


def _figure(score: Score, column: str) -> float:
    return float(score[column] / (1 - score["level"] if column == "uncalibrated_rate" else 1))


def leading_cells(scores: Sequence[Score]) -> dict[str, Cell]:
    """For an overview, by heading: each figure at the lowest level, on the side where it is higher."""
    lowest, cells = min(score["level"] for score in scores), {}
    for column, (heading, _) in LEADING.items():
        figures = (_figure(score, column) for score in scores if score["level"] == lowest)
        if known := [each for each in figures if math.isfinite(each)]:
            cells[heading] = Cell(number(max(known), ".2f"), None, max(known))
    return cells


def leading_table(labels: Sequence[str], scores: Sequence[Score]) -> Table:
    def cell(score: Score, column: str) -> str:
        figure = _figure(score, column)
        has_pairs = column == "independence_size" and math.isfinite(figure)
        return number(figure, ".2f") + (f" ({score['consecutive_violations']:,})" if has_pairs else "")

    shown = [column for column in LEADING if any(math.isfinite(score[column]) for score in scores)]
    rows: list[list[str | Cell]] = [
        [Cell(label, score["grade"]), *(cell(score, column) for column in shown)]
        for label, score in zip(labels, scores, strict=True)
    ]
    headings, note = ["VaR", *(LEADING[each][0] for each in shown)], " ".join(LEADING[each][1] for each in shown)
    return Table("What calibration cannot steer", headings, rows, note)


def basel_table(labels: Sequence[str], scores: Sequence[Score]) -> list[Table]:
    """For at least 250 daily rows."""

    def cell(score: Score, name: str) -> Cell:
        count, zone = score[f"{name}_250_violations"], score[f"{name}_250_zone"]
        return Cell(f"{count} ({zone})", ZONE_GRADES[zone])

    rows: list[list[str | Cell]] = [
        [label, cell(score, "last"), cell(score, "worst"), score["worst_250_end"]]
        for label, score in zip(labels, scores, strict=True)
        if score["last_250_zone"]
    ]
    note = "Violations (and their zone). The worst of many years is often yellow by luck."
    return [Table("Basel's 250 days", ("VaR", "the last", "the worst", "which ended"), rows, note)] if rows else []
