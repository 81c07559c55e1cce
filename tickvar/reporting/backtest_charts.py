"""The charts of one symbol's backtest."""

from typing import Any

import numpy as np
import scipy

from tickvar.arrays import Floats, Ints
from tickvar.calendars.timestamps import times_of
from tickvar.calendars.units import HOUR
from tickvar.evaluation.backtest import Backtested
from tickvar.evaluation.series import ScoredSeries, VarSeries
from tickvar.reporting import charts
from tickvar.reporting.charts import (
    COLOURS,
    GREY,
    band,
    colour,
    extremes,
    extremes_of_all,
    line,
    listed,
    over_time,
    titled,
)
from tickvar.reporting.document import Chart
from tickvar.stats.density import normal_scores
from tickvar.stats.traffic_light import YEAR, rolling_counts, traffic_light
from tickvar.stats.verdicts import UNLIKELY

MARKS, SHAPES = (COLOURS[1], COLOURS[4], COLOURS[3]), ("circle", "diamond", "square")  # by rising level
CLOSURE_JUMP = 3  # a VaR of so many times the last bar's spans an announcement, or the night of one of a book's markets
FURTHER = {
    "jump_intensity": ("Jump intensity", "The number of jumps expected in the coming bar."),
    "regime2_probability": ("Probability of the wild regime", "As it was known after each bar."),
    "multiplier_": (
        "Tail calibration",
        "What the model's VaR was multiplied by. Lasting gaps from 1 are the model's errors.",
    ),
    "uncalibrated_rate_": ("Violations without calibration", "The model's own rate so far, over the promised rate."),
}


def _unit(history: ScoredSeries) -> dict[str, Any]:
    return {"tickformat": ".2~%", "hoverformat": ".4~%"} if history.log_returns else {}


def _by_level(history: ScoredSeries) -> list[list[VarSeries]]:
    levels = sorted({track.level for track in history.tracks})
    return [[track for track in history.tracks if track.level == level] for level in levels]


def _marked(track: VarSeries, buckets: int) -> Ints:
    """Every violation or, if they are too many, the deepest in each run of bars."""
    places = np.flatnonzero(track.hits)
    if len(places) <= buckets:
        return places
    kept = extremes(np.where(track.hits, track.losses - track.var, 0.0), buckets)
    return kept[track.hits[kept]]


def _by_day(history: ScoredSeries, places: Ints, tracks: list[VarSeries]) -> float:
    """The size of a scale that leaves out nights, which would flatten the rest. Infinite if they would not."""
    var = np.max([track.var for track in tracks], axis=0)
    if history.times is None or not history.intraday:
        return np.inf
    is_closure = np.diff(times_of(history.times)) > max(0.5, 3 * history.step_hours) * HOUR
    is_night = np.append(False, is_closure | (var[1:] > CLOSURE_JUMP * var[:-1]))[places]
    sizes = np.fmax(np.abs(history.returns[places]), var[places])
    most = 1.1 * sizes[~is_night].max(initial=0)
    return float(most) if 0 < 1.2 * most < sizes.max() else np.inf


