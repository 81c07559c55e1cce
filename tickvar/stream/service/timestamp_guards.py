"""Keeping a timestamp from the future away from the engine and the bar builder: all that followed would be late."""

import time
from itertools import repeat

import numpy as np
import pandas as pd

from tickvar.arrays import Bools
from tickvar.calendars.timestamps import LATEST, is_second_pass
from tickvar.calendars.units import DAY, MINUTE, NAT
from tickvar.state import Envelope, Saved, require
from tickvar.stream.core import Core
from tickvar.stream.kafka.events import VALUES, Events, Origin
from tickvar.stream.kafka.messages import MAX_QUOTED, DeadLetter
from tickvar.stream.service.bar_stage import LATENESS

SYMBOL_LEAP, PARTITION_LEAP = 7 * DAY, MINUTE
MAX_HELD = 10_000  # so many with one timestamp are believed


class _SavedEvent(Saved):
    symbol: str | None  # None for a heartbeat
    time: int
    values: dict[str, float | None]  # None where absent. With any `realized`, even NaN, it is a day.
    origin: Origin

    @classmethod
    def of(cls, events: Events, place: int) -> "_SavedEvent":
        origin, pairs = events.origin(place), zip(VALUES, events.values[:, place].tolist(), strict=True)
        origin.text = origin.text[:MAX_QUOTED]
        values = {name: each for name, each in pairs if each == each or (name == "realized" and events.is_day[place])}
        return cls(events.symbols[place], int(events.times[place]), dict(values), origin)


class _SavedGuard(Saved):
    held: list[_SavedEvent]
    clock: int = NAT

    @classmethod
    def of(cls, held: Events, clock: int = NAT) -> "_SavedGuard":
        return cls([_SavedEvent.of(held, place) for place in range(held.size)], clock)

    def events(self) -> Events:
        events = Events.blank([each.origin for each in self.held])
        for place, each in enumerate(self.held):
            require(each.values.keys() <= set(VALUES) and abs(each.time) < LATEST, "held")
            events.symbols[place], events.times[place] = each.symbol, each.time
            events.values[:, place] = [each.values.get(name) for name in VALUES]
            events.is_day[place] = each.values.get("realized") is not None
        return events


def _letter(reason: str, detail: str, events: Events, place: int) -> DeadLetter:
    return DeadLetter(reason, detail, events.origin(place), events.symbols[place])


def not_ahead(events: Events, max_ahead: float, letters: list[DeadLetter]) -> Events:
    """A live timestamp is judged by the machine's clock."""
    now = time.time_ns()
    is_ahead = events.times > now + max_ahead * 1e9
    for place in np.flatnonzero(is_ahead).tolist():
        ahead = (int(events.times[place]) - now) / 1e9
        detail = f"stamped {ahead:,.0f} s ahead of the clock; --max-ahead is {max_ahead:g}"
        letters.append(_letter("future", detail, events, place))
    return events.take(~is_ahead)


