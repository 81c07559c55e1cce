"""Forecast rows and changes of position in; portfolio rows, contributions and limit events out."""

import bisect
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from itertools import chain, compress
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.bars.instruments import Instruments
from tickvar.bars.splits import splits_of
from tickvar.calendars.timestamps import LATEST, times_of
from tickvar.calendars.timezones import zone_table
from tickvar.calendars.units import NAT
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.currencies import Currencies
from tickvar.portfolio.fields import FieldNames, optional
from tickvar.portfolio.file_edits import edits
from tickvar.portfolio.holdings import Holdings
from tickvar.portfolio.input.positions import WHEN, Change
from tickvar.portfolio.input.scenarios import Scenarios
from tickvar.portfolio.kernels import correlation
from tickvar.portfolio.kernels.pipeline import process
from tickvar.portfolio.kernels.readiness import MIN_SHARED
from tickvar.portfolio.kernels.records import KernelParams, OutputBuffers, Rows, Stress
from tickvar.portfolio.limits import Limits
from tickvar.portfolio.tables import Labels, Tables
from tickvar.stream.settings import DEFAULT_LEVELS

log = logging.getLogger(__name__)

MAX_OUTPUT = 50_000  # of portfolios, holdings and events, from one call of the kernel
MAX_FOLLOWED, MIN_UNHELD = 500, 100  # symbols in all, and beyond those of the first positions
MILLISECOND = 10**6


