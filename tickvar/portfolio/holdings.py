"""Portfolios and their symbols: their names, their arrays, and changes of position."""

import math
from collections.abc import Iterable
from copy import copy
from itertools import islice
from operator import attrgetter
from typing import Any, Self

import numpy as np

from tickvar.arrays import Floats, Ints
from tickvar.calendars.units import NAT
from tickvar.portfolio.currencies import Currencies
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.kernels import records as at
from tickvar.portfolio.kernels.aggregation import RIDGE
from tickvar.portfolio.kernels.records import AHEAD, Holding, Portfolio, Quote, State

WHOSE = attrgetter("portfolio")
ROUNDING = 1e-12  # of the positions that are summed, what may be left when they cancel


class Holdings:
    """Symbols and portfolios are numbered as they first come, and stay. So does a closed holding, at size 0."""

    def __init__(self, horizons: int, levels: int, reference_level: int, currencies: Currencies) -> None:
        self.horizons, self.levels, self.reference_level = horizons, levels, reference_level
        self.currencies, self.conversions = currencies, at.Conversion.blank(1)
        self.slots: dict[str, int] = {}
        self.numbers: dict[str, int] = {}
        self.splits: dict[str, list[tuple[int, float]]] = {}  # by symbol: times and ratios, for changes that come late
        self.state = self.blank(0, 0, 0)

    def blank(self, symbols: int, portfolios: int, holdings: int) -> State:
        horizons, levels = self.horizons, self.levels
        return State(
            Quote.blank(symbols),
            np.full((symbols, AHEAD + horizons, levels, 4), np.nan),
            np.full((symbols, horizons), NAT),
            np.eye(symbols, dtype=np.float32),
            Holding.blank(holdings),
            at.OpenWindow.blank(holdings, horizons),
            at.Contribution.blank(holdings, AHEAD + horizons, levels),
            Portfolio.blank(portfolios),
            at.Risk.blank(portfolios, horizons, levels),
            at.TradingDay.blank(portfolios),
        )

    def for_trial(self, currencies: Currencies) -> Self:
        """A copy that may be changed, but takes no bars: it shares what only they alter."""
        twin, shared = copy(self), ("correlations", "days")
        twin.currencies, twin.slots, twin.numbers = currencies, dict(self.slots), dict(self.numbers)
        arrays = self.state._asdict()
        twin.state = State(**arrays | {name: each.copy() for name, each in arrays.items() if name not in shared})
        return twin

    def make_room(self, symbols: Iterable[str], portfolios: Iterable[str] = (), holdings: int = 0) -> None:
        for names, known in ((symbols, self.slots), (portfolios, self.numbers)):
            for name in names:
                known.setdefault(name, len(known))
        old = self.state
        sizes = len(self.slots), len(self.numbers), len(old.holdings) + holdings
        grown = np.not_equal(sizes, (len(old.quotes), len(old.portfolios), len(old.holdings)))
        if grown.any():
            arrays = list[Any](self.blank(*np.where(grown, sizes, 0)))
            for index, smaller in enumerate(list[Any](old)):
                if len(arrays[index]):
                    arrays[index][tuple(map(slice, smaller.shape))] = smaller
                else:
                    arrays[index] = smaller
            self.state = State._make(arrays)

    def apply(self, changes: list[Change]) -> None:
        """Make the changes, in order. One that is older than the position in force is too late to matter."""
        lineage = self.currencies.config.lineage
        changed = dict.fromkeys(name for each in dict.fromkeys(map(WHOSE, changes)) for name in lineage(each))
        self.make_room((each.symbol for each in changes), changed)
        numbers, slots = np.transpose([(self.numbers[each.portfolio], self.slots[each.symbol]) for each in changes])
        self._add(keys := _keys(numbers, slots, False))
        self.link()
        held, before = self.state.holdings, self._widths()
        sizes, are_quantities, since = held["size"], held["is_quantity"], held["since"]
        for change, place in zip(changes, self._places(keys).tolist(), strict=True):
            if change.time >= since[place]:
                sizes[place], are_quantities[place], since[place] = self._size(change), change.is_quantity, change.time
        self.conversions = self.currencies.conversions(self.slots, self.state.quotes, self.own_symbols())
        _add_up(held)
        both = np.array([before, self._widths()])
        for number in map(self.numbers.__getitem__, changed):
            own = self.of(number)
            self._forget(
                number, np.array([np.bincount(held["slot"][own], each, len(self.slots)) for each in both[:, own]])
            )

    def _size(self, change: Change) -> float:
        """After the splits that have come since its timestamp."""
        stamped = change.time if change.stamped == NAT else change.stamped
        splits = self.splits.get(change.symbol, []) if change.is_quantity else []
        return change.size * math.prod(ratio for time, ratio in splits if stamped < time)

    def split(self, symbol: str, time: int, ratio: float) -> None:
        """A position that is stamped with the split's bar has the new quantity already."""
        held = self.state.holdings
        held["size"][(held["slot"] == self.slots[symbol]) & (held["is_quantity"] > 0) & (held["since"] < time)] *= ratio
        self.splits.setdefault(symbol, []).append((time, ratio))

    def link(self) -> None:
        """Derive all that follows from the positions' own sizes: parents' holdings, and those of exchange rates."""
        lineage = self.currencies.config.lineage
        self.make_room((), [name for each in self.numbers for name in lineage(each)])
        parents = np.array([self.numbers.get(next(islice(lineage(each), 1, 2), ""), -1) for each in self.numbers], int)
        self.conversions = self.currencies.conversions(self.slots, self.state.quotes, self.own_symbols())
        while True:
            held = self.state.holdings
            rates = self.conversions["slots"][self.state.quotes["currency"][held["slot"]] * (1 - held["is_rate"])]
            of_rates = _keys(held["portfolio"][:, None], rates, True)
            in_parent = _keys(parents[held["portfolio"]], held["slot"], held["is_rate"])
            if not self._add(np.append(of_rates, in_parent)):
                break
        held["rates"], held["in_parent"] = self._places(of_rates), self._places(in_parent)
        portfolios, numbers = self.state.portfolios, np.arange(len(parents))
        portfolios["parent"], portfolios["has_children"] = parents, np.isin(numbers, parents)
        for bound, side in (("first", "left"), ("last", "right")):
            portfolios[bound] = held["portfolio"].searchsorted(numbers, side)
        _add_up(held)

    def own_symbols(self) -> set[str]:
        """Those in which there is a position."""
        held = self.state.holdings
        return {*np.array([*self.slots], object)[held["slot"][held["size"] != 0]]}

    def own_portfolios(self) -> set[str]:
        """Those that are more than the sum of their children."""
        held, names = self.state.holdings, np.array([*self.numbers], object)
        return {*names[self.state.portfolios["has_children"] == 0], *names[held["portfolio"][held["size"] != 0]]}

    def held_symbols(self) -> set[str]:
        """The symbols of positions, and the rates that they need."""
        held = self.state.holdings
        return {*np.array([*self.slots], object)[held["slot"][held["is_held"] > 0]]}

    def clear_record(self) -> None:
        """Keep what has been learned, but no counts or open windows."""
        portfolios, risks = self.state.portfolios, self.state.risks
        portfolios["breached"] = portfolios["breaches"] = risks["violations"] = risks["scored"] = 0
        risks["unscored"], risks["open_var"] = 0, np.nan

    def of(self, number: int) -> slice:
        return slice(self.state.portfolios["first"][number], self.state.portfolios["last"][number])

    def _places(self, keys: Ints) -> Ints:
        """-1 where there is no such holding."""
        held = self.state.holdings
        known = np.append(_keys(held["portfolio"], held["slot"], held["is_rate"]), np.iinfo(int).max)
        order = known.argsort()
        places = order[known.searchsorted(keys, sorter=order)]
        return np.where(known[places] == keys, places, -1)

    def _add(self, keys: Ints) -> bool:
        """Those of these holdings that are new, and bring each portfolio's side by side. False if none is."""
        new = np.array([*dict.fromkeys(keys[(keys >= 0) & (self._places(keys) < 0)].tolist())], int)
        if len(new):
            self.make_room((), (), len(new))
            state = self.state
            added = state.holdings[-len(new) :]
            added["portfolio"], added["slot"], added["is_rate"] = new >> 32, new % 2**32 >> 1, new & 1
            order = np.lexsort((state.holdings["is_rate"], state.holdings["portfolio"]))
            self.state = state._replace(
                holdings=state.holdings[order], windows=state.windows[order], contributions=state.contributions[order]
            )
        return len(new) > 0

    def _widths(self) -> Floats:
        """Each holding's, at the latest prices and rates."""
        state, held = self.state, self.state.holdings
        quotes, prices = state.quotes[held["slot"]], np.append(state.quotes["close"], 1.0)
        own = self.conversions[quotes["currency"]]
        values = held["amount"] + np.nan_to_num(held["units"] * (quotes["close"] + quotes["shift"]))
        values = np.nan_to_num(values * own["unit"] * (prices[own["slots"]] ** own["powers"]).prod(axis=1))
        exposures = np.append(values, 0.0)  # the last is for the place -1
        np.add.at(exposures, held["rates"], (values * (1 - quotes["is_margined"]))[:, None] * own["powers"])
        sides = state.forecasts[held["slot"], AHEAD, self.reference_level, : at.LONG_ES]
        widths: Floats = np.nan_to_num(exposures[:-1] * sides.mean(axis=1))
        return widths

    def _forget(self, number: int, both: Floats) -> None:
        """What a portfolio learned holds by the squared correlation of `both` its old and its new widths, by symbol."""
        if np.array_equal(*both) and both.any():
            return
        products = RIDGE * both @ both.T
        for slots in np.array_split(used := np.flatnonzero(both.any(axis=0)), 1 + len(used) // 200):  # to spare memory
            products += both[:, slots] @ self.state.correlations[slots] @ both.T
        is_alike = products.min() > 0
        kept = min(products[0, 1] ** 2 / (products[0, 0] * products[1, 1]), 1.0) if is_alike else 0.0
        own, risks = Portfolio(self.state.portfolios[number]), self.state.risks[number]
        own.by_timing, own.by_half_hour = kept * own.by_timing, kept * own.by_half_hour
        own.seen_by_half_hour, own.tails_by_timing = kept * own.seen_by_half_hour, kept * own.tails_by_timing
        self.state.holdings["offsets"][self.of(number)] *= kept
        own.fast = own.fast_own + kept * (own.fast - own.fast_own)
        own.slow = own.slow_own + kept * (own.slow - own.slow_own)
        for name in ("log_correction", "log_es_multiplier", "seen"):
            risks[name] *= kept
        risks["size"] = risks["own"] + kept * (risks["size"] - risks["own"])
        risks["open_diversification"] *= kept  # an open window is still of the old portfolio


def _keys(portfolios: Ints, slots: Ints, is_rate: Any) -> Ints:
    """A number for each holding; negative if it has no portfolio or no symbol."""
    return np.where(slots < 0, -1, portfolios * 2**32 + 2 * slots + is_rate)


def _add_up(held: Any) -> None:
    """Each holding's own size with those below it, and which holdings that leaves."""
    for name, is_own in (("units", held["is_quantity"] > 0), ("amount", held["is_quantity"] == 0)):
        places = np.flatnonzero(is_own & (held["size"] != 0))
        sizes, (net, gross) = held["size"][places], np.zeros((2, len(held)))
        while len(places):
            np.add.at(net, places, sizes)
            np.add.at(gross, places, np.abs(sizes))
            above = held["in_parent"][places]
            places, sizes = above[above >= 0], sizes[above >= 0]
        held[name] = np.where(np.abs(net) > ROUNDING * gross, net, 0.0)
    is_held = (held["units"] != 0) | (held["amount"] != 0)
    symbols, rates = _keys(held["portfolio"], held["slot"], False), held["rates"][is_held]
    is_twice = (held["is_rate"] > 0) & np.isin(symbols, symbols[is_held])
    is_held[rates[rates >= 0]] = True
    held["is_held"], held["is_counted"] = is_held, is_held & ~is_twice
