"""A field of every symbol's state as one array, for scrapes that cannot afford a loop over the symbols."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from tickvar.filters.symbol import Symbol
from tickvar.stream.core import Core
from tickvar.stream.symbol import SymbolState


class SymbolArrays:
    """Of the symbols that there were at its making. Their values are read anew each time, from any thread."""

    def __init__(self, symbols: list[SymbolState]) -> None:
        self.symbols = symbols
        self._blocks = [each.block.reshape(1).view(np.uint8).data for each in symbols]
        self._views: dict[str, list[memoryview]] = {}

    def __getitem__(self, path: str) -> Any:
        """A field of `Symbol`, such as "sessions.bar", with a first axis for the symbols."""
        dtype, start = Symbol.dtype, 0
        for name in path.split("."):
            assert dtype.fields
            dtype, offset = dtype.fields[name][:2]
            start += offset
        if path not in self._views:
            self._views[path] = [each[start : start + dtype.itemsize] for each in self._blocks]
        return np.frombuffer(b"".join(self._views[path]), dtype.base).reshape(-1, *dtype.shape)


_latest: WeakKeyDictionary[Core, SymbolArrays] = WeakKeyDictionary()


def symbol_arrays(core: Core) -> SymbolArrays:
    symbols, arrays = list(core.symbols.values()), _latest.get(core)
    if arrays is None or arrays.symbols != symbols:
        arrays = _latest[core] = SymbolArrays(symbols)
    return arrays
