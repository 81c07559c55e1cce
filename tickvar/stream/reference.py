"""Instruments and announcements that change while state carries on: saving them, and bringing a symbol into line."""

import logging
from dataclasses import replace
from typing import Self

import numpy as np

from tickvar.bars.instruments import Instrument, Instruments
from tickvar.calendars.announcements import Announcement, Announcements, key_of
from tickvar.calendars.timezones import wall_clock
from tickvar.calendars.units import DAY_MINUTES, MINUTE, NAT
from tickvar.filters.pipeline import catch_up
from tickvar.filters.symbol import Symbol
from tickvar.filters.tails.calibration import HALF_HOURS
from tickvar.filters.tails.correction import MARK
from tickvar.horizons.records import SharedByHorizons
from tickvar.state import Saved
from tickvar.stream.layout import Layout
from tickvar.stream.settings import Settings
from tickvar.stream.symbol import SymbolState

log = logging.getLogger(__name__)

COUNTS = ("bars", "scored", "unscored", "violations", "uncalibrated", "recent")
KEPT_OVER_A_SHIFT = ("time", "local", "close", "sessions", *COUNTS)


class SavedTables(Saved):
    instruments: dict[str, Instrument] = {}
    announcements: list[Announcement] | None = None

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(dict(settings.instruments.listed), settings.announcements.rows if settings.announcements else None)

    def into(self, settings: Settings) -> Settings:
        listed = {name: each.checked() for name, each in self.instruments.items()}
        table = None if self.announcements is None else Announcements(self.announcements)
        return replace(settings, instruments=Instruments(settings.instruments.usual, listed), announcements=table)


def conform(layout: Layout, symbol: SymbolState) -> bool:
    """Give a symbol the engine's instrument and announcements, and revise its forecast. True if it starts anew."""
    head, settings = symbol.head, layout.settings
    own, usual = settings.instruments.of(symbol.name), settings.instruments.usual
    market_key = 0 if own[:2] == usual[:2] else key_of(own[:2])
    table_key = settings.announcements.key if settings.announcements else 0
    head.market = own.market
    if (head.market_key, head.shift, head.announced.table_key) == (market_key, own.shift, table_key):
        return False
    if is_anew := bool(head.bars and head.shift != own.shift):
        log.warning("The shift of %r goes from %g to %g, so it warms up anew.", symbol.name, head.shift, own.shift)
        _restart(layout, symbol, own.shift)
    if head.bars and (is_anew or head.market_key != market_key):
        head.outside, head.strays = 0.0, 0
        if own.timezone:
            _move_clock(head, int(wall_clock(np.array([head.time]), own.zone)[0]))
        if layout.horizons:
            SharedByHorizons(symbol.block["shared"]).schedule.bar = 0  # so that it is listed again
    head.market_key, head.shift, head.announced.table_key, head.announced.factor = market_key, own.shift, table_key, 1.0
    if head.bars:
        catch_up(layout.handle, symbol.handle, head.steps)
    return is_anew


def _restart(layout: Layout, symbol: SymbolState, shift: float) -> None:
    """Returns are in another unit from now on. The last price stays, if it is one, so that no move is lost."""
    fresh = layout.new_symbol(symbol.name)
    for name in KEPT_OVER_A_SHIFT if symbol.head.close + shift > 0 else ("time",):
        fresh.block["head"][name] = symbol.block["head"][name]
    for new, old in zip(fresh.horizons, symbol.horizons, strict=True) if fresh.head.bars else ():
        new.scored, new.violations, new.unscored = old.scored, old.violations, old.unscored.clip(max=old.scored)
    if layout.horizons:
        SharedByHorizons(fresh.block["shared"]).time = fresh.head.time
    symbol.copy_from(fresh)


def _move_clock(head: Symbol, local: int) -> None:
    """Turn what has been learned by the time of day to a new clock."""
    minutes, head.local = (local - head.local) // MINUTE, local
    seasonality, sessions = head.seasonality, head.sessions
    by_minute = [seasonality.minutes, seasonality.by_hour, sessions.week, sessions.day, sessions.followed]
    coarser = [seasonality.wide, seasonality.narrow, head.calibration.by_bucket[:HALF_HOURS]]
    for table in by_minute:
        table[:] = np.roll(table, minutes, axis=0)
    for table in coarser:
        table[:] = np.roll(table, round(minutes * len(table) / DAY_MINUTES), axis=0)
    head.correction.week[:] = np.roll(head.correction.week, round(minutes * MINUTE / MARK))
    sessions.unexpected_until = NAT
