"""The books and symbols of a desk: their names, their arrays, and changes of position."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tickvar.arrays import Floats
from tickvar.calendars.sessions import NEVER
from tickvar.portfolio.kernels import records as at
from tickvar.portfolio.kernels.aggregation import RIDGE
from tickvar.portfolio.kernels.calibration import TYPICAL
from tickvar.portfolio.kernels.records import AHEAD, State
from tickvar.portfolio.positions import Change

SIZES = ("fast", "fast_own", "slow", "slow_own")
FIGURES = ("open_var", "next_var", "next_es")


def _filled(shape: tuple[int, ...], dtype: np.dtype[Any], **values: Any) -> Any:
    array = np.zeros(shape, dtype)
    for name, value in values.items():
        array[name] = value
    return array


class Holdings:
    """Symbols and books are numbered as they first come, and stay. So does a holding, at size 0, once it is closed."""

    def __init__(self, spans: int, levels: int, yardstick: int) -> None:
        self.spans, self.levels, self.yardstick = spans, levels, yardstick
        self.slots: dict[str, int] = {}
        self.numbers: dict[str, int] = {}
        self.state = self.blank(0, 0, 0)
        self._places: dict[tuple[int, int], int] = {}

    def blank(self, symbols: int, books: int, holdings: int) -> State:
        spans, levels, unknown = self.spans, self.levels, np.nan
        return State(
            _filled(
                (symbols,), at.QUOTE, time=NEVER, start=NEVER, booked=NEVER, close=unknown, move=unknown, shock=unknown
            ),
            np.full((symbols, AHEAD + spans, levels, 4), unknown),
            np.full((symbols, spans), NEVER),
            np.eye(symbols, dtype=np.float32),
            _filled((holdings,), at.HOLDING, since=NEVER, status=at.UNKNOWN),
            np.zeros((holdings, spans), at.LEG),
            _filled((holdings, AHEAD + spans, levels), at.SHARE, var=unknown, es=unknown),
            _filled((books,), at.BOOK, time=NEVER, limit=np.inf, **dict.fromkeys(SIZES, TYPICAL)),
            _filled((books, spans, levels), at.MARK, size=TYPICAL, own=TYPICAL, **dict.fromkeys(FIGURES, unknown)),
        )

    def make_room(self, symbols: Iterable[str], books: Iterable[str] = (), holdings: int = 0) -> None:
        for names, known in ((symbols, self.slots), (books, self.numbers)):
            for name in names:
                known.setdefault(name, len(known))
        old = self.state
        sizes = len(self.slots), len(self.numbers), len(old.holdings) + holdings
        if sizes != (len(old.quotes), len(old.books), len(old.holdings)):
            self.state = self.blank(*sizes)
            for larger, smaller in zip(self.state, old, strict=True):
                larger[tuple(map(slice, smaller.shape))] = smaller

    def adopt(self, state: State) -> None:
        """Take these arrays, with each book's holdings brought side by side."""
        order = np.argsort(state.holdings["book"], kind="stable")
        self.state = state._replace(holdings=state.holdings[order], legs=state.legs[order], shares=state.shares[order])
        held, numbers = self.state.holdings, np.arange(len(state.books))
        state.books["first"], state.books["last"] = (held["book"].searchsorted(numbers, s) for s in ("left", "right"))
        self._places = {pair: place for place, pair in enumerate(held[["book", "slot"]].tolist())}

    def apply(self, changes: list[Change]) -> None:
        """Make the changes, in order. One that is older than the position in force is too late to matter."""
        self.make_room((each.symbol for each in changes), (each.portfolio for each in changes))
        pairs = [(self.numbers[each.portfolio], self.slots[each.symbol]) for each in changes]
        if new := [pair for pair in dict.fromkeys(pairs) if pair not in self._places]:
            self.make_room((), (), len(new))
            added = self.state.holdings[-len(new) :]
            added["book"], added["slot"] = np.transpose(new)
            self.adopt(self.state)
        before = {number: self._widths(number) for number in {number for number, _ in pairs}}
        for change, pair in zip(changes, pairs, strict=True):
            held = self.state.holdings[self._places[pair]]
            if change.time >= held["since"]:
                held["size"], held["is_quantity"], held["since"] = change.size, change.is_quantity, change.time
        for number, widths in before.items():
            self._forget(number, widths, self._widths(number))

    def clear_record(self) -> None:
        """Keep what has been learned, but no counts, open windows or breaches."""
        books, marks = self.state.books, self.state.marks
        books["breached"] = books["breaches"] = marks["violations"] = marks["scored"] = 0
        marks["open_var"] = np.nan

    def of(self, number: int) -> slice:
        return slice(self.state.books["first"][number], self.state.books["last"][number])

    def _widths(self, number: int) -> Floats:
        held = self.state.holdings[self.of(number)]
        values = held["size"] * np.where(held["is_quantity"], self.state.quotes["close"][held["slot"]], 1.0)
        sides = self.state.figures[held["slot"], AHEAD, self.yardstick, : at.LONG_ES]
        widths: Floats = np.nan_to_num(values * sides.mean(axis=1))
        return widths

    def _forget(self, number: int, old: Floats, new: Floats) -> None:
        """What a book learned holds only as far as it is the same book: by the square of the two's correlation."""
        slots, both = self.state.holdings["slot"][self.of(number)], np.array([old, new])
        products = both @ self.state.correlations[np.ix_(slots, slots)] @ both.T + RIDGE * both @ both.T
        is_alike = products.min() > 0
        kept = min(products[0, 1] ** 2 / (products[0, 0] * products[1, 1]), 1.0) if is_alike else 0.0
        book, marks = self.state.books[number], self.state.marks[number]
        book["by_timing"] *= kept
        book["by_half_hour"] *= kept
        for name in ("fast", "slow"):
            book[name] = book[f"{name}_own"] + kept * (book[name] - book[f"{name}_own"])
        for name in ("term", "stretch", "seen"):
            marks[name] *= kept
        marks["size"] = marks["own"] + kept * (marks["size"] - marks["own"])
        marks["open_mixing"] *= kept  # an open window is still of the old book
