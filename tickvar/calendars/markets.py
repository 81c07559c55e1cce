"""A market's clock and calendar, as compiled code reads them. Symbols that have the same share one."""

from functools import cache
from typing import Any

import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.exchanges import TradingHours, exchange
from tickvar.calendars.timezones import Zone, zone_table
from tickvar.jit import Handle, Part, Record, block_of, handle_of, kernel, view


class Market(Record):
    has_zone: bool  # without one, its clock is UTC's
    zone_starts: Part[Ints]
    zone_offsets: Part[Ints]
    opens: Part[Ints]  # these four are empty without a calendar
    closes: Part[Ints]
    session_opens: Part[Ints]
    session_closes: Part[Ints]


_blocks: list[Any] = []  # two threads may each make one for the same market, and both handles must stay good


@cache
def market_handle(timezone: str | None, calendar: str | None) -> Handle:
    """It is good for as long as the process lives."""
    zone, unknown = zone_table(timezone or "UTC"), TradingHours(*np.zeros((2, 0), np.int64))
    periods, sessions = (exchange(calendar).periods, exchange(calendar).sessions) if calendar else (unknown, unknown)
    hours = periods._asdict() | {"session_opens": sessions.opens, "session_closes": sessions.closes}
    block = block_of(Market, zone_starts=zone.starts, zone_offsets=zone.offsets, **hours)
    Market(block["head"]).has_zone = timezone is not None
    _blocks.append(block)
    return handle_of(block)


@kernel
def zone_of(market: Market) -> Zone:
    return Zone(view(market, market.zone_starts), view(market, market.zone_offsets))


@kernel
def periods_of(market: Market) -> TradingHours:
    return TradingHours(view(market, market.opens), view(market, market.closes))


@kernel
def sessions_of(market: Market) -> TradingHours:
    return TradingHours(view(market, market.session_opens), view(market, market.session_closes))
