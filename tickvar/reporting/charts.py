"""The makings of charts, and the thinning of long series."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from tickvar.arrays import Floats, Ints
from tickvar.reporting.document import Chart

# Each has a contrast of three to one with both the light and the dark page.
COLOURS = ("#2f7ed8", "#d9730d", "#1f9d6b", "#9b6bd3", "#e0474c", "#1497a8", "#a8862a", "#d0559b")
GREY, BAND = "#7b8694", "rgba(47, 126, 216, 0.15)"
DASHES = ("solid", "dot", "dash", "dashdot")
MAX_LABEL = 24  # characters
LAGS = 40
Trace = dict[str, Any]


def extremes(values: Floats, buckets: int) -> Ints:
    """The places of the first and last value, and of the lowest and highest in each of `buckets` equal runs.

    >>> extremes(np.array([0.0, 5, 1, -2, 1, 1, 9, 2, -1, 0]), 2).tolist()
    [0, 1, 3, 6, 8, 9]
    """
    width = -(-len(values) // buckets)
    runs = np.append(values, np.full(-len(values) % width, np.nan)).reshape(-1, width)
    starts, unknown = width * np.arange(len(runs)), np.isnan(runs)
    lowest, highest = np.where(unknown, np.inf, runs).argmin(axis=1), np.where(unknown, -np.inf, runs).argmax(axis=1)
    return np.unique(np.concatenate([[0, len(values) - 1], starts + lowest, starts + highest]))


def extremes_of_all(series: Sequence[Floats], buckets: int) -> Ints:
    return np.unique(np.concatenate([extremes(each, max(buckets, 1)) for each in series]))


def listed(values: ArrayLike) -> list[float | None]:
    """To six digits, and as JSON can hold them."""
    return [float(f"{each:.6g}") if each - each == 0 else None for each in np.asarray(values, float).tolist()]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(text: str) -> str:
    """A user's text, as plotly will show it unchanged.

    >>> label("<b>S&P")
    '&lt;b&gt;S&amp;P'
    """
    return html.escape(text if len(text) <= MAX_LABEL else f"{text[: MAX_LABEL - 1]}…", quote=False)


def line(name: str, values: ArrayLike, colour: str, width: float = 1.5, **more: Any) -> Trace:
    return {"name": name, "y": listed(values), "mode": "lines", "line": {"color": colour, "width": width}} | more


def band(name: str, low: ArrayLike, high: ArrayLike, edge: float = 0.0, **more: Any) -> list[Trace]:
    shared = {"legendgroup": name} | more
    upper = line(name, high, COLOURS[0], edge, fill="tonexty", fillcolor=BAND, **shared)
    return [line(name, low, COLOURS[0], edge, showlegend=False, **shared), upper]


def stamps(times: pd.DatetimeIndex | None, places: Ints) -> list[str]:
    if times is None:
        return [f"no.\N{NO-BREAK SPACE}{place + 1:,}" for place in places.tolist()]
    chosen = times[places].tz_localize(None).to_numpy("M8[s]")
    shortest = next(each for unit in "Dms" if ((each := chosen.astype(f"M8[{unit}]")) == chosen).all())
    return [text.replace("T", " ") for text in np.datetime_as_string(shortest).tolist()]


def over_time(times: pd.DatetimeIndex | None, places: Ints, data: list[Trace], **y_axis: Any) -> dict[str, Any]:
    """A figure whose traces have a value for each of `places`."""
    clock = {"bars": places.tolist(), "stamps": stamps(times, places)}
    return {"data": data, "layout": {"yaxis": y_axis, "showlegend": True}, "clock": clock}


def lines_over_time(times: pd.DatetimeIndex | None, series: dict[str, Floats], buckets: int, **y_axis: Any) -> Trace:
    places = extremes_of_all(list(series.values()), buckets // len(series))
    data = [line(name, values[places], colour(index), 1.2) for index, (name, values) in enumerate(series.items())]
    for index, trace in enumerate(data):
        trace["line"]["dash"] = DASHES[index % len(DASHES)]
    return over_time(times, places, data, **y_axis)


def titled(data: list[Trace], x: str, y: str, **layout: Any) -> dict[str, Any]:
    for axis, title in (("xaxis", x), ("yaxis", y)):
        layout[axis] = {"title": {"text": title, "standoff": 6, "font": {"size": 12}}} | layout.get(axis, {})
    return {"data": data, "layout": layout}


def quantile_plot(values: Floats, what: str, note: str, points: int = 60) -> Chart:
    """Against the standard normal, with every one of the furthest values."""
    count = len(values)
    ranks = np.geomspace(1, max(count // 2, 1), points).astype(int) - 1
    ranks = np.unique(np.concatenate([ranks, count - 1 - ranks, np.linspace(0, count - 1, points // 2).astype(int)]))
    normal = listed(scipy.special.ndtri((ranks + 0.5) / count))
    dots = {"name": what, "x": normal, "y": listed(np.sort(values)[ranks]), "mode": "markers"}
    ends = [normal[0], normal[-1]]
    data = [line("normal", np.array(ends), GREY, 1, x=ends), dots | {"marker": {"color": COLOURS[0], "size": 5}}]
    return Chart("Q-Q plot", titled(data, "standard normal", what, showlegend=False), note)


def correlograms(values: Floats, what: str) -> list[Chart]:
    from tickvar.stats.diagnostics import autocorrelations

    lags, sizes = min(LAGS, len(values) // 4), np.abs(values)
    if lags < 2 or not sizes.std() > 1e-9 * sizes.mean():
        return []
    found = {what: autocorrelations(values, lags), "their sizes": autocorrelations(sizes, lags)}
    luck, charts = np.full(2, 1.96 / np.sqrt(len(values))), []
    notes = "Bars beyond the band show what the past still predicts.", "The same, net of all the shorter lags."
    for kind, (title, note) in enumerate(zip(("Autocorrelation", "Partial autocorrelation"), notes, strict=True)):
        data = band("95% band", -luck, luck, x=[0.5, lags + 0.5]) + [
            {"type": "bar", "name": name, "x0": 1, "y": listed(both[kind]), "marker": {"color": colour(index)}}
            for index, (name, both) in enumerate(found.items())
        ]
        charts.append(Chart(title, titled(data, "lag, in bars", ("ACF", "PACF")[kind]), note))
    return charts
