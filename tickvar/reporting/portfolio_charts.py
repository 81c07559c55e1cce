"""The charts of a portfolio's limits and positions."""

import math
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from tickvar.arrays import Floats
from tickvar.reporting.charts import COLOURS, extremes_of_all, label, line, listed, over_time
from tickvar.reporting.document import Chart
from tickvar.reporting.portfolio_tables import Status, measure_name, position_name
from tickvar.stream.rows import suffix

MAX_DRAWN = 15
MAX_SPREAD = 8  # beyond which nights would flatten the day
IN_MONEY = {"tickformat": ",.4~r", "hoverformat": ",.4~r", "rangemode": "tozero"}
OF_COMING_BAR = "After each bar, until every position has had its next. The peaks are nights and weekends."
NOTES = {"net": "By its size, long or short.", "worst_scenario_pnl": "As a loss.", "day_loss": "A profit is negative."}


class Columns(Protocol):
    def __getitem__(self, field: str, /) -> Any: ...


def measures_over_time(own: Status, rows: Columns, times: pd.DatetimeIndex, buckets: int) -> list[Chart]:
    """Each limited measure against its own limits, and the coming bar's VaR in any case."""
    first = f"next_var_{suffix(own['figures'][0]['level'])}"
    measures, charts = dict.fromkeys([*(each["measure"] for each in own["limits"]), first]), list[Chart]()
    for measure in measures:
        if not np.isfinite(values := _as_limited(pd.Series(rows[measure], name=measure))).any():
            continue
        places = extremes_of_all([values], buckets // (2 * len(measures)))
        data = [line(measure_name(measure), values[places], COLOURS[0], 1.2)]
        ends: dict[str, Any] = {"x": [0, len(values) - 1], "text": ""}
        for limit in (each for each in own["limits"] if each["measure"] == measure):
            data.append(line("limit", [limit["limit"]] * 2, COLOURS[4], **ends))
            data[-1]["line"]["dash"] = "dash"
            if limit["warn_at"]:
                data.append(line("warning level", [limit["warn_at"] * limit["limit"]] * 2, COLOURS[1], 1, **ends))
                data[-1]["line"]["dash"] = "dot"
        title = "VaR for the coming bar" if measure == first else f"Against its limit: {measure_name(measure)}"
        note = f"In {own['currency'] or 'money'}. {OF_COMING_BAR if measure == first else NOTES.get(measure, '')}"
        is_wide = len(measures) <= 2 or (len(measures) % 2 == 1 and not charts)  # the rest go in pairs
        axis: dict[str, Any] = dict(IN_MONEY)
        if measure == first and len(known := values[values > 0]) and known.max() > MAX_SPREAD * np.quantile(known, 0.1):
            axis, note = axis | {"type": "log", "dtick": "D2"}, f"{note} The scale is logarithmic."
        charts.append(Chart(title, over_time(times, places, data, **axis), note, wide=is_wide))
    return charts


def _as_limited(column: "pd.Series[float]") -> Floats:
    """A field of the rows, as a limit judges it."""
    if column.name in ("net", "worst_scenario_pnl"):
        column = column.abs() if column.name == "net" else -column
    is_booked = str(column.name).startswith(("var_", "es_"))  # it stands until the next is
    return np.asarray(column.ffill() if is_booked else column, np.float64)


def where_the_risk_lies(own: Status) -> list[Chart]:
    positions = [each for each in own["positions"] if math.isfinite(each["var"])][:MAX_DRAWN]
    if len(positions) < 2:
        return []
    parts, places = [each["var"] for each in positions], list(range(len(positions)))
    names = [label(position_name(each)) for each in positions]
    bars = {"type": "bar", "orientation": "h", "name": "", "x": listed(parts), "y": places, "hovertext": names}
    style = {"hoverinfo": "x+text", "marker": {"color": [COLOURS[2] if part < 0 else COLOURS[0] for part in parts]}}
    by_name = {"tickvals": places, "ticktext": names, "range": [len(places) - 0.4, -0.6], "zeroline": False}
    layout = {"xaxis": IN_MONEY, "yaxis": by_name | {"showgrid": False}, "margin": {"l": 10, "r": 10, "t": 24, "b": 10}}
    note = "Each position's part in the coming bar's VaR. A hedge's is negative."
    note += f" These are the {len(parts)} largest." * (len(own["positions"]) > MAX_DRAWN)
    return [Chart("Where the risk lies", {"data": [bars | style], "layout": layout}, note, wide=not own["scenarios"])]


def in_money(band: Chart) -> Chart:
    """A chart of returns in their band, for a portfolio."""
    band.figure["data"][0]["name"] = "profit"
    band.figure["layout"]["yaxis"] |= IN_MONEY
    return replace(band, title="Profit and loss, and its VaR")
