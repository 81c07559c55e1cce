"""Undoing a batch of bars that ends in an error or an interruption."""

from itertools import islice
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from tickvar.stream.refit.schedule import Pending
from tickvar.stream.symbol import SymbolState

if TYPE_CHECKING:
    from tickvar.stream.core import Core

WINDOW = ("window", "window_inputs")


class Checkpoint:
    """If its block raises, symbols that were made in it are dropped, and those that it was told to `keep` restored."""

    def __init__(self, core: "Core") -> None:
        self._core, self._count = core, len(core.symbols)
        self._refits = core.refits.done, core.refits.refused.copy()
        self._leaps = dict(core.leaps.before)
        self._kept: list[tuple[SymbolState, Pending | None, list[tuple[Any, Any, Any]]]] = []

    def keep(self, symbol: SymbolState, bars: int) -> None:
        """Copy what so many bars can change: of the window, which is large, only the places that they will take."""
        block, size = symbol.block, self._core.settings.window
        places = (symbol.head.steps + np.arange(size if symbol.name in self._leaps else min(bars, size))) % size
        parts: list[tuple[Any, Any]] = [(block[name], places) for name in WINDOW]
        parts += [(block[name].reshape(-1).view(np.uint8), ...) for name in block.dtype.names if name not in WINDOW]
        copies = [(array, where, array[where].copy()) for array, where in parts]
        self._kept.append((symbol, self._core.refits.pending.get(symbol.name), copies))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None:
            return
        core, refits = self._core, self._core.refits
        for symbol, pending, copies in self._kept:
            refits.forget(symbol.name)
            refits.pending |= {symbol.name: pending} if pending else {}
            for array, where, values in copies:
                array[where] = values
        for name in list(islice(core.symbols, self._count, None)):
            core.drop(name)
        (refits.done, refits.refused), core.leaps.before = self._refits, self._leaps
