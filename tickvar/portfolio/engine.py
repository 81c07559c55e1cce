"""Forecast rows and changes of position in; portfolio rows, contributions and limit events out."""

import bisect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from statistics import NormalDist

import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.calendars.sessions import NEVER
from tickvar.calendars.timezones import zone_table
from tickvar.portfolio.holdings import Holdings
from tickvar.portfolio.kernels import correlation as dependence
from tickvar.portfolio.kernels.pipeline import settle
from tickvar.portfolio.kernels.records import Copies, Rows, Rules
from tickvar.portfolio.positions import Change
from tickvar.portfolio.tables import Spelling, Tables

MOST_COPIES = 200_000  # of books and holdings, from one call of the kernel
LARGEST_RISE = 30.0  # as a log return; any more would overflow the sums of squares
WHEN = attrgetter("time")


@dataclass(frozen=True)
class Terms:
    """A desk's settings. A limit is on the coming bar's VaR at the first of the levels."""

    levels: tuple[float, ...]
    horizons: tuple[str, ...] = ()
    zone: str = "UTC"
    limits: Mapping[str, float] = field(default_factory=dict)
    clear_below: float = 1.0
    contributions: bool = False


class Desk:
    def __init__(self, terms: Terms, most_followed: int = 0) -> None:
        """While it knows fewer symbols than `most_followed`, it also learns from those that are not held."""
        self.terms, self.spelling, self._most_followed = terms, Spelling(terms.levels, terms.horizons), most_followed
        rising = self.spelling.rising
        self._tails, yardstick = 1 - np.array(rising), int(np.abs(np.log((1 - np.array(rising)) / 0.01)).argmin())
        self._rates = np.interp(-np.log(self._tails), -np.log([0.05, 0.01, 0.001]), [0.002, 0.005, 0.008])
        self.holdings = Holdings(len(self.spelling.spans), len(rising), yardstick)
        self.pending: list[Change] = []  # in order of time
        self.time = NEVER  # the last stamp that was settled

    def schedule(self, changes: list[Change]) -> None:
        """Note changes, each of which takes effect with the first stamp at or after its own."""
        self.pending = sorted([*self.pending, *changes], key=WHEN)
        self.holdings.make_room(each.symbol for each in changes)

    def follows(self, symbol: str) -> bool:
        if symbol not in self.holdings.slots and len(self.holdings.slots) < self._most_followed:
            self.holdings.make_room([symbol])
        return symbol in self.holdings.slots

    def take(self, rows: pd.DataFrame, stamps: Ints | None = None) -> Iterator[Tables]:
        """Book forecast rows, in order of time, at their own stamps or at these. A stamp's rows must come together."""
        codes, names = pd.factorize(rows["symbol"])
        known = [self.holdings.slots[name] if self.follows(name) else -1 for name in names.tolist()]
        slots = np.array(known, np.int64)[codes]
        times = _nanoseconds(rows["timestamp"])
        kept = slice(None) if (slots >= 0).all() else np.flatnonzero(slots >= 0)
        spelling, stamps = self.spelling, times if stamps is None else stamps
        figures = np.array([rows[name].to_numpy(np.float64)[kept] for name in spelling.figures])
        # From a log return to the loss on one unit of value, which is 1 − e^−VaR long and e^VaR − 1 short.
        signs = np.resize([-1.0, 1.0], (len(figures), 1))
        figures = (signs * np.expm1(np.minimum(signs * figures, LARGEST_RISE))).T.reshape(
            -1, *self.holdings.state.figures.shape[1:]
        )
        given = Rows(
            stamps[kept],
            slots[kept],
            times[kept],
            rows["ready"].to_numpy(np.int64)[kept],
            rows["close"].to_numpy(np.float64)[kept],
            np.expm1(rows["log_return"].to_numpy(np.float64)[kept].clip(-LARGEST_RISE, LARGEST_RISE)),
            np.column_stack([_nanoseconds(rows[name])[kept] for name in spelling.ends]),
            figures,
        )
        given = Rows._make(np.require(each, requirements=["C", "W"]) for each in given)  # or it would compile again
        distinct, first = np.unique(given.stamps), 0
        while first < len(distinct):
            self._apply(distinct[first])
            state = self.holdings.state
            last = first + 1 + MOST_COPIES // (1 + len(state.books) + len(state.holdings) * self.terms.contributions)
            last = min(last, int(distinct.searchsorted(self.pending[0].time)) if self.pending else last, len(distinct))
            part = slice(given.stamps.searchsorted(distinct[first]), given.stamps.searchsorted(distinct[last - 1] + 1))
            yield self._settle(Rows._make(each[part] for each in given), last - first)
            first = last

    def review(self, time: int) -> Tables:
        """Bring the books' standing figures up to a stamp, and to the changes just after it. There may be events."""
        self._apply(time + 1)
        one, blank = np.zeros(1, np.int64), self.holdings.blank(1, 0, 0)
        return self._settle(Rows(one + time, one - 1, one, one, np.ones(1), np.ones(1), blank.ends, blank.figures), 1)

    def no_tables(self) -> Tables:
        return Tables(self._room(0), 0, self.spelling, [], [])

    def _apply(self, time: int) -> None:
        if due := bisect.bisect_right(self.pending, time, key=WHEN):
            self.holdings.apply(self.pending[:due])
            del self.pending[:due]

    def _settle(self, rows: Rows, stamps: int) -> Tables:
        holdings, terms, state = self.holdings, self.terms, self.holdings.state
        state.books["limit"] = [terms.limits.get(name, np.inf) for name in holdings.numbers]
        rules = Rules(
            self._tails,
            self._rates,
            holdings.yardstick,
            NormalDist().inv_cdf(self.spelling.rising[holdings.yardstick]),
            self.spelling.rising.index(terms.levels[0]),
            float(terms.clear_below),
            zone_table(terms.zone),
            np.zeros((dependence.LINES, len(state.quotes)), np.float32),
            np.zeros(len(state.quotes)),
        )
        copies = self._room(stamps)
        count = settle(state, rules, rows, copies)
        self.time = int(rows.stamps[-1])
        return Tables(copies, count, self.spelling, list(holdings.numbers), list(holdings.slots))

    def _room(self, stamps: int) -> Copies:
        state, of_holdings = self.holdings.state, stamps * self.terms.contributions
        wanted = (
            (state.books, stamps),
            (state.marks, stamps),
            (state.holdings, of_holdings),
            (state.shares, of_holdings),
        )
        books, marks, held, shares = (np.empty((n * len(each), *each.shape[1:]), each.dtype) for each, n in wanted)
        return Copies(books, marks, held, shares, np.empty((len(books), 2), np.int64))


def _nanoseconds(stamps: "pd.Series[pd.Timestamp]") -> Ints:
    return stamps.to_numpy("datetime64[ns]").view(np.int64)
