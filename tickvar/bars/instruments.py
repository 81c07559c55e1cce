"""What is known of each symbol beforehand: its market, and how its prices are to be taken."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tickvar.arrays import Bools, Ints
from tickvar.bars.currencies import currency_code
from tickvar.calendars.exchanges import exchange
from tickvar.calendars.hours import Hours
from tickvar.calendars.markets import market_handle
from tickvar.calendars.timezones import check_timezone
from tickvar.errors import InputError
from tickvar.jit import Handle

LARGEST_SHIFT = 1e12
SHIFT_CURE = "If its price can be zero or negative, give it a large enough shift in --instruments"


class Instrument(NamedTuple):
    timezone: str | None = None
    calendar: str | None = None
    shift: float = 0.0  # is added to its prices before returns are taken
    multiplier: float | None = None  # for positions that give none
    currency: str | None = None  # of its price
    margined: bool = False  # only its profit or loss is in that currency, as for a future

    def checked(self) -> "Instrument":
        """With the zone of its calendar, if it names none. The error leaves the place to the caller."""
        if not 0 <= self.shift < LARGEST_SHIFT:
            raise InputError(f"The shift is {self.shift:g}. Give a positive one, that lifts every price above zero.")
        if self.multiplier is not None and not 0 < self.multiplier < math.inf:
            raise InputError(f"The multiplier is {self.multiplier:g}. Give a positive one.")
        zone = exchange(self.calendar).zone if self.calendar else None
        currency = None if self.currency is None else currency_code(self.currency)
        return self._replace(
            timezone=check_timezone(zone if self.timezone is None else self.timezone), currency=currency
        )

    @property
    def zone(self) -> str:
        return self.timezone or "UTC"

    @property
    def market(self) -> Handle:
        return market_handle(self.timezone, self.calendar)


@dataclass(frozen=True)
class Instruments:
    usual: Instrument = field(default_factory=Instrument)  # by --timezone and --calendar
    listed: Mapping[str, Instrument] = field(default_factory=dict)

    def of(self, symbol: str) -> Instrument:
        """One that has a zone of its own does not take the usual calendar."""
        own, usual = self.listed.get(symbol), self.usual
        if own and not own.calendar and own.timezone in (None, usual.timezone):
            return own._replace(timezone=usual.timezone, calendar=usual.calendar)
        return own or usual

    @cached_property
    def shifted(self) -> frozenset[str]:
        return frozenset(name for name, each in self.listed.items() if each.shift)

    def describe(self, symbols: Sequence[str], records: Any) -> None:
        """Set the `market` and the `shift` of these symbols' records."""
        own = [self.of(name) for name in symbols]
        records["market"], records["shift"] = [each.market for each in own], [each.shift for each in own]

    def in_hours(self, hours: Hours, symbols: Sequence[str], codes: Ints, times: Ints) -> Bools:
        """Which rows, each of `symbols[code]`, lie in the regular hours of their own market. A code of -1 is none."""
        markets: dict[tuple[str, str | None], list[int]] = {}
        for code, name in enumerate(symbols):
            own = self.of(name)
            markets.setdefault((own.zone, own.calendar), []).append(code)
        inside = np.zeros(len(times), bool)
        for market, members in markets.items():
            chosen = np.isin(codes, members) if len(markets) > 1 else slice(None)
            inside[chosen] = hours.hold(times[chosen], *market)
        return inside

    def check_hours(self, hours: Hours) -> None:
        if hours.needs_calendar and not (self.usual.calendar or any(each.calendar for each in self.listed.values())):
            raise InputError("--regular-hours calendar needs one. Give --calendar, or a calendar in --instruments.")
