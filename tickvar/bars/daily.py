"""Intraday bars turned into days, online, for one replay or one partition."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Floats, Ints, Record
from tickvar.bars.realized_measures import measures
from tickvar.bars.realized_sums import RING, TALLY, take_bars
from tickvar.calendars.sessions import NEVER
from tickvar.calendars.timezones import zone_table

PRICES = ("close", "open", "adjustment")
TICK_BAR = "1s"  # ticks are measured by the last accepted price of each second


class Taken(NamedTuple):
    closed: Record  # the days that a later day's bar closed
    verdicts: Ints  # for every bar given, what became of it (`tickvar.filters.records`)


class Days:
    """Each symbol's latest day on the market's clock. However bars are batched, the days are the same."""

    def __init__(self, zone: str) -> None:
        self.zone = zone
        self.slots: dict[str, int] = {}
        self._tallies, self._rings = np.zeros(0, TALLY), np.zeros((0, RING))

    @property
    def tallies(self) -> Record:
        return self._tallies[: len(self.slots)]

    def take(self, symbols: Any, times: Ints, prices: Floats) -> Taken:
        """Add bars, each a row of `PRICES`."""
        codes, names = pd.factorize(symbols)
        slots = np.array([self._slot(name) for name in names.tolist()], np.int64)[codes]
        verdicts, closed = np.empty(len(times), np.int64), np.empty(len(times), TALLY)
        given = slots, np.array(times), np.array(prices, order="C")  # numba compiles anew for each kind of array
        count = take_bars(self._tallies, self._rings, zone_table(self.zone), *given, verdicts, closed)
        return Taken(closed[:count].copy(), verdicts)

    def take_table(self, bars: pd.DataFrame) -> Taken:
        times = bars["timestamp"].to_numpy("M8[ns]").view(np.int64)
        return self.take(bars["symbol"], times, bars.reindex(columns=PRICES).to_numpy(np.float64))

    def close(self, over: Any) -> Record:
        """Close the open days among the `tallies` that are `over`, and return them."""
        closing = (self.tallies["is_open"] == 1) & over
        self.tallies["is_open"][closing] = 0
        return self.tallies[closing]

    def table(self, days: Record) -> pd.DataFrame:
        """Days as bars with their measures, by time and then symbol."""
        stamps = pd.DatetimeIndex(days["start"].view("M8[ns]"), tz="UTC")
        dates = pd.Index(stamps.tz_convert(self.zone).strftime("%Y-%m-%d"), dtype="str")
        symbols = pd.Index(list(self.slots), dtype="str").take(days["slot"])
        bars = {"timestamp": stamps, "date": dates, "symbol": symbols}
        table = pd.DataFrame(bars | {name: days[name] for name in ("close", "adjustment")} | measures(days))
        return table.sort_values(["timestamp", "symbol"], ignore_index=True)

    def state(self, names: list[str]) -> dict[str, Any]:
        """All that is known of these symbols, as arrays by name."""
        slots = [self.slots[name] for name in names]
        return {field: values[slots] for field, values in self._fields().items()}

    def restore(self, names: list[str], state: dict[str, Any]) -> None:
        slots = [self._slot(name) for name in names]
        for field, values in self._fields().items():
            values[slots] = state[field]

    def _fields(self) -> dict[str, Any]:
        return {field: self._tallies[field] for field in TALLY.names or () if field != "slot"} | {"ring": self._rings}

    def _slot(self, name: str) -> int:
        if name not in self.slots:
            if (slot := len(self.slots)) == len(self._tallies):
                fresh = np.zeros(slot + 1, TALLY)
                fresh["slot"], fresh["close"] = np.arange(slot, 2 * slot + 1), np.nan
                fresh["time"] = fresh["end"] = NEVER
                self._tallies = np.concatenate([self._tallies, fresh])
                self._rings = np.concatenate([self._rings, np.zeros((slot + 1, RING))])
            self.slots[name] = slot
        return self.slots[name]