def in_band(history: ScoredSeries, places: Ints, all_levels: bool, title: str, note: str) -> Chart:
    """A violation that is off the scale is marked at its edge."""
    levels, returns, bands, marks = _by_level(history), history.returns[places], [], []
    edge, unit = _by_day(history, places, levels[0]), _unit(history)
    is_off = np.abs(returns) > edge
    for index, own in enumerate(levels):
        name, var = f"{100 * own[0].level:.10g}%", {track.side: track.var[places] for track in own}
        low, high = -var.get("long", 0 * returns), var.get("short", 0 * returns)
        bands += band(f"{name} VaR", low, high, 0.6, visible=all_levels or not index or "legendonly")
        broken, rank = np.any([track.hits[places] for track in own], axis=0), min(index + (len(levels) == 1), 2)
        size = 7 if broken.sum() < 50 else 5 if broken.sum() < 400 else 2.5
        style: charts.Trace = {
            "mode": "markers",
            "marker": {"color": MARKS[rank], "size": size, "symbol": SHAPES[rank]},
        }
        marks.append({"name": f"beyond {name}", "y": listed(np.where(broken, returns, np.nan))} | style)
        if not index and (off := broken & is_off).any():
            style = {"mode": "markers", "marker": {"color": MARKS[1], "size": 9, "symbol": "x"}}
            style |= {"customdata": listed(np.where(off, returns, np.nan))}
            style |= {"hovertemplate": f"%{{text}}: %{{customdata:{unit.get('hoverformat', ',.4~r')}}}"}
            at_edge = np.where(off, 0.96 * edge * np.sign(returns), np.nan)
            marks.append({"name": f"beyond {name}, off the scale", "y": listed(at_edge)} | style)
    data = [line("return", returns, GREY, 0.6 if len(places) > 1000 else 1.1), *bands, *marks]
    if edge < np.inf:
        unit["range"], note = [-edge, edge], f"{note} Nights and announcements may run off the scale."
    return Chart(title, over_time(history.times, places, data, **unit), note, wide=True)


