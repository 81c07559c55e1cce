"""A comparison of models as a document."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from tickvar.evaluation.compare import Comparison
from tickvar.reporting import document
from tickvar.reporting.charts import lines_over_time
from tickvar.reporting.document import Cell, Chart, Document, Finding, Section, Table, counted, number, p_value, with_p
from tickvar.stats.quiet import quietly
from tickvar.stats.verdicts import TOLERANCE, UNLIKELY

LOSS_NAMES = {"pinball": "pinball loss", "fz0": "FZ0 loss", "qlike": "QLIKE", "mse": "variance MSE"}
VERDICT_GRADES = {"best": "pass", "close": None, "worse": "watch", "too few bars": "unknown"}


@quietly()
def compare_document(
    contests: Sequence[Comparison], source: str, rank_by: str, settings: list[dict[str, Any]]
) -> Document:
    sections = [_section(each, LOSS_NAMES[rank_by]) for each in contests]
    winner, wins = Counter(each.ranking[0]["model"] for each in contests).most_common(1)[0]
    headline = f"{winner} has the least {LOSS_NAMES[rank_by]} for {wins:,} of {len(contests):,} symbols."
    names = sorted(contests[0].histories)
    rows = []
    for contest in contests:
        own = {row["model"]: row for row in contest.ranking}
        ranks = [
            Cell(str(own[name]["rank"]), VERDICT_GRADES[own[name]["verdict"]], own[name]["rank"]) for name in names
        ]
        rows.append([contest.ranking[0]["symbol"], contest.ranking[0]["model"], *ranks])
    overview = Table("Symbols", ["symbol", "best", *names], rows, "Each model's rank.")
    closing = [document.settings_table(*settings)]
    grade, headline = (sections[0].grade, sections[0].headline) if len(sections) == 1 else ("unknown", headline)
    return Document("Model comparison", source, grade, headline, sections, overview, (), closing)


def _understated(row: dict[str, Any], ending: str) -> bool:
    return bool(row[f"kupiec_p_{ending}"] < UNLIKELY and row[f"ratio_{ending}"] > TOLERANCE)


def _section(contest: Comparison, loss: str) -> Section:
    best = contest.ranking[0]
    history = contest.histories[best["model"]]
    headline = f"{best['model']} has the least {loss} on {history.symbol}, over {counted(best['bars'], 'bar')}."
    close, worse = ([row["model"] for row in contest.ranking if row["verdict"] == word] for word in ("close", "worse"))
    findings = []
    if math.isnan(best["mcs_p"]):
        findings.append(Finding("unknown", "Too few bars:", "the order means nothing."))
    if close:
        findings.append(Finding("unknown", "Too close to call:", f"{', '.join(close)}. The gap could be luck."))
    if worse:
        findings.append(Finding("watch", "Worse beyond luck:", f"{', '.join(worse)}."))
    if failed := [track.label for track in history.tracks if _understated(best, track.ending)]:
        headline += f" Even so, it understates risk at {', '.join(failed)}."
    tables = _tables(contest, loss)

    def blocks(buckets: int) -> list[Chart | Table]:
        behind = {name: np.nancumsum(each - contest.losses[best["model"]]) for name, each in contest.losses.items()}
        note = "A steady climb is a model that is worse all along; a step is one event."
        lead = Chart(
            f"Cumulative {loss}, less the best model's",
            lines_over_time(history.times, behind, buckets // 2),
            note,
            True,
        )
        return [tables[0], lead, *tables[1:], _pairs(contest)]

    return Section(
        history.symbol,
        "fail" if failed else "unknown" if close or not worse else "pass",
        headline,
        findings,
        tables,
        blocks,
    )


def _tables(contest: Comparison, loss: str) -> list[Table]:
    tracks, ranks, variances, coverage = next(iter(contest.histories.values())).tracks, [], [], []
    for row in contest.ranking:
        name, verdict = row["model"], Cell(row["verdict"], VERDICT_GRADES[row["verdict"]])
        aic = ("" if row["aic_converged"] or math.isnan(row["aic"]) else "≤") + number(row["aic"], ".1f")
        scores = number(row["pinball"], ".4e"), number(row["fz0"], ".4f"), aic
        ranks.append([name, verdict, *scores, p_value(row["dm_p"]), p_value(row["mcs_p"])])
        line = number(row["mz_slope"], ".2f"), number(row["mz_r_squared"], ".3f"), p_value(row["mz_p"])
        variances.append(
            [name, number(row["mse"], ".3e"), number(row["qlike"], ".4f"), *line, p_value(row["encompassing_p"])]
        )
        cells = []
        for ending in (track.ending for track in tracks):
            text = with_p(number(row[f"ratio_{ending}"], ".2f"), row[f"kupiec_p_{ending}"])
            cells.append(Cell(text, "fail" if _understated(row, ending) else None))
        coverage.append([name, *cells])
    ranking_note = (
        f"By {loss}; less is better. DM tests each against the best (Diebold–Mariano). The 90% model confidence set "
        "is those with an MCS p of 0.1 or more. AIC alone is in sample."
    )
    variance_note = (
        "Against squared returns. An unbiased forecast has a Mincer–Zarnowitz (MZ) slope of 1. A small last p-value "
        "means that the model knows something that the best does not (encompassing)."
    )
    return [
        Table("Ranking", ("model", "verdict", "pinball", "FZ0", "AIC", "DM p", "MCS p"), ranks, ranking_note),
        Table("Coverage", ["model", *(each.label for each in tracks)], coverage, "Violations ÷ expected (Kupiec's p)."),
        Table("Variance", ("model", "MSE", "QLIKE", "MZ slope", "R²", "MZ p", "adds p"), variances, variance_note),
    ]


def _pairs(contest: Comparison) -> Table:
    names, tests = list(contest.histories), {(each["model"], each["rival"]): each for each in contest.pairs}

    def cell(test: dict[str, Any] | None) -> str:
        return with_p(number(test["dm_statistic"], "+.2f"), test["dm_p"]) if test else ""

    rows = [[name, *(cell(tests.get((name, rival))) for rival in names)] for name in names]
    return Table("Head to head", ["model", *names], rows, "Diebold–Mariano (and its p). Negative favours the row.")
