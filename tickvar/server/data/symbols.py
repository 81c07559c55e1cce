"""A symbol's recent rows, whether its next is late, and how unusual its risk is for the time of day."""

import math
from array import array
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from tickvar.calendars.units import DAILY, DAY, DAY_MINUTES, MINUTE, NAT, SECOND
from tickvar.portfolio.kernels.market import STALE_BARS
from tickvar.server.data.fields import Fields, Row, Track, number_in
from tickvar.server.data.history import History, time_of
from tickvar.stats.verdicts import Verdict, verdict

DAYS_REMEMBERED, BARS_REMEMBERED = 10, 100
MAX_STEP = math.log(2)  # of one day's VaR from the usual, so that a crash does not become usual
NEAR_MINUTES = 5  # a thin market does not trade in the same minutes each day
PUNCTUAL_BARS = 30
CLOSURE = 30 * MINUTE
INACTIVE = 7 * DAY  # overdue for so long, a symbol is taken to have been delisted


class SymbolHistory(History):
    """The usual risk is a running mean of the log of the VaR, over the earlier days' rows at the same local minute."""

    def __init__(self, name: str, zone: str) -> None:
        super().__init__(name)
        self.next_time, self.is_ready, self.folded_name = NAT, False, name.casefold()
        self.relative_risk = math.nan  # the coming bar's VaR ÷ the usual
        self.is_seasonal = False  # if not, no earlier day is known at this time, and the usual is that of recent bars
        self._zone, self._on_time = zone, 0  # how many bars in a row came when they were expected
        self._usual, self._days = array("f", bytes(4 * DAY_MINUTES)), bytearray(DAY_MINUTES)
        self._before_night = -1  # the minute whose VaR was last a closure's
        self._minute, self._expected, self._recent, self._bars = NAT, math.nan, 0.0, 0

    def note(self, row: Row, fields: Fields, time: int) -> None:
        super().note(row, fields, time)
        self._on_time = self._on_time + 1 if time == self.next_time else 0
        self.next_time, self.is_ready = max(time_of(row.get("next_timestamp")), time + self.bar), bool(row.get("ready"))
        long, short = fields.first_vars
        var = number_in(row, long) + number_in(row, short)  # so that the expected return cancels
        self.relative_risk = self._compare(time, math.log(var)) if self.is_ready and var > 0 else math.nan

    def gap(self, row: Row, time: int) -> int:
        expected = time_of(row.get("next_timestamp"))
        return 0 if expected == NAT else min(expected - time, time - self.time)

    @property
    def is_punctual(self) -> bool:
        """Thin markets are not: they skip bars all day."""
        return self._on_time >= PUNCTUAL_BARS

    def due(self, grace: int | None) -> int:
        """When the next bar should have ended, and have had time to come."""
        return self.next_time + self.bar + (usual_grace(self.bar) if grace is None else grace)

    def state(self, now: int, grace: int | None) -> str:
        if (overdue := now - self.due(grace)) <= 0:
            return "closed" if self._closes_after(self.time) and now < self.next_time else "trading"
        return "inactive" if overdue > INACTIVE else "stale" if overdue >= min(STALE_BARS * self.bar, DAY) else "late"

    def _closes_after(self, time: int) -> bool:
        return self.next_time - time > max(CLOSURE, STALE_BARS * self.bar)

    def _compare(self, time: int, risk: float) -> float:
        is_night = self._closes_after(time)
        if time // MINUTE != self._minute:
            self._minute, minute = time // MINUTE, _local_minute(time // MINUTE, self._zone)
            days = self._days[minute]
            self._expected = self._usual[minute] if days else math.nan if is_night else self._nearby(minute)
            step = max(-MAX_STEP, min(risk - self._expected, MAX_STEP)) if days else risk
            self._days[minute] = min(days + 1, DAYS_REMEMBERED)
            self._usual[minute] += step / self._days[minute]
        elif is_night:  # bars are shorter than a minute, whose usual risk is that of its first
            return math.nan
        self.is_seasonal, before = not math.isnan(self._expected), self._recent if self._bars else math.nan
        if is_night:  # which is not to be compared with recent bars
            self._before_night = _local_minute(self._minute, self._zone)
            return math.exp(risk - self._expected)
        self._bars = min(self._bars + 1, BARS_REMEMBERED)
        self._recent += (risk - self._recent) / self._bars
        return math.exp(risk - (self._expected if self.is_seasonal else before))

    def _nearby(self, minute: int) -> float:
        """From a later minute, since the earlier ones may have been today's."""
        for near in range(minute + 1, min(minute + NEAR_MINUTES + 1, DAY_MINUTES)):
            if self._days[near] and near != self._before_night:
                return self._usual[near]
        return math.nan


def usual_grace(bar: int) -> int:
    """A quarter of a bar, from 2 s to a minute. The hour at which a daily bar is sent is unknown, so it has a day."""
    return DAY if bar >= DAILY else min(max(bar // 4, 2 * SECOND), MINUTE)


@lru_cache(4096)
def _local_minute(minute: int, zone: str) -> int:
    time = datetime.fromtimestamp(60 * minute, ZoneInfo(zone))
    return 60 * time.hour + time.minute


class Judged(NamedTuple):
    track: Track
    scored: int
    violations: int
    verdict: Verdict


def verdicts(row: Row, fields: Fields) -> list[Judged]:
    """From a row's running counts, which cover every bar since its symbol's or portfolio's first."""
    found = []
    for track in fields.tracks:
        (scored, violations), rate = track.counts(row), number_in(row, track.field("uncalibrated_rate"))
        figures = {"bars": scored, "violations": violations, "uncalibrated_rate": rate}
        judged = verdict(figures, track.tail, len(fields.tracks), "window" if track.horizon else "bar")
        found.append(Judged(track, scored, violations, judged))
    return found
