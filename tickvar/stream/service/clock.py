"""Keeps a stamp from the future away from a partition's clock, to which every later tick would be late."""

import math
import time

import msgspec

from tickvar.calendars.durations import MINUTE
from tickvar.calendars.sessions import NEVER
from tickvar.stream.kafka.messages import HEARTBEAT, MOST_QUOTED, Bar, Refusal
from tickvar.stream.service.bar_stage import LATENESS
from tickvar.stream.service.timestamp_guards import too_far_ahead

LEAP = MINUTE
MOST_HELD = 10_000  # so many with one stamp are believed


class ClockGuard:
    """A stamp that leaps ahead of the partition's latest is held until another shows whether the gap was real.

    Ticks with the same stamp wait with it: they may share one mistake.
    """

    name = "clock"

    def __init__(self, most_ahead: float) -> None:
        self.most_ahead, self.clock = most_ahead, NEVER
        self.held: list[Bar] = []

    def save(self) -> bytes:
        return msgspec.msgpack.encode((self.clock, self.held))

    def load(self, saved: bytes) -> None:
        self.clock, self.held = msgspec.msgpack.decode(saved, type=tuple[int, list[Bar]])

    def take(self, bars: list[Bar], refusals: list[Refusal]) -> list[Bar]:
        now, passed = time.time_ns(), list[Bar]()
        for bar in bars:
            if refusal := self._fault(bar, now):
                refusals.append(refusal)
                continue
            if self.held and bar.time > self.clock:
                self._settle(bar.time, now, passed, refusals)
            if self._leaps(bar.time, now):
                bar.origin.text = bar.origin.text[:MOST_QUOTED]
                self.held.append(bar)
            else:
                passed.append(bar)
                self.clock = max(self.clock, bar.time)
        return passed

    def _fault(self, bar: Bar, now: int) -> Refusal | None:
        if bar.time == NEVER:
            reason, detail = "missing_timestamp", "the stamp is missing, or no possible time"
        elif bar.time > now + self.most_ahead * 1e9:
            return too_far_ahead(bar, now, self.most_ahead)
        elif bar.symbol != HEARTBEAT and bar.values.count(None) == len(bar.values):
            reason, detail = "missing_price", "it has no close, price, bid or ask"
        elif math.inf in bar.values or -math.inf in bar.values:
            reason, detail = "malformed", "one of its numbers is infinite"
        else:
            return None
        return Refusal(reason, detail, bar.origin, bar.symbol or None)

    def _leaps(self, stamp: int, now: int) -> bool:
        return stamp > self.clock + LEAP or stamp > max(self.clock, now) + LATENESS

    def _settle(self, stamp: int, now: int, passed: list[Bar], refusals: list[Refusal]) -> None:
        doubted = self.held[0].time
        if stamp == doubted and len(self.held) < MOST_HELD:
            return
        if stamp >= doubted - (LEAP if self._leaps(stamp, now) and doubted <= now else LATENESS):
            passed += self.held
            self.clock = doubted
        else:
            detail = "it leapt ahead of the message that came next"
            refusals += [Refusal("future", detail, each.origin, each.symbol or None) for each in self.held]
        self.held = []
