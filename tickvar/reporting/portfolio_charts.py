"""The charts of a portfolio's limits and positions."""

from typing import Any

import numpy as np
import pandas as pd

from tickvar.arrays import Floats
from tickvar.reporting.charts import COLOURS, extremes_of_all, line, listed, over_time, titled
from tickvar.reporting.document import Chart
from tickvar.reporting.portfolio_tables import Status
from tickvar.stream.rows import suffix

MAX_DRAWN = 15
IN_MONEY = {"tickformat": ",.4~r", "hoverformat": ",.4~r", "rangemode": "tozero"}
OF_COMING_BAR = "After each bar, until every position has had its next. The peaks are nights and weekends."
NOTES = {"net": "By its size, long or short.", "worst_scenario_pnl": "As a loss.", "day_loss": "A profit is negative."}


def measures_over_time(own: Status, rows: pd.DataFrame, times: pd.DatetimeIndex, buckets: int) -> list[Chart]:
    """Each limited measure against its own limits, and the coming bar's VaR in any case."""
    first = f"next_var_{suffix(own['figures'][0]['level'])}"
    measures, charts = dict.fromkeys([*(each["measure"] for each in own["limits"]), first]), list[Chart]()
    for measure in measures:
        if not np.isfinite(values := _as_limited(rows[measure])).any():
            continue
        places = extremes_of_all([values], buckets // (2 * len(measures)))
        data = [line(measure, values[places], COLOURS[0], 1.2)]
        ends: dict[str, Any] = {"x": [0, len(values) - 1], "text": ""}
        for limit in (each for each in own["limits"] if each["measure"] == measure):
            data.append(line("limit", [limit["limit"]] * 2, COLOURS[4], **ends))
            if limit["warn_at"]:
                data.append(line("warning level", [limit["warn_at"] * limit["limit"]] * 2, COLOURS[1], 1, **ends))
                data[-1]["line"]["dash"] = "dash"
        title = "VaR for the coming bar" if measure == first else f"{measure} against its limit"
        note = f"In {own['currency'] or 'money'}. {OF_COMING_BAR if measure == first else NOTES.get(measure, '')}"
        is_wide = len(measures) <= 2 or (len(measures) % 2 == 1 and not charts)  # the rest go in pairs
        charts.append(Chart(title, over_time(times, places, data, **IN_MONEY), note, wide=is_wide))
    return charts


def _as_limited(column: "pd.Series[float]") -> Floats:
    """A field of the rows, as a limit judges it."""
    if column.name in ("net", "worst_scenario_pnl"):
        column = column.abs() if column.name == "net" else -column
    is_booked = str(column.name).startswith(("var_", "es_"))  # it stands until the next is
    return np.asarray(column.ffill() if is_booked else column, np.float64)


def where_the_risk_lies(own: Status) -> list[Chart]:
    parts = [each["var"] for each in own["positions"][:MAX_DRAWN]]
    if len(parts) < 2:
        return []
    colours = [COLOURS[2] if part < 0 else COLOURS[0] for part in parts]
    data = [{"type": "bar", "name": "", "x0": 1, "y": listed(parts), "marker": {"color": colours}}]
    figure = titled(data, "position, as numbered in the table", "part of the VaR", xaxis={"dtick": 1}, yaxis=IN_MONEY)
    return [Chart("Where the risk lies", figure, "The parts add up to the portfolio's VaR.", wide=not own["scenarios"])]
