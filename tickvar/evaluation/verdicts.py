"""A backtest in plain words. A fault counts only if it is both unlikely to be luck and large enough to matter."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

GRADES = ("fail", "watch", "pass", "unknown")  # the worst first
UNLIKELY = 0.01
TOLERANCE = 1.2  # violations may be this many times too frequent, or too rare
MUCH = 2.0  # the same for a part of the bars: those after a violation, or those of one half hour
ES_TOLERANCE = 1.1
MIN_EXPECTED = 5


class Verdict(NamedTuple):
    grade: str
    verdict: str
    explanation: str


def verdict(figures: Mapping[str, Any], tail: float, unit: str = "bar") -> Verdict:
    """The worst fault names the verdict, and the explanation lists them all. `unit` is what was scored."""
    if not figures["bars"]:
        return Verdict("unknown", "not scored", f"No {unit} was scored: all lay in the warm-up or lacked a forecast.")
    times = "once" if figures["violations"] == 1 else f"{figures['violations']:,} times"
    count = f"Broken {times}, against {figures['expected']:,.1f} expected."
    if faults := list(_faults(figures, tail)):
        return faults[0]._replace(explanation=" ".join([count, *(fault.explanation for fault in faults)]))
    if figures["expected"] < MIN_EXPECTED:
        return Verdict(
            "unknown", f"too few {unit}s", f"{count} No fault shows, but so few {unit}s could hide a large one."
        )
    if figures["kupiec_p"] < UNLIKELY:
        return Verdict("pass", "holds", f"{count} The gap of {figures['ratio'] - 1:+.0%} is more than luck, but small.")
    return Verdict("pass", "holds", count)


def _faults(figures: Mapping[str, Any], tail: float) -> Iterator[Verdict]:
    def beyond(test: str, limit: float) -> float:
        return (
            float(figures[f"{test}_size"]) if figures[f"{test}_p"] < UNLIKELY and figures[f"{test}_size"] > limit else 0
        )

    ratio = figures["ratio"]
    if beyond("kupiec", TOLERANCE):
        yield Verdict("fail", "understates risk", f"That is {ratio:.1f} times too often.")
    elif figures["kupiec_p"] < UNLIKELY and ratio < 1 / TOLERANCE:
        yield Verdict("watch", "overstates risk", "That is too seldom: the VaR is larger than it need be.")
    elif figures["zone"] != "green" and ratio > TOLERANCE:
        yield Verdict("watch", "may understate", "That is outside Basel's green zone, though it could still be luck.")
    if (size := beyond("published", TOLERANCE)) > 1.05 * ratio:
        yield Verdict("watch", "low as published", f"As published a bar ahead, it broke {size:.1f} times too often.")
    if size := beyond("acerbi_szekely_1", ES_TOLERANCE):
        yield Verdict("watch", "ES too small", f"The losses beyond it were {size:.2f} times the expected shortfall.")
    one_pair = figures["bars"] / max(figures["violations"], 1) ** 2  # the size that a single pair in a row gives
    if size := beyond("independence", max(MUCH, 1.5 * one_pair)):
        yield Verdict("watch", "clustered", f"Just after a violation, another was {size:.1f} times as likely.")
    elif figures["duration_p"] < UNLIKELY and figures["duration_size"] > 1.5:
        yield Verdict("watch", "clustered", "The violations came in bursts, with long calms between.")
    if size := beyond("time_of_day", MUCH * max(ratio, 1)):
        when = figures["worst_time_of_day"]
        yield Verdict("watch", "uneven by hour", f"In the half hour from {when} it broke {size:.1f} times too often.")
    if (size := figures["uncalibrated_rate"] / tail) > MUCH and figures["expected"] >= 4 * MIN_EXPECTED:
        yield Verdict("watch", "leans on calibration", f"Uncalibrated, the model breaks {size:.1f} times too often.")
