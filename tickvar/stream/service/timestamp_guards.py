"""Keeping a timestamp from the future away from the engine and the bar builder: all that followed would be late."""

import math
import time

from tickvar.calendars.timestamps import LATEST, is_second_pass
from tickvar.calendars.units import DAY, MINUTE, NAT
from tickvar.state import Envelope, Saved, require
from tickvar.stream.core import Core
from tickvar.stream.kafka.messages import MAX_QUOTED, VALUES, DeadLetter, Event, Heartbeat, Origin
from tickvar.stream.service.bar_stage import LATENESS

SYMBOL_LEAP, PARTITION_LEAP = 7 * DAY, MINUTE
MAX_HELD = 10_000  # so many with one timestamp are believed


class _SavedEvent(Saved):
    symbol: str | None  # None for a heartbeat
    time: int
    values: dict[str, float | None]
    origin: Origin

    @classmethod
    def of(cls, event: Event | Heartbeat) -> "_SavedEvent":
        values = dict(zip(VALUES, event.values, strict=True)) if isinstance(event, Event) else {}
        return cls(event.symbol, event.time, values, event.origin)

    def event(self) -> Event:
        require(self.values.keys() <= set(VALUES) and abs(self.time) < LATEST, "held")
        return Event(self.symbol or "", self.time, tuple(map(self.values.get, VALUES)), self.origin)


class _SavedGuard(Saved):
    held: list[_SavedEvent]
    clock: int = NAT


def _too_far_ahead(event: Event | Heartbeat, now: int, max_ahead: float) -> DeadLetter:
    detail = f"stamped {(event.time - now) / 1e9:,.0f} s ahead of the clock; --max-ahead is {max_ahead:g}"
    return DeadLetter("future", detail, event.origin, event.symbol)


class SymbolGuard:
    """For bars. A live timestamp is judged by the machine's clock.

    That says nothing about history that is played back. There, a bar that leaps ahead is held until its symbol's next
    bar shows whether the gap was real.
    """

    name = "held"

    def __init__(self, core: Core, max_ahead: float) -> None:
        self.core, self.max_ahead = core, max_ahead
        self.held: dict[str, Event] = {}

    def save(self) -> Saved:
        return _SavedGuard([_SavedEvent.of(each) for each in self.held.values()])

    def load(self, saved: Envelope) -> None:
        self.held = {each.symbol or "": each.event() for each in saved.read(_SavedGuard).held}

    def take(self, bars: list[Event], letters: list[DeadLetter]) -> list[Event]:
        now, passed = time.time_ns(), []
        limit = now + self.max_ahead * 1e9
        latest, shifted = dict[str, int](), self.core.settings.instruments.shifted
        for bar in bars:
            name = bar.symbol
            if bar.time > limit:
                letters.append(_too_far_ahead(bar, now, self.max_ahead))
                continue
            last = latest[name] if name in latest else self._last_time(name, bar.time)
            if bar.second > bar.time and (name in latest or name in self.core.symbols):
                bar.time = (
                    bar.second if is_second_pass(bar.time, bar.second, last, self.core.latest(name)[1]) else bar.time
                )
            if name in self.held and bar.time > last:
                held = self.held[name]
                if bar.time == held.time:
                    letters.append(DeadLetter("repeated_timestamp", "the bar before had this stamp", bar.origin, name))
                    continue
                del self.held[name]
                if bar.time > held.time:
                    passed.append(held)
                    last = held.time
                else:
                    letters.append(DeadLetter("future", "it leapt ahead of the bar that came next", held.origin, name))
            if now - bar.time > SYMBOL_LEAP and bar.time - last > SYMBOL_LEAP and self._leaps(name, bar.time - last):
                bar.origin.text = bar.origin.text[:MAX_QUOTED]
                self.held[name], latest[name] = bar, last
            else:
                passed.append(bar)
                if bar.time != NAT and ((bar.values[0] or 0) > 0 or name in shifted):  # a rejected bar is no start
                    latest[name] = max(last, bar.time)
        return passed

    def _last_time(self, name: str, otherwise: int) -> int:
        symbol = self.core.symbols.get(name)
        return symbol.head.time if symbol else otherwise

    def _leaps(self, name: str, gap: int) -> bool:
        return name not in self.core.symbols or gap > 3 * self.core.symbols[name].head.sessions.bar


class PartitionGuard:
    """For ticks. A timestamp that leaps ahead of the partition's latest is held until another shows if it was real.

    Ticks with the same timestamp wait with it: they may share one mistake.
    """

    name = "clock"

    def __init__(self, max_ahead: float) -> None:
        self.max_ahead, self.clock = max_ahead, NAT
        self.held: list[Event | Heartbeat] = []

    def save(self) -> Saved:
        return _SavedGuard([_SavedEvent.of(each) for each in self.held], self.clock)

    def load(self, saved: Envelope) -> None:
        own = saved.read(_SavedGuard)
        self.held = [each.event() if each.symbol else Heartbeat(each.event().time, each.origin) for each in own.held]
        self.clock = own.clock

    def take(self, events: list[Event | Heartbeat], letters: list[DeadLetter]) -> list[Event | Heartbeat]:
        now, passed = time.time_ns(), list[Event | Heartbeat]()
        for event in events:
            if is_second_pass(event.time, event.second, self.held[0].time if self.held else self.clock, 0):
                event.time = event.second
            if letter := self._fault(event, now):
                letters.append(letter)
                continue
            if self.held and event.time > self.clock:
                passed += self._release(event.time, now, letters)
            if self._leaps(event.time, now):
                event.origin.text = event.origin.text[:MAX_QUOTED]
                self.held.append(event)
            else:
                passed.append(event)
                self.clock = max(self.clock, event.time)
        return passed

    def _fault(self, event: Event | Heartbeat, now: int) -> DeadLetter | None:
        if event.time == NAT:
            reason, detail = "missing_timestamp", "the timestamp is missing, or no possible time"
        elif event.time > now + self.max_ahead * 1e9:
            return _too_far_ahead(event, now, self.max_ahead)
        elif isinstance(event, Event) and event.values.count(None) == len(event.values):
            reason, detail = "missing_price", "it has no close, price, bid or ask"
        elif isinstance(event, Event) and (math.inf in event.values or -math.inf in event.values):
            reason, detail = "malformed", "one of its numbers is infinite"
        else:
            return None
        return DeadLetter(reason, detail, event.origin, event.symbol)

    def _leaps(self, timestamp: int, now: int) -> bool:
        return timestamp > self.clock + PARTITION_LEAP or timestamp > max(self.clock, now) + LATENESS

    def _release(self, following: int, now: int, letters: list[DeadLetter]) -> list[Event | Heartbeat]:
        doubted = self.held[0].time
        if following == doubted and len(self.held) < MAX_HELD:
            return []
        held, self.held = self.held, []
        if following >= doubted - (PARTITION_LEAP if self._leaps(following, now) and doubted <= now else LATENESS):
            self.clock = doubted
            return held
        detail = "it leapt ahead of the message that came next"
        letters += [DeadLetter("future", detail, each.origin, each.symbol) for each in held]
        return []
