"""Intraday bars turned into days, online, for one replay or one partition."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.bars.instruments import Instruments
from tickvar.bars.realized_measures import measures
from tickvar.bars.realized_sums import RING, DaySums, take_bars
from tickvar.bars.splits import splits_of
from tickvar.bars.tables import Bars
from tickvar.calendars.timestamps import utc_index
from tickvar.calendars.timezones import wall_clock
from tickvar.jit import Records
from tickvar.state import Arrays, Saved, load_arrays, saved_arrays

MEASURED_FIELDS = ("close", "open", "adjustment", "split")
TICK_BAR = "1s"  # ticks are measured by the last accepted price of each second


class Taken(NamedTuple):
    closed: Any  # the sums of the days that a later day's bar closed
    statuses: Ints  # of every bar given


class SavedDays(Saved):
    symbols: list[str] = []
    arrays: Arrays = {}


class DailyAggregator:
    """Each symbol's latest day on its market's clock. However bars are batched, the days are the same."""

    def __init__(self, instruments: Instruments) -> None:
        self.instruments = instruments
        self.slots: dict[str, int] = {}
        self._sums, self._rings = DaySums.blank(0), np.zeros((0, RING))

    @property
    def sums(self) -> Any:
        return self._sums[: len(self.slots)]

    def use(self, instruments: Instruments) -> None:
        self.instruments = instruments
        instruments.describe(list(self.slots), self.sums)

    def take(self, bars: Bars) -> Taken:
        codes, names = pd.factorize(bars.symbols)
        known = self.slots.get
        slots = np.array([known(name) or self._slot(name) for name in names.tolist()], np.int64)[codes]
        statuses, closed = np.empty(len(slots), np.int64), np.empty(len(slots), DaySums.dtype)
        times = np.array(bars.times)  # numba compiles anew for an array that is read-only
        count = take_bars(self._sums, self._rings, slots, times, bars.values, statuses, closed)
        return Taken(closed[:count].copy(), statuses)

    def close(self, over: Any) -> Any:
        """Close the open days among the `sums` that are `over`, and return them."""
        closing = (self.sums["is_open"] == 1) & over
        self.sums["is_open"][closing] = 0
        return self.sums[closing]

    def table(self, days: Records[DaySums]) -> pd.DataFrame:
        """Days as bars with their measures, by time and then symbol."""
        symbols, wall = pd.Index(list(self.slots), dtype="str").take(days["slot"]), days["start"].copy()
        for market in np.unique(days["market"]):
            own = days["market"] == market
            wall[own] = wall_clock(wall[own], self.instruments.of(symbols[own.argmax()]).zone)
        dates = pd.Index(utc_index(wall).strftime("%Y-%m-%d"), dtype="str")
        bars = {"timestamp": utc_index(days["start"]), "date": dates, "symbol": symbols}
        values = {"close": days["close"], "adjustment": days["adjustment"], "split": splits_of(days["split"])}
        table = pd.DataFrame(bars | values | measures(days))
        return table.sort_values(["timestamp", "symbol"], ignore_index=True)

    def save(self, names: list[str]) -> SavedDays:
        slots = [self.slots[name] for name in names]
        return SavedDays(names, saved_arrays({"sums": self._sums[slots], "rings": self._rings[slots]}))

    def load(self, saved: SavedDays) -> None:
        sums, rings = DaySums.blank(len(saved.symbols)), np.zeros((len(saved.symbols), RING))
        load_arrays({"sums": sums, "rings": rings}, saved.arrays)
        sums["slot"] = slots = [self._slot(name) for name in saved.symbols]
        self.instruments.describe(saved.symbols, sums)
        self._sums[slots], self._rings[slots] = sums, rings

    def _slot(self, name: str) -> int:
        if name not in self.slots:
            if (slot := len(self.slots)) == len(self._sums):
                fresh = DaySums.blank(slot + 1)
                fresh["slot"] = np.arange(slot, 2 * slot + 1)
                self._sums = np.concatenate([self._sums, fresh])
                self._rings = np.concatenate([self._rings, np.zeros((slot + 1, RING))])
            self.instruments.describe([name], self._sums[slot : slot + 1])
            self.slots[name] = slot
        return self.slots[name]