def returns_in_band(history: ScoredSeries, buckets: int) -> Chart:
    returns, tracks = history.returns, history.tracks
    buckets = 4 * buckets // max(len(tracks), 4)  # every level adds lines, and the page must stay small
    marked = [_marked(track, max(2 * buckets // len(tracks), 1)) for track in tracks]
    edges = extremes_of_all([track.var for track in tracks], buckets // len(tracks))
    worst = np.array([place for _, place, _ in history.worst_breaches(max(buckets // 10, 10))], np.int64)
    places = np.unique(np.concatenate([extremes(returns, buckets), edges, worst, *marked]))
    note = "Drag to zoom, and double-click to go back. Closed hours take no room."
    if len(places) < len(returns):
        note += f" {len(places):,} of {len(returns):,} bars are drawn: the extremes of every stretch, and "
        every = all(track.hits[places].sum() == track.hits.sum() for track in tracks)
        note += "every violation." if every else "its deepest violation."
    return in_band(history, places, False, "Returns and their VaR", note)


def close_up(history: ScoredSeries, buckets: int) -> list[Chart]:
    count, reach = len(history.returns), min(buckets // 2, 150)
    if count < 2000 or not (worst := history.worst_breaches(1)):
        return []
    places = np.arange(max(worst[0][1] - reach, 0), min(worst[0][1] + reach, count))
    note = f"Every one of {len(places)} bars. Each band rests only on the bars before it."
    return [in_band(history, places, True, "Around the worst breach", note)]


def cumulative_violations(history: ScoredSeries, buckets: int) -> list[Chart]:
    charts = []
    for own in _by_level(history):
        counts, tail = [track.hits.cumsum() for track in own], own[0].tail
        places = np.unique(np.linspace(0, len(history.returns) - 1, max(buckets // 10, 30)).astype(np.int64))
        data = band("95% band", *scipy.stats.binom.ppf([[0.025], [0.975]], places + 1, tail))
        data += [line(track.side, counts[index][places], colour(index), 2) for index, track in enumerate(own)]
        data[-1]["line"]["dash"] = "dot" if len(own) > 1 else "solid"
        title = f"Cumulative violations at {100 * own[0].level:.10g}%"
        note = "At any one time, a correct VaR is inside the band 19 times in 20."
        charts.append(Chart(title, over_time(history.times, places, data), note))
    return charts


def rolling_violations(history: ScoredSeries, buckets: int) -> list[Chart]:
    """Basel's count, at the level nearest to 99%."""
    if not history.daily or history.times is None or len(history.returns) <= YEAR:
        return []
    own = min(_by_level(history), key=lambda tracks: abs(tracks[0].level - 0.99))
    series = {track.side: rolling_counts(track.hits).astype(float) for track in own}
    red = next(count for count in range(YEAR + 1) if traffic_light(YEAR, count, own[0].tail) == "red")
    series["red zone"] = np.full(len(history.returns) - YEAR + 1, float(red))
    figure = charts.lines_over_time(history.times[YEAR - 1 :], series, buckets // 5, rangemode="tozero")
    figure["data"][-1]["line"] |= {"color": MARKS[1], "dash": "dot"}
    title = f"Violations in the last {YEAR} days at {100 * own[0].level:.10g}%"
    return [Chart(title, figure, f"Basel's light is red from {red}.")]


def through_the_day(judged: Backtested) -> list[Chart]:
    history, (names, _) = judged.history, judged.history.slots
    if len(names) < 2 or history.times is None:
        return []

    def column(track: VarSeries, name: str) -> Floats:
        return np.array(
            [slot[name] for slot in judged.slots if (slot["level"], slot["side"]) == (track.level, track.side)]
        )

    lowest, axis = _by_level(history)[0], {"type": "category", "nticks": 6, "tickangle": 0}
    expected = column(lowest[0], "expected")
    luck = scipy.stats.binom.ppf([[0.025], [0.975]], column(lowest[0], "bars"), lowest[0].tail) / expected
    rates, sizes = band(f"95% band at {100 * lowest[0].level:.10g}%", luck[0], luck[1], x=names), []
    for index, (track, score) in enumerate(zip(history.tracks, judged.scores, strict=True)):
        shown = track.level == lowest[0].level or score["time_of_day_p"] < UNLIKELY or "legendonly"
        rates.append(line(track.label, column(track, "ratio"), colour(index), x=names, visible=shown))
        sizes.append(line(track.label, column(track, "mean_var"), colour(index), x=names))
        sizes[-1]["line"]["dash"] = "dot" if track.side == "short" else "solid"  # the two sides often coincide
    clock, from_zero = f"half hour, {history.times.tz} time", {"rangemode": "tozero"}
    coverage = titled(rates, clock, "violations ÷ expected", xaxis=axis, yaxis=from_zero)
    risk = titled(sizes, clock, "mean VaR", xaxis=axis, yaxis=from_zero | _unit(history))
    return [
        Chart("Coverage by time of day", coverage, "A VaR that knows the market's rhythm stays near 1 all day."),
        Chart("Risk by time of day", risk, "The first half hour after a closure includes the gap."),
    ]


def of_residuals(history: ScoredSeries) -> list[Chart]:
    if history.pit is not None and len(pit := history.pit[~np.isnan(history.pit)]):
        note = "Each return's forecast probability, on a normal scale. Correct forecasts lie on the line."
        scores = normal_scores(pit)
        return [charts.quantile_plot(scores, "normal scores", note), *charts.correlograms(scores, "normal scores")]
    var = history.tracks[0].var
    scaled = history.returns[var > 0] / var[var > 0]
    if len(scaled) < 2 or not scaled.std():
        return []
    note = "Returns over their VaR, standardised. Ends that leave the line are tails fatter than a normal's."
    scaled = (scaled - scaled.mean()) / scaled.std()
    return [charts.quantile_plot(scaled, "scaled returns", note), *charts.correlograms(scaled, "scaled returns")]


def of_the_model(history: ScoredSeries, buckets: int) -> list[Chart]:
    drawn = []
    for start, (title, note) in FURTHER.items():
        series = {start.replace("_", " "): history.further[start]} if start in history.further else {}
        for track in history.tracks:
            if (values := history.further.get(start + track.ending)) is not None:
                if "rate" in start:  # a running rate means little until a few violations are due
                    values = np.where(np.arange(len(values)) * track.tail < 3, np.nan, values / track.tail)
                series[track.label] = values
        if any(np.isfinite(each).any() for each in series.values()):
            drawn.append(Chart(title, charts.lines_over_time(history.times, series, buckets // 5), note))
    return drawn
