"""Keeps a stamp from the future away from the engine, to which every later bar of its symbol would be late."""

import time

import msgspec

from tickvar.calendars.sessions import DAY, NEVER
from tickvar.stream.core import Core
from tickvar.stream.kafka.messages import MOST_QUOTED, Bar, Refusal

LEAP = 7 * DAY


def too_far_ahead(bar: Bar, now: int, most_ahead: float) -> Refusal:
    detail = f"stamped {(bar.time - now) / 1e9:,.0f} s ahead of the clock; --max-ahead is {most_ahead:g}"
    return Refusal("future", detail, bar.origin, bar.symbol or None)


class StampGuard:
    """A live stamp is judged by the clock.

    The clock says nothing about history that is played back. There, a bar that leaps ahead is held until its
    symbol's next bar shows whether the gap was real.
    """

    name = "held"

    def __init__(self, core: Core, most_ahead: float) -> None:
        self.core, self.most_ahead = core, most_ahead
        self.held: dict[str, Bar] = {}

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self.held)

    def load(self, saved: bytes) -> None:
        self.held = msgspec.msgpack.decode(saved, type=dict[str, Bar])

    def take(self, bars: list[Bar], refusals: list[Refusal]) -> list[Bar]:
        now, passed = time.time_ns(), []
        limit = now + self.most_ahead * 1e9
        latest: dict[str, int] = {}
        for bar in bars:
            name = bar.symbol
            if bar.time > limit:
                refusals.append(too_far_ahead(bar, now, self.most_ahead))
                continue
            last = latest[name] if name in latest else self._last_time(name, bar.time)
            if name in self.held and bar.time > last:
                held = self.held[name]
                if bar.time == held.time:
                    refusals.append(Refusal("repeated_timestamp", "the bar before had this stamp", bar.origin, name))
                    continue
                del self.held[name]
                if bar.time > held.time:
                    passed.append(held)
                    last = held.time
                else:
                    refusals.append(Refusal("future", "it leapt ahead of the bar that came next", held.origin, name))
            if bar.time - last > LEAP and now - bar.time > LEAP and bar.time - last > 3 * self._bar_size(name):
                bar.origin.text = bar.origin.text[:MOST_QUOTED]
                self.held[name], latest[name] = bar, last
            else:
                passed.append(bar)
                if bar.time != NEVER:  # a missing stamp is no start to measure from
                    latest[name] = max(last, bar.time)
        return passed

    def _last_time(self, name: str, otherwise: int) -> int:
        symbol = self.core.symbols.get(name)
        return int(symbol.head["time"]) if symbol else otherwise

    def _bar_size(self, name: str) -> int:
        symbol = self.core.symbols.get(name)
        return int(symbol.head["sessions"]["bar"]) if symbol else 0