class PortfolioCore:
    """The part of `tickvar.PortfolioEngine` that works on input which has been read and checked."""

    def __init__(self, config: PortfolioConfig) -> None:
        self.currencies = Currencies(config)
        self.pending: list[Change] = []  # in order of time
        self.file: list[Change] = []  # the file of positions, as it was last read
        self.time = NAT  # the last timestamp that was processed
        self.multipliers: dict[str, float] = {}  # by symbol, the latest that a position gave
        self._warned, self._is_trial = set[str](), False
        self.begin(config)
        self.stressed = self._stress(True)  # the scenarios at that timestamp

    def begin(self, config: PortfolioConfig) -> None:
        """Make the arrays for these levels and horizons. There must have been no bars yet."""
        names = FieldNames(config.levels or DEFAULT_LEVELS, config.horizons)
        self.limits = Limits(config if config.levels else replace(config, limits=()), names)
        self.names, self.currencies.config, tails = names, config, 1 - np.array(names.rising)
        self._tails, self._rates = tails, np.interp(-np.log(tails), -np.log([0.05, 0.01, 0.001]), [0.002, 0.005, 0.008])
        reference_level = int(np.abs(np.log(tails / 0.01)).argmin())
        self.holdings = Holdings(len(names.endings), len(tails), reference_level, self.currencies)
        self.holdings.make_room(chain(*config.scenarios.values(), (each.symbol for each in self.file + self.pending)))

    @property
    def config(self) -> PortfolioConfig:
        return self.currencies.config

    def use(self, instruments: Instruments) -> None:
        self.currencies.config = replace(self.config, instruments=instruments)
        self.holdings.link()

    def holders(self, until: int = LATEST) -> dict[str, set[str]]:
        """By symbol, the portfolios that have a position in it, or that will have had one by then."""
        held, found = self.holdings.state.holdings, defaultdict(set)
        portfolios, symbols = [*self.holdings.numbers], [*self.holdings.slots]
        for number, slot in np.asarray(held)[held["size"] != 0][["portfolio", "slot"]].tolist():
            found[symbols[slot]].add(portfolios[number])
        for (time, portfolio, symbol), size in {each[:3]: each.size for each in self.pending}.items():
            if size and time <= until:
                found[symbol].add(portfolio)
        return dict(found)

    def schedule(self, changes: list[Change]) -> None:
        """Note changes, each of which takes effect with the first timestamp at or after its own."""
        self.pending = sorted([*self.pending, *changes], key=WHEN)
        self._note(changes)

    def follow_file(self, changes: list[Change], now: int) -> None:
        """Take a file of all positions. Of one that was read before, only the edits count, from `now` on."""
        for each in (each for each in self.file if each.currency):
            self.currencies.declared.pop(each.symbol, None)
        self._note(changes)
        self.pending, added = edits(self.file, changes, self.pending, now)
        self.schedule(added)
        self.file = changes
        self.holdings.link()

    def _note(self, changes: list[Change]) -> None:
        self.holdings.make_room(each.symbol for each in changes)
        self.currencies.declare(changes)
        self.multipliers |= {each.symbol: each.multiplier for each in changes if each.multiplier}

    def follow(self, symbols: Iterable[str]) -> Ints:
        """Their slots, or -1. Symbols that nobody holds are followed too, so that a position needs no warm-up."""
        slots, symbols = self.holdings.slots, list(symbols)
        if new := [name for name in dict.fromkeys(symbols) if name not in slots]:
            room = max(MAX_FOLLOWED, len({each.symbol for each in self.file}) + MIN_UNHELD) - len(slots)
            self.holdings.make_room([name for k, name in enumerate(new) if k < room or self.currencies.is_rate(name)])
        return np.array([slots.get(name, -1) for name in symbols], np.int64)

    def take(self, rows: pd.DataFrame) -> Iterator[Tables]:
        """Book rows, in order of time. Any whose timestamp has been processed come a millisecond after the last."""
        codes, symbols = pd.factorize(rows["symbol"])
        slots = self.follow(names := symbols.tolist())[codes]
        if (slots < 0).any():
            rows, codes, slots = rows[slots >= 0], codes[slots >= 0], slots[slots >= 0]
        times = times_of(rows["timestamp"])
        timestamps = np.maximum(times, self.time + MILLISECOND) if (times <= self.time).any() else times
        given, splits = self.names.kernel_rows(rows, timestamps, slots), splits_of(optional(rows, "split"))
        # The kernel stops wherever holdings must be linked anew: at a split, and at a rate's first price.
        rates, stops = self.currencies.rates, defaultdict(list)
        new = [code for code, name in enumerate(names) if self.currencies.is_rate(name) and name not in rates]
        firsts = (np.flatnonzero((codes == code) & (given.closes > 0))[:1] for code in new)
        for row in sorted({*np.flatnonzero(splits > 0), *chain(*firsts)}):
            stops[int(timestamps[row])].append(row)
        distinct, first = np.unique(timestamps), 0
        while first < len(distinct):
            self.apply(now := int(distinct[first]))
            if now in stops:
                for row in stops.pop(now):
                    if splits[row] > 0:
                        self.holdings.split(names[codes[row]], int(times[row]), float(splits[row]))
                    if codes[row] in new:
                        rates.setdefault(names[codes[row]], now)
                self.holdings.link()
            state, stop = self.holdings.state, min([*stops, *map(WHEN, self.pending[:1]), distinct[-1] + 1])
            outputs = len(state.portfolios) + len(self.limits.given) + len(state.holdings) * self.config.contributions
            last = min(first + 1 + MAX_OUTPUT // (1 + outputs), int(distinct.searchsorted(stop)))
            part = slice(*timestamps.searchsorted([now, distinct[last - 1] + 1]))
            yield self._process(Rows._make(each[part] for each in given), last - first)
            first = last
        self._warn_of_rates()

    def review(self, time: int, propagate: bool = True) -> Tables:
        """Bring the portfolios' forecasts up to a timestamp, and to the changes just after it. There may be events."""
        self.apply(time + 1)
        one, blank = np.zeros(1, np.int64), self.holdings.blank(1, 0, 0)
        no_bar = Rows(one + time, one - 1, one, one, np.ones(1), np.zeros(1), np.ones(1), blank.ends, blank.forecasts)
        return self._process(no_bar, 1, propagate)

    def for_trial(self, scenarios: Scenarios | None = None) -> Self:
        """A copy that may be changed and reviewed, but takes no bars."""
        twin = copy(self)
        twin.currencies = Currencies(replace(self.config, contributions=False))
        twin.currencies.declared, twin.currencies.rates = dict(self.currencies.declared), self.currencies.rates
        twin.holdings, twin.limits = self.holdings.for_trial(twin.currencies), self.limits.for_trial()
        twin.pending, twin.multipliers, twin._is_trial = [*self.pending], dict(self.multipliers), True
        if scenarios is not None:
            twin.currencies.config = replace(twin.config, scenarios=scenarios)
        return twin

    def symbols_with(self, bars: int) -> set[str]:
        """Those that have had so many returns."""
        return set(compress(self.holdings.slots, self.holdings.state.quotes["learned"] >= bars))

    def unpriced(self) -> set[str]:
        """The symbols whose latest bar was rejected for its price."""
        quotes = self.holdings.state.quotes
        return set(compress(self.holdings.slots, quotes["rejected"] > quotes["time"]))

    def standing(self, portfolio: str) -> Tables:
        """A portfolio's row and contributions as they stand, whether or not the last timestamp gave it any."""
        state, number = self.holdings.state, self.holdings.numbers[portfolio]
        own = self.holdings.of(number)
        held = own.start + np.flatnonzero(state.holdings["is_held"][own])
        parts: list[Any] = [state.portfolios[number : number + 1], state.risks[number : number + 1]]
        parts += [state.holdings[held], state.contributions[held], np.array([[number, len(held)]]), self.limits.checks]
        return Tables(OutputBuffers._make(parts), (1, 0), self._labels())

    def no_tables(self) -> Tables:
        return Tables(self._room(0), (0, 0), self._labels())

    def _warn_of_rates(self) -> None:
        """A stream cannot tell a rate that is late from one that will never come, so it waits a while."""
        if np.isnan(self.holdings.conversions["unit"]).any():
            held = self.holdings.own_symbols() & self.symbols_with(MIN_SHARED)
            for code, fault in self.currencies.faults(held, self.currencies.rates).items():
                if code not in self._warned:
                    self._warned.add(code)
                    log.warning("%s Until then its risk is unknown.", fault)

    def apply(self, time: int) -> None:
        """Make the changes that are due by then."""
        if due := bisect.bisect_right(self.pending, time, key=WHEN):
            self.holdings.apply(self.pending[:due])
            del self.pending[:due]

    def _process(self, rows: Rows, timestamps: int, propagate: bool = True) -> Tables:
        holdings, config, symbols = self.holdings, self.config, len(self.holdings.slots)
        self.limits.checks["portfolio"] = [holdings.numbers.get(each.portfolio, -1) for each in self.limits.given]
        params = KernelParams(
            self._tails,
            self._rates,
            holdings.reference_level,
            NormalDist().inv_cdf(self.names.rising[holdings.reference_level]),
            zone_table(config.zone),
            holdings.conversions,
            self.limits.checks,
            float(config.clear_below),
            self._stress(propagate),
            not self._is_trial,
            np.zeros((correlation.LINES, symbols), np.float32),
            np.zeros(symbols),
            np.zeros(symbols),
            np.zeros(symbols, np.int64),
        )
        output = self._room(timestamps)
        counts = process(holdings.state, params, rows, output)
        self.time, self.stressed = int(rows.timestamps[-1]), params.stress
        return Tables(output, counts, self._labels())

    def _stress(self, propagate: bool) -> Stress:
        scenarios, slots = self.config.scenarios.values(), self.holdings.slots
        shocks, size = np.full((len(scenarios), len(slots)), np.nan), max(map(len, scenarios), default=0)
        for line, own in zip(shocks, scenarios, strict=True):
            line[[slots[name] for name in own]] = [*own.values()]
        pnl = np.zeros((len(scenarios), len(self.holdings.state.holdings)))
        scratch = np.zeros((size + 1, size)), np.zeros(size, np.int64)
        return Stress(shocks, bool(propagate), pnl, np.zeros(len(scenarios), np.int64), *scratch)

    def _labels(self) -> Labels:
        return Labels(self.config, self.names, [*self.holdings.numbers], [*self.holdings.slots], self.limits.given)

    def _room(self, timestamps: int) -> OutputBuffers:
        state, of_holdings = self.holdings.state, timestamps * self.config.contributions
        wanted: list[tuple[Any, int]] = [(state.portfolios, timestamps), (state.risks, timestamps)]
        wanted += [(state.holdings, of_holdings), (state.contributions, of_holdings)]
        wanted += [(np.zeros((len(state.portfolios), 2), np.int64), timestamps), (self.limits.checks, timestamps)]
        return OutputBuffers._make(np.empty((n * len(each), *each.shape[1:]), each.dtype) for each, n in wanted)
