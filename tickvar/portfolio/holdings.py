"""Portfolios and their symbols: their names, their arrays, and changes of position."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tickvar.arrays import Floats
from tickvar.calendars.units import NAT
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.kernels import records as at
from tickvar.portfolio.kernels.aggregation import RIDGE
from tickvar.portfolio.kernels.records import AHEAD, Contribution, Holding, OpenWindow, Portfolio, Quote, Risk, State


class Holdings:
    """Symbols and portfolios are numbered as they first come, and stay. So does a closed holding, at size 0."""

    def __init__(self, horizons: int, levels: int, reference_level: int) -> None:
        self.horizons, self.levels, self.reference_level = horizons, levels, reference_level
        self.slots: dict[str, int] = {}
        self.numbers: dict[str, int] = {}
        self.state = self.blank(0, 0, 0)
        self._places: dict[tuple[int, int], int] = {}

    def blank(self, symbols: int, portfolios: int, holdings: int) -> State:
        horizons, levels = self.horizons, self.levels
        return State(
            Quote.blank(symbols),
            np.full((symbols, AHEAD + horizons, levels, 4), np.nan),
            np.full((symbols, horizons), NAT),
            np.eye(symbols, dtype=np.float32),
            Holding.blank(holdings),
            OpenWindow.blank(holdings, horizons),
            Contribution.blank(holdings, AHEAD + horizons, levels),
            Portfolio.blank(portfolios),
            Risk.blank(portfolios, horizons, levels),
        )

    def make_room(self, symbols: Iterable[str], portfolios: Iterable[str] = (), holdings: int = 0) -> None:
        for names, known in ((symbols, self.slots), (portfolios, self.numbers)):
            for name in names:
                known.setdefault(name, len(known))
        old = self.state
        sizes = len(self.slots), len(self.numbers), len(old.holdings) + holdings
        if sizes != (len(old.quotes), len(old.portfolios), len(old.holdings)):
            self.state = self.blank(*sizes)
            for larger, smaller in zip(list[Any](self.state), list[Any](old), strict=True):
                larger[tuple(map(slice, smaller.shape))] = smaller

    def adopt(self, state: State) -> None:
        """Take these arrays, with each portfolio's holdings brought side by side."""
        order = np.argsort(state.holdings["portfolio"], kind="stable")
        self.state = state._replace(
            holdings=state.holdings[order], windows=state.windows[order], contributions=state.contributions[order]
        )
        held, numbers = self.state.holdings, np.arange(len(state.portfolios))
        for bound, side in (("first", "left"), ("last", "right")):
            state.portfolios[bound] = held["portfolio"].searchsorted(numbers, side)
        self._places = {pair: place for place, pair in enumerate(np.asarray(held)[["portfolio", "slot"]].tolist())}

    def apply(self, changes: list[Change]) -> None:
        """Make the changes, in order. One that is older than the position in force is too late to matter."""
        self.make_room((each.symbol for each in changes), (each.portfolio for each in changes))
        pairs = [(self.numbers[each.portfolio], self.slots[each.symbol]) for each in changes]
        if new := [pair for pair in dict.fromkeys(pairs) if pair not in self._places]:
            self.make_room((), (), len(new))
            added = self.state.holdings[-len(new) :]
            added["portfolio"], added["slot"] = np.transpose(new)
            self.adopt(self.state)
        before = {number: self._widths(number) for number in {number for number, _ in pairs}}
        for change, pair in zip(changes, pairs, strict=True):
            held = Holding(self.state.holdings[self._places[pair]])
            if change.time >= held.since:
                held.size, held.is_quantity, held.since = change.size, change.is_quantity, change.time
        for number, widths in before.items():
            self._forget(number, widths, self._widths(number))

    def clear_record(self) -> None:
        """Keep what has been learned, but no counts, open windows or breaches."""
        portfolios, risks = self.state.portfolios, self.state.risks
        portfolios["breached"] = portfolios["breaches"] = risks["violations"] = risks["scored"] = 0
        risks["open_var"] = np.nan

    def of(self, number: int) -> slice:
        return slice(self.state.portfolios["first"][number], self.state.portfolios["last"][number])

    def _widths(self, number: int) -> Floats:
        held = self.state.holdings[self.of(number)]
        quotes = self.state.quotes[held["slot"]]
        values = held["size"] * np.where(held["is_quantity"], quotes["close"] + quotes["shift"], 1.0)
        sides = self.state.forecasts[held["slot"], AHEAD, self.reference_level, : at.LONG_ES]
        widths: Floats = np.nan_to_num(values * sides.mean(axis=1))
        return widths

    def _forget(self, number: int, old: Floats, new: Floats) -> None:
        """What a portfolio learned holds only as far as it is unchanged: by the squared correlation of old and new."""
        slots, both = self.state.holdings["slot"][self.of(number)], np.array([old, new])
        products = both @ self.state.correlations[np.ix_(slots, slots)] @ both.T + RIDGE * both @ both.T
        is_alike = products.min() > 0
        kept = min(products[0, 1] ** 2 / (products[0, 0] * products[1, 1]), 1.0) if is_alike else 0.0
        own, risks = Portfolio(self.state.portfolios[number]), self.state.risks[number]
        own.by_timing, own.by_half_hour = kept * own.by_timing, kept * own.by_half_hour
        own.fast = own.fast_own + kept * (own.fast - own.fast_own)
        own.slow = own.slow_own + kept * (own.slow - own.slow_own)
        for name in ("log_correction", "log_es_multiplier", "seen"):
            risks[name] *= kept
        risks["size"] = risks["own"] + kept * (risks["size"] - risks["own"])
        risks["open_diversification"] *= kept  # an open window is still of the old portfolio