class SymbolGuard:
    """For bars of history that is played back, which the machine's clock cannot judge.

    One that leaps ahead is held until its symbol's next bar shows whether the gap was real.
    """

    name = "held"

    def __init__(self, core: Core) -> None:
        self.core, self.held = core, Events.blank()
        self._reached: dict[str, int] = {}  # a time that each symbol has had, which is cheaper to look up than its last

    def save(self) -> Saved:
        return _SavedGuard.of(self.held)

    def load(self, saved: Envelope) -> None:
        self.held = saved.read(_SavedGuard).events()

    def take(self, events: Events, letters: list[DeadLetter]) -> Events:
        now = time.time_ns()
        if not (is_doubted := self._doubted(events, now)).any():
            return events
        bars, first = Events.joined([self.held, events]), self.held.size
        names, times, is_passed = bars.symbols, bars.times, np.append(np.zeros(first, bool), ~is_doubted)
        held, latest = dict(zip(names[:first], range(first), strict=True)), dict[str, int]()
        for place in (first + np.flatnonzero(is_doubted)).tolist():
            name, stamp, second = names[place], int(times[place]), int(bars.seconds[place])
            last = latest[name] if name in latest else self._last_time(name, stamp)
            is_known = name in latest or name in self.core.symbols
            if is_known and is_second_pass(stamp, second, last, self.core.latest(name)[1]):
                times[place] = stamp = second
            if name in held and stamp > last:
                if stamp == times[held[name]]:
                    letters.append(_letter("repeated_timestamp", "the bar before had this stamp", bars, place))
                    continue
                if stamp > times[before := held.pop(name)]:
                    is_passed[before], last = True, int(times[before])
                else:
                    letters.append(_letter("future", "it leapt ahead of the bar that came next", bars, before))
            if now - stamp > SYMBOL_LEAP and stamp - last > SYMBOL_LEAP and self._leaps(name, stamp - last):
                held[name], latest[name] = place, last
            else:
                is_passed[place] = True
                is_priced = bars.value("close")[place] > 0 or name in self.core.settings.instruments.shifted
                if stamp != NAT and is_priced:  # a rejected bar is no start
                    latest[name] = max(last, stamp)
        self.held = bars.take(list(held.values()))
        return bars.take(is_passed)

    def forget(self, name: str) -> None:
        self.held = self.held.take(self.held.symbols != name)
        self._reached.pop(name, None)

    def _doubted(self, events: Events, now: int) -> Bools:
        """The bars of those symbols that may hold one back, or have a timestamp in the hour that clocks repeat."""
        is_odd, is_old = events.seconds > events.times, events.times < now - SYMBOL_LEAP
        if not (self.held.size or is_odd.any() or is_old.any()):
            return np.asarray(is_odd)
        reached = np.fromiter(map(self._reached.get, events.symbols.tolist(), repeat(NAT)), np.int64, events.size)
        if not (self.held.size or is_odd.any() or (events.times > reached + SYMBOL_LEAP).any()):
            return np.asarray(is_odd)
        codes, names = pd.factorize(events.symbols)
        self._reached |= {name: own.head.time for name in names.tolist() if (own := self.core.symbols.get(name))}
        lasts = np.full(len(names), LATEST)
        np.minimum.at(lasts, codes, events.times)
        lasts = np.array(list(map(self._last_time, names.tolist(), lasts.tolist())), np.int64)
        is_doubted = pd.Index(names).isin(self.held.symbols) if self.held.size else np.zeros(len(names), bool)
        is_doubted[codes[is_odd | (is_old & (events.times > lasts[codes] + SYMBOL_LEAP))]] = True
        return np.asarray(is_doubted[codes])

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

    def __init__(self) -> None:
        self.clock, self.held = NAT, Events.blank()

    def save(self) -> Saved:
        return _SavedGuard.of(self.held, self.clock)

    def load(self, saved: Envelope) -> None:
        own = saved.read(_SavedGuard)
        self.held, self.clock = own.events(), own.clock

    def take(self, events: Events, letters: list[DeadLetter]) -> Events:
        now = time.time_ns()
        events = _readable(events, letters)
        clocks = np.maximum.accumulate(np.append(self.clock, events.times))
        leaps = (events.times > clocks[:-1] + PARTITION_LEAP) | (events.times > np.maximum(clocks[:-1], now) + LATENESS)
        if not (self.held.size or leaps.any() or (events.seconds > events.times).any()):
            self.clock = int(clocks[-1])
            return events
        held, passed = list(range(self.held.size)), list[int]()
        events = Events.joined([self.held, events])
        times, seconds = events.times.tolist(), events.seconds.tolist()
        for place in range(len(held), len(times)):
            stamp, doubted = times[place], times[held[0]] if held else self.clock
            if is_second_pass(stamp, seconds[place], doubted, 0):
                events.times[place] = times[place] = stamp = seconds[place]
            if held and stamp > self.clock and (stamp != doubted or len(held) >= MAX_HELD):
                if stamp >= doubted - (PARTITION_LEAP if self._leaps(stamp, now) and doubted <= now else LATENESS):
                    self.clock = doubted
                    passed += held
                else:
                    detail = "it leapt ahead of the message that came next"
                    letters += [_letter("future", detail, events, each) for each in held]
                held = []
            if self._leaps(stamp, now):
                held.append(place)
            else:
                passed.append(place)
                self.clock = max(self.clock, stamp)
        self.held = events.take(held)
        return events.take(passed)

    def _leaps(self, timestamp: int, now: int) -> bool:
        return timestamp > self.clock + PARTITION_LEAP or timestamp > max(self.clock, now) + LATENESS


def _readable(events: Events, letters: list[DeadLetter]) -> Events:
    is_empty = np.asarray(np.isnan(events.values).all(axis=0))
    is_empty[is_empty] = pd.notna(events.symbols[is_empty])
    faults = [
        (events.times == NAT, "missing_timestamp", "the timestamp is missing, or no possible time"),
        (is_empty, "missing_price", "it has no close, price, bid or ask"),
        (np.isinf(events.values).any(axis=0), "malformed", "one of its numbers is infinite"),
    ]
    is_kept = np.ones(events.size, bool)
    for is_faulty, reason, detail in faults:
        letters += [_letter(reason, detail, events, place) for place in np.flatnonzero(is_faulty & is_kept).tolist()]
        is_kept &= ~is_faulty
    return events.take(is_kept)
