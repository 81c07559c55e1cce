"""The verdicts in a replay's summary."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tickvar.evaluation.backtest import Backtested, run_tests
from tickvar.evaluation.series import label_of
from tickvar.evaluation.spool import MAX_ROWS, Spool
from tickvar.portfolio.batch import PortfolioBatch
from tickvar.portfolio.status import ONE_BAR
from tickvar.reporting.document import Finding, Table
from tickvar.reporting.verdicts import LEADING, basel_table, finding, headline, leading_table, overall_headline
from tickvar.stats.verdicts import GRADES

OnRows = Callable[[pd.DataFrame], None]

COLUMNS = ["level", "side", "grade", "verdict", "explanation", *LEADING, "consecutive_violations"]
COLUMNS += ["last_250_violations", "last_250_zone", "worst_250_violations", "worst_250_zone", "worst_250_end"]


class Judge:
    """Takes a replay's rows as they go by, and backtests them when it has ended."""

    def __init__(self, folder: Path, max_rows: int) -> None:
        self._spools = {key: Spool(folder, key, max_rows) for key in ("symbol", "portfolio")}

    def after(self, other: OnRows | None) -> OnRows:
        """A function that takes the symbols' rows, for this and for `other`."""

        def both(rows: pd.DataFrame) -> None:
            if other:
                other(rows)
            self._spools["symbol"].add(rows)

        return both

    def follow(self, portfolios: PortfolioBatch) -> None:
        portfolios.listeners.append(lambda tables: self._spools["portfolio"].add(tables.rows))

    def added_to(self, summary: dict[str, Any], zone: str) -> dict[str, Any]:
        """Each symbol and portfolio gains a `backtest`, which is None if it had no rows."""
        summary = dict(summary)
        for key, spool in self._spools.items():
            found = {}
            for history in spool.series(zone):
                found[history.symbol] = _described(run_tests(history, is_brief=True), key == "symbol")
                del history  # before the next is read
            if listed := summary.get(f"{key}s"):
                summary[f"{key}s"] = [{key: each[key], "backtest": found.get(each[key])} | each for each in listed]
        verdicts = [(own["grade"], own["headline"]) for each in summary["symbols"] if (own := each["backtest"])]
        grade = min((grade for grade, _ in verdicts), key=GRADES.index, default="unknown")
        return {"grade": grade, "verdict": overall_headline(verdicts)} | summary


@contextmanager
def judging(is_whole: bool) -> Iterator[Judge]:
    """Unless it `is_whole`, as it must be to agree with a report, a verdict is on the latest MAX_ROWS rows."""
    with tempfile.TemporaryDirectory(prefix="tickvar-") as folder:
        yield Judge(Path(folder), sys.maxsize if is_whole else MAX_ROWS)


def _described(judged: Backtested, has_sides: bool) -> dict[str, Any]:
    results = [
        {"horizon": row.get("horizon", ONE_BAR)} | {name: row[name] for name in COLUMNS} for row in judged.results
    ]
    worst, about = judged.worst, {"headline": headline(judged, has_sides), "bars": len(judged.history.returns)}
    return {"grade": worst["grade"], "verdict": worst["verdict"], **about, "results": results}


def legend(is_plain: bool) -> str:
    meanings = [meaning for column, (_, meaning) in LEADING.items() if not (is_plain and "uncalibrated" in column)]
    return " ".join(meanings if is_plain else [*meanings, "Calibration steers the counts, so Kupiec's test flatters."])


def parts_of(backtest: dict[str, Any], has_sides: bool) -> tuple[list[Finding], list[Table]]:
    """What the terminal shows of a `backtest`: its faults, and its tables. `legend` explains the first, once."""

    def label(row: dict[str, Any]) -> str:
        horizon = None if row["horizon"] == ONE_BAR else row["horizon"]
        return label_of(row["level"], row["side"] if has_sides else None, horizon)

    faults = [finding(label(row), row) for row in backtest["results"] if row["grade"] in ("fail", "watch")]
    scores = [row for row in backtest["results"] if row["horizon"] == ONE_BAR]
    labels = [label(row) for row in scores]
    return faults, [replace(leading_table(labels, scores), note=""), *basel_table(labels, scores)]
