"""A backtest in plain words. A fault counts only if it is both large enough to matter and unlikely to be luck.

A symbol's 5% chance of a false alarm is divided among its series and their tests (Bonferroni). That asks for p-values
near 0.0001, where chi-squared is wrong if violations are few, so counts are judged by the binomial distribution.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import scipy

from tickvar.stats import shortfall
from tickvar.stats.kupiec import at_least, at_most
from tickvar.stats.overstatement import FACTOR
from tickvar.stats.traffic_light import YEAR, worst_year_p

GRADES = ("fail", "watch", "pass", "unknown")  # the worst first
UNLIKELY = 0.01  # of one test, read alone
TOO_MANY, EACH_OTHER = 0.015, 0.035 / 21  # the shares of too many violations, and of each of the 21 other tests
TOLERANCE = 1.2  # violations may be this many times too frequent, or too rare
MUCH = 2.0  # the same for a part of the bars, or without calibration
MAX_CAUTION = 10.0  # a model alone may be broken this many times too seldom, as it is where prices often stand still
MIN_EXPECTED = 5
# The size beyond which each test's finding matters.
LIMITS = {
    "benchmark": 1.1,
    "overstatement": 60,
    "independence": MUCH,
    "conditional_coverage": MUCH,
    "duration": 1.5,
    "du_escanciano_conditional": 0.05,
    "dynamic_quantile": 0.3,
    "time_of_day": MUCH,
    "acerbi_szekely_1": 1.1,
    "acerbi_szekely_2": 1.3,
    "du_escanciano": 1.3,
    "berkowitz_tail": 1.5,
    "berkowitz_independence": 0.1,
    "kolmogorov_smirnov": 0.1,
    "anderson_darling": 0.2,
}
# With fewer violations, one or two of them decide these tests.
MIN_VIOLATIONS = {"dynamic_quantile": 3, "du_escanciano_conditional": 3, "berkowitz_tail": shortfall.MIN_BREACHES}


def size_limit(test: str, violations: int) -> float:
    return LIMITS[test] if violations >= MIN_VIOLATIONS.get(test, 0) else math.inf


class Verdict(NamedTuple):
    grade: str
    verdict: str
    explanation: str


def verdict(figures: Mapping[str, Any], tail: float, series: int, unit: str = "bar") -> Verdict:
    """The worst fault names the verdict, and the explanation lists them all.

    `figures` are columns of a backtest, of which only `bars` and `violations` must be there. `series` counts the
    symbol's levels, sides and horizons. `unit` is what was scored.
    """
    bars, violations = figures["bars"], figures["violations"]
    if not bars:
        return Verdict("unknown", "not scored", f"No {unit} was scored: all lay in the warm-up or lacked a forecast.")
    times = "once" if violations == 1 else f"{violations:,} times"
    count = f"Broken {times}, against {bars * tail:,.1f} expected."
    evidence = _Evidence(figures, tail, series)
    if faults := sorted(evidence.faults(), key=lambda fault: GRADES.index(fault.grade)):
        return faults[0]._replace(explanation=" ".join([count, *(fault.explanation for fault in faults)]))
    if bars * tail < MIN_EXPECTED:
        return Verdict(
            "unknown", f"too few {unit}s", f"{count} No fault shows, but so few {unit}s could hide a large one."
        )
    gap = f"The gap of {evidence.ratio - 1:+.0%}"
    if not 1 / TOLERANCE <= evidence.ratio <= TOLERANCE:
        count += f" {gap} could be luck."
    elif min(at_least(violations, bars, tail), at_most(violations, bars, tail)) < evidence.unlikely:
        count += f" {gap} is more than luck, but small."
    if figures.get("worst_250_zone") == "red":
        count += f" Basel's light was red in its worst {YEAR} days, which could be luck."
    return Verdict("pass", "holds", count)


def _watch(name: str, explanation: str) -> Verdict:
    return Verdict("watch", name, explanation)


class _Evidence:
    """The figures of one level and side. One that is missing is NaN, and so shows no fault."""

    def __init__(self, figures: Mapping[str, Any], tail: float, series: int) -> None:
        self.figures, self.tail, self.series = figures, tail, series
        self.bars, self.violations = figures["bars"], figures["violations"]
        self.ratio, self.unlikely = self.violations / (self.bars * tail), EACH_OTHER / series

    def __getitem__(self, name: str) -> Any:
        return self.figures.get(name, math.nan)

    def beyond(self, test: str, p_value: Callable[[], float] | None = None, times: float = 1.0) -> float:
        """The size, if it is over `times` its limit and beyond luck; else 0. `p_value` stands in for the test's own."""
        size, limit = self[f"{test}_size"], times * size_limit(test, self.violations)
        if abs(size) > limit and (p_value() if p_value else self[f"{test}_p"]) < self.unlikely:
            return float(size)
        return 0.0

    def faults(self) -> Iterator[Verdict]:
        groups = self._count, self._published, self._spell, self._depth, self._clustering, self._hours, self._model
        found = [fault for group in groups if (fault := next(group(), None))]  # a group's tests are for one fault
        yield from found
        if size := self.beyond("benchmark"):
            yield _watch("loses to EWMA", f"Its pinball loss was {size:.2f} times that of a RiskMetrics EWMA.")
        if not found:
            yield from self._general()

    def _count(self) -> Iterator[Verdict]:
        if self.ratio > TOLERANCE:
            p_value = at_least(self.violations, self.bars, self.tail) * self.series
            if p_value < TOO_MANY / 2:
                yield Verdict("fail", "understates risk", f"That is {self.ratio:.1f} times too often.")
            if p_value < TOO_MANY:
                yield _watch("may understate", f"That is {self.ratio:.1f} times too often, and hardly luck.")
        if self.ratio < 1 / TOLERANCE and at_most(self.violations, self.bars, self.tail) < self.unlikely:
            yield _watch("overstates risk", "That is too seldom: the VaR is larger than it need be.")

    def _published(self) -> Iterator[Verdict]:
        size, counts = self["published_size"], (self["published_violations"], self["published_bars"])
        if size > max(TOLERANCE, 1.05 * self.ratio) and at_least(*counts, self.tail) < self.unlikely:
            yield _watch("low as published", f"As published a bar ahead, it broke {size:.1f} times too often.")

    def _spell(self) -> Iterator[Verdict]:
        if moves := self.beyond("overstatement"):
            end = self.figures.get("overstatement_end")
            when = f"{moves:,.0f} price moves in a row" + (f", until {end}" if end else "")
            yield _watch("far too high at times", f"As published, it was over {FACTOR:.0f} times each of {when}.")
        if (days := self["published_high_days"]) > 0:  # two forecasts of one return: no luck is involved
            when = "a day" if days == 1 else f"{days:,} days"
            what = f"over {FACTOR:.0f} times the VaR that came into force"
            yield _watch("far too high at times", f"As published, it was {what} for most of {when}.")

    def _depth(self) -> Iterator[Verdict]:
        # One huge breach inflates the deviation in Z₁'s t test, and so hides itself.
        if size := (
            self.beyond("acerbi_szekely_1")
            or self.beyond("acerbi_szekely_1", lambda: shortfall.worst_breach_p(self["worst_breach"], self.violations))
            or self.beyond("acerbi_szekely_1", lambda: self["acerbi_szekely_2_p"], times=max(self.ratio, 1.0))
        ):
            explanation = f"The losses beyond it were {size:.2f} times the expected shortfall."
            yield Verdict("fail" if size > MUCH else "watch", "ES too small", explanation)

    def _clustering(self) -> Iterator[Verdict]:
        pairs, violations, worse = self["consecutive_violations"], self.violations, max(self.ratio, 1.0)
        chance = violations / self.bars
        if pairs > 1 and (size := self.beyond("independence", lambda: at_least(pairs, violations, chance))):
            yield _watch("clustered", f"Just after a violation, another was {size:.1f} times as likely.")
        most = self["worst_250_violations"]
        if most > MUCH * worse * YEAR * self.tail and worst_year_p(most, self.bars, self.tail) < self.unlikely:
            yield _watch("clustered", f"It broke {most:,.0f} times within {YEAR} days.")
        if self.beyond("duration"):
            yield _watch("clustered", "The violations came in bursts, with long calms between.")
        if self.beyond("du_escanciano_conditional"):
            yield _watch("clustered", "Deep violations followed one another within a few bars.")

    def _hours(self) -> Iterator[Verdict]:
        if size := self.beyond("time_of_day", times=max(self.ratio, 1.0)):
            when = self["worst_time_of_day"]
            yield _watch("uneven by hour", f"In the half hour from {when} it broke {size:.1f} times too often.")

    def _model(self) -> Iterator[Verdict]:
        size, count = self["uncalibrated_rate"] / self.tail, self["uncalibrated_rate"] * self.bars
        if size > MUCH and at_least(round(count), self.bars, self.tail) < self.unlikely:
            yield _watch("leans on calibration", f"Uncalibrated, the model breaks {size:.1f} times too often.")
        if size < 1 / MAX_CAUTION and at_most(round(count), self.bars, self.tail) < self.unlikely:
            yield _watch("leans on calibration", f"Uncalibrated, the model breaks {size:.0%} as often as it should.")

    def _general(self) -> Iterator[Verdict]:
        """Tests that most faults set off. They are read when no other names one."""
        pairs, violations, expected = self["consecutive_violations"], self.violations, self.bars * self.tail
        if pairs > 1 and (size := self.beyond("conditional_coverage", lambda: at_least(pairs, violations, self.tail))):
            yield _watch("clustered", f"Just after a violation, it broke {size:.1f} times too often.")
        elif size := self.beyond("dynamic_quantile"):
            cause = "The VaR's own size and the last violations foretold the next"
            yield _watch("predictable violations", f"{cause}: their chance was off by {size:.0%} of the promise.")
        if size := self.beyond("acerbi_szekely_2"):
            yield _watch("ES too small", f"The losses beyond it added up to {size:.2f} times what the ES forecast.")
        # A cumulative violation is uniform, so their sum is close to a gamma variable of this shape.
        shape, total = 0.75 * expected, self["du_escanciano_size"]
        is_deep = self.beyond("du_escanciano", lambda: float(scipy.special.gammaincc(shape, shape * total)))
        if is_deep or self.beyond("berkowitz_tail"):
            yield _watch("tail too thin", "The violations lay deeper in the forecast distribution than they should.")
        if size := self.beyond("berkowitz_independence"):
            yield _watch("wrong distribution", f"The normal scores of `pit` have an autocorrelation of {size:.2f}.")
        elif self.beyond("kolmogorov_smirnov") or self.beyond("anderson_darling"):
            size = self["kolmogorov_smirnov_size"]
            yield _watch("wrong distribution", f"Its forecast probabilities were off by as much as {size:.2f}.")
