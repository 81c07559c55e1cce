"""A backtest as a document."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tickvar.evaluation.backtest import Backtested, run_tests
from tickvar.evaluation.forecast_columns import Columns
from tickvar.evaluation.series import ScoredSeries, read_series
from tickvar.replay.summary import summarise
from tickvar.reporting import backtest_charts as charts
from tickvar.reporting.charts import stamps
from tickvar.reporting.document import (
    MISSING,
    Cell,
    Chart,
    Document,
    Section,
    Table,
    counted,
    number,
    p_value,
    settings_table,
    with_p,
)
from tickvar.reporting.recorder import Recorder
from tickvar.reporting.verdicts import (
    LEADING,
    ZONE_GRADES,
    basel_table,
    cause_of,
    finding,
    headline,
    leading_cells,
    leading_table,
    overall_headline,
    ratio_cells,
)
from tickvar.stats.quiet import quietly
from tickvar.stats.verdicts import GRADES, UNLIKELY

WORST_BREACHES = 10
MAX_REJECTING = 100
# The name of each test, and what its size is. A star marks a size that is 0, not 1, for a correct forecast.
TESTS = {
    "benchmark": ("Against EWMA", "pinball loss ÷ that of RiskMetrics"),
    "kupiec": ("Kupiec", "violations ÷ expected"),
    "published": ("Kupiec, as published", "the same, for the VaR given a bar ahead"),
    "overstatement": ("Run of small moves", "most in a row under a tenth of the VaR"),
    "independence": ("Independence", "rate after a violation ÷ usual rate"),
    "conditional_coverage": ("Conditional coverage", "rate after a violation ÷ promised rate"),
    "dynamic_quantile": ("Dynamic quantile *", "predictable error ÷ promised rate"),
    "duration": ("Durations", "spread of the waits ÷ expected"),
    "time_of_day": ("Time of day", "worst half hour's violations ÷ expected"),
    "acerbi_szekely_1": ("Acerbi–Székely Z1", "mean breach ÷ ES"),
    "acerbi_szekely_2": ("Acerbi–Székely Z2", "sum of breaches ÷ forecast"),
    "du_escanciano": ("Du–Escanciano", "cumulative violations ÷ expected"),
    "du_escanciano_conditional": ("Du–Escanciano, lags *", "their autocorrelation"),
    "berkowitz_tail": ("Berkowitz tail", "depth beyond the VaR ÷ expected"),
}
OF_THE_WHOLE = {
    "berkowitz_independence": ("Berkowitz independence", "autocorrelation of the normal scores"),
    "kolmogorov_smirnov": ("Kolmogorov–Smirnov", "largest error in a probability"),
    "anderson_darling": ("Anderson–Darling", "typical error, weighted to the tails"),
}


@quietly()
def backtest_document(
    judged: Sequence[Backtested], source: str, settings: dict[str, Any], recorder: Recorder | None = None
) -> Document:
    sections = [_section(each, recorder) for each in judged]
    grades = [section.grade for section in sections]
    overall = overall_headline([(section.grade, section.headline) for section in sections])
    known = {heading for each in judged for heading in leading_cells(each.scores)}
    leading = [heading for heading, _ in LEADING.values() if heading in known]
    ratios = dict.fromkeys(heading for each in judged for heading in ratio_cells(each))
    headings = ["symbol", "verdict", "bars", *leading, *ratios]
    rows = [_overview_row(each, headings[3:]) for each in judged]
    note = "First the lowest level's figures, on the higher side. Then violations ÷ expected, marked by verdict."
    note += " A horizon has those of its worst level and side." * any(each.spans for each in judged)
    note += " Luck alone flags up to one symbol in 20." if len(sections) > 10 else ""
    overview = Table("Symbols", headings, rows, note)
    closing = [settings_table(settings)] if settings else []
    return Document("VaR backtest", source, min(grades, key=GRADES.index), overall, sections, overview, (), closing)


def replay_document(recorder: Recorder, source: str, command: str) -> Document:
    summary, rows = summarise(recorder.core), recorder.rows()
    if rows.empty:
        document = Document("VaR backtest", source, "unknown", overall_headline([]), [])
    else:
        histories = read_series(rows, Columns(), recorder.core.settings.zone).symbols
        document = backtest_document([run_tests(each) for each in histories], source, {}, recorder)
    counts = [(each["symbol"], *pair) for each in summary["symbols"] for pair in each["rejected"].items()]
    counts.sort(key=lambda row: -row[2])
    note = f"{counted(sum(summary['rejected'].values()), 'bar')} had no forecast and no effect." if counts else "None."
    note += f" These are the {MAX_REJECTING} largest counts." if len(counts) > MAX_REJECTING else ""
    listed = [(symbol, reason, f"{count:,}") for symbol, reason, count in counts[:MAX_REJECTING]]
    rejected = Table("Rejected input", ("symbol", "reason", "bars") if counts else (), listed, note, wide=False)
    closing = [rejected, settings_table(summary["settings"])]
    return replace(document, warnings=summary["warnings"], closing=closing, command=command)


def _overview_row(judged: Backtested, headings: list[str]) -> list[str | Cell]:
    worst, bars = judged.worst, len(judged.history.returns)
    verdict = Cell(worst["verdict"], worst["grade"], GRADES.index(worst["grade"]), detail=cause_of(judged))
    cells = leading_cells(judged.scores) | ratio_cells(judged)
    figures = (cells.get(heading, MISSING) for heading in headings)
    return [judged.history.symbol, verdict, Cell(f"{bars:,}", None, bars), *figures]


def _section(judged: Backtested, recorder: Recorder | None) -> Section:
    history, labels = judged.history, [track.label for track in judged.history.tracks]
    findings = [finding(track.label, score) for track, score in judged.telling]
    leading, basel = leading_table(labels, judged.scores), basel_table(labels, judged.scores)
    tables = [_coverage(judged), *basel, *_horizons(judged), *_tests(judged)] if len(history.returns) else []

    def blocks(buckets: int) -> list[Chart | Table]:
        if not tables:
            return []
        return [
            leading,
            charts.returns_in_band(history, buckets),
            *charts.close_up(history, buckets),
            *charts.cumulative_violations(history, buckets),
            *charts.rolling_violations(history, buckets),
            *charts.through_the_day(judged),
            *_breaches(history),
            *tables,
            *charts.of_residuals(history),
            *charts.of_the_model(history, buckets),
            *(recorder.blocks(history.symbol, buckets) if recorder else []),
        ]

    shown = (findings, [leading, *tables]) if tables else (findings[:1], [])
    return Section(history.symbol, judged.worst["grade"], headline(judged), *shown, blocks)


def _coverage(judged: Backtested) -> Table:
    history, rows = judged.history, list[list[str | Cell]]()
    for track, score in zip(history.tracks, judged.scores, strict=True):
        counts = f"{score['violations']:,}", f"{score['expected']:,.1f}", number(score["ratio"], ".2f")
        losses = number(score["pinball"], ".4g"), number(score["fz0"], ".4f")
        rows.append([track.label, *counts, Cell(score["zone"], ZONE_GRADES[score["zone"]]), *losses])
    note = ""
    if history.times is not None:
        note = "From {} to {}, {} time.".format(*stamps(history.times, np.array([0, -1])), history.times.tz)
    return Table("Coverage", ("VaR", "violations", "expected", "ratio", "Basel zone", "pinball", "FZ0"), rows, note)


def _horizons(judged: Backtested) -> list[Table]:
    rows: list[list[str | Cell]] = []
    for span in judged.spans.values():
        for track, score in zip(span.history.tracks, span.scores, strict=True):
            counts = f"{score['bars']:,}", f"{score['violations']:,}", f"{score['expected']:,.1f}"
            ratio = with_p(number(score["ratio"], ".2f"), score["kupiec_p"])
            rows.append([track.label, *counts, ratio, Cell(score["verdict"], score["grade"])])
    headings = "VaR", "windows", "violations", "expected", "ratio (p)", "verdict"
    return [Table("Longer horizons", headings, rows, "Scored on windows that do not overlap.")] if rows else []


def _tests(judged: Backtested) -> list[Table]:
    def cell(score: dict[str, Any], test: str) -> Cell:
        size, p = score[f"{test}_size"], score[f"{test}_p"]
        text = with_p(number(size, ".2f" if size < 10 and test != "overstatement" else ".0f"), p)
        return Cell(MISSING if math.isnan(size) and math.isnan(p) else text, "watch" if p < UNLIKELY else None)

    scores, labels = judged.scores, [track.label for track in judged.history.tracks]
    rows = {names: [cell(score, test) for score in scores] for test, names in TESTS.items()}
    rows = {names: cells for names, cells in rows.items() if any(each.text != MISSING for each in cells)}
    if any(math.isfinite(score["multiplier"]) for score in scores):
        rows["Calibration", "median multiplier of the VaR"] = [
            Cell(number(each["multiplier"], ".2f")) for each in scores
        ]
        rates = (each["uncalibrated_rate"] / (1 - each["level"]) for each in scores)
        rows["Without calibration", "violation rate ÷ promised rate"] = [Cell(number(rate, ".2f")) for rate in rates]
    note = (
        "Each cell is a size (and its p-value). A correct forecast has size 1, or 0 where starred. "
        "Against EWMA it is 1 or less, and a run is a count. "
        "On many bars a tiny error has a tiny p-value, so read the size first."
    )
    listed: list[list[str | Cell]] = [[name, *cells] for (name, _), cells in rows.items()]
    tables = [Table("Tests", ["test", *labels], listed, note, [hint for _, hint in rows])]
    if math.isfinite((first := scores[0])["kolmogorov_smirnov_p"]):
        whole = [
            [
                name,
                number(first[f"{test}_statistic"], ".4g"),
                number(first[f"{test}_size"], ".4f"),
                p_value(first[f"{test}_p"]),
            ]
            for test, (name, _) in OF_THE_WHOLE.items()
        ]
        note, hints = "A correct forecast has size 0.", [hint for _, hint in OF_THE_WHOLE.values()]
        tables.append(Table("The whole distribution", ("test", "statistic", "size", "p"), whole, note, hints))
    return tables


def time_of_day_table(judged: Backtested) -> Table:
    names, tracks = judged.history.slots[0], judged.history.tracks
    rows = []
    for index, name in enumerate(names):
        own = judged.slots[index :: len(names)]
        rows.append([name, f"{own[0]['bars']:,}", *(f"{each['ratio']:.2f} ({each['violations']:,})" for each in own)])
    note = "Violations ÷ expected (and their number)." if rows else "There are no stamps within the day."
    return Table("By time of day", ["from", "bars", *(track.label for track in tracks)], rows, note)


def _breaches(history: ScoredSeries) -> list[Table]:
    found, form, rows = history.worst_breaches(WORST_BREACHES), ".3%" if history.log_returns else ",.6g", []
    times = stamps(history.times, np.array([place for _, place, _ in found], int))
    for when, (depth, place, track) in zip(times, found, strict=True):
        figures = track.losses[place], track.var[place], math.nan if track.es is None else track.es[place]
        rows.append([when, track.label, *(number(each, form) for each in figures), number(depth, ".1f")])
    headings, note = ("bar", "position", "loss", "VaR", "ES", "loss ÷ VaR"), "The largest multiples of their VaR."
    return [Table("The worst breaches", headings, rows, note)] if rows else []
