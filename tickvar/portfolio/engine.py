"""Forecast rows and changes of position in; portfolio rows, contributions and limit events out."""

import bisect
import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress
from operator import attrgetter
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.calendars.timestamps import times_of
from tickvar.calendars.timezones import zone_table
from tickvar.calendars.units import NAT
from tickvar.portfolio.holdings import Holdings
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.kernels import correlation
from tickvar.portfolio.kernels.pipeline import process
from tickvar.portfolio.kernels.records import KernelParams, OutputBuffers, Rows
from tickvar.portfolio.tables import ColumnNames, Tables

log = logging.getLogger(__name__)

MAX_OUTPUT = 200_000  # of portfolios and holdings, from one call of the kernel
LARGEST_RISE = 30.0  # as a log return; any more would overflow the sums of squares
WHEN = attrgetter("time")


@dataclass(frozen=True)
class PortfolioConfig:
    """A limit is on the coming bar's VaR at the first of the levels."""

    levels: tuple[float, ...]
    horizons: tuple[str, ...] = ()
    zone: str = "UTC"
    limits: Mapping[str, float] = field(default_factory=dict)
    clear_below: float = 1.0
    contributions: bool = False


class PortfolioEngine:
    def __init__(self, config: PortfolioConfig, max_followed: int = 0) -> None:
        """While it knows fewer symbols than `max_followed`, it also learns from those that are not held."""
        self.config, self.names, self._max_followed = config, ColumnNames(config.levels, config.horizons), max_followed
        rising = self.names.rising
        self._tails, reference_level = 1 - np.array(rising), int(np.abs(np.log((1 - np.array(rising)) / 0.01)).argmin())
        self._rates = np.interp(-np.log(self._tails), -np.log([0.05, 0.01, 0.001]), [0.002, 0.005, 0.008])
        self.holdings = Holdings(len(self.names.endings), len(rising), reference_level)
        self.pending: list[Change] = []  # in order of time
        self.file: list[Change] = []  # the file of positions, as it was last read
        self.time = NAT  # the last timestamp that was processed

    def schedule(self, changes: list[Change]) -> None:
        """Note changes, each of which takes effect with the first timestamp at or after its own."""
        self.pending = sorted([*self.pending, *changes], key=WHEN)
        self.holdings.make_room(each.symbol for each in changes)

    def follow_file(self, changes: list[Change], now: int) -> None:
        """A position whose rows differ from when the file was last read starts again from them; others stay.

        What is already past takes effect at `now`, over any older change from elsewhere.
        """
        old, new = _by_position(self.file), _by_position(changes)
        edited = dict.fromkeys(pair for pair in [*new, *old] if old[pair] != new[pair])
        if edited and self.file:
            log.info("%s positions follow the edited file.", f"{len(edited):,}")
        withdrawn = {change for pair in edited for change in old[pair]}
        self.pending = [change for change in self.pending if change not in withdrawn]
        closed = [each._replace(time=now, size=0.0) for pair in edited for each in old[pair][:1] if each.time <= now]
        rows = [each for each in sorted(changes, key=WHEN) if (each.portfolio, each.symbol) in edited]
        self.holdings.make_room(each.symbol for each in changes)
        self.schedule([*closed, *(each._replace(time=max(each.time, now)) for each in rows)])
        self.file = changes

    def follows(self, symbol: str) -> bool:
        if symbol not in self.holdings.slots and len(self.holdings.slots) < self._max_followed:
            self.holdings.make_room([symbol])
        return symbol in self.holdings.slots

    def take(self, rows: pd.DataFrame, timestamps: Ints | None = None) -> Iterator[Tables]:
        """Book rows, in order of time, at their own timestamps or at these. A timestamp's rows must come together."""
        codes, symbols = pd.factorize(rows["symbol"])
        known = [self.holdings.slots[name] if self.follows(name) else -1 for name in symbols.tolist()]
        slots = np.array(known, np.int64)[codes]
        times = times_of(rows["timestamp"])
        kept = slice(None) if (slots >= 0).all() else np.flatnonzero(slots >= 0)
        names, timestamps = self.names, times if timestamps is None else timestamps
        losses = np.array([rows[name].to_numpy(np.float64)[kept] for name in names.forecasts])
        # From a log return to the loss on one unit of value, which is 1 − e^−VaR long and e^VaR − 1 short.
        signs = np.resize([-1.0, 1.0], (len(losses), 1))
        losses = (signs * np.expm1(np.minimum(signs * losses, LARGEST_RISE))).T
        given = Rows(
            timestamps[kept],
            slots[kept],
            times[kept],
            rows["ready"].to_numpy(np.int64)[kept],
            rows["close"].to_numpy(np.float64)[kept],
            np.nan_to_num(rows["shift"].to_numpy(np.float64) if "shift" in rows else np.zeros(len(rows)))[kept],
            np.expm1(rows["log_return"].to_numpy(np.float64)[kept].clip(-LARGEST_RISE, LARGEST_RISE)),
            np.column_stack([times_of(rows[name])[kept] for name in names.ends]),
            losses.reshape(-1, *self.holdings.state.forecasts.shape[1:]),
        )
        given = Rows._make(np.require(each, requirements=["C", "W"]) for each in given)  # or it would compile again
        distinct, first = np.unique(given.timestamps), 0
        while first < len(distinct):
            self._apply(distinct[first])
            state = self.holdings.state
            each_time = 1 + len(state.portfolios) + len(state.holdings) * self.config.contributions
            last = first + 1 + MAX_OUTPUT // each_time
            last = min(last, int(distinct.searchsorted(self.pending[0].time)) if self.pending else last, len(distinct))
            part = slice(*given.timestamps.searchsorted([distinct[first], distinct[last - 1] + 1]))
            yield self._process(Rows._make(each[part] for each in given), last - first)
            first = last

    def review(self, time: int) -> Tables:
        """Bring the portfolios' forecasts up to a timestamp, and to the changes just after it. There may be events."""
        self._apply(time + 1)
        one, blank = np.zeros(1, np.int64), self.holdings.blank(1, 0, 0)
        no_bar = Rows(one + time, one - 1, one, one, np.ones(1), np.zeros(1), np.ones(1), blank.ends, blank.forecasts)
        return self._process(no_bar, 1)

    def unpriced(self) -> set[str]:
        """The symbols whose latest bar was rejected for its price."""
        quotes = self.holdings.state.quotes
        return set(compress(self.holdings.slots, quotes["rejected"] > quotes["time"]))

    def no_tables(self) -> Tables:
        return Tables(self._room(0), 0, self.names, [], [])

    def _apply(self, time: int) -> None:
        if due := bisect.bisect_right(self.pending, time, key=WHEN):
            self.holdings.apply(self.pending[:due])
            del self.pending[:due]

    def _process(self, rows: Rows, timestamps: int) -> Tables:
        holdings, config, state = self.holdings, self.config, self.holdings.state
        state.portfolios["limit"] = [config.limits.get(name, np.inf) for name in holdings.numbers]
        params = KernelParams(
            self._tails,
            self._rates,
            holdings.reference_level,
            NormalDist().inv_cdf(self.names.rising[holdings.reference_level]),
            self.names.rising.index(config.levels[0]),
            float(config.clear_below),
            zone_table(config.zone),
            np.zeros((correlation.LINES, len(state.quotes)), np.float32),
            np.zeros(len(state.quotes)),
        )
        output = self._room(timestamps)
        count = process(state, params, rows, output)
        self.time = int(rows.timestamps[-1])
        return Tables(output, count, self.names, list(holdings.numbers), list(holdings.slots))

    def _room(self, timestamps: int) -> OutputBuffers:
        state, of_holdings = self.holdings.state, timestamps * self.config.contributions
        wanted: list[tuple[Any, int]] = [(state.portfolios, timestamps), (state.risks, timestamps)]
        wanted += [(state.holdings, of_holdings), (state.contributions, of_holdings)]
        buffers: list[Any] = [np.empty((n * len(each), *each.shape[1:]), each.dtype) for each, n in wanted]
        return OutputBuffers._make([*buffers, np.empty((len(buffers[0]), 2), np.int64)])


def _by_position(changes: list[Change]) -> defaultdict[tuple[str, str], list[Change]]:
    found = defaultdict(list)
    for change in sorted(changes, key=WHEN):
        found[change.portfolio, change.symbol].append(change)
    return found
